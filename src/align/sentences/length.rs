//! Long sentences have long translations (Gale and Church 1993, section 4).

use super::{Bead, Documents};

/// The variance of the difference in length, for each character.
const VARIANCE: f32 = 6.8;

pub struct Lengths {
    /// For each side, the characters before each sentence.
    offsets: [Vec<usize>; 2],
    /// Stretches the terser language to the length of the other.
    scales: [f32; 2],
}

impl Lengths {
    /// The ratio between the languages is taken from `pairs`.
    pub fn new(documents: Documents, pairs: &[Bead]) -> Self {
        let offsets = documents.map(|sentences| {
            let mut offsets = vec![0];
            for (index, sentence) in sentences.iter().enumerate() {
                offsets.push(offsets[index] + sentence.chars().count());
            }
            offsets
        });
        let mut lengths = Self { offsets, scales: [1.0; 2] };
        let totals = [0, 1].map(|side| {
            pairs.iter().map(|bead| lengths.characters(bead, side)).sum::<usize>().max(1) as f32
        });
        lengths.scales = totals.map(|total| totals[0].max(totals[1]) / total);
        lengths
    }

    fn characters(&self, bead: &Bead, side: usize) -> usize {
        self.offsets[side][bead[side].end] - self.offsets[side][bead[side].start]
    }

    /// -ln of the probability that the lengths of a true pair differ this much or more.
    pub fn cost(&self, bead: &Bead) -> f32 {
        let [source, target] =
            [0, 1].map(|side| self.characters(bead, side) as f32 * self.scales[side]);
        let mean = ((source + target) / 2.0).max(1.0);
        two_tailed_cost((source - target).abs() / (VARIANCE * mean).sqrt())
    }
}

/// -ln P(|Z| > z) for a standard normal Z, by Abramowitz and Stegun's formula 26.2.16. As a
/// logarithm it does not underflow.
fn two_tailed_cost(z: f32) -> f32 {
    let t = 1.0 / (1.0 + 0.33267 * z);
    let series = t * (0.436_183_6 + t * (-0.120_167_6 + t * 0.937_298));
    z * z / 2.0 - (series * std::f32::consts::FRAC_2_PI.sqrt()).ln()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_tails_match_the_normal_distribution() {
        for (z, tails) in [(0.0, 1.0), (1.0, 0.3173), (1.96, 0.05), (3.0, 0.0027)] {
            assert!(((-super::two_tailed_cost(z)).exp() - tails).abs() < 1e-4);
        }
    }
}

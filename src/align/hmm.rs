//! Forward-backward for the HMM (Vogel et al. 1996), with Och and Ney's (2003) NULL states, which
//! remember the position of the previous link.
//!
//! A position and its NULL state lead on in the same way, so one number serves for both. The
//! chain jumps in from just before the sentence and out to just after it.

use super::distortion::{Distances, Evidence, MAX_DISTANCE};
use super::lattice::{LANES, Lattice, sum, zeroed};

/// Buffers that are kept from one sentence to the next. Rows are as wide as the lattice's.
#[derive(Default)]
pub struct Scratch {
    /// The weights of the distances from -stride to stride. The transition matrix is Toeplitz,
    /// so each of its rows is a window of this.
    band: Vec<f32>,
    mirrored_band: Vec<f32>,
    /// One over the weight of all jumps from each position.
    normalizers: Vec<f32>,
    /// Row j: the distribution of the position before word j.
    forward: Vec<f32>,
    /// Row j: the weight of jumping to each position for word j.
    arriving: Vec<f32>,
    /// One over the probability of word j, given those before it.
    scales: Vec<f32>,
    backward: Vec<f32>,
    row: Vec<f32>,
    product: Vec<f32>,
    /// Row i: the expected jumps from position i, but for their weights.
    flow: Vec<f32>,
}

/// `product[to]` = the sum of `vector[from]` times the weight of the distance `to - from`.
///
/// All long jumps in one direction have the same weight, so running sums serve for them.
fn convolve(product: &mut [f32], vector: &[f32], band: &[f32]) {
    const NEAR: usize = MAX_DISTANCE.next_multiple_of(LANES);
    let center = band.len() / 2;
    let blocks = product.as_chunks_mut::<LANES>().0;
    let mut far = 0.0;
    for (index, block) in blocks.iter_mut().enumerate() {
        let start = (index * LANES).saturating_sub(NEAR);
        let end = vector.len().min((index + 1) * LANES + NEAR);
        far += vector[start.saturating_sub(LANES)..start].iter().sum::<f32>();
        let windows = band[..center + (index + 1) * LANES - start].windows(LANES).rev();
        let mut sums = [far * band[band.len() - 1]; LANES];
        for (value, weights) in vector[start..end].iter().zip(windows) {
            sums = std::array::from_fn(|lane| sums[lane] + value * weights[lane]);
        }
        *block = sums;
    }
    let mut far = 0.0;
    let ahead = vector.get(LANES + NEAR..).unwrap_or_default().chunks(LANES);
    for (block, values) in blocks.iter_mut().zip(ahead).rev() {
        far += values.iter().sum::<f32>();
        block.iter_mut().for_each(|sum| *sum += far * band[0]);
    }
}

fn multiply(product: &mut [f32], left: &[f32], right: &[f32]) {
    product.iter_mut().zip(left).zip(right).for_each(|((out, left), right)| *out = left * right);
}

impl Scratch {
    /// Turns the lattice into posteriors, and returns the log-likelihood.
    pub fn infer(
        &mut self,
        jumps: &Distances,
        lattice: &mut Lattice,
        evidence: Option<&mut Evidence>,
    ) -> f64 {
        self.prepare(jumps, lattice);
        let log_likelihood = self.run_forward(lattice);
        self.run_backward(lattice, evidence.is_some());
        if let Some(evidence) = evidence {
            self.observe(evidence, lattice);
        }
        log_likelihood
    }

    fn prepare(&mut self, jumps: &Distances, lattice: &Lattice) {
        let (given, stride) = (lattice.given, lattice.stride);
        self.band.clear();
        self.band.extend((-(stride as isize)..=stride as isize).map(|d| jumps.weight(d)));
        self.mirrored_band.clear();
        self.mirrored_band.extend(self.band.iter().rev());
        for buffer in [&mut self.normalizers, &mut self.backward, &mut self.row, &mut self.product]
        {
            zeroed(buffer, stride);
        }
        for (from, normalizer) in self.normalizers[..given].iter_mut().enumerate() {
            *normalizer = self.band[stride - from..][..=given].iter().sum::<f32>().recip();
        }
        zeroed(&mut self.forward, (lattice.explained() + 1) * stride);
        zeroed(&mut self.arriving, lattice.explained() * stride);
        self.scales.clear();
    }

    /// Also starts `backward`, with the jump out of the sentence.
    fn run_forward(&mut self, lattice: &Lattice) -> f64 {
        let (given, stride) = (lattice.given, lattice.stride);
        let entries = &self.band[stride + 1..][..given];
        let total: f32 = entries.iter().sum();
        self.forward.iter_mut().zip(entries).for_each(|(p, weight)| *p = weight / total);
        let mut log_likelihood = 0.0;
        for (word, emissions) in lattice.cells.chunks_exact(stride).enumerate() {
            let (before, after) = self.forward[word * stride..][..2 * stride].split_at_mut(stride);
            let arriving = &mut self.arriving[word * stride..][..stride];
            if word == 0 {
                arriving.copy_from_slice(before);
            } else {
                multiply(&mut self.row, before, &self.normalizers);
                convolve(arriving, &self.row[..given], &self.band);
            }
            multiply(after, arriving, emissions);
            let null = lattice.null[word];
            after.iter_mut().zip(&*before).for_each(|(after, before)| *after += before * null);
            let scale = sum(after).recip();
            after.iter_mut().for_each(|after| *after *= scale);
            self.scales.push(scale);
            log_likelihood -= f64::from(scale.ln());
        }
        multiply(&mut self.backward, &self.normalizers, &self.mirrored_band[stride - given..]);
        multiply(&mut self.row, &self.backward, &self.forward[lattice.explained() * stride..]);
        let exit = sum(&self.row);
        self.backward.iter_mut().for_each(|value| *value /= exit);
        log_likelihood + f64::from(exit.ln())
    }

    fn run_backward(&mut self, lattice: &mut Lattice, with_flow: bool) {
        let (given, stride) = (lattice.given, lattice.stride);
        if with_flow {
            // One more column, for the jump out.
            zeroed(&mut self.flow, given * (given + 1));
            let last = &self.forward[lattice.explained() * stride..];
            for (from, flow) in self.flow.chunks_exact_mut(given + 1).enumerate() {
                flow[given] = last[from] * self.backward[from] / self.band[stride + given - from];
            }
        }
        for (word, cells) in lattice.cells.chunks_exact_mut(stride).enumerate().rev() {
            let before = &self.forward[word * stride..][..stride];
            let scale = self.scales[word];
            self.backward.iter_mut().for_each(|value| *value *= scale);
            let null = lattice.null[word];
            multiply(&mut self.row, &self.backward, before);
            lattice.null[word] = null * sum(&self.row);
            multiply(&mut self.row, &self.backward, cells);
            multiply(cells, &self.row, &self.arriving[word * stride..]);
            if word == 0 {
                break;
            }
            if with_flow {
                multiply(&mut self.product, before, &self.normalizers);
                for (flow, leaving) in self.flow.chunks_exact_mut(given + 1).zip(&self.product) {
                    flow.iter_mut().zip(&self.row[..given]).for_each(|(f, to)| *f += leaving * to);
                }
            }
            convolve(&mut self.product, &self.row[..given], &self.mirrored_band);
            let jumping = self.product.iter().zip(&self.normalizers);
            for (value, (jumps, normalizer)) in self.backward.iter_mut().zip(jumping) {
                *value = *value * null + jumps * normalizer;
            }
        }
    }

    fn observe(&self, evidence: &mut Evidence, lattice: &Lattice) {
        let (given, stride) = (lattice.given, lattice.stride);
        for (from, flow) in self.flow.chunks_exact(given + 1).enumerate() {
            let weighted = flow.iter().zip(&self.band[stride - from..]);
            let departures: f32 = weighted.clone().map(|(flow, weight)| flow * weight).sum();
            let share = departures * self.normalizers[from];
            for (distance, (flow, weight)) in (-(from as isize)..).zip(weighted) {
                evidence.record(distance, flow * weight, share * weight);
            }
        }
        // After the backward pass, `backward` belongs to the first word.
        let null_share = lattice.null[0]
            / self.forward.iter().zip(&self.backward).map(|(p, rest)| p * rest).sum::<f32>();
        for (to, linked) in lattice.row(0).iter().enumerate() {
            let taken = linked + null_share * self.forward[to] * self.backward[to];
            evidence.record(to as isize + 1, taken, self.forward[to]);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::align::Model;
    use crate::align::distortion::Distortion;

    /// The probability of one path, in which `given` stands for NULL.
    fn path_probability(path: &[usize], entry: usize, lattice: &Lattice, jumps: &Distances) -> f64 {
        let given = lattice.given;
        let jump = |from: isize, to: usize, choices: usize| {
            let weight = |to: usize| f64::from(jumps.weight(to as isize - from));
            weight(to) / (0..choices).map(weight).sum::<f64>()
        };
        let (mut position, mut probability) = (entry, jump(-1, entry, given));
        for (word, &origin) in path.iter().enumerate() {
            if origin == given {
                probability *= f64::from(lattice.null[word]);
                continue;
            }
            let step = match word {
                0 => f64::from(origin == entry),
                _ => jump(position as isize, origin, given + 1),
            };
            probability *= step * f64::from(lattice.at(word, origin));
            position = origin;
        }
        probability * jump(position as isize, given, given + 1)
    }

    #[test]
    fn posteriors_equal_a_sum_over_all_paths() {
        let Distortion::Jumps(jumps) = Distortion::new(Model::Hmm) else { unreachable!() };
        let mut random = StdRng::seed_from_u64(1);
        for (given, explained) in
            [(1, 1), (1, 3), (3, 4), (8, 3), (19, 3), (24, 2), (25, 2), (61, 2)]
        {
            let mut lattice = Lattice::default();
            lattice.reset(given, explained);
            for word in 0..explained {
                lattice.cells[word * lattice.stride..][..given].fill_with(|| random.random());
                lattice.null[word] = random.random();
            }
            let mut expected = vec![vec![0.0; given + 1]; explained];
            for code in 0..(given + 1).pow(explained as u32) {
                let digit = |word| code / (given + 1).pow(word as u32) % (given + 1);
                let path: Vec<usize> = (0..explained).map(digit).collect();
                let probability: f64 =
                    (0..given).map(|entry| path_probability(&path, entry, &lattice, &jumps)).sum();
                expected.iter_mut().zip(path).for_each(|(row, origin)| row[origin] += probability);
            }
            let total: f64 = expected[0].iter().sum();
            let log_likelihood = Scratch::default().infer(&jumps, &mut lattice, None);
            assert!((log_likelihood - total.ln()).abs() < 1e-4);
            for (word, row) in expected.iter().enumerate() {
                let found = lattice.row(word).iter().chain([&lattice.null[word]]);
                assert!(found.zip(row).all(|(&a, b)| (f64::from(a) - b / total).abs() < 1e-5));
            }
        }
    }
}

//! Batch MIRA (Cherry and Foster 2012): tunes the weights of any features for BLEU on n-best lists.

use std::hash::{Hash, Hasher};

use rand::prelude::*;
use rayon::prelude::*;
use rustc_hash::{FxHashSet, FxHasher};

use super::features::dot;
use crate::metrics::bleu::{ORDER, Stats};

const EPOCHS: usize = 15;
/// Runs in different orders, whose results are averaged.
const RUNS: u64 = 2;
/// The paper's C, which caps the size of an update.
const MAX_STEP: f32 = 0.01;
/// How fast the background against which a sentence's BLEU is taken forgets.
const DECAY: f64 = 0.999;

pub struct Candidate {
    pub features: Vec<f32>,
    pub stats: Stats,
}

/// The candidates of each sentence, gathered over any number of rounds.
#[derive(Default)]
pub struct Pool {
    lists: Vec<Vec<Candidate>>,
    seen: FxHashSet<u64>,
}

/// The first candidate with the highest value.
fn best_by(list: &[Candidate], value: impl Fn(usize) -> f32) -> &Candidate {
    let values = (0..list.len()).map(|index| (index, value(index)));
    &list[values
        .reduce(|best, next| if next.1 > best.1 { next } else { best })
        .map_or(0, |best| best.0)]
}

impl Pool {
    /// Takes a list for each sentence, none empty, and says how many candidates were new.
    pub fn add(&mut self, lists: Vec<Vec<Candidate>>) -> usize {
        self.lists.resize_with(lists.len(), Vec::new);
        let known = self.seen.len();
        for (sentence, list) in lists.into_iter().enumerate() {
            self.lists[sentence].extend(list.into_iter().filter(|candidate| {
                let mut hasher = FxHasher::default();
                (sentence, candidate.stats.matches.map(f64::to_bits)).hash(&mut hasher);
                candidate.features.iter().for_each(|value| value.to_bits().hash(&mut hasher));
                self.seen.insert(hasher.finish())
            }));
        }
        self.seen.len() - known
    }

    /// The counts of the candidates that `weights` put first.
    pub fn stats(&self, weights: &[f32]) -> Stats {
        let first = |list: &Vec<Candidate>| {
            best_by(list, |index| dot(weights, &list[index].features)).stats
        };
        self.lists.iter().map(first).sum()
    }

    /// The same seed gives the same weights, with any number of threads.
    pub fn optimize(&self, start: &[f32], seed: u64) -> Vec<f32> {
        let run =
            |run| self.run(start, StdRng::seed_from_u64(seed.wrapping_mul(RUNS).wrapping_add(run)));
        let results: Vec<Vec<f32>> = (0..RUNS).into_par_iter().map(run).collect();
        let mean = |index| results.iter().map(|weights| weights[index]).sum::<f32>() / RUNS as f32;
        (0..start.len()).map(mean).collect()
    }

    /// The mean of all weights so far, after the epoch at which that scored best.
    fn run(&self, start: &[f32], mut random: StdRng) -> Vec<f32> {
        let mut weights = start.to_vec();
        let mut sums = vec![0.0f64; start.len()];
        let mut background =
            Stats { matches: [1.0; ORDER], totals: [1.0; ORDER], reference_length: 1.0 };
        let mut order: Vec<&Vec<Candidate>> = self.lists.iter().collect();
        let mut best = (f64::NEG_INFINITY, start.to_vec());
        for epoch in 1..=EPOCHS {
            order.shuffle(&mut random);
            for list in &order {
                background = background * DECAY + update(&mut weights, list, background);
                sums.iter_mut().zip(&weights).for_each(|(sum, &weight)| *sum += f64::from(weight));
            }
            let updates = (epoch * order.len()).max(1) as f64;
            let mean: Vec<f32> = sums.iter().map(|sum| (sum / updates) as f32).collect();
            let bleu = self.stats(&mean).score();
            if bleu > best.0 {
                best = (bleu, mean);
            }
        }
        best.1
    }
}

/// Moves `weights` towards a good and likely candidate (hope), away from a bad and likely one
/// (fear). Returns the counts of the likeliest.
fn update(weights: &mut [f32], list: &[Candidate], background: Stats) -> Stats {
    let scaled_bleu = |stats: Stats| stats.score() / 100.0 * stats.reference_length;
    // Only differences matter, and these fit 32 bits better than the values do.
    let base = scaled_bleu(background + list[0].stats);
    let gain = |candidate: &Candidate| (scaled_bleu(background + candidate.stats) - base) as f32;
    let gains: Vec<f32> = list.iter().map(gain).collect();
    let scores: Vec<f32> = list.iter().map(|candidate| dot(weights, &candidate.features)).collect();
    let hope = best_by(list, |index| scores[index] + gains[index]);
    let fear = best_by(list, |index| scores[index] - gains[index]);

    let direction: Vec<f32> =
        hope.features.iter().zip(&fear.features).map(|(a, b)| a - b).collect();
    let loss = gain(hope) - gain(fear) - dot(weights, &direction);
    if loss > 0.0 {
        let step = MAX_STEP.min(loss / dot(&direction, &direction));
        weights.iter_mut().zip(direction).for_each(|(weight, change)| *weight += step * change);
    }
    best_by(list, |index| scores[index]).stats
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::Tokenizer;
    use crate::metrics::bleu::{References, Smoothing};

    /// The first feature counts the wrong words, and the second is noise.
    fn lists() -> Vec<Vec<Candidate>> {
        let mut random = StdRng::seed_from_u64(1);
        let references = References::new(&["a b c d e f"], Tokenizer::None);
        let texts = [(3.0, "a b c x x x"), (1.0, "a b c d e x"), (0.0, "a b c d e f")];
        let mut candidate = |(wrong, text)| Candidate {
            features: vec![wrong, random.random()],
            stats: references.stats(text),
        };
        (0..50).map(|_| texts.map(&mut candidate).into()).collect()
    }

    #[test]
    fn finds_the_feature_that_predicts_bleu_and_repeats_itself() {
        let mut pool = Pool::default();
        assert_eq!([pool.add(lists()), pool.add(lists())], [150, 0]);
        let start = [0.5, 0.5];
        assert_eq!(pool.stats(&start).precisions(Smoothing::None)[0], 0.5);
        let tuned = pool.optimize(&start, 1);
        assert_eq!(pool.stats(&tuned).score(), 100.0);
        assert_eq!(pool.optimize(&start, 1), tuned);
        assert_ne!(pool.optimize(&start, 2), tuned);
    }
}

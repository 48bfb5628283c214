//! Draws the words that a step's softmax is taken over: the batch's own targets, and each other
//! word by a chance that grows with its frequency.

use crate::neural::models::Example;
use crate::ops::{WordSample, hash};

pub struct WordSampler {
    /// For each word of the vocabulary.
    chances: Vec<f32>,
}

impl WordSampler {
    /// It draws `size` words on average. `counts` says how often each is a target in the corpus.
    pub fn new(counts: &[u64], size: usize) -> Self {
        // The root gives the denominator its least variance, if a word is likely in few places.
        let weights: Vec<f64> = counts.iter().map(|&count| (count as f64 + 0.5).sqrt()).collect();
        let mut descending = weights.clone();
        descending.sort_by(|a, b| b.total_cmp(a));
        // The commonest words are certain, and the others share what is left of the size.
        let (mut left, mut total) = (size as f64, weights.iter().sum::<f64>());
        for weight in descending {
            if weight * left <= total {
                break;
            }
            (left, total) = (left - 1.0, total - weight);
        }
        let chance = |weight: &f64| (weight * left / total.max(f64::MIN_POSITIVE)).min(1.0) as f32;
        Self { chances: weights.iter().map(chance).collect() }
    }

    pub fn draw(&self, batch: &[Example], seed: u64) -> WordSample {
        let mut chances = self.chances.clone();
        batch.iter().flat_map(|it| &it.target).for_each(|&word| chances[word as usize] = 1.0);
        let is_drawn = |&(word, chance): &(u32, f32)| {
            (hash(&[seed, word.into()]) >> 40) as f32 / ((1 << 24) as f32) < chance
        };
        let drawn = (0..).zip(chances).filter(is_drawn);
        let (words, corrections) = drawn.map(|(word, chance)| (word, -chance.ln())).unzip();
        WordSample { words, corrections }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn zipf() -> Vec<u64> {
        (1..=500).map(|rank| 100_000 / (rank * rank)).collect()
    }

    #[test]
    fn the_chances_add_up_to_the_size() {
        for size in [1, 60, 499, 500, 9000] {
            let total: f32 = WordSampler::new(&zipf(), size).chances.iter().sum();
            assert!((total - size.min(500) as f32).abs() < 0.01, "{total} for {size}");
        }
    }

    #[test]
    fn a_sample_holds_the_targets_and_counts_every_word_once_on_average() {
        let (sampler, draws) = (WordSampler::new(&zipf(), 100), 4000);
        let batch = [Example::new(vec![7, 0], vec![499, 3, 499, 0], 0)];
        let mut means = [0.0; 500];
        for seed in 0..draws {
            let WordSample { words, corrections } = sampler.draw(&batch, seed);
            assert!(words.is_sorted() && words.len() < 150);
            assert_eq!((words.last(), corrections.last()), (Some(&499), Some(&0.0)));
            for (word, correction) in words.into_iter().zip(corrections) {
                means[word as usize] += correction.exp() / draws as f32;
            }
        }
        assert!(means.iter().all(|mean| (mean - 1.0).abs() < 0.3), "{means:?}");
    }
}

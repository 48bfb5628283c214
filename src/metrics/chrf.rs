//! chrF (Popović 2015), and chrF++ (Popović 2017), which adds word unigrams and bigrams.
//!
//! The statistics are three counts for each order: hypothesis, reference and matching n-grams.

use std::hash::Hash;

use super::ngrams::{self, Ngrams, Word};
use super::tokenizer::{is_space, words};

pub const CHARACTER_ORDER: usize = 6;
pub const WORD_ORDER: usize = 2;
/// Recall weighs β = 2 times as much as precision.
const BETA_SQUARED: f64 = 4.0;

/// The statistics against the reference that scores best; the first one wins a tie.
pub fn stats(hypothesis: &str, references: &[impl AsRef<str>], with_words: bool) -> Vec<f64> {
    let hypothesis_characters = characters(hypothesis);
    let against = |reference: &str| {
        let mut stats =
            counts::<_, CHARACTER_ORDER>(&hypothesis_characters, &characters(reference));
        if with_words {
            stats.extend(counts::<_, WORD_ORDER>(&tokens(hypothesis), &tokens(reference)));
        }
        stats
    };
    (references.iter().map(|reference| against(reference.as_ref())))
        .reduce(|best, next| if score(&next) > score(&best) { next } else { best })
        .unwrap_or_default()
}

/// The F-score of the mean precision and recall, over the orders that both sides have.
pub fn score(stats: &[f64]) -> f64 {
    let (mut precision, mut recall, mut orders) = (0.0, 0.0, 0.0);
    for &[hypothesis, reference, matching] in stats.as_chunks::<3>().0 {
        if hypothesis > 0.0 && reference > 0.0 {
            precision += matching / hypothesis;
            recall += matching / reference;
            orders += 1.0;
        }
    }
    if precision == 0.0 {
        return 0.0;
    }
    let (precision, recall) = (precision / orders, recall / orders);
    100.0 * ((1.0 + BETA_SQUARED) * precision * recall / (BETA_SQUARED * precision + recall))
}

fn counts<T: Copy + Eq + Hash, const ORDER: usize>(hypothesis: &[T], reference: &[T]) -> Vec<f64> {
    let matching = Ngrams::<T, ORDER>::of(reference).matches(hypothesis);
    let [hypothesis, reference] =
        [hypothesis, reference].map(|side| ngrams::totals::<ORDER>(side.len()));
    let order = |n: usize| {
        // An order that the reference is too short to have is not held against the hypothesis.
        if reference[n] > 0.0 {
            [hypothesis[n], reference[n], matching[n].into()]
        } else {
            [0.0; 3]
        }
    };
    (0..ORDER).flat_map(order).collect()
}

fn characters(text: &str) -> Vec<char> {
    let mut characters = Vec::with_capacity(text.len());
    characters.extend(text.chars().filter(|&c| !is_space(c)));
    characters
}

/// Words, with one ASCII mark split off the end of each, or else off the start.
fn tokens(text: &str) -> Vec<Word> {
    let is_mark = |c: char| c.is_ascii_punctuation();
    let parts = words(text).flat_map(|word| {
        let cut =
            if word.ends_with(is_mark) { word.len() - 1 } else { word.starts_with(is_mark).into() };
        [&word[..cut], &word[cut..]]
    });
    parts.filter(|part| !part.is_empty()).map(ngrams::word).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worked_example() {
        // Precision is 1 for both orders; recall is 2/3 and 1/2.
        let recall = (2.0 / 3.0 + 1.0 / 2.0) / 2.0;
        let expected = 100.0 * 5.0 * recall / (4.0 + recall);
        assert!((score(&stats("a b", &["abc"], false)) - expected).abs() < 1e-12);
    }

    #[test]
    fn the_best_reference_counts_and_nothing_scores_zero() {
        assert_eq!(score(&stats("the cat", &["a dog", "the cat"], true)), 100.0);
        assert_eq!(score(&stats("", &["the cat"], true)), 0.0);
    }

    #[test]
    fn a_word_loses_one_mark_only() {
        assert_eq!(tokens("(hi) \"ö ."), ["(hi", ")", "\"", "ö", "."].map(ngrams::word));
    }
}

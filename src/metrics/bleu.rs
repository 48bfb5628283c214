//! BLEU (Papineni et al. 2002), from statistics that add up over sentences.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub, SubAssign};

use rayon::prelude::*;

use super::ngrams::{self, Ngrams, Word};
use super::tokenizer::{Tokenizer, words};

pub const ORDER: usize = 4;

/// Corpus BLEU from 0 to 100, with one reference for each hypothesis.
pub fn corpus(
    hypotheses: &[impl AsRef<str> + Sync],
    references: &[impl AsRef<str> + Sync],
    tokenizer: Tokenizer,
) -> f64 {
    assert_eq!(hypotheses.len(), references.len(), "one reference for each hypothesis");
    let sentences = hypotheses.par_iter().zip(references).map(|(hypothesis, reference)| {
        References::new(&[reference], tokenizer).stats(hypothesis.as_ref())
    });
    // Whole numbers add exactly, so the order does not matter.
    sentences.sum::<Stats>().score()
}

/// The references of one sentence, prepared for scoring many hypotheses.
#[derive(Debug, Clone)]
pub struct References {
    tokenizer: Tokenizer,
    ngrams: Ngrams<Word, ORDER>,
    lengths: Vec<usize>,
}

impl References {
    pub fn new(references: &[impl AsRef<str>], tokenizer: Tokenizer) -> Self {
        let references: Vec<_> =
            references.iter().map(|text| tokens(text.as_ref(), tokenizer)).collect();
        let mut ngrams = Ngrams::of(references.first().map_or(&[][..], Vec::as_slice));
        references.iter().skip(1).for_each(|reference| ngrams.add(reference));
        Self { tokenizer, ngrams, lengths: references.iter().map(Vec::len).collect() }
    }

    pub fn stats(&self, hypothesis: &str) -> Stats {
        let hypothesis = tokens(hypothesis, self.tokenizer);
        let lengths = self.lengths.iter().copied();
        let closest = lengths.min_by_key(|&length| (length.abs_diff(hypothesis.len()), length));
        Stats {
            matches: self.ngrams.matches(&hypothesis).map(f64::from),
            totals: ngrams::totals(hypothesis.len()),
            reference_length: closest.unwrap_or(0) as f64,
        }
    }
}

fn tokens(text: &str, tokenizer: Tokenizer) -> Vec<Word> {
    words(&tokenizer.separate(text)).map(ngrams::word).collect()
}

/// What stands in for a precision of zero (Chen and Cherry 2014, methods 1 to 3).
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Smoothing {
    None,
    /// This many matches.
    Floor(f64),
    /// Adds this to the matches and the totals of every order above 1.
    AddK(f64),
    /// Half a match for the first such order, a quarter for the second, and so on.
    #[default]
    Exp,
}

/// The counts of a sentence or a sum of sentences. They may be scaled to fractions.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Stats {
    /// Clipped matches of each order.
    pub matches: [f64; ORDER],
    /// The hypothesis's n-grams of each order.
    pub totals: [f64; ORDER],
    pub reference_length: f64,
}

impl Stats {
    /// Corpus BLEU from 0 to 100, with the default smoothing.
    pub fn score(&self) -> f64 {
        self.score_up_to(ORDER, Smoothing::Exp)
    }

    /// Sentence BLEU, which leaves out the orders that the hypothesis is too short to have.
    pub fn sentence_score(&self, smoothing: Smoothing) -> f64 {
        let orders = match smoothing {
            Smoothing::AddK(k) if k > 0.0 => ORDER,
            _ => self.totals.iter().take_while(|&&total| total > 0.0).count(),
        };
        self.score_up_to(orders, smoothing)
    }

    pub fn score_up_to(&self, orders: usize, smoothing: Smoothing) -> f64 {
        if self.matches[0] <= 0.0 || orders == 0 {
            return 0.0;
        }
        let precisions = self.precisions(smoothing);
        let log_sum: f64 = precisions[..orders].iter().map(|precision| precision.ln()).sum();
        100.0 * self.brevity_penalty() * (log_sum / orders as f64).exp()
    }

    /// From 0 to 1.
    pub fn precisions(&self, smoothing: Smoothing) -> [f64; ORDER] {
        let mut halved = 1.0;
        std::array::from_fn(|index| {
            let (matches, total) = (self.matches[index], self.totals[index]);
            let (matches, total) = match smoothing {
                Smoothing::AddK(k) if index > 0 => (matches + k, total + k),
                Smoothing::Floor(floor) if matches <= 0.0 => (floor, total),
                Smoothing::Exp if matches <= 0.0 => {
                    halved /= 2.0;
                    (halved, total)
                }
                _ => (matches, total),
            };
            if total > 0.0 { matches / total } else { 0.0 }
        })
    }

    pub fn hypothesis_length(&self) -> f64 {
        self.totals[0]
    }

    pub fn brevity_penalty(&self) -> f64 {
        if self.hypothesis_length() >= self.reference_length {
            return 1.0;
        }
        (1.0 - self.reference_length / self.hypothesis_length().max(0.0)).exp()
    }

    pub(super) fn to_row(self) -> Vec<f64> {
        [&self.matches[..], &self.totals, &[self.reference_length]].concat()
    }

    pub(super) fn from_row(row: &[f64]) -> Self {
        Self {
            matches: std::array::from_fn(|n| row[n]),
            totals: std::array::from_fn(|n| row[ORDER + n]),
            reference_length: row[2 * ORDER],
        }
    }

    fn combine(self, other: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            matches: std::array::from_fn(|n| operation(self.matches[n], other.matches[n])),
            totals: std::array::from_fn(|n| operation(self.totals[n], other.totals[n])),
            reference_length: operation(self.reference_length, other.reference_length),
        }
    }
}

impl Add for Stats {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, f64::add)
    }
}

impl Sub for Stats {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, f64::sub)
    }
}

impl Mul<f64> for Stats {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        self.combine(self, |count, _| count * factor)
    }
}

impl AddAssign for Stats {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Stats {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Stats {
    fn sum<I: Iterator<Item = Self>>(sentences: I) -> Self {
        sentences.fold(Self::default(), Self::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stats(hypothesis: &str, references: &[&str]) -> Stats {
        References::new(references, Tokenizer::V13a).stats(hypothesis)
    }

    #[test]
    fn unigram_precision_is_clipped() {
        let references = ["the cat is on the mat", "there is a cat on the mat"];
        let stats = stats("the the the the the the the", &references);
        assert_eq!(stats.precisions(Smoothing::None), [2.0 / 7.0, 0.0, 0.0, 0.0]);
        assert_eq!(stats.precisions(Smoothing::Exp)[1..], [0.5 / 6.0, 0.25 / 5.0, 0.125 / 4.0]);
    }

    #[test]
    fn only_short_output_is_penalised() {
        let short = stats("a b c d", &["a b c d e f"]);
        assert_eq!(short.brevity_penalty(), (1.0_f64 - 6.0 / 4.0).exp());
        assert_eq!(short.score(), 100.0 * short.brevity_penalty());
        assert_eq!(stats("a b c d e f", &["a b c d"]).brevity_penalty(), 1.0);
    }

    #[test]
    fn the_closest_reference_sets_the_length_and_a_tie_goes_to_the_shorter() {
        assert_eq!(stats("a b c", &["a b c d", "a b", "a"]).reference_length, 2.0);
    }

    #[test]
    fn a_short_sentence_is_scored_on_the_orders_that_it_has() {
        let stats = stats("a b", &["a b"]);
        assert_eq!((stats.score(), stats.sentence_score(Smoothing::Exp)), (0.0, 100.0));
    }

    #[test]
    fn empty_hypotheses_score_zero() {
        assert_eq!(corpus(&["", ""], &["a b", ""], Tokenizer::None), 0.0);
        assert_eq!(stats("", &[""]).sentence_score(Smoothing::Exp), 0.0);
    }

    #[test]
    fn statistics_add_subtract_and_scale() {
        let (first, second) = (stats("a b c d e", &["a b c d f g"]), stats("x y", &["x z"]));
        let whole = corpus(&["a b c d e", "x y"], &["a b c d f g", "x z"], Tokenizer::V13a);
        assert_eq!((first + second).score(), whole);
        assert_eq!(first + second - second, first);
        assert!((((first + second) * 0.3).score() - whole).abs() < 1e-9);
    }
}

//! Counting and smoothing. Kneser-Ney follows Heafield et al. 2013, section 3.

use super::ngrams::{Ngram, Ngrams, ROOT};
use super::{BEGIN, END, LanguageModel, MAX_ORDER, Smoothing, UNKNOWN, token_of};
use crate::{Error, Result, events};

const STUPID_BACKOFF: f64 = 0.4;
/// By count: never, once, twice, more often.
type Discounts = [f64; 4];
const FALLBACK_DISCOUNTS: Discounts = [0.0, 0.5, 1.0, 1.5];
/// Leaves room in 32 bits for the empty places of the hash tables.
const MAX_NGRAMS: usize = 1 << 31;

impl LanguageModel {
    /// The markers of a sentence's start and end are added here. `sentences` may be empty.
    pub fn train(sentences: &[Vec<u32>], order: usize, smoothing: Smoothing) -> Result<Self> {
        let (model, fallbacks) = Self::train_quietly(sentences, order, smoothing)?;
        let fallbacks: Vec<_> = fallbacks.iter().map(|length| format!("{length}-grams")).collect();
        if !fallbacks.is_empty() {
            events::note(format_args!(
                "too little or too regular text to estimate discounts for {}: using 0.5, 1 and 1.5",
                fallbacks.join(", ")
            ));
        }
        Ok(model)
    }

    /// With the lengths of n-gram that got the fallback discounts.
    pub fn train_quietly(
        sentences: &[Vec<u32>],
        order: usize,
        smoothing: Smoothing,
    ) -> Result<(Self, Vec<usize>)> {
        if !(1..=MAX_ORDER).contains(&order) {
            return Err(Error::usage(format!(
                "the language model's order is {order}; it must be from 1 to {MAX_ORDER}"
            )));
        }
        let (mut ngrams, counts) = count(sentences, order, smoothing)?;
        let mut fallbacks = Vec::new();
        match smoothing {
            Smoothing::KneserNey => {
                let discounts;
                (discounts, fallbacks) = discounts_by_length(&ngrams, &counts, order);
                kneser_ney(&mut ngrams, &counts, &discounts);
            }
            Smoothing::StupidBackoff => stupid_backoff(&mut ngrams, &counts),
        }
        Ok((Self::from_ngrams(&ngrams, order), fallbacks))
    }
}

/// For Kneser-Ney, an n-gram that can be extended to the left counts its distinct extensions.
fn count(
    sentences: &[Vec<u32>],
    order: usize,
    smoothing: Smoothing,
) -> Result<(Vec<Ngram>, Vec<u64>)> {
    let mut ngrams = Ngrams::new();
    let [_, begin, _] = [UNKNOWN, BEGIN, END].map(|marker| ngrams.add(ROOT, marker, ROOT).0);
    let mut counts = vec![0; ngrams.all.len()];
    // The n-grams that end at the previous word and at this one, by length.
    let (mut previous, mut current) = (Vec::new(), Vec::new());
    for sentence in sentences {
        previous.clear();
        previous.extend([ROOT, begin]);
        for token in sentence.iter().map(|&word| token_of(word)).chain([END]) {
            current.clear();
            current.push(ROOT);
            let mut longest = ROOT;
            for &context in previous.iter().take(order) {
                let (ngram, is_new) = ngrams.add(context, token, longest);
                if is_new {
                    counts.push(0);
                }
                if is_new || smoothing == Smoothing::StupidBackoff {
                    counts[longest as usize] += 1;
                }
                longest = ngram;
                current.push(ngram);
            }
            counts[longest as usize] += 1;
            std::mem::swap(&mut previous, &mut current);
            if counts.len() > MAX_NGRAMS {
                return Err(Error::new(format!("the text has over {MAX_NGRAMS} distinct n-grams"))
                    .remedy("use a lower order, or less text"));
            }
        }
    }
    Ok((ngrams.finish(), counts))
}

/// Chen and Goodman's estimate, from how many n-grams have each count from 0 to 4.
fn estimate_discounts(with_count: [f64; 5]) -> Option<Discounts> {
    let y = with_count[1] / (with_count[1] + 2.0 * with_count[2]);
    let mut discounts = [0.0; 4];
    for count in 1..4 {
        let k = count as f64;
        discounts[count] = k - (k + 1.0) * y * with_count[count + 1] / with_count[count];
        if !(discounts[count] > 0.0 && discounts[count] <= k) {
            return None;
        }
    }
    Some(discounts)
}

/// Indexed by length - 1, and the lengths that got the fallback.
fn discounts_by_length(
    ngrams: &[Ngram],
    counts: &[u64],
    order: usize,
) -> (Vec<Discounts>, Vec<usize>) {
    let mut with_count = vec![[0.0; 5]; order];
    for (ngram, &count) in ngrams.iter().zip(counts).skip(1).filter(|(_, count)| **count < 5) {
        with_count[usize::from(ngram.length) - 1][count as usize] += 1.0;
    }
    let estimates: Vec<_> = with_count.into_iter().map(estimate_discounts).collect();
    let failed = (1..=order).filter(|length| estimates[length - 1].is_none()).collect();
    (estimates.into_iter().map(|estimate| estimate.unwrap_or(FALLBACK_DISCOUNTS)).collect(), failed)
}

/// The sum of `value` over the n-grams that extend each context.
fn sum_by_context(ngrams: &[Ngram], value: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut sums = vec![0.0; ngrams.len()];
    for (index, ngram) in ngrams.iter().enumerate().skip(1) {
        sums[ngram.context as usize] += value(index);
    }
    sums
}

fn kneser_ney(ngrams: &mut [Ngram], counts: &[u64], discounts: &[Discounts]) {
    let discount =
        |ngram: &Ngram, count: u64| discounts[usize::from(ngram.length) - 1][count.min(3) as usize];
    let totals = sum_by_context(ngrams, |index| counts[index] as f64);
    let mut backoffs = sum_by_context(ngrams, |index| discount(&ngrams[index], counts[index]));
    for (backoff, &total) in backoffs.iter_mut().zip(&totals) {
        *backoff = if total > 0.0 { *backoff / total } else { 1.0 };
    }
    // Unigrams are interpolated with an even choice among all tokens but the start marker.
    let predicted = ngrams.iter().filter(|ngram| ngram.length == 1).count() - 1;
    let mut probabilities = vec![1.0 / predicted as f64; ngrams.len()];
    for (index, ngram) in ngrams.iter_mut().enumerate().skip(1) {
        let context = ngram.context as usize;
        let own =
            (counts[index] as f64 - discount(ngram, counts[index])) / totals[context].max(1.0);
        probabilities[index] = own + backoffs[context] * probabilities[ngram.suffix as usize];
        ngram.log_probability = probabilities[index].log10() as f32;
        ngram.log_backoff = backoffs[index].log10() as f32;
    }
}

fn stupid_backoff(ngrams: &mut [Ngram], counts: &[u64]) {
    let totals = sum_by_context(ngrams, |index| counts[index] as f64);
    for (index, ngram) in ngrams.iter_mut().enumerate().skip(1) {
        // The unknown word is one step back from a word seen once.
        let count = (counts[index] as f64).max(STUPID_BACKOFF);
        ngram.log_probability = (count / totals[ngram.context as usize].max(1.0)).log10() as f32;
        if totals[index] > 0.0 {
            ngram.log_backoff = STUPID_BACKOFF.log10() as f32;
        }
    }
}

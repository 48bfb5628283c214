//! Draws batches from the corpus. Nothing is padded, so they need no sorting by length: every
//! pass is one plain shuffle, which follows from the seed and the number of the pass.

use rayon::prelude::*;

use super::cache::TokenCache;
use crate::neural::models::Example;
use crate::neural::seq2seq::END;
use crate::ops::hash;
use crate::text::subword::{Subwords, Vocabulary};

pub struct Batches {
    corpus: TokenCache,
    seed: u64,
    /// The pass that `order` was shuffled for.
    pass: Option<u64>,
    order: Vec<usize>,
}

impl Batches {
    pub fn new(corpus: TokenCache, seed: u64) -> Self {
        Self { corpus, seed, pass: None, order: Vec::new() }
    }

    pub fn corpus_size(&self) -> usize {
        self.corpus.len()
    }

    /// The pairs from number `first` on that fit in `target_tokens`: at least one, and at most
    /// as many as the corpus has.
    pub fn take(&mut self, first: u64, target_tokens: usize) -> Vec<Example> {
        let (size, mut batch, mut tokens) = (self.corpus.len() as u64, Vec::new(), 0);
        for number in first..first + size {
            self.shuffle(number / size);
            let (source, target) = self.corpus.pair(self.order[(number % size) as usize]);
            tokens += target.len();
            if tokens > target_tokens && !batch.is_empty() {
                break;
            }
            batch.push(Example {
                source: source.to_vec(),
                target: target.to_vec(),
                place: number - first,
            });
        }
        batch
    }

    /// Fisher and Yates' shuffle, on our own generator so that no library's update changes it.
    fn shuffle(&mut self, pass: u64) {
        if self.pass.replace(pass) == Some(pass) {
            return;
        }
        self.order.clear();
        self.order.extend(0..self.corpus.len());
        for last in (1..self.order.len()).rev() {
            self.order
                .swap(last, (hash(&[self.seed, pass, last as u64]) % (last as u64 + 1)) as usize);
        }
    }
}

/// Splits every sentence anew with BPE-dropout (Provilkov et al. 2020).
pub fn resplit(batch: &mut [Example], vocabulary: &Vocabulary, rate: f32, seed: u64) {
    batch.par_iter_mut().for_each(|Example { source, target, place }| {
        let resplit = |tokens: &mut Vec<u32>, subwords: &Subwords, side| {
            let text = subwords.decode(&tokens[..tokens.len() - 1]);
            *tokens = subwords.encode_with_dropout(&text, rate, hash(&[seed, *place, side]));
            tokens.push(END);
        };
        resplit(source, vocabulary.source(), 0);
        resplit(target, vocabulary.target(), 1);
    });
}

/// Cuts a batch into `count` runs with about the same number of tokens. Some may be empty.
pub fn pieces(batch: &[Example], count: usize) -> Vec<&[Example]> {
    let size = |example: &Example| example.source.len() + example.target.len();
    let (total, mut before) = (batch.iter().map(size).sum::<usize>(), 0);
    let owners: Vec<usize> = (batch.iter().map(size))
        .map(|size| {
            before += size;
            (before - size / 2 - 1) * count / total
        })
        .collect();
    let start = |piece| owners.partition_point(|&owner| owner < piece);
    (0..count).map(|piece| &batch[start(piece)..start(piece + 1)]).collect()
}

//! The phrase table. A phrase pair does not spell out its words and links: it points to a place
//! in the aligned corpus where it occurs. So every pair takes 32 bytes, and the pairs, sorted by
//! their source words, need no index.

mod binary;
mod bitext;
mod estimate;
mod extract;
mod lexical;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use bitext::{AlignedCorpus, Bitext};

pub const MAX_PHRASE_WORDS: usize = 16;
/// A stored cost counts in these fractions of a natural logarithm.
const COST_STEPS: f32 = 512.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PhrasePair {
    source_start: u32,
    target_start: u32,
    source_words: u8,
    target_words: u8,
    /// How often it was extracted, up to the most that fits.
    pub count: u16,
    /// The scores of [`Self::translation`], then those of [`Self::reordering`].
    costs: [u16; 10],
}

/// p(source | target), its lexical weight, p(target | source) and its lexical weight, as natural
/// logarithms. This is Moses' order.
pub type Translation = [f32; 4];
/// The log probability of each orientation: to the previous phrase, then of the next one.
pub type Reordering = [[f32; 3]; 2];

/// For a pair whose orientations were never counted: ln(1/3).
pub const ANY_ORDER: Reordering = [[-1.098_612_3; 3]; 2];

impl PhrasePair {
    fn new(
        [source, target]: [Range<usize>; 2],
        count: usize,
        translation: Translation,
        reordering: Reordering,
    ) -> Self {
        let mut costs = [0; 10];
        let scores = translation.iter().chain(reordering.as_flattened());
        for (cost, score) in costs.iter_mut().zip(scores) {
            *cost = (-score * COST_STEPS).round() as u16;
        }
        Self {
            source_start: source.start as u32,
            target_start: target.start as u32,
            source_words: source.len() as u8,
            target_words: target.len() as u8,
            count: count.try_into().unwrap_or(u16::MAX),
            costs,
        }
    }

    /// Its places among the source words of the corpus.
    pub fn source(&self) -> Range<usize> {
        self.source_start as usize..self.source_start as usize + usize::from(self.source_words)
    }

    pub fn target(&self) -> Range<usize> {
        self.target_start as usize..self.target_start as usize + usize::from(self.target_words)
    }

    fn scores<const N: usize>(&self, first: usize) -> [f32; N] {
        std::array::from_fn(|index| -f32::from(self.costs[first + index]) / COST_STEPS)
    }

    pub fn translation(&self) -> Translation {
        self.scores(0)
    }

    pub fn reordering(&self) -> Reordering {
        [self.scores(4), self.scores(7)]
    }
}

#[derive(Debug, PartialEq)]
pub struct Table {
    pub text: Bitext,
    /// Sorted by the number of source words, then by their ids.
    pub pairs: Vec<PhrasePair>,
}

impl Table {
    pub fn longest_source(&self) -> usize {
        self.pairs.last().map_or(1, |pair| pair.source_words.into())
    }

    pub fn translations(&self, source: &[u32]) -> &[PhrasePair] {
        let source_of = |pair: &PhrasePair| &self.text.source[pair.source()];
        let first = self.pairs.partition_point(|pair| {
            let order = usize::from(pair.source_words).cmp(&source.len());
            order.then_with(|| source_of(pair).cmp(source)).is_lt()
        });
        let count = self.pairs[first..].iter().take_while(|pair| source_of(pair) == source).count();
        &self.pairs[first..first + count]
    }

    /// The source and target position of each link, counted from the start of the pair.
    pub fn links(&self, pair: &PhrasePair) -> impl Iterator<Item = (usize, usize)> {
        self.text.links_within([pair.source(), pair.target()])
    }
}

//! Clipped n-gram matching, which BLEU does on words and chrF on characters.

use std::hash::Hash;

use rustc_hash::FxHashMap;

/// A word as a 64-bit hash. Only words of the same sentence are compared, so a collision is
/// not to be expected in any number of test sets.
pub type Word = u64;

pub fn word(text: &str) -> Word {
    xxhash_rust::xxh3::xxh3_64(text.as_bytes())
}

const ROOT: u32 = u32::MAX;

/// The n-grams of orders 1 to `ORDER` as a trie, so that one walk from a position finds them all.
#[derive(Debug, Clone)]
pub struct Ngrams<T, const ORDER: usize> {
    children: FxHashMap<(u32, T), u32>,
    /// For each node, the most times that any one reference has its n-gram.
    counts: Vec<u32>,
}

impl<T: Copy + Eq + Hash, const ORDER: usize> Ngrams<T, ORDER> {
    pub fn of(reference: &[T]) -> Self {
        let capacity = reference.len() * ORDER;
        let children = FxHashMap::with_capacity_and_hasher(capacity, Default::default());
        let mut ngrams = Self { children, counts: Vec::new() };
        ngrams.add(reference);
        ngrams
    }

    pub fn add(&mut self, reference: &[T]) {
        let mut counts = vec![0; self.counts.len() + reference.len() * ORDER];
        for start in 0..reference.len() {
            let mut node = ROOT;
            for &symbol in reference[start..].iter().take(ORDER) {
                let unused = self.children.len() as u32;
                node = *self.children.entry((node, symbol)).or_insert(unused);
                counts[node as usize] += 1;
            }
        }
        counts.truncate(self.children.len());
        for (count, &earlier) in counts.iter_mut().zip(&self.counts) {
            *count = earlier.max(*count);
        }
        self.counts = counts;
    }

    /// For each order, how many n-grams of `hypothesis` match. Each is used up by its match.
    pub fn matches(&self, hypothesis: &[T]) -> [u32; ORDER] {
        let mut unmatched = self.counts.clone();
        let mut matches = [0; ORDER];
        for start in 0..hypothesis.len() {
            let mut node = ROOT;
            for (&symbol, matches) in hypothesis[start..].iter().zip(&mut matches) {
                let Some(&child) = self.children.get(&(node, symbol)) else { break };
                node = child;
                let found = unmatched[node as usize].min(1);
                unmatched[node as usize] -= found;
                *matches += found;
            }
        }
        matches
    }
}

/// For each order, how many n-grams a sequence of `length` symbols has.
pub fn totals<const ORDER: usize>(length: usize) -> [f64; ORDER] {
    std::array::from_fn(|shorter_by| length.saturating_sub(shorter_by) as f64)
}

//! Applying merges to one word, earliest learned first, in O(n log n).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

pub type Merges = FxHashMap<(u32, u32), Merge>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Merge {
    pub rank: usize,
    pub result: u32,
}

/// A link in a list. Positions past the end stand for "none".
struct Symbol {
    id: u32,
    previous: usize,
    next: usize,
}

const NONE: usize = usize::MAX;

/// Buffers that serve one word after another.
#[derive(Default)]
pub struct Merger {
    symbols: Vec<Symbol>,
    queue: BinaryHeap<Reverse<(Merge, usize)>>,
    dropped: Vec<Reverse<(Merge, usize)>>,
}

impl Merger {
    /// A merge for which `drops` says so is passed over until another has been made.
    pub fn merge(
        &mut self,
        merges: &Merges,
        word: impl Iterator<Item = u32>,
        mut drops: impl FnMut() -> bool,
    ) -> impl Iterator<Item = u32> {
        self.symbols.clear();
        self.dropped.clear();
        for (at, id) in word.enumerate() {
            self.symbols.push(Symbol { id, previous: at.wrapping_sub(1), next: at + 1 });
        }
        (0..self.symbols.len()).for_each(|at| self.offer(merges, at));
        while let Some(Reverse((merge, at))) = self.queue.pop() {
            if self.merge_at(merges, at) != Some(merge) {
                continue;
            }
            if drops() {
                self.dropped.push(Reverse((merge, at)));
                continue;
            }
            let absorbed = self.symbols[at].next;
            let next = std::mem::replace(&mut self.symbols[absorbed].next, NONE);
            self.symbols[at].id = merge.result;
            self.symbols[at].next = next;
            if let Some(following) = self.symbols.get_mut(next) {
                following.previous = at;
            }
            self.queue.extend(self.dropped.drain(..));
            self.offer(merges, self.symbols[at].previous);
            self.offer(merges, at);
        }
        std::iter::successors(self.symbols.first(), |symbol| self.symbols.get(symbol.next))
            .map(|symbol| symbol.id)
    }

    fn offer(&mut self, merges: &Merges, at: usize) {
        if let Some(merge) = self.merge_at(merges, at) {
            self.queue.push(Reverse((merge, at)));
        }
    }

    fn merge_at(&self, merges: &Merges, at: usize) -> Option<Merge> {
        let left = self.symbols.get(at)?;
        merges.get(&(left.id, self.symbols.get(left.next)?.id)).copied()
    }
}

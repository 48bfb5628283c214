//! SentencePiece's BPE. It stores no merges: two neighbours join if together they are a piece,
//! the best-scored first, and the leftmost at a tie.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::SentencePiece;

impl SentencePiece {
    /// Where each piece of normalised `text` starts, the last first.
    pub(super) fn merged_starts(&self, text: &str) -> Vec<usize> {
        // By the byte at which a symbol starts: where it ends, and where the one before starts.
        let (mut ends, mut before) = (vec![None; text.len() + 1], vec![None; text.len() + 1]);
        for (start, character) in text.char_indices() {
            let end = start + character.len_utf8();
            (ends[start], before[end]) = (Some(end), Some(start));
        }
        let pair_at = |ends: &[Option<usize>], start: usize| {
            let end = ends[ends[start]?]?;
            Some((ordered(*self.scores.get(&text[start..end])?), Reverse(start), end))
        };
        let mut queue: BinaryHeap<_> =
            (0..text.len()).filter_map(|start| pair_at(&ends, start)).collect();
        while let Some((_, Reverse(start), end)) = queue.pop() {
            let Some(middle) = ends[start].filter(|&middle| ends[middle] == Some(end)) else {
                continue;
            };
            (ends[start], ends[middle], before[end]) = (Some(end), None, Some(start));
            let neighbours = before[start].into_iter().chain([start]);
            queue.extend(neighbours.filter_map(|start| pair_at(&ends, start)));
        }
        let (mut starts, mut end, mut precedes_unknown) = (Vec::new(), text.len(), false);
        while let Some(start) = before[end] {
            let is_unknown = !self.scores.contains_key(&text[start..end]);
            if precedes_unknown && is_unknown {
                starts.pop();
            }
            starts.push(start);
            (end, precedes_unknown) = (start, is_unknown);
        }
        starts
    }
}

/// An integer that sorts as `score` does.
fn ordered(score: f32) -> i32 {
    let magnitude = score.abs().to_bits() as i32;
    if score < 0.0 { -magnitude } else { magnitude }
}

//! Translation edit rate (Snover et al. 2006): the insertions, deletions, substitutions and
//! shifts of whole phrases that turn a hypothesis into a reference, for each reference word.
//!
//! The best shifts are NP-hard to find, so the score is defined by a greedy search. Its limits
//! and tie-breaks are those of tercom and sacreBLEU.

use std::cmp::Reverse;

use super::edit_table::{EditTable, Path};
use super::ngrams::{self, Word};
use super::tokenizer::words;

const MAX_SHIFT_LENGTH: usize = 10;
const MAX_SHIFT_DISTANCE: usize = 50;
/// For a whole sentence. The round that reaches it is thrown away.
const MAX_CANDIDATES: usize = 1000;

/// The fewest edits to any reference, and the mean length of the references.
pub fn stats(hypothesis: &str, references: &[impl AsRef<str>]) -> Vec<f64> {
    let tokens = |text: &str| words(&text.to_lowercase()).map(ngrams::word).collect::<Vec<_>>();
    let references: Vec<_> = references.iter().map(|text| tokens(text.as_ref())).collect();
    let fewest = references.iter().map(|reference| edits(tokens(hypothesis), reference)).min();
    let length: usize = references.iter().map(Vec::len).sum();
    vec![fewest.unwrap_or(0).into(), length as f64 / references.len() as f64]
}

pub fn score(stats: &[f64]) -> f64 {
    let (edits, length) = (stats[0], stats[1]);
    100.0 * if length > 0.0 { edits / length } else { edits.min(1.0) }
}

fn edits(mut hypothesis: Vec<Word>, reference: &[Word]) -> u32 {
    let mut table = EditTable::new(&hypothesis, reference);
    let mut scratch = table.clone();
    let (mut shifts_made, mut allowance) = (0, MAX_CANDIDATES);
    loop {
        let shifts = candidates(&hypothesis, reference, &table.path(&hypothesis), allowance);
        if shifts.len() >= allowance {
            break;
        }
        allowance -= shifts.len();
        let mut shifted = hypothesis.clone();
        let tried = shifts.into_iter().map(|shift| {
            shifted.copy_from_slice(&hypothesis);
            shift.apply(&mut shifted);
            (table.try_out(&shifted, shift.unchanged(), &mut scratch), shift)
        });
        let best =
            tried.min_by_key(|&(cost, shift)| (cost, Reverse(shift.length), shift.from, shift.to));
        let Some((_, shift)) = best.filter(|&(cost, _)| cost < table.distance()) else { break };
        shift.apply(&mut hypothesis);
        table.refill(&hypothesis, shift.unchanged());
        shifts_made += 1;
    }
    shifts_made + table.distance()
}

/// Moves the `length` words at `from` to just before the word at `to`.
#[derive(Clone, Copy)]
struct Shift {
    from: usize,
    length: usize,
    to: usize,
}

impl Shift {
    fn apply(self, words: &mut [Word]) {
        let Self { from, length, to } = self;
        if to < from {
            return words[to..from + length].rotate_right(length);
        }
        // A target within the phrase is where its first word ends up.
        let end = if to > from + length { to } else { words.len().min(to + length) };
        words[from..end].rotate_left(length);
    }

    fn unchanged(self) -> usize {
        self.from.min(self.to)
    }
}

/// Shifts of a phrase with an error to where the reference has that phrase and misses part of
/// it. The list stops once it has `enough`.
fn candidates(hypothesis: &[Word], reference: &[Word], path: &Path, enough: usize) -> Vec<Shift> {
    let mut shifts = Vec::new();
    for from in 0..hypothesis.len() {
        let nearby = from.saturating_sub(MAX_SHIFT_DISTANCE)
            ..reference.len().min(from + MAX_SHIFT_DISTANCE + 1);
        for place in nearby {
            let pairs = hypothesis[from..].iter().zip(&reference[place..]);
            let shared = pairs.take(MAX_SHIFT_LENGTH).take_while(|(a, b)| a == b).count();
            for length in 1..=shared {
                let is_useful = path.hypothesis_is_wrong[from..from + length].contains(&true)
                    && path.reference_is_missed[place..place + length].contains(&true);
                let is_in_place = (from + 1..=from + length).contains(&path.spent[place + 1]);
                if is_useful && !is_in_place {
                    let targets = path.spent[place..=place + length].chunk_by(|a, b| a == b);
                    shifts.extend(targets.map(|same| Shift { from, length, to: same[0] }));
                }
            }
        }
        if shifts.len() >= enough {
            break;
        }
    }
    shifts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_the_paper_takes_four_edits() {
        let hypothesis = "THIS WEEK THE SAUDIS denied information published in the new york times";
        let reference =
            "SAUDI ARABIA denied THIS WEEK information published in the AMERICAN new york times";
        assert_eq!(stats(hypothesis, &[reference]), [4.0, 13.0]);
    }

    #[test]
    fn a_phrase_moves_in_one_edit_and_case_is_ignored() {
        assert_eq!(stats("D e f a b c", &["a b c d e f"]), [1.0, 6.0]);
    }

    #[test]
    fn the_nearest_reference_sets_the_edits_and_all_set_the_length() {
        assert_eq!(stats("a b", &["x y z w", "a b c"]), [1.0, 3.5]);
    }

    #[test]
    fn empty_sides() {
        let scores = [("", "a b"), ("a b", ""), ("", "")].map(|(h, r)| score(&stats(h, &[r])));
        assert_eq!(scores, [100.0, 100.0, 0.0]);
    }

    #[test]
    fn very_unequal_lengths_stay_within_the_band() {
        let long = "x ".repeat(500);
        assert_eq!(stats("a b", &[&long])[0], 500.0);
        assert_eq!(stats(&long, &["a b"])[0], 500.0);
    }
}

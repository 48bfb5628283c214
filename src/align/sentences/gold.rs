//! Strict F1 (Sennrich and Volk 2010): a pair is right only if it has exactly the gold sentences.

use std::collections::BTreeSet;
use std::path::Path;

use crate::corpus::{self, ReadOptions};
use crate::{Error, Result};

/// The numbers, from 0, of a bead's lines in the source and in the target file.
pub type Lines = [Vec<usize>; 2];

/// The beads that have two sides.
pub struct Gold(BTreeSet<Lines>);

/// From 0 to 100.
#[derive(Debug, PartialEq, serde::Serialize)]
pub struct Scores {
    pub precision: f64,
    pub recall: f64,
    pub f1: f64,
}

fn has_two_sides(bead: &Lines) -> bool {
    bead.iter().all(|side| !side.is_empty())
}

/// Vecalign's form, which may have a score as a third field.
fn parse_bead(line: &str) -> Option<Lines> {
    let mut sides = line.split(':').map(|side| {
        let list = side.trim().strip_prefix('[')?.strip_suffix(']')?;
        let items = list.split(',').map(str::trim).filter(|item| !item.is_empty());
        let numbers: Option<BTreeSet<usize>> = items.map(|item| item.parse().ok()).collect();
        numbers.map(Vec::from_iter)
    });
    Some([sides.next()??, sides.next()??])
}

impl Gold {
    /// Reads lines such as `[8, 9]:[10]`. `sizes` are the numbers of lines in the documents.
    pub fn read(path: &Path, sizes: [usize; 2]) -> Result<Self> {
        let fault = |cause: String| {
            Error::new(format!("{}{cause}", path.display()))
                .remedy("write a bead on each line, as [8, 9]:[10], from 0, source first")
        };
        let mut beads = BTreeSet::new();
        for (number, line) in (1..).zip(corpus::lines(path, &ReadOptions::default())?) {
            let line = line?;
            if line.trim().is_empty() {
                continue;
            }
            let bead =
                parse_bead(&line).ok_or_else(|| fault(format!(", line {number}: not a bead")))?;
            if bead.iter().zip(sizes).any(|(side, size)| side.iter().any(|&line| line >= size)) {
                let [source, target] = sizes;
                return Err(fault(format!(
                    ", line {number}: the documents have only {source} and {target} lines"
                )));
            }
            beads.extend(Some(bead).filter(has_two_sides));
        }
        if beads.is_empty() {
            Err(fault(" pairs no sentences".to_owned()))
        } else {
            Ok(Self(beads))
        }
    }

    pub fn score(&self, beads: &[Lines]) -> Scores {
        let found = beads.iter().filter(|bead| has_two_sides(bead)).count() as f64;
        let right = beads.iter().filter(|&bead| self.0.contains(bead)).count() as f64;
        let gold = self.0.len() as f64;
        Scores {
            precision: 100.0 * right / found.max(1.0),
            recall: 100.0 * right / gold,
            f1: 200.0 * right / (found + gold),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_exact_pairs_count() {
        let beads =
            |text: &str| text.split(' ').map(|bead| parse_bead(bead).unwrap()).collect::<Vec<_>>();
        let gold = Gold(beads("[0]:[0] [1,2]:[1] [3]:[2] [4]:[3]").into_iter().collect());
        let scores = gold.score(&beads("[0]:[0]:0.25 [1]:[] [2]:[1]"));
        assert_eq!(scores, Scores { precision: 50.0, recall: 25.0, f1: 100.0 / 3.0 });
    }
}

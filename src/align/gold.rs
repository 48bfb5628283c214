//! Scoring links against those that people made (Och and Ney 2003, section 5).

use std::collections::BTreeMap;
use std::path::Path;

use super::Link;
use crate::corpus::{self, ReadOptions};
use crate::{Error, Result};

/// The links of the first pairs of a corpus, each with whether it is sure or only possible.
pub struct Gold(Vec<BTreeMap<Link, bool>>);

/// From 0 to 100.
#[derive(Debug, PartialEq, serde::Serialize)]
pub struct Scores {
    pub precision: f64,
    pub recall: f64,
    pub aer: f64,
    pub pairs: usize,
}

impl Gold {
    /// Reads a line for each pair: `i-j` is a sure link, `i?j` or `ipj` a possible one.
    pub fn read(path: &Path, sources: &[Vec<u32>], targets: &[Vec<u32>]) -> Result<Self> {
        let name = path.display();
        let mut lines = corpus::read_lines(path, &ReadOptions::default())?;
        while lines.len() > sources.len() && lines.pop_if(|line| line.trim().is_empty()).is_some() {
        }
        if lines.len() > sources.len() {
            let (gold, corpus) = (lines.len(), sources.len());
            return Err(Error::new(format!("{name} has {gold} lines but the corpus has {corpus}"))
                .remedy("the gold links must belong to the first pairs of the corpus"));
        }
        let mut pairs = vec![BTreeMap::new(); lines.len()];
        for (index, (line, links)) in lines.iter().zip(&mut pairs).enumerate() {
            let fault = |cause: String| {
                Error::new(format!("{name}, line {}: {cause}", index + 1)).remedy(
                    "write i-j for a sure link and i?j for a possible one, from 0, source first",
                )
            };
            let (source, target) = (sources[index].len(), targets[index].len());
            for text in line.split_whitespace() {
                let (i, j) =
                    parse_link(text).ok_or_else(|| fault(format!("{text:?} is not a link")))?;
                if i as usize >= source || j as usize >= target {
                    return Err(fault(format!(
                        "{text} is outside a pair of {source} and {target} words"
                    )));
                }
                *links.entry((i, j)).or_insert(false) |= text.contains('-');
            }
        }
        if !pairs.iter().flat_map(BTreeMap::values).any(|&sure| sure) {
            return Err(Error::new(format!("{name} has no sure links"))
                .remedy("recall needs at least one link written as i-j"));
        }
        Ok(Self(pairs))
    }

    pub fn pairs(&self) -> usize {
        self.0.len()
    }

    pub fn score(&self, alignments: &[Vec<Link>]) -> Scores {
        let [mut found, mut sure, mut found_sure, mut found_possible] = [0.0f64; 4];
        for (gold, links) in self.0.iter().zip(alignments) {
            found += links.len() as f64;
            sure += gold.values().filter(|&&sure| sure).count() as f64;
            for &is_sure in links.iter().filter_map(|link| gold.get(link)) {
                found_possible += 1.0;
                found_sure += f64::from(is_sure);
            }
        }
        Scores {
            precision: 100.0 * found_possible / found.max(1.0),
            recall: 100.0 * found_sure / sure,
            aer: 100.0 - 100.0 * (found_sure + found_possible) / (found + sure),
            pairs: self.pairs(),
        }
    }
}

fn parse_link(text: &str) -> Option<Link> {
    let (source, target) = text.split_once(['-', '?', 'p'])?;
    Some((source.parse().ok()?, target.parse().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn possible_links_count_for_precision_and_sure_ones_for_recall() {
        let gold =
            Gold(vec![[((0, 0), true), ((1, 1), true), ((2, 2), false), ((3, 3), false)].into()]);
        let scores = gold.score(&[vec![(0, 0), (2, 2), (3, 3), (3, 0), (3, 1), (3, 2)]]);
        assert_eq!(scores, Scores { precision: 50.0, recall: 50.0, aer: 50.0, pairs: 1 });
        let scores = gold.score(&[vec![(0, 0), (2, 2)]]);
        assert_eq!(scores, Scores { precision: 100.0, recall: 50.0, aer: 25.0, pairs: 1 });
    }
}

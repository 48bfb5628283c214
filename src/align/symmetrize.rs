//! One set of links from the two directions (Och and Ney 2003; Koehn et al. 2003).

use std::collections::BTreeSet;

use super::Link;
use super::lattice::Lattice;

/// Straight neighbours come before diagonal ones.
const NEIGHBOURS: [(i32, i32); 8] =
    [(-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)];

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "kebab-case")]
pub enum Symmetrize {
    /// Links that the two directions together find likely; the lowest error rate
    Posterior,
    /// Links that both directions choose
    Intersect,
    /// Links that either direction chooses
    Union,
    /// The intersection, grown into neighbouring links of the union
    GrowDiag,
    /// Then any link of the union with a word that is still unlinked
    GrowDiagFinal,
    /// Then only links of two unlinked words; the usual choice for phrase extraction
    GrowDiagFinalAnd,
    /// The best source word for each target word
    Forward,
    /// The best target word for each source word
    Reverse,
}

impl Symmetrize {
    /// The sorted links, from the posteriors of both directions.
    pub(super) fn links(self, [forward, reverse]: &[Lattice; 2]) -> Vec<Link> {
        let (sources, targets) = (0..forward.given, 0..reverse.given);
        let link = |i: usize, j: usize| (i as u32, j as u32);
        if self == Self::Posterior {
            let cells = sources.flat_map(|i| targets.clone().map(move |j| (i, j)));
            let likely = cells.filter(|&(i, j)| (forward.at(j, i) + reverse.at(i, j)) / 2.0 > 0.5);
            return likely.map(|(i, j)| link(i, j)).collect();
        }
        let forward = targets.filter_map(|j| Some(link(forward.best(j)?, j))).collect();
        let reverse = sources.filter_map(|i| Some(link(i, reverse.best(i)?))).collect();
        self.combine(forward, reverse).into_iter().collect()
    }

    fn combine(self, forward: BTreeSet<Link>, reverse: BTreeSet<Link>) -> BTreeSet<Link> {
        let unlinked_words_needed = match self {
            Self::Forward => return forward,
            Self::Reverse => return reverse,
            Self::Union => return &forward | &reverse,
            Self::Intersect | Self::Posterior => return &forward & &reverse,
            Self::GrowDiag => None,
            Self::GrowDiagFinal => Some(1),
            Self::GrowDiagFinalAnd => Some(2),
        };
        let mut growing = Growing::new();
        forward.intersection(&reverse).for_each(|&link| growing.add(link));
        growing.grow(&forward ^ &reverse);
        if let Some(needed) = unlinked_words_needed {
            for &link in forward.iter().chain(&reverse) {
                if growing.unlinked_words(link) >= needed {
                    growing.add(link);
                }
            }
        }
        growing.links
    }
}

struct Growing {
    links: BTreeSet<Link>,
    /// Whether each source word and each target word has a link.
    linked: [[bool; super::MAX_PIECE_WORDS]; 2],
}

impl Growing {
    fn new() -> Self {
        Self { links: BTreeSet::new(), linked: [[false; _]; 2] }
    }

    fn add(&mut self, (i, j): Link) {
        self.links.insert((i, j));
        self.linked[0][i as usize] = true;
        self.linked[1][j as usize] = true;
    }

    fn unlinked_words(&self, (i, j): Link) -> u8 {
        u8::from(!self.linked[0][i as usize]) + u8::from(!self.linked[1][j as usize])
    }

    fn grow(&mut self, candidates: BTreeSet<Link>) {
        let mut frontier: Vec<Link> = self.links.iter().copied().collect();
        while !frontier.is_empty() {
            for (i, j) in std::mem::take(&mut frontier) {
                for (down, across) in NEIGHBOURS {
                    let near = (i.wrapping_add_signed(down), j.wrapping_add_signed(across));
                    if candidates.contains(&near) && self.unlinked_words(near) > 0 {
                        self.add(near);
                        frontier.push(near);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Symmetrize::*;
    use super::*;

    #[test]
    fn each_heuristic_adds_its_own_links() {
        let forward = BTreeSet::from([(0, 0), (1, 1), (1, 2), (0, 4), (5, 6)]);
        let reverse = BTreeSet::from([(0, 0), (1, 0), (3, 0)]);
        let grown = [(0, 0), (1, 0), (1, 1), (1, 2)];
        for (how, more) in [
            (GrowDiag, &[][..]),
            (GrowDiagFinalAnd, &[(5, 6)]),
            (GrowDiagFinal, &[(5, 6), (0, 4), (3, 0)]),
        ] {
            let expected: BTreeSet<Link> = grown.iter().chain(more).copied().collect();
            assert_eq!(how.combine(forward.clone(), reverse.clone()), expected, "{how:?}");
        }
        assert_eq!(Intersect.combine(forward.clone(), reverse.clone()), [(0, 0)].into());
        assert_eq!(Union.combine(forward, reverse).len(), 7);
    }

    #[test]
    fn growing_never_joins_two_words_that_have_links() {
        let both = BTreeSet::from([(0, 0), (1, 1)]);
        assert_eq!(GrowDiagFinal.combine(&both | &[(0, 1)].into(), both.clone()), both);
    }
}

//! Seeded splits in which no source sentence is in two parts.
//!
//! Each source sentence gets a random rank from its fingerprint and the seed, and the lowest
//! ranks are held out. So the order of the corpus plays no part, and all pairs that share a
//! source move together.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Pair, Pairs, fingerprint};
use crate::events::counted;
use crate::{Error, Result};

/// How much to hold out: `1000`, `0.05` or `5%`.
#[derive(Debug, Clone, Copy)]
pub enum Size {
    Pairs(usize),
    Share(f64),
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let share = match text.strip_suffix('%') {
            Some(percent) => percent.parse::<f64>().map(|percent| percent / 100.0),
            None => text.parse(),
        };
        match (text.parse(), share) {
            (Ok(pairs), _) => Ok(Self::Pairs(pairs)),
            (_, Ok(share)) if (0.0..1.0).contains(&share) => Ok(Self::Share(share)),
            _ => Err("give a number of pairs, such as 1000, or a share, such as 0.05 or 5%"),
        }
    }
}

/// A corpus that has been read once. Its text waits in a temporary file, since a pipe cannot
/// be read again.
pub struct Ranked {
    ranks: Vec<u64>,
    text: File,
    folder: PathBuf,
}

impl Ranked {
    pub fn read(pairs: Pairs, seed: u64, folder: &Path) -> Result<Self> {
        let failed = |cause| Error::io("write in", folder, cause);
        let mut text = BufWriter::new(tempfile::tempfile_in(folder).map_err(failed)?);
        let mut ranks = Vec::new();
        for pair in pairs {
            let Pair { source, target } = pair?;
            ranks.push(xxh3_64_with_seed(&fingerprint::loose(&source).to_le_bytes(), seed));
            writeln!(text, "{source}\n{target}").map_err(failed)?;
        }
        let mut text = text.into_inner().map_err(|cause| failed(cause.into_error()))?;
        text.rewind().map_err(failed)?;
        Ok(Self { ranks, text, folder: folder.to_owned() })
    }

    /// Gives `emit` each pair in order, with its index in `held_out`, or `None` for the rest.
    pub fn deal(
        self,
        held_out: &[Size],
        mut emit: impl FnMut(Option<usize>, Pair) -> Result<()>,
    ) -> Result<()> {
        let parts = self.choose(held_out)?;
        let mut text = BufReader::new(self.text);
        let mut side = || {
            let mut line = String::new();
            let read: io::Result<_> = text.read_line(&mut line);
            line.pop();
            read.map(|_| line).map_err(|cause| Error::io("read in", &self.folder, cause))
        };
        let mut ranks = self.ranks.iter();
        ranks.try_for_each(|rank| emit(parts.get(rank).copied(), Pair::new(side()?, side()?)))
    }

    fn choose(&self, held_out: &[Size]) -> Result<FxHashMap<u64, usize>> {
        let total = self.ranks.len();
        let pairs = |size: &Size| match *size {
            Size::Pairs(pairs) => pairs,
            Size::Share(share) => {
                ((share * total as f64).round() as usize).max((share > 0.0).into())
            }
        };
        let mut room: Vec<_> = held_out.iter().map(pairs).collect();
        let wanted = room.iter().fold(0, |sum: usize, &pairs| sum.saturating_add(pairs));
        if wanted >= total {
            let total = counted(total, "pair");
            return Err(Error::new(format!(
                "holding out {wanted} of {total} leaves none to train on"
            ))
            .remedy("ask for less with --valid and --test, as in --valid 5%"));
        }
        let mut sorted = self.ranks.clone();
        sorted.sort_unstable();
        let mut parts = FxHashMap::default();
        for group in sorted.chunk_by(|a, b| a == b) {
            if let Some(part) = room.iter().position(|&room| room >= group.len()) {
                room[part] -= group.len();
                parts.insert(group[0], part);
            }
        }
        if room.iter().any(|&room| room > 0) {
            crate::events::warn("a part is smaller than asked, to keep repeated sources together");
        }
        Ok(parts)
    }
}

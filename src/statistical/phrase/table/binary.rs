//! The table as it is in memory, so that loading has nothing to parse or to index.
//! `docs/phrase-based.md` gives the layout.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use xxhash_rust::xxh3::Xxh3;

use super::{Bitext, MAX_PHRASE_WORDS, PhrasePair, Table};
use crate::model_folder::{FORMAT_VERSION, check_version, damaged};
use crate::{Error, Result, files};

const MAGIC: &[u8; 16] = b"vertere phrases\n";
/// How many items are read or written at once.
const BLOCK: usize = 1 << 14;

impl PhrasePair {
    fn to_bytes(self) -> [u8; 32] {
        let mut bytes = [0; 32];
        bytes[..4].copy_from_slice(&self.source_start.to_le_bytes());
        bytes[4..8].copy_from_slice(&self.target_start.to_le_bytes());
        bytes[8..10].copy_from_slice(&[self.source_words, self.target_words]);
        bytes[10..12].copy_from_slice(&self.count.to_le_bytes());
        bytes[12..].copy_from_slice(self.costs.map(u16::to_le_bytes).as_flattened());
        bytes
    }

    fn from_bytes(bytes: [u8; 32]) -> Self {
        let (fours, twos) = (bytes.as_chunks().0, bytes.as_chunks().0);
        Self {
            source_start: u32::from_le_bytes(fours[0]),
            target_start: u32::from_le_bytes(fours[1]),
            source_words: bytes[8],
            target_words: bytes[9],
            count: u16::from_le_bytes(twos[5]),
            costs: std::array::from_fn(|index| u16::from_le_bytes(twos[6 + index])),
        }
    }
}

/// A file of lists, each after its length, and the checksum of all that has passed.
struct Lists<F> {
    file: F,
    checksum: Xxh3,
}

impl<F: Write> Lists<F> {
    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checksum.update(bytes);
        self.file.write_all(bytes)
    }

    fn put_list<T: Copy, const N: usize>(
        &mut self,
        items: &[T],
        encode: impl Fn(T) -> [u8; N],
    ) -> io::Result<()> {
        self.put(&(items.len() as u64).to_le_bytes())?;
        items.chunks(BLOCK).try_for_each(|block| {
            self.put(block.iter().copied().map(&encode).collect::<Vec<_>>().as_flattened())
        })
    }
}

impl Lists<File> {
    fn fill(&mut self, bytes: &mut [u8]) -> io::Result<()> {
        self.file.read_exact(bytes).map(|()| self.checksum.update(bytes))
    }

    fn bytes<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.fill(&mut bytes).map(|()| bytes)
    }

    fn list<T, const N: usize>(&mut self, decode: impl Fn([u8; N]) -> T) -> io::Result<Vec<T>> {
        let length = u64::from_le_bytes(self.bytes()?);
        if length > self.file.metadata()?.len() / N as u64 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let length = length as usize;
        let (mut items, mut block) = (Vec::with_capacity(length), Vec::new());
        while items.len() < length {
            block.resize(BLOCK.min(length - items.len()), [0; N]);
            self.fill(block.as_flattened_mut())?;
            items.extend(block.iter().copied().map(&decode));
        }
        Ok(items)
    }

    /// With the fingerprint, and whether the checksum is right.
    fn table(&mut self) -> io::Result<(Table, u64, bool)> {
        let fingerprint = u64::from_le_bytes(self.bytes()?);
        let text = Bitext {
            source: self.list(u32::from_le_bytes)?,
            target: self.list(u32::from_le_bytes)?,
            bilingual: self.list(u32::from_le_bytes)?,
            link_starts: self.list(u32::from_le_bytes)?,
            linked_sources: self.list(u32::from_le_bytes)?,
        };
        let table = Table { text, pairs: self.list(PhrasePair::from_bytes)? };
        let checksum = self.checksum.digest();
        Ok((table, fingerprint, checksum == u64::from_le_bytes(self.bytes()?)))
    }
}

/// Ties a table to the vocabularies that its ids come from.
fn fingerprint(vocabularies: [&[String]; 2]) -> u64 {
    let mut hash = Xxh3::new();
    for word in vocabularies.into_iter().flatten() {
        hash.update(word.as_bytes());
        hash.update(b"\n");
    }
    hash.digest()
}

impl Table {
    pub fn save(&self, path: &Path, vocabularies: [&[String]; 2]) -> Result<()> {
        files::write_with(path, |file| {
            let mut lists = Lists { file, checksum: Xxh3::new() };
            lists.put(MAGIC)?;
            lists.put(&FORMAT_VERSION.to_le_bytes())?;
            lists.put(&fingerprint(vocabularies).to_le_bytes())?;
            let Bitext { source, target, bilingual, link_starts, linked_sources } = &self.text;
            for numbers in [source, target, bilingual, link_starts, linked_sources] {
                lists.put_list(numbers, u32::to_le_bytes)?;
            }
            lists.put_list(&self.pairs, PhrasePair::to_bytes)?;
            lists.put(&lists.checksum.digest().to_le_bytes())
        })
    }

    pub fn load(path: &Path, vocabularies: [&[String]; 2]) -> Result<Self> {
        let failed = |cause: io::Error| match cause.kind() {
            io::ErrorKind::UnexpectedEof => damaged(path, "it is cut short"),
            _ => Error::io("read", path, cause),
        };
        let mut lists = Lists { file: File::open(path).map_err(failed)?, checksum: Xxh3::new() };
        if lists.bytes().map_err(failed)? != *MAGIC {
            return Err(damaged(path, "it is not a phrase table"));
        }
        check_version(path, Some(u32::from_le_bytes(lists.bytes().map_err(failed)?).into()))?;
        let (table, made_for, is_intact) = lists.table().map_err(failed)?;
        if !is_intact {
            Err(damaged(path, "it has been altered"))
        } else if made_for != fingerprint(vocabularies) {
            Err(damaged(path, "it does not belong to the word lists beside it"))
        } else if !table.is_sound(vocabularies.map(<[String]>::len)) {
            Err(damaged(path, "its parts do not fit together"))
        } else {
            Ok(table)
        }
    }

    /// Whether every look-up stays within the lists.
    fn is_sound(&self, vocabulary_sizes: [usize; 2]) -> bool {
        let Bitext { source, target, bilingual, link_starts, linked_sources } = &self.text;
        let below = |numbers: &[u32], end: usize| numbers.iter().all(|&n| (n as usize) < end);
        let is_inside = |pair: &PhrasePair| {
            (1..=MAX_PHRASE_WORDS).contains(&pair.source().len())
                && pair.target().len() <= MAX_PHRASE_WORDS
                && pair.source().end <= source.len()
                && pair.target().end <= target.len()
        };
        below(source, vocabulary_sizes[0])
            && below(target, vocabulary_sizes[1])
            && bilingual.len() == target.len()
            && link_starts.len() == target.len() + 1
            && link_starts.is_sorted()
            && below(link_starts, linked_sources.len() + 1)
            && self.pairs.iter().all(is_inside)
    }
}

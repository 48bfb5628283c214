//! The corpus, tokenised once into a file and mapped into memory, so that the trainer itself
//! holds a few bytes for each pair.
//!
//! The file is a key of eight bytes, then each pair's source and target as 32-bit ids, each side
//! ending with `END`.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use memmap2::Mmap;
use rayon::prelude::*;

use crate::console::Progress;
use crate::corpus::Pair;
use crate::neural::seq2seq::END;
use crate::text::subword::Vocabulary;
use crate::{Error, Result, files};

const PAIRS_AT_ONCE: usize = 8192;
const KEY_BYTES: usize = size_of::<u64>();

pub struct TokenCache {
    file: Mmap,
    /// Where each pair starts, and where the last one ends.
    starts: Vec<usize>,
}

/// Both sides with their `END`, unless one has more than `max_tokens` before it.
pub fn encode(pair: &Pair, vocabulary: &Vocabulary, max_tokens: usize) -> Option<[Vec<u32>; 2]> {
    let mut sides =
        [vocabulary.source().encode(&pair.source), vocabulary.target().encode(&pair.target)];
    sides.iter().all(|side| side.len() <= max_tokens).then(|| {
        sides.iter_mut().for_each(|side| side.push(END));
        sides
    })
}

impl TokenCache {
    /// `key` stands for the text, the vocabulary and the length limit. Over-long pairs are left out.
    pub fn write(
        path: &Path,
        key: u64,
        mut pairs: impl Iterator<Item = Result<Pair>>,
        (vocabulary, max_tokens): (&Vocabulary, usize),
    ) -> Result<()> {
        let (progress, mut failure) = (Progress::new("tokenising", None), None);
        let written = files::write_with(path, |file| {
            file.write_all(&key.to_le_bytes())?;
            loop {
                let some: Result<Vec<Pair>> = pairs.by_ref().take(PAIRS_AT_ONCE).collect();
                let some =
                    some.map_err(|cause| std::io::Error::other(failure.insert(cause).clone()))?;
                if some.is_empty() {
                    return Ok(());
                }
                let encoded: Vec<_> = some
                    .par_iter()
                    .filter_map(|pair| encode(pair, vocabulary, max_tokens))
                    .collect();
                encoded
                    .iter()
                    .flatten()
                    .try_for_each(|side| file.write_all(bytemuck::cast_slice(side)))?;
                progress.advance(some.len() as u64, "pairs");
            }
        });
        failure.map_or(written, Err)
    }

    /// Gives none if the file is missing, or was made from something else.
    #[allow(unsafe_code)]
    pub fn open(path: &Path, key: u64) -> Result<Option<Self>> {
        let Ok(file) = File::open(path) else { return Ok(None) };
        // SAFETY: the file is in a locked run folder, and is replaced only by renaming.
        let file = unsafe { Mmap::map(&file) }.map_err(|cause| Error::io("read", path, cause))?;
        if !file.starts_with(&key.to_le_bytes()) || !file.len().is_multiple_of(size_of::<u32>()) {
            return Ok(None);
        }
        let mut cache = Self { file, starts: Vec::new() };
        let ends =
            (1..).zip(cache.tokens()).filter(|(_, token)| **token == END).map(|(after, _)| after);
        cache.starts = std::iter::once(0).chain(ends.skip(1).step_by(2)).collect();
        cache.starts.shrink_to_fit();
        Ok((cache.starts.last() == Some(&cache.tokens().len())).then_some(cache))
    }

    fn tokens(&self) -> &[u32] {
        bytemuck::cast_slice(&self.file[KEY_BYTES..])
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn longest_source(&self) -> usize {
        (0..self.len()).map(|index| self.pair(index).0.len()).max().unwrap_or(0)
    }

    /// The source and the target, each with its `END`.
    pub fn pair(&self, index: usize) -> (&[u32], &[u32]) {
        let both = &self.tokens()[self.starts[index]..self.starts[index + 1]];
        both.split_at(both.iter().position(|&token| token == END).map_or(0, |end| end + 1))
    }
}

//! The corpus, tokenised once into a file and mapped into memory, so that the trainer itself
//! holds a few bytes for each pair.
//!
//! The file is a key of eight bytes, then each pair's source and target as 32-bit ids, each side
//! ending with `END`, and last the number of pairs in each corpus, in eight bytes.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use memmap2::Mmap;
use rayon::prelude::*;

use crate::corpus::{Pair, Pairs};
use crate::events::Progress;
use crate::files::Draft;
use crate::neural::models::Vocabularies;
use crate::neural::seq2seq::END;
use crate::text::subword::{Frame, Vocabulary};
use crate::{Error, Result};

const PAIRS_AT_ONCE: usize = 8192;
const KEY_BYTES: usize = size_of::<u64>();
const SIZE_BYTES: usize = size_of::<u64>();

pub struct TokenCache {
    file: Mmap,
    /// Where each pair starts, and where the last one ends.
    starts: Vec<usize>,
    sizes: Vec<usize>,
}

/// How often each subword stands on each side.
pub struct Counts {
    pub source: Vec<u64>,
    pub target: Vec<u64>,
}

/// Both sides with their `END`, unless one has more than `max_tokens` before it.
pub fn encode(
    pair: &Pair,
    frame: &Frame,
    vocabulary: &Vocabulary,
    max_tokens: usize,
) -> Option<[Vec<u32>; 2]> {
    let mut sides = [
        vocabulary.framed_source(frame, &pair.source),
        vocabulary.framed_target(frame, &pair.target),
    ];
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
        corpora: impl Iterator<Item = Result<(Pairs, Frame)>>,
        (vocabulary, max_tokens): (&Vocabulary, usize),
    ) -> Result<()> {
        let (progress, mut file) = (Progress::new("tokenising", None), Draft::create(path)?);
        let mut write =
            |bytes: &[u8]| file.write_all(bytes).map_err(|cause| Error::io("write", path, cause));
        write(&key.to_le_bytes())?;
        let mut sizes = Vec::new();
        for corpus in corpora {
            let ((mut pairs, frame), mut size) = (corpus?, 0);
            loop {
                let some: Vec<Pair> = pairs.by_ref().take(PAIRS_AT_ONCE).collect::<Result<_>>()?;
                if some.is_empty() {
                    break;
                }
                let encoded: Vec<_> = some
                    .par_iter()
                    .filter_map(|pair| encode(pair, &frame, vocabulary, max_tokens))
                    .collect();
                encoded.iter().flatten().try_for_each(|side| write(bytemuck::cast_slice(side)))?;
                size += encoded.len() as u64;
                progress.advance(some.len() as u64, "pairs");
            }
            sizes.extend(size.to_le_bytes());
        }
        write(&sizes)?;
        file.keep()
    }

    /// Gives none if the file is missing, or was made from something else.
    #[allow(unsafe_code)]
    pub fn open(path: &Path, key: u64, corpora: usize) -> Result<Option<Self>> {
        let Ok(file) = File::open(path) else { return Ok(None) };
        // SAFETY: the file is in a locked run folder, and is replaced only by renaming.
        let file = unsafe { Mmap::map(&file) }.map_err(|cause| Error::io("read", path, cause))?;
        if !file.starts_with(&key.to_le_bytes()) || !file.len().is_multiple_of(size_of::<u32>()) {
            return Ok(None);
        }
        let Some(last) = file[KEY_BYTES..].rchunks_exact(corpora * SIZE_BYTES).next() else {
            return Ok(None);
        };
        let sizes =
            last.as_chunks().0.iter().map(|&size| u64::from_le_bytes(size) as usize).collect();
        let mut cache = Self { file, starts: Vec::new(), sizes };
        let ends =
            (1..).zip(cache.tokens()).filter(|(_, token)| **token == END).map(|(after, _)| after);
        cache.starts = std::iter::once(0).chain(ends.skip(1).step_by(2)).collect();
        cache.starts.shrink_to_fit();
        let pairs = cache.sizes.iter().try_fold(0_usize, |sum, &size| sum.checked_add(size));
        let is_whole =
            cache.starts.last() == Some(&cache.tokens().len()) && pairs == Some(cache.len());
        Ok(is_whole.then_some(cache))
    }

    fn tokens(&self) -> &[u32] {
        bytemuck::cast_slice(&self.file[KEY_BYTES..self.file.len() - self.sizes.len() * SIZE_BYTES])
    }

    /// The pairs in each corpus. The corpora lie end to end.
    pub fn sizes(&self) -> &[usize] {
        &self.sizes
    }

    fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&[u32], &[u32])> {
        (0..self.len()).map(|index| self.pair(index))
    }

    pub fn longest_source(&self) -> usize {
        self.pairs().map(|(source, _)| source.len()).max().unwrap_or(0)
    }

    pub fn counts(&self, sizes: Vocabularies) -> Counts {
        let mut counts = Counts { source: vec![0; sizes.source], target: vec![0; sizes.target] };
        for (source, target) in self.pairs() {
            // A source token's factors are its higher digits.
            source.iter().for_each(|&token| counts.source[token as usize % sizes.source] += 1);
            target.iter().for_each(|&token| counts.target[token as usize] += 1);
        }
        counts
    }

    /// The source and the target, each with its `END`.
    pub fn pair(&self, index: usize) -> (&[u32], &[u32]) {
        let both = &self.tokens()[self.starts[index]..self.starts[index + 1]];
        both.split_at(both.iter().position(|&token| token == END).map_or(0, |end| end + 1))
    }
}

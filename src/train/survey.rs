//! One streaming pass over the training corpus, before any long work: it finds what is wrong
//! with the files, counts, samples and holds out, in constant memory.
//!
//! None of this depends on the seed, so that runs with different seeds share their validation set
//! and their vocabulary, and can form an ensemble.

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::xxh3_64;

use super::settings::{Data, Settings};
use crate::console::{self, Progress, counted};
use crate::corpus::{self, Pair, Pairs};
use crate::ops::hash;
use crate::{Error, Result};

/// Enough to learn a vocabulary from.
const SAMPLE_PAIRS: usize = 200_000;
/// At most one pair in this many is held out, and none if that gives fewer than `FEWEST_HELD_OUT`.
const HOLD_OUT_ONE_IN: usize = 20;
const FEWEST_HELD_OUT: usize = 5;
/// Bounds the lines of scripts that have no spaces to count words by.
const MOST_BYTES_A_TOKEN: usize = 16;

pub struct Survey {
    /// The pairs that [`Survey::pairs`] gives.
    pub count: usize,
    /// The size of their target side.
    pub target_bytes: usize,
    /// Up to [`SAMPLE_PAIRS`] of them, drawn evenly.
    pub sample: Vec<Pair>,
    pub valid: Vec<Pair>,
    pub train_fingerprint: u64,
    pub valid_fingerprint: u64,
    data: Data,
    held_out: Arc<FxHashSet<String>>,
    /// A copy of a corpus that cannot be read twice, such as a pipe.
    spool: Option<File>,
}

#[derive(PartialEq)]
enum Verdict {
    Usable,
    Empty,
    TooLong,
}

fn judge(pair: &Pair, max_tokens: usize) -> Verdict {
    let sides = [pair.source.as_str(), pair.target.as_str()];
    let is_too_long = |side: &str| {
        side.len() > max_tokens
            && (side.len() > MOST_BYTES_A_TOKEN * max_tokens
                || side.split_whitespace().nth(max_tokens).is_some())
    };
    match () {
        _ if sides.iter().any(|side| side.trim().is_empty()) => Verdict::Empty,
        _ if sides.into_iter().any(is_too_long) => Verdict::TooLong,
        _ => Verdict::Usable,
    }
}

fn extend_fingerprint(so_far: u64, pair: &Pair) -> u64 {
    hash(&[so_far, xxh3_64(pair.source.as_bytes()), xxh3_64(pair.target.as_bytes())])
}

fn names(files: &[PathBuf]) -> String {
    files.iter().map(|file| file.display().to_string()).collect::<Vec<_>>().join(" and ")
}

fn spool_error(cause: std::io::Error) -> Error {
    Error::io("keep a copy of the piped corpus in", &std::env::temp_dir(), cause)
}

impl Survey {
    pub fn new(settings: &Settings) -> Result<Self> {
        let data = &settings.data;
        let mut valid = if data.valid.is_empty() {
            Vec::new()
        } else {
            corpus::read_pairs(&data.valid, &data.read)?
        };
        let given = valid.len();
        valid.retain(|pair| judge(pair, data.max_tokens) != Verdict::Empty);
        if !data.valid.is_empty() && valid.is_empty() {
            return Err(Error::new(format!(
                "the validation corpus, {}, is empty",
                names(&data.valid)
            ))
            .remedy("leave out --valid to hold out a part of the training corpus"));
        }
        if valid.len() < given {
            console::warn(format_args!(
                "skipped {} with an empty side",
                counted(given - valid.len(), "validation pair")
            ));
        }
        let is_pipe = |file: &PathBuf| {
            file == Path::new("-") || file.metadata().is_ok_and(|found| !found.is_file())
        };
        let mut survey = Self {
            count: 0,
            target_bytes: 0,
            sample: Vec::new(),
            valid,
            train_fingerprint: 0,
            valid_fingerprint: 0,
            data: data.clone(),
            held_out: Arc::default(),
            spool: data
                .train
                .iter()
                .any(is_pipe)
                .then(tempfile::tempfile)
                .transpose()
                .map_err(spool_error)?,
        };
        survey.scan()?;
        if data.valid.is_empty() {
            survey.hold_out()?;
        }
        survey.valid_fingerprint = survey.valid.iter().fold(0, extend_fingerprint);
        Ok(survey)
    }

    fn scan(&mut self) -> Result<()> {
        let (progress, mut spool) =
            (Progress::new("reading", None), self.spool.as_ref().map(BufWriter::new));
        let (mut empty, mut too_long) = (0, 0);
        for pair in corpus::pairs(&self.data.train, &self.data.read)? {
            let pair = pair?;
            let verdict = judge(&pair, self.data.max_tokens);
            empty += usize::from(verdict == Verdict::Empty);
            too_long += usize::from(verdict == Verdict::TooLong);
            if verdict != Verdict::Usable {
                continue;
            }
            if let Some(spool) = &mut spool {
                serde_json::to_writer(spool, &(&pair.source, &pair.target))
                    .map_err(|cause| spool_error(cause.into()))?;
            }
            self.count += 1;
            self.target_bytes += pair.target.len();
            self.train_fingerprint = extend_fingerprint(self.train_fingerprint, &pair);
            if self.count.is_multiple_of(10_000) {
                progress.advance(10_000, "pairs");
            }
            // Reservoir sampling (Vitter 1985, algorithm R).
            if self.count <= SAMPLE_PAIRS {
                self.sample.push(pair);
            } else if let Some(slot) =
                self.sample.get_mut((hash(&[self.count as u64]) % self.count as u64) as usize)
            {
                *slot = pair;
            }
        }
        spool.as_mut().map_or(Ok(()), Write::flush).map_err(spool_error)?;

        if empty > 0 {
            console::warn(format_args!("skipped {} with an empty side", counted(empty, "pair")));
        }
        if too_long > 0 {
            let (pairs, limit) = (counted(too_long, "pair"), self.data.max_tokens);
            console::warn(format_args!(
                "skipped {pairs} longer than {limit} tokens (data.max_tokens)"
            ));
        }
        if self.count == 0 {
            let state = if empty + too_long == 0 { "is empty" } else { "has no usable pair" };
            return Err(Error::new(format!(
                "the training corpus, {}, {state}",
                names(&self.data.train)
            ))
            .remedy("it needs sentences and their translations, one a line"));
        }
        Ok(())
    }

    /// Moves some sentences to the validation set, with every other pair that has their source.
    fn hold_out(&mut self) -> Result<()> {
        let mut candidates: Vec<&Pair> = self.sample.iter().collect();
        candidates.sort_by_cached_key(|pair| xxh3_64(pair.source.as_bytes()));
        candidates.dedup_by_key(|pair| &pair.source);
        let affordable = candidates.len() / HOLD_OUT_ONE_IN;
        if affordable < FEWEST_HELD_OUT || self.data.hold_out == 0 {
            console::note(
                "there is no --valid, and nothing is held out, so the model is not validated",
            );
            return Ok(());
        }
        self.valid =
            candidates.into_iter().take(affordable.min(self.data.hold_out)).cloned().collect();
        self.held_out = Arc::new(self.valid.iter().map(|pair| pair.source.clone()).collect());
        self.sample.retain(|pair| !self.held_out.contains(&pair.source));
        self.count = match self.count {
            ..=SAMPLE_PAIRS => self.sample.len(),
            _ => self.pairs()?.try_fold(0, |count, pair| pair.map(|_| count + 1))?,
        };
        console::note(format_args!(
            "there is no --valid, so {} are held out for validation",
            counted(self.valid.len(), "pair")
        ));
        Ok(())
    }

    /// Streams the pairs to train on.
    pub fn pairs(&self) -> Result<Pairs> {
        let all: Pairs = match &self.spool {
            None => corpus::pairs(&self.data.train, &self.data.read)?,
            Some(spool) => {
                let mut file = spool.try_clone().map_err(spool_error)?;
                file.rewind().map_err(spool_error)?;
                let rows = serde_json::Deserializer::from_reader(BufReader::new(file)).into_iter();
                Box::new(rows.map(|row| {
                    row.map(|(source, target)| Pair { source, target })
                        .map_err(|cause| spool_error(cause.into()))
                }))
            }
        };
        let (held_out, max_tokens) = (self.held_out.clone(), self.data.max_tokens);
        let is_kept = move |pair: &Pair| {
            judge(pair, max_tokens) == Verdict::Usable && !held_out.contains(&pair.source)
        };
        Ok(Box::new(all.filter(move |pair| pair.as_ref().map_or(true, &is_kept))))
    }
}

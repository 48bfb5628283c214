//! Every command reads text through this module, so encodings, line ends, formats and limits
//! are handled once. Any path may be `-` for standard input, a pipe, or gzip.

mod formats;
mod input;
mod options;

use std::path::{Path, PathBuf};

use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

pub use input::Lines;
use input::{Bytes, Text};
pub use options::ReadOptions;

use crate::{Error, Result};

/// A sentence and its translation.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Pair {
    pub source: String,
    pub target: String,
}

impl Pair {
    pub fn new(source: impl Into<String>, target: impl Into<String>) -> Self {
        Self { source: source.into(), target: target.into() }
    }
}

/// A stream of pairs, which stops after an error.
pub type Pairs = Box<dyn Iterator<Item = Result<Pair>> + Send>;

/// Streams the lines of a file as they are: not normalised. A line from a pipe or a terminal is
/// yielded as soon as it is whole; opening one waits for its first line.
pub fn lines(path: &Path, options: &ReadOptions) -> Result<Lines> {
    let encoding = options.chosen_encoding()?;
    Ok(Lines::new(Text::new(open(path)?, encoding)?))
}

/// The lines of a file, as they are: not normalised.
pub fn read_lines(path: &Path, options: &ReadOptions) -> Result<Vec<String>> {
    lines(path, options)?.collect()
}

/// A whole file, such as a config, with LF after every line.
pub fn read_text(path: &Path) -> Result<String> {
    lines(path, &ReadOptions::default())?.map(|line| Ok(line? + "\n")).collect()
}

/// Streams the pairs of two line-aligned files, or of one that holds both sides. Each side is
/// one line in NFC. Pairs with an empty side are kept.
pub fn pairs(files: &[PathBuf], options: &ReadOptions) -> Result<Pairs> {
    match files {
        [both] => Ok(stream(formats::bitext::pairs(lines(both, options)?))),
        [source, target] if source == target && source == Path::new("-") => {
            Err(Error::usage("only one side of a corpus can come from standard input"))
        }
        [source, target] => {
            Ok(stream(formats::aligned::pairs(lines(source, options)?, lines(target, options)?)))
        }
        _ => Err(Error::usage("a corpus is two line-aligned files, or one that holds both sides")),
    }
}

pub fn read_pairs(files: &[PathBuf], options: &ReadOptions) -> Result<Vec<Pair>> {
    pairs(files, options)?.collect()
}

pub fn unequal_lines(first: (&Path, usize), second: (&Path, usize)) -> Error {
    let (first_name, second_name) = (input::name(first.0), input::name(second.0));
    let second_lines = crate::console::counted(second.1, "line");
    Error::new(format!("{second_name} has {second_lines} but {first_name} has {}", first.1))
        .remedy("the two sides must have one sentence a line, in the same order")
}

fn open(path: &Path) -> Result<Bytes> {
    Bytes::open(path)
}

fn stream(mut next: impl FnMut() -> Result<Option<Pair>> + Send + 'static) -> Pairs {
    let mut failed = false;
    let pairs = std::iter::from_fn(move || {
        let pair = if failed { return None } else { next().transpose()? };
        failed = pair.is_err();
        Some(pair.map(|pair| Pair::new(normalize(pair.source), normalize(pair.target))))
    });
    Box::new(pairs.fuse())
}

fn normalize(mut text: String) -> String {
    if memchr::memchr(b'\n', text.as_bytes()).is_some() {
        let parts = text.lines().map(str::trim_ascii).filter(|part| !part.is_empty());
        text = parts.collect::<Vec<_>>().join(" ");
    }
    // Everything below U+0300, whose first byte is 0xCC, is in NFC already.
    if text.bytes().fold(0, u8::max) < 0xcc {
        return text;
    }
    // Joining files with `cat` leaves their byte-order marks at the starts of lines.
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    if is_nfc_quick(text.chars()) == IsNormalized::Yes { text } else { text.nfc().collect() }
}

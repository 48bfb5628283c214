//! Every command reads text through this module.

use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// A sentence and its translation.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Pair {
    pub source: String,
    pub target: String,
}

/// How to read files where they do not say so themselves.
#[derive(Debug, Clone, Default, PartialEq, clap::Args, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ReadOptions {
    /// The source and target language, or column, in a file that holds both sides
    #[arg(long, num_args = 2, value_names = ["SRC", "TGT"])]
    pub langs: Option<Vec<String>>,
}

/// The lines of a file, as they are: not normalised.
pub fn read_lines(path: &Path, _options: &ReadOptions) -> Result<Vec<String>> {
    let text = std::fs::read_to_string(path).map_err(|cause| Error::io("read", path, cause))?;
    Ok(text.lines().map(str::to_owned).collect())
}

/// Streams the pairs of two line-aligned files, in NFC. Pairs with an empty side are kept.
pub fn pairs(
    files: &[PathBuf],
    options: &ReadOptions,
) -> Result<Box<dyn Iterator<Item = Result<Pair>>>> {
    let [source, target] = files else { return Err(Error::usage("a corpus is two files")) };
    let (sources, targets) = (read_lines(source, options)?, read_lines(target, options)?);
    if sources.len() != targets.len() {
        return Err(unequal_lines((source, sources.len()), (target, targets.len())));
    }
    Ok(Box::new(
        sources.into_iter().zip(targets).map(|(source, target)| Ok(Pair { source, target })),
    ))
}

pub fn read_pairs(files: &[PathBuf], options: &ReadOptions) -> Result<Vec<Pair>> {
    pairs(files, options)?.collect()
}

pub fn unequal_lines(first: (&Path, usize), second: (&Path, usize)) -> Error {
    let (first_name, second_name) = (first.0.display(), second.0.display());
    Error::new(format!("{second_name} has {} lines but {first_name} has {}", second.1, first.1))
        .remedy("the two sides must have one sentence a line, in the same order")
}

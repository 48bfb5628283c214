//! The flags that every command which reads a corpus shares.

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// How to read files where they do not say so themselves.
#[derive(Debug, Clone, Default, PartialEq, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ReadOptions {
    /// The source and target language, or column, in a file that holds both sides
    #[arg(long, num_args = 2, value_names = ["SRC", "TGT"], action = clap::ArgAction::Set)]
    pub langs: Option<Vec<String>>,
    /// The encoding of files with no byte-order mark, such as windows-1252 [default: detected]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// The format of a file that holds both sides, or lines to take markup as text [default: detected]
    #[arg(long, value_name = "FORMAT")]
    pub corpus_format: Option<Format>,
    /// Whether the first row of a table names its columns [default: detected]
    #[arg(long, value_name = "BOOL")]
    pub header: Option<bool>,
    /// Whether a blank row is a pair with two empty sides, and not just spacing.
    #[arg(skip)]
    #[serde(skip)]
    pub keep_blank_rows: bool,
    /// Whether to read as release 0.1 did, which knew no test sets and fewer headers. A run that
    /// it began must go on with the same pairs.
    #[arg(skip)]
    #[serde(skip)]
    pub first_rules: bool,
}

/// The formats of a file that holds both sides.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Tsv,
    Csv,
    // `source ||| target`
    Bitext,
    Jsonl,
    Tmx,
    Xliff,
    Po,
    Parquet,
    // One side, with no look at what the lines hold.
    Lines,
}

impl ReadOptions {
    /// For commands whose output has a line for each row of the input.
    pub fn row_for_row(&self) -> Self {
        Self { keep_blank_rows: true, ..self.clone() }
    }

    pub fn chosen_encoding(&self) -> Result<Option<&'static Encoding>> {
        let Some(label) = &self.encoding else { return Ok(None) };
        // Python's spellings, such as latin-1 and utf_8, are common too.
        let spellings = [label.clone(), label.replace('_', "-"), label.replace(['-', '_'], "")];
        let known = |label: &String| Encoding::for_label_no_replacement(label.as_bytes());
        spellings.iter().find_map(known).map(Some).ok_or_else(|| {
            Error::usage(format!("there is no encoding called {label}"))
                .remedy("some names: utf-8, utf-16le, windows-1252, iso-8859-2, shift_jis, gbk")
        })
    }

    pub(super) fn chosen_langs(&self) -> Result<Option<[String; 2]>> {
        match self.langs.as_deref() {
            None => Ok(None),
            Some([source, target]) => Ok(Some([source.clone(), target.clone()])),
            Some(_) => Err(Error::usage("langs takes two names: the source and the target")),
        }
    }
}

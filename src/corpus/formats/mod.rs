//! A file for each format, each of which turns its input into a [`Next`].

pub mod aligned;
pub mod bitext;
mod columns;
pub mod detect;
mod json;
mod parquet;
pub mod po;
pub mod rows;
mod table;
#[cfg(test)]
mod tests;
mod tmx;
pub mod xliff;
pub mod xml;

use std::path::Path;

use super::input::{Bytes, Lines, Text};
use super::{Format, Pair, ReadOptions};
use crate::{Error, Result, events};

/// How many rows are looked at to tell a format, a delimiter or a column.
const SAMPLE_ROWS: usize = 100;

/// Gives the next pair, or `None` at the end.
pub type Next = Box<dyn FnMut() -> Result<Option<Pair>> + Send>;

/// What a single file turned out to hold.
pub enum Content {
    Pairs(Next),
    Lines(Box<Lines>),
}

pub fn open(path: &Path, bytes: Bytes, options: &ReadOptions) -> Result<Content> {
    let name = bytes.name.clone();
    if bytes.is_parquet() {
        return parquet::pairs(name, bytes.into_file()?, options).map(Content::Pairs);
    }
    let mut text = Text::new(bytes, options.chosen_encoding()?)?;
    let sample = detect::sample(&mut text)?;
    let Some(format) = options.corpus_format.or_else(|| detect::format(path, &sample)) else {
        return Ok(Content::Lines(Box::new(Lines::new(text))));
    };
    Ok(Content::Pairs(match format {
        Format::Tsv => table::tsv_pairs(Lines::new(text), &sample, options)?,
        Format::Csv => table::csv_pairs(Lines::new(text), &sample, options)?,
        Format::Bitext => {
            let reversed = options.chosen_langs()?.is_some_and(|langs| {
                langs == ["2", "1"] || columns::is_named_in_reverse(&name, &langs)
            });
            if reversed {
                events::note(format_args!("{name}: the source is what follows the |||"));
            }
            let mut next = bitext::pairs(Lines::new(text), options.keep_blank_rows);
            Box::new(move || Ok(next()?.map(|pair| if reversed { pair.reversed() } else { pair })))
        }
        Format::Jsonl if sample.trim_start().starts_with('[') => json::array_pairs(text, options)?,
        Format::Jsonl => json::line_pairs(Lines::new(text), options)?,
        Format::Tmx => tmx::pairs(text, options)?,
        Format::Xliff => xliff::pairs(text, options)?,
        Format::Po => po::pairs(Lines::new(text), options)?,
        Format::Parquet => {
            return Err(Error::new(format!("{name} is not a Parquet file"))
                .remedy("download it again; a clone without Git LFS holds only a pointer to it"));
        }
    }))
}

/// Counts the entries that give no pair, so that none is dropped in silence.
struct LeftOut {
    file: String,
    reason: String,
    count: usize,
}

impl LeftOut {
    fn new(file: &str, reason: String) -> Self {
        Self { file: file.to_owned(), reason, count: 0 }
    }

    fn add(&mut self) {
        self.count += 1;
    }

    fn report(&self) {
        if self.count > 0 {
            let units = events::counted(self.count, "unit");
            events::note(format_args!("{}: left out {units} {}", self.file, self.reason));
        }
    }
}

//! A file for each format, each of which turns its input into a [`Next`].

pub mod aligned;
pub mod bitext;
mod columns;
pub mod detect;
mod foreign;
mod header;
mod json;
mod members;
mod parquet;
pub mod po;
pub mod rows;
mod table;
mod talks;
pub mod test_set;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod tests_of_containers;
mod tmx;
pub mod xliff;
mod xlsx;
pub mod xml;

use std::path::Path;

pub use columns::is_header;
use members::Chosen;
pub use table::find_delimiter;
use test_set::{Role, Sides, TestSet};

use super::input::archive::Archive;
use super::input::{Bytes, Lines, Text};
use super::{Format, Pair, ReadOptions, sides};
use crate::{Error, Result, events};

/// How many rows are looked at to tell a format, a delimiter or a column.
const SAMPLE_ROWS: usize = 100;
/// How many archives may lie one inside the other.
const DEEPEST_NESTING: usize = 3;

/// Gives the next pair, or `None` at the end.
pub type Next = Box<dyn FnMut() -> Result<Option<Pair>> + Send>;

/// What a single file turned out to hold.
pub enum Content {
    Pairs { name: String, next: Next },
    Lines(Box<Lines>),
    TestSet(TestSet),
}

/// Both sides of a corpus.
pub enum Parallel {
    Pairs(Next),
    TestSet(Box<Sides>),
}

impl Parallel {
    /// Of several references, this takes the first.
    pub fn into_pairs(self) -> Result<Next> {
        match self {
            Self::Pairs(next) => Ok(next),
            Self::TestSet(both) => {
                let targets = sides::first(both.translations).into_lines()?;
                Ok(Box::new(aligned::pairs(both.source.into_lines()?, targets)))
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Expected {
    BothSides,
    /// So tabs, commas and `|||` are text.
    OneSide,
}

impl Content {
    /// One side: of a test set, the first text in that `role`.
    pub fn into_lines(self, role: Role, options: &ReadOptions) -> Result<Lines> {
        match self {
            Self::Lines(lines) => Ok(*lines),
            Self::TestSet(set) => sides::first(set.into_role(role, options)?).into_lines(),
            Self::Pairs { name, .. } => Err(holds_both_sides(&name)),
        }
    }
}

pub fn holds_both_sides(name: &str) -> Error {
    Error::new(format!("{name} holds both sides of a corpus, where one is expected"))
        .remedy(format_args!("to part them, run: vertere corpus convert {name} -o SOURCE TARGET"))
}

/// A file that should hold both sides.
pub fn open(bytes: Bytes, options: &ReadOptions) -> Result<Content> {
    open_nested(bytes, Expected::BothSides, 0, options)
}

/// A file that should hold one side. It gives pairs only if its syntax leaves no doubt.
pub fn open_side(bytes: Bytes, options: &ReadOptions) -> Result<Content> {
    open_nested(bytes, Expected::OneSide, 0, options)
}

/// The pairs of two files. Two test sets are joined by their ids, and all else line by line.
pub fn join(source: Content, target: Content, options: &ReadOptions) -> Result<Parallel> {
    let sides = match (source, target) {
        (Content::TestSet(source), Content::TestSet(target)) => {
            source.into_sides_with(target, options)?
        }
        (source @ Content::Lines(_), target @ Content::TestSet(_)) => {
            let mut all = sides::of_content(source, Role::Source, options)?;
            all.extend(sides::of_content(target, Role::Reference, options)?);
            sides::line_up(&mut all)?;
            Sides { source: all.remove(0), translations: all }
        }
        (source, target) => {
            let sources = source.into_lines(Role::Source, options)?;
            let targets = target.into_lines(Role::Reference, options)?;
            return Ok(Parallel::Pairs(Box::new(aligned::pairs(sources, targets))));
        }
    };
    Ok(Parallel::TestSet(Box::new(sides)))
}

/// A test set, a file of talks without its markup, or else the lines as they are.
pub fn unwrap(mut text: Text, options: &ReadOptions) -> Result<Content> {
    let sample = if is_literal(options) {
        String::new()
    } else {
        detect::sample_without_waiting(&mut text)?
    };
    if test_set::begins(&sample) {
        return TestSet::read(text).map(Content::TestSet);
    }
    let lines = Lines::new(text);
    Ok(Content::Lines(Box::new(if talks::begins(&sample) { talks::spoken(lines) } else { lines })))
}

/// Whether [`unwrap`] finds the lines of a file that starts with `sample` in its markup.
pub fn is_wrapped(sample: &str) -> bool {
    test_set::begins(sample) || talks::begins(sample)
}

fn is_literal(options: &ReadOptions) -> bool {
    options.first_rules || options.corpus_format == Some(Format::Lines)
}

fn open_nested(
    mut bytes: Bytes,
    expected: Expected,
    depth: usize,
    options: &ReadOptions,
) -> Result<Content> {
    let name = bytes.name.clone();
    if bytes.is_parquet() {
        let next = parquet::pairs(name.clone(), bytes.into_file()?, options)?;
        return Ok(Content::Pairs { name, next });
    }
    if !(bytes.is_zip() || bytes.is_tar()) || depth == DEEPEST_NESTING {
        return open_text(Text::new(bytes, options.chosen_encoding()?)?, expected, options);
    }
    let sheet = bytes.sheet.take();
    let archive = Archive::open(bytes)?;
    if archive.is_workbook() {
        return xlsx::open(&archive, sheet.as_deref(), expected, options);
    }
    let inner = |member, expected| open_nested(archive.read(member)?, expected, depth + 1, options);
    match members::choose(&archive, options)? {
        Chosen::One(member) => inner(member, expected),
        Chosen::Sides { source, target } => {
            let [source, target] = [source, target].map(|side| inner(side, Expected::OneSide));
            Ok(Content::Pairs { name, next: join(source?, target?, options)?.into_pairs()? })
        }
    }
}

fn open_text(mut text: Text, expected: Expected, options: &ReadOptions) -> Result<Content> {
    let name = text.name().to_owned();
    let path = Path::new(&name);
    let sample = match expected {
        Expected::BothSides => detect::sample(&mut text)?,
        Expected::OneSide => detect::sample_without_waiting(&mut text)?,
    };
    let (named, declared) = (detect::by_extension(path), detect::by_syntax(&sample));
    let given = options.corpus_format.filter(|_| expected == Expected::BothSides);
    if !is_literal(options) && given.or(declared).is_none() {
        if is_wrapped(&sample) {
            return unwrap(text, options);
        }
        if !matches!(named, Some(Format::Tsv | Format::Csv | Format::Bitext)) {
            foreign::refuse(&name, &sample)?;
        }
    }
    let format = match expected {
        Expected::BothSides => given.or_else(|| detect::format(path, &sample)),
        Expected::OneSide if is_literal(options) => None,
        // The lines of one side may well be JSON, as in semantic parsing.
        Expected::OneSide => {
            declared.filter(|&format| format != Format::Jsonl || named == declared)
        }
    };
    let next = match format.unwrap_or(Format::Lines) {
        Format::Lines => return Ok(Content::Lines(Box::new(Lines::new(text)))),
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
    };
    Ok(Content::Pairs { name, next })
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

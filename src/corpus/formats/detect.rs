//! Which format a file is in. Its content is asked first, since a pipe has no name.

use std::path::Path;
use std::sync::LazyLock;

use regex::Regex;

use super::{SAMPLE_ROWS, bitext, table};
use crate::Result;
use crate::corpus::Format;
use crate::corpus::input::{Text, without_compression_suffix};

const SAMPLE_BYTES: usize = 1 << 16;

/// What may stand before the root of an XML file, and then the root's name without its prefix.
static ROOT: LazyLock<Regex> = LazyLock::new(|| {
    let pattern =
        r"(?s-u)\A(?:\s|(?u:<\?.*?\?>|<!--.*?-->))*<(?i:!DOCTYPE\s+)?(?:\w+:)?([\w.-]+)[\s/>\[]";
    Regex::new(pattern).expect("a valid pattern")
});

/// The first lines of `text` that are not blank, each ended by LF.
pub fn sample(text: &mut Text) -> Result<String> {
    sample_of_at_least(text, SAMPLE_BYTES)
}

/// As [`sample`], but waits for more of a pipe only if it begins as a file of markup does.
pub fn sample_without_waiting(text: &mut Text) -> Result<String> {
    let start = sample_of_at_least(text, 1)?;
    let openings =
        ["<?xml", "<srcset", "<refset", "<tstset", "<mteval", "<dataset", "<doc ", "<url>"];
    let is_markup = openings.iter().any(|opening| start.to_lowercase().starts_with(opening));
    if text.may_block() && !is_markup { Ok(start) } else { sample(text) }
}

/// The name of the first element or the document type, if the sample begins with one.
pub fn root(sample: &str) -> Option<&str> {
    Some(ROOT.captures(sample)?.get(1)?.as_str())
}

fn sample_of_at_least(text: &mut Text, bytes: usize) -> Result<String> {
    let head = text.peek(bytes)?;
    let is_cut = head.len() >= SAMPLE_BYTES;
    let head = String::from_utf8_lossy(&head[..head.len().min(SAMPLE_BYTES)]);
    let mut lines: Vec<_> = head.split(if head.contains('\n') { '\n' } else { '\r' }).collect();
    if is_cut && lines.len() > 1 {
        lines.pop();
    }
    let lines = lines.into_iter().filter(|line| !line.trim().is_empty()).take(SAMPLE_ROWS);
    Ok(lines.flat_map(|line| [line.trim_end_matches('\r'), "\n"]).collect())
}

pub fn by_extension(path: &Path) -> Option<Format> {
    let name = path.file_name()?.to_string_lossy().to_lowercase();
    Some(match without_compression_suffix(&name).rsplit_once('.')?.1 {
        "tsv" | "tab" => Format::Tsv,
        "csv" => Format::Csv,
        "bitext" => Format::Bitext,
        "jsonl" | "ndjson" | "json" => Format::Jsonl,
        "tmx" => Format::Tmx,
        "xliff" | "xlf" | "sdlxliff" | "mqxliff" | "mxliff" => Format::Xliff,
        "po" | "pot" => Format::Po,
        "parquet" => Format::Parquet,
        _ => return None,
    })
}

/// The formats that announce themselves in their first lines.
pub fn by_syntax(sample: &str) -> Option<Format> {
    let start = sample.trim_start();
    let mut code = start.lines().filter(|line| !line.starts_with('#'));
    let is_po =
        code.next().is_some_and(|l| l.starts_with("msgid \"") || l.starts_with("msgctxt \""));
    let opens_object =
        |text: &str| text.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'));
    let has_root = |name: &str| root(start) == Some(name);
    if has_root("tmx") {
        Some(Format::Tmx)
    } else if has_root("xliff") {
        Some(Format::Xliff)
    } else if opens_object(start.strip_prefix('[').unwrap_or(start).trim_start()) {
        Some(Format::Jsonl)
    } else {
        is_po.then_some(Format::Po)
    }
}

pub fn format(path: &Path, sample: &str) -> Option<Format> {
    let in_most_lines = |mark: &str| {
        sample.lines().filter(|line| line.contains(mark)).count() * 2 > sample.lines().count()
    };
    let named = by_extension(path).filter(|&named| named != Format::Tsv || sample.contains('\t'));
    by_syntax(sample).or(named).or_else(|| {
        if in_most_lines(bitext::SEPARATOR) {
            Some(Format::Bitext)
        } else if table::declared_delimiter(sample).is_some() {
            Some(Format::Csv)
        } else if in_most_lines("\t") || sample.is_empty() {
            Some(Format::Tsv)
        } else {
            // Prose has commas too, but not the same number in every line.
            let rows = sample.lines().count() as f64;
            let regular_rows = table::find_delimiter(sample).1 * rows;
            (regular_rows >= 2.0 && regular_rows > rows * 0.9 - 1.0).then_some(Format::Csv)
        }
    })
}

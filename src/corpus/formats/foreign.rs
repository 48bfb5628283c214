//! Text files that are no corpus, though they have lines. Read as one, their markup would be
//! learned or scored, so they are refused by name.

use super::detect;
use crate::{Error, Result};

pub fn refuse(name: &str, sample: &str) -> Result<()> {
    let Some(kind) = kind(sample) else { return Ok(()) };
    Err(Error::new(format!("cannot read {name} as a corpus: it is {kind}"))
        .remedy("save its text with one sentence a line")
        .remedy("to take each of its lines as it is, pass --corpus-format lines"))
}

fn kind(sample: &str) -> Option<String> {
    let start = sample.trim_start();
    let is_timing = |line: &str| {
        let is_time =
            |time: &str| time.starts_with(|c: char| c.is_ascii_digit()) && time.contains(':');
        line.split_once("-->").is_some_and(|(from, to)| is_time(from.trim()) && is_time(to.trim()))
    };
    let is_token_row = |line: &str| line.starts_with("1\t") && line.matches('\t').count() == 9;
    let is_declared = start.starts_with("<?xml") || start.starts_with("<!");
    let kind = match detect::root(start) {
        Some(root) if root.eq_ignore_ascii_case("html") => "an HTML page",
        Some("resources") => "an Android string resource file",
        Some("TS") => "a Qt Linguist file",
        Some("cesAlign") => "an XCES alignment, which holds no text; OPUS has it in Moses format",
        Some("tt") if is_declared => "a TTML subtitle file",
        Some(root) if is_declared => return Some(format!("XML with the root <{root}>")),
        _ if start.starts_with("WEBVTT") => "a WebVTT subtitle file",
        _ if start.lines().take(2).any(is_timing) => "a SubRip (SRT) subtitle file",
        _ if start.starts_with("[Script Info]") => "a SubStation (ASS) subtitle file",
        _ if start.starts_with("{\\rtf") => "an RTF document",
        _ if start.starts_with("version https://git-lfs") => "a Git LFS pointer, and not the data",
        _ if start.starts_with("# ") && start.lines().any(is_token_row) => "a CoNLL-U treebank",
        _ => return None,
    };
    Some(kind.to_owned())
}

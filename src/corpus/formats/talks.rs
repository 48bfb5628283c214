//! IWSLT's `train.tags` files: a sentence a line, with lines of markup about each talk between.
//! The two sides need not have as many of those, since only one names a translator.

use std::sync::LazyLock;

use regex::Regex;

use crate::corpus::Lines;
use crate::events;

static MARKUP: LazyLock<Regex> = LazyLock::new(|| {
    let names = "doc|url|keywords|speaker|talkid|title|description|reviewer|translator";
    let pattern = format!(r"^\s*(?:</?(?:{names})(?:\s[^>]*)?/?>|</?transcript>\s*$)");
    Regex::new(&pattern).expect("a valid pattern")
});

pub fn begins(sample: &str) -> bool {
    let mut markup = sample.lines().take_while(|line| MARKUP.is_match(line));
    markup.any(|line| ["<url>", "<talkid>"].iter().any(|tag| line.trim_start().starts_with(tag)))
}

/// The sentences of the talks.
pub fn spoken(lines: Lines) -> Lines {
    events::note(format_args!("{}: leaving out the lines of markup about each talk", lines.name()));
    lines.unwrapped(|line| (!MARKUP.is_match(&line)).then(|| line.trim().to_owned()))
}

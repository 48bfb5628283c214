//! Java's `.properties`: `key = value`, where a backslash at the end of a line continues it.

use std::sync::LazyLock;

use regex::Regex;

use super::escapes::{self, escape, unescape_all};
use crate::Result;
use crate::document::segment::{Segment, Skeleton, plain_text};

/// A comment, or a key and its value. `NEXT` stands for a continuation.
static ENTRY: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r"[\#!] [^\r\n]*
        | (?: NEXT | \\[^\r\n] | [^\\=:\ \t\f\r\n] )+ BLANK [=:]? BLANK (?<value> (?: NEXT | \\[^\r\n] | [^\\\r\n] )* )";
    let pattern = pattern.replace("BLANK", r"(?: [\ \t\f] | NEXT )*").replace("NEXT", CONTINUATION);
    Regex::new(&format!("(?x){pattern}")).expect("a valid pattern")
});
const CONTINUATION: &str = r"\\(?:\r\n|\r|\n)[\ \t\f]*";
/// An escaped backslash is matched too, so that it is not taken for the start of a continuation.
static JOINT: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(&format!(r"(\\\\)|{CONTINUATION}")).expect("a valid pattern"));
static ARGUMENT: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\{[0-9]+[,}]").expect("a valid pattern"));

pub fn read(skeleton: &mut Skeleton) -> Result<()> {
    let source = skeleton.source;
    for value in ENTRY.captures_iter(&source.text).filter_map(|entry| entry.name("value")) {
        let text = unescape_all(&JOINT.replace_all(value.as_str(), "$1")).ok_or_else(|| {
            source.error(value.start(), escapes::MALFORMED).remedy(escapes::REMEDY)
        })?;
        if ["true", "false"].contains(&text.trim()) {
            continue;
        }
        // To `MessageFormat`, which fills in `{0}`, one apostrophe opens a quotation.
        let doubles = ARGUMENT.is_match(&text) && !text.replace("''", "").contains('\'');
        let text = if doubles { text.replace("''", "'") } else { text };
        skeleton.replace(Segment::of_text(value.range(), text), move |content, _| {
            let text = escape(&plain_text(content), "", 'u');
            let text = if doubles { text.replace('\'', "''") } else { text };
            if text.starts_with([' ', '=', ':']) { format!("\\{text}") } else { text }
        });
    }
    Ok(())
}

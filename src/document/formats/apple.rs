//! Apple's `.strings`: `"key" = "value";`, with comments as in C.

use std::sync::LazyLock;

use regex::Regex;

use super::escapes::{self, escape, unescape_all};
use crate::Result;
use crate::document::segment::{Segment, Skeleton};

/// Space or a comment; else a string, quoted or bare; else any other character.
static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r#"(?s)(?<blank>[\s\u{feff}]+|/\*.*?\*/|//[^\r\n]*)|(?<string>"(?:[^"\\]|\\.)*"|[\w$.:-][\w$./:-]*)|."#;
    Regex::new(pattern).expect("a valid pattern")
});

#[derive(Clone, Copy, PartialEq)]
enum Expected {
    Key,
    Equals,
    Value,
    Semicolon,
}

pub fn read(skeleton: &mut Skeleton) -> Result<()> {
    let source = skeleton.source;
    let malformed = |at: usize| {
        (source.error(at, r#"expected "key" = "value";"#))
            .remedy("mend the entry; plutil -lint finds such faults")
    };
    let mut expected = Expected::Key;
    for token in TOKEN.captures_iter(&source.text).filter(|token| token.name("blank").is_none()) {
        let (is_string, token) = (token.name("string").is_some(), token.get_match());
        expected = match (expected, token.as_str()) {
            (Expected::Key, _) if is_string => Expected::Equals,
            (Expected::Equals, "=") => Expected::Value,
            (Expected::Key | Expected::Equals | Expected::Semicolon, ";") => Expected::Key,
            (Expected::Value, value) if is_string => {
                let inner = value.strip_prefix('"').map_or(value, |rest| &rest[..rest.len() - 1]);
                let text = unescape_all(inner).ok_or_else(|| {
                    source.error(token.start(), escapes::MALFORMED).remedy(escapes::REMEDY)
                })?;
                skeleton.replace_escaped(Segment::of_text(token.range(), text), |text| {
                    format!("\"{}\"", escape(text, "\"", 'U'))
                });
                Expected::Semicolon
            }
            _ => return Err(malformed(token.start())),
        };
    }
    let is_whole = matches!(expected, Expected::Key | Expected::Semicolon);
    if is_whole { Ok(()) } else { Err(malformed(source.text.trim_end().len())) }
}

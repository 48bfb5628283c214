//! Backslash escapes, as Java, Android and Apple's message files share them.

use std::str::Chars;

/// The character for the escape whose backslash was read last. `None` if it is malformed.
pub fn unescape(rest: &mut Chars) -> Option<char> {
    let first = match rest.next()? {
        'n' => return Some('\n'),
        'r' => return Some('\r'),
        't' => return Some('\t'),
        'f' => return Some('\x0c'),
        letter @ ('u' | 'U') => match unit(rest) {
            // Only Apple's files have `\U`, and elsewhere it begins `\Users`.
            None if letter == 'U' => return Some(letter),
            unit => unit?,
        },
        other => return Some(other),
    };
    char::from_u32(first.into()).or_else(|| {
        let after = rest.as_str();
        *rest = after.strip_prefix("\\u").or(after.strip_prefix("\\U"))?.chars();
        char::decode_utf16([first, unit(rest)?]).next()?.ok()
    })
}

fn unit(rest: &mut Chars) -> Option<u16> {
    let (digits, after) = rest.as_str().split_at_checked(4)?;
    let unit = u16::from_str_radix(digits, 16).ok()?;
    *rest = after.chars();
    Some(unit)
}

/// `text` with its escapes undone.
pub fn unescape_all(text: &str) -> Option<String> {
    let mut rest = text.chars();
    std::iter::from_fn(|| {
        rest.next().map(|next| if next == '\\' { unescape(&mut rest) } else { Some(next) })
    })
    .collect()
}

/// Escapes backslashes, control characters and those in `special`. `letter` begins a number.
pub fn escape(text: &str, special: &str, letter: char) -> String {
    let escape = |next: char| match next {
        '\n' => "\\n".into(),
        '\t' => "\\t".into(),
        _ if next == '\\' || special.contains(next) => format!("\\{next}"),
        _ if next.is_control() || matches!(next, '\u{fffe}' | '\u{ffff}') => {
            format!("\\{letter}{:04X}", u32::from(next))
        }
        _ => next.to_string(),
    };
    text.chars().map(escape).collect()
}

pub const MALFORMED: &str = "an escape is malformed";
pub const REMEDY: &str = "write a backslash as \\\\, and a character as \\u and four hex digits";

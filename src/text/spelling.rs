//! Spelling words as a model learnt them: with letters for entities, escapes and ligatures, and
//! with nothing invisible inside.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::characters::{is_cased, is_in_word};
use super::placeholders::{Kind, Span, tag_name};

/// `text` in plain spelling. Of its `spans`, only those that spell a part of a word change.
pub fn plain<'a>(text: &'a str, spans: &[Span]) -> Cow<'a, str> {
    if text.is_ascii() && spans.is_empty() {
        return text.into();
    }
    let decoded: Vec<Option<char>> = spans.iter().map(|span| decode(text, span)).collect();
    let (mut plain, mut at, mut index) = (String::with_capacity(text.len()), 0, 0);
    // The character at `at`, if the span of that index is the next one. A span that spells none
    // reads as U+FFFC, the sign for an object.
    let read = |at: usize, index: usize| match spans.get(index) {
        Some(span) if span.range.start == at => {
            Some((decoded[index].unwrap_or('\u{fffc}'), span.range.end, index + 1))
        }
        _ => text[at..].chars().next().map(|next| (next, at + next.len_utf8(), index)),
    };
    while let Some((character, end, next_index)) = read(at, index) {
        let before = plain.chars().next_back().unwrap_or(' ');
        let after = read(end, next_index).map_or(' ', |(next, ..)| next);
        let is_span = next_index > index;
        let is_inside_word = is_cased(before) && (is_cased(after) || is_invisible(after));
        match character {
            'ﬀ'..='ﬆ' | 'Ĳ' | 'ĳ' => plain.extend(character.nfkc()),
            // Persian and the Indic scripts spell with joiners, but they have no case.
            _ if is_invisible(character) && is_inside_word => {}
            '\u{ad}' | '\u{200b}' | '\u{2060}' | '\u{feff}'
                if !is_span && (is_cased(before) || is_cased(after)) => {}
            '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}'
                if !is_span && is_in_word(after) && (is_in_word(before) || before == ',') =>
            {
                // Between digits it groups them.
                plain.push(if before.is_numeric() && after.is_numeric() { character } else { ' ' });
            }
            '\u{2010}' | '\u{2011}' if is_in_word(before) => plain.push('-'),
            '\'' | '’' if is_inside_word => plain.push(character),
            _ if is_span && character.is_alphabetic() => plain.push(character),
            _ => plain += &text[at..end],
        }
        (at, index) = (end, next_index);
    }
    if plain == text { text.into() } else { plain.into() }
}

fn is_invisible(character: char) -> bool {
    matches!(character,
        '\u{ad}' | '\u{34f}' | '\u{200b}'..='\u{200f}' | '\u{2060}'..='\u{2064}' | '\u{feff}')
}

/// The character that an entity, an escape or `<wbr>` stands for.
fn decode(text: &str, span: &Span) -> Option<char> {
    let found = &text[span.range.clone()];
    if span.kind.is_word() || span.kind == Kind::Break {
        None
    } else if let Some(digits) = found.strip_prefix("\\u") {
        char::from_u32(u32::from_str_radix(digits, 16).ok()?)
    } else if found == "\\'" {
        Some('\'')
    } else if found.starts_with('&') {
        html_escape::decode_html_entities(found).parse().ok()
    } else {
        tag_name(found).eq_ignore_ascii_case("wbr").then_some('\u{200b}')
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::code::find_with_placeholders;

    #[test]
    fn words_become_whole_and_all_else_stays() {
        let plain = |text| plain(text, &find_with_placeholders(text)).into_owned();
        for (text, expected) in [
            (r"&Uuml;bergr&#246;&szlig;e, gr\u00fcn, don&#39;t", "Übergröße, grün, don't"),
            ("Bahn<wbr>hof, Bahn&shy;hof, Bahn\u{200b}\u{200d}hof", "Bahnhof, Bahnhof, Bahnhof"),
            ("\u{feff}ﬁnden, E\u{2011}Mail, der\u{a0}Hund", "finden, E-Mail, der Hund"),
        ] {
            assert_eq!(plain(text), expected);
        }
        for text in [
            "a &lt; b&amp;c&nbsp;d &#39;e&#39; &nix;",
            "`T&uuml;r ﬁ`",
            "می\u{200c}روم 👩‍🔬 1\u{a0}000",
        ] {
            assert_eq!(plain(text), text);
        }
    }
}

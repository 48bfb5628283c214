//! Text that was decoded wrongly on its way here, such as `schlÃ¤ft` for `schläft`.

use encoding_rs::{Encoding, MACINTOSH, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};

/// So many characters in a row are never valid UTF-8 by accident.
const BEYOND_CHANCE: usize = 3;

pub fn is_garbled(text: &str) -> bool {
    // The replacement character, and the controls that Latin-1 has where Windows has letters.
    text.contains(|c| matches!(c, '\u{fffd}' | '\u{80}'..='\u{9f}'))
        || text.split_whitespace().any(has_lost_letter)
        || text.split(|c: char| c.is_ascii()).any(|run| is_misread_utf8(run, text))
}

/// As in `schl?ft`, but not in a link.
fn has_lost_letter(word: &str) -> bool {
    let is_gap = |(before, after): (&str, &str)| {
        before.ends_with(char::is_alphabetic)
            && after.trim_start_matches('?').starts_with(char::is_lowercase)
    };
    word.split_once('?').is_some_and(is_gap) && !word.contains(['/', '='])
}

/// Whether the bytes of `run`, a stretch of `text` beyond ASCII, in some code page are UTF-8.
fn is_misread_utf8(run: &str, text: &str) -> bool {
    let is_misread_as = |encoding: &'static Encoding| {
        let (bytes, _, lacks_characters) = encoding.encode(run);
        let Some(meant) = str::from_utf8(&bytes).ok().filter(|_| !lacks_characters) else {
            return false;
        };
        // Short Cyrillic words pass by accident, so there it takes a Latin word around them.
        let is_in_latin_word = || {
            text.match_indices(run).any(|(at, _)| {
                let is_latin = |c: char| c.is_ascii_alphabetic();
                text[..at].ends_with(is_latin) || text[at + run.len()..].starts_with(is_latin)
            })
        };
        meant.chars().count() >= BEYOND_CHANCE
            || meant.chars().all(is_common) && (encoding != WINDOWS_1251 || is_in_latin_word())
    };
    run.chars().nth(1).is_some()
        && [WINDOWS_1252, WINDOWS_1250, WINDOWS_1251, MACINTOSH].into_iter().any(is_misread_as)
}

/// Latin letters, punctuation, symbols and emoji. `ß“` would be a letter of N'Ko.
fn is_common(character: char) -> bool {
    matches!(character,
        '\u{a0}'..='\u{17f}' | '\u{1a0}'..='\u{1b0}' | '\u{1e00}'..='\u{1eff}'
        | '\u{2000}'..='\u{27bf}' | '\u{feff}' | '\u{fffd}' | '\u{1f300}'..='\u{1faff}')
}

#[test]
fn misread_text_is_told_from_text_that_only_looks_so() {
    for text in ["Der Hund schläft.", "It’s", "Привет, мир", "今日は晴れ", "Tiếng Việt"]
    {
        for encoding in [WINDOWS_1252, WINDOWS_1251, MACINTOSH] {
            let misread = encoding.decode_without_bom_handling(text.as_bytes()).0;
            assert!(is_garbled(&misread), "{misread}");
        }
        assert!(!is_garbled(text), "{text}");
    }
    assert!(is_garbled("schl?ft") && is_garbled("schl\u{fffd}ft"));
    for text in ["„Ich weiß“", "«\u{a0}été\u{a0}»", "NÃO", "Её нет", "a.org/?q=b", "Was?Nein"]
    {
        assert!(!is_garbled(text), "{text}");
    }
}

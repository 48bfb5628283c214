//! Classes of characters that the standard library lacks.

use std::borrow::Cow;

use unicode_normalization::char::is_combining_mark;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

pub fn nfc(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc_quick(text.chars()) == IsNormalized::Yes {
        Cow::Borrowed(text)
    } else {
        Cow::Owned(text.nfc().collect())
    }
}

/// Whether it is of a script that puts no spaces between words, or is punctuation of one.
pub fn is_unspaced(character: char) -> bool {
    matches!(character,
        '\u{0e00}'..='\u{109f}' // Thai, Lao, Tibetan, Myanmar
        | '\u{1780}'..='\u{17ff}' // Khmer
        | '\u{2e80}'..='\u{312f}' // CJK punctuation, kana, Bopomofo
        | '\u{31f0}'..='\u{9fff}'
        | '\u{f900}'..='\u{faff}'
        | '\u{ff01}'..='\u{ff9f}' // full-width and half-width forms
        | '\u{20000}'..='\u{3ffff}')
}

/// Of the unspaced scripts, these put no space between sentences either.
pub fn is_cjk(character: char) -> bool {
    is_unspaced(character) && character >= '\u{2e80}'
}

/// Whether it forms one word with its like on either side.
pub fn is_in_word(character: char) -> bool {
    (character.is_alphanumeric() || is_combining_mark(character)) && !is_unspaced(character)
}

/// Whether some common reader of text files ends a line there.
pub fn is_line_break(character: char) -> bool {
    matches!(character, '\n'..='\r' | '\u{1c}'..='\u{1e}' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

/// Whether it is a letter of a script that has capitals.
pub fn is_cased(character: char) -> bool {
    character.is_lowercase() || character.is_uppercase()
}

/// `word` with a capital for its first letter.
pub fn capitalized(word: &str) -> String {
    let mut letters = word.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// Whether `list`, which is in lower case with spaces between its words, has `word` in any case.
pub fn is_listed(list: &str, word: &str) -> bool {
    let word = word.to_lowercase();
    list.split_whitespace().any(|entry| entry == word)
}

//! Recognising a sentence again without holding its text.

use xxhash_rust::xxh3::xxh3_128;

/// The same for sentences that differ only in case, spacing or punctuation, so that a tokenised
/// copy of a test sentence is still found.
pub fn loose(sentence: &str) -> u128 {
    let is_punctuation = |c: char| {
        c.is_ascii_punctuation()
            || matches!(c, '¡' | '¿' | '«' | '»' | '\u{2010}'..='\u{205e}' | '、'..='〃')
            || matches!(c, '〈'..='】' | '！' | '（' | '）' | '，' | '：' | '；' | '？' | '।' | '؟')
    };
    // Moses' tokeniser writes these marks as entities.
    let entities = ["&apos;", "&quot;", "&amp;", "&lt;", "&gt;", "&#91;", "&#93;", "&#124;"];
    let mut letters = sentence.to_lowercase();
    if letters.contains('&') {
        letters = entities.into_iter().fold(letters, |text, entity| text.replace(entity, ""));
    }
    letters.retain(|c| c.is_ascii_alphanumeric() || !(c.is_whitespace() || is_punctuation(c)));
    xxh3_128(if letters.is_empty() { sentence.trim() } else { &letters }.as_bytes())
}

#[test]
fn a_tokenised_copy_is_the_same_sentence() {
    assert_eq!(loose("a man &apos;s &quot; dog &quot; ."), loose("A man's \"dog\"."));
    assert_ne!(loose("a man"), loose("a men"));
}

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
    let mut letters = sentence.to_lowercase();
    letters.retain(|c| c.is_ascii_alphanumeric() || !(c.is_whitespace() || is_punctuation(c)));
    xxh3_128(if letters.is_empty() { sentence.trim() } else { &letters }.as_bytes())
}

//! Recognising a sentence again without holding its text.

use unicode_normalization::char::is_combining_mark;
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

/// As [`loose`], but blind to the punctuation and symbols of every script. Splits that users have
/// made depend on that one, so it cannot learn more.
pub fn letters(sentence: &str) -> u128 {
    let is_kept = |c: char| c.is_alphanumeric() || is_combining_mark(c);
    let is_plain = |c: char| c.is_ascii() || is_kept(c);
    if sentence.chars().all(is_plain) || !sentence.contains(is_kept) {
        return loose(sentence);
    }
    loose(&sentence.replace(|c| !is_plain(c), ""))
}

#[test]
fn a_final_stop_of_any_script_makes_no_other_sentence() {
    for stop in [" ", ".", "。", "｡", "։", "።", "۔", "။", "\u{200b}"] {
        assert_eq!(letters(&format!("Ab ջ{stop}")), letters("ab ջ"), "{stop}");
    }
    assert_ne!(letters("कि"), letters("की"));
}

#[test]
fn a_tokenised_copy_is_the_same_sentence() {
    assert_eq!(loose("a man &apos;s &quot; dog &quot; ."), loose("A man's \"dog\"."));
    assert_ne!(loose("a man"), loose("a men"));
}

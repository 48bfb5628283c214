//! Telling tokenised text from raw text.

/// Whether commas and final stops stand apart from the word before them.
///
/// Other marks say little: French puts a space before `?`, and tokenisers leave `Mr.` whole.
pub fn looks_pretokenized(sentences: &[&str]) -> bool {
    let (mut apart, mut attached) = (0_usize, 0_usize);
    for sentence in sentences {
        let mut words = sentence.split_whitespace().peekable();
        while let Some(word) = words.next() {
            let stem = (word.strip_suffix([',', '，', '、', '،', '。']))
                .or_else(|| word.strip_suffix('.').filter(|_| words.peek().is_none()));
            match stem {
                Some("") => apart += 1,
                Some(_) => attached += 1,
                None => {}
            }
        }
    }
    apart > 4 * attached
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_detached_punctuation_counts_as_tokenised() {
        assert!(looks_pretokenized(&["mr. speaker , the hon. member is wrong .", "why ?"]));
        assert!(looks_pretokenized(&["我 喜欢 猫 。"]));
        assert!(!looks_pretokenized(&["A dog runs.", "Yes, it does .", "It stops."]));
        assert!(!looks_pretokenized(&["Pourquoi ?", "Viens ici !", "Il dit : non."]));
        assert!(!looks_pretokenized(&["我喜欢猫。", "你呢？"]));
        assert!(!looks_pretokenized(&[]));
    }
}

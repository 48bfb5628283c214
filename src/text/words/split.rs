//! Splitting that needs no rules for any one language, and loses only the kind and amount of
//! white space. A token that touched its neighbour carries a joiner on that side, as in OpenNMT.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use unicode_normalization::char::is_combining_mark;

use crate::text::characters::is_unspaced;

const JOINER: &str = "￭";
// Text cannot give these two as tokens, since `&` and `;` are split from letters.
const LITERAL_JOINER: &str = "&joiner;";
/// A space at a place where the script has none as a rule.
const SPACE: &str = "&space;";
const ZERO_WIDTH_JOINER: char = '\u{200d}';
const APOSTROPHES: [char; 2] = ['\'', '’'];

/// Whether a language puts spaces between its words.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Spacing {
    Spaced,
    Unspaced,
}

fn is_katakana(letter: char) -> bool {
    matches!(letter, '\u{30a1}'..='\u{30fa}' | 'ー')
}

fn is_letter(letter: char) -> bool {
    letter.is_alphanumeric() && !is_unspaced(letter)
}

/// Accents, soft hyphens, zero-width joiners and skin tones belong to what precedes them.
fn is_attached(letter: char) -> bool {
    !letter.is_ascii()
        && (is_combining_mark(letter)
            || matches!(letter, '\u{ad}' | '\u{200c}' | '\u{200d}' | '\u{1f3fb}'..='\u{1f3ff}'))
}

/// The bytes of the first token of `chunk`, which is not empty and has no white space.
fn token_length(chunk: &str) -> usize {
    let mut letters = chunk.char_indices().peekable();
    let Some((_, first)) = letters.next() else { return 0 };
    let mut previous = first;
    while let Some((place, letter)) = letters.next() {
        let next = letters.peek().map_or(' ', |&(_, next)| next);
        let continues = if is_attached(letter) {
            true
        } else if is_letter(first) {
            is_letter(letter)
                || matches!(letter, '-' | '_') && is_letter(next)
                || matches!(letter, '.' | ',' | ':') && previous.is_numeric() && next.is_numeric()
        } else if is_unspaced(first) {
            is_katakana(first) && is_katakana(letter)
        } else {
            letter == first || previous == ZERO_WIDTH_JOINER
        };
        if !continues {
            return place;
        }
        previous = letter;
    }
    chunk.len()
}

/// The tokens of `chunk`. An apostrophe between two words stays with the shorter: `l'` `homme`,
/// but `man` `'s`.
fn tokens_of(mut chunk: &str) -> impl Iterator<Item = &str> {
    let mut after_word = false;
    std::iter::from_fn(move || {
        let mut length = token_length(chunk);
        let (token, rest) = chunk.split_at(length);
        let word_at = |text: &str| if text.starts_with(is_letter) { token_length(text) } else { 0 };
        if after_word && token.strip_prefix(APOSTROPHES) == Some("") {
            length += word_at(rest);
        } else if token.starts_with(is_letter)
            && let Some(next) = rest.strip_prefix(APOSTROPHES)
            && token.chars().count() < next[..word_at(next)].chars().count()
        {
            length = chunk.len() - next.len();
        }
        let token;
        (token, chunk) = chunk.split_at(length);
        after_word = is_plain_word(token);
        (length > 0).then_some(token)
    })
}

/// Joiners go on other tokens where they can, so that a word has one form.
fn is_plain_word(token: &str) -> bool {
    token.starts_with(is_letter) && !token.ends_with(APOSTROPHES)
}

impl Spacing {
    pub fn of(lines: &[&str]) -> Self {
        let unspaced = lines.iter().filter(|line| line.chars().any(is_unspaced)).count();
        if 2 * unspaced > lines.len() { Self::Unspaced } else { Self::Spaced }
    }

    /// Whether these two tokens touch unless something says otherwise.
    fn touch(self, left: &str, right: &str) -> bool {
        let [left, right] = [left, right].map(|token| token.starts_with(is_unspaced));
        if self == Self::Unspaced { left || right } else { left && right }
    }

    pub fn split(self, line: &str) -> Vec<Cow<'_, str>> {
        let mut tokens: Vec<Cow<str>> = Vec::new();
        let mut previous = "";
        for chunk in line.split_whitespace() {
            let mut is_opening = true;
            for (index, token) in tokens_of(chunk).enumerate() {
                let mut spelling = match token.contains(JOINER) {
                    true => Cow::from(token.replace(JOINER, LITERAL_JOINER)),
                    false => Cow::from(token),
                };
                match (tokens.last_mut(), index > 0, self.touch(previous, token)) {
                    (Some(_), false, true) => tokens.push(SPACE.into()),
                    (Some(left), true, false) if is_opening || is_plain_word(token) => {
                        left.to_mut().push_str(JOINER);
                    }
                    (Some(_), true, false) => spelling.to_mut().insert_str(0, JOINER),
                    _ => {}
                }
                is_opening &= !token.starts_with(char::is_alphanumeric);
                previous = token;
                tokens.push(spelling);
            }
        }
        tokens
    }

    /// Takes any tokens in any order, as a translation may have them.
    pub fn join(self, tokens: &[Cow<str>]) -> String {
        let mut text = String::new();
        let (mut previous, mut joins_next, mut has_space) = ("", false, false);
        for token in tokens {
            if token == SPACE {
                has_space = true;
                continue;
            }
            let bare = token.trim_start_matches(JOINER).trim_end_matches(JOINER);
            let touches = joins_next || token.starts_with(JOINER) || self.touch(previous, bare);
            if !text.is_empty() && (has_space || !touches) {
                text.push(' ');
            }
            match bare.contains(LITERAL_JOINER) {
                true => text += &bare.replace(LITERAL_JOINER, JOINER),
                false => text += bare,
            }
            (previous, joins_next, has_space) = (bare, token.ends_with(JOINER), false);
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn punctuation_is_split_off_and_words_stay_whole() {
        for (line, tokens) in [
            ("(\"Hello, world!\")", "(￭ \"￭ Hello ￭, world ￭! ￭\" ￭)"),
            ("A T-shirt: 1,000.50 $...", "A T-shirt ￭: 1,000.50 $￭ ..."),
            ("l'homme, the man's dogs'", "l'￭ homme ￭, the man ￭'s dogs ￭'"),
            ("a ||| <s> b", "a ||| <￭ s ￭> b"),
            ("हिन्दी भाषा। 👩‍👩‍👧", "हिन्दी भाषा ￭। 👩‍👩‍👧"),
        ] {
            assert_eq!(Spacing::Spaced.split(line).join(" "), tokens);
        }
    }

    #[test]
    fn scripts_without_spaces_are_split_into_characters() {
        assert_eq!(Spacing::of(&["我是Tom。", "你好"]), Spacing::Unspaced);
        assert_eq!(Spacing::of(&["I am Tom.", "Say 你好"]), Spacing::Spaced);
        for (line, tokens) in [
            ("我是Tom。", "我 是 Tom 。"),
            ("コーヒーを飲む", "コーヒー を 飲 む"),
            ("น้ำ ดี", "น้ ำ &space; ดี"),
        ] {
            assert_eq!(Spacing::Unspaced.split(line).join(" "), tokens);
        }
        let copied = ["the", "熊", "猫", "eats"].map(Cow::from);
        assert_eq!(Spacing::Spaced.join(&copied), "the 熊猫 eats");
    }

    #[test]
    fn joining_undoes_splitting() {
        let parts = [
            "a", "Bc", "1", " ", " ", ".", ",", "-", "'", "’", "￭", "&joiner;", "&space;", "好",
            "。", "カ", "\u{301}", "\u{200d}", "😀", "|",
        ];
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..20_000 {
            let line: String = (0..7).map(|_| *parts.choose(&mut random).unwrap()).collect();
            let line = line.split_whitespace().collect::<Vec<_>>().join(" ");
            for spacing in [Spacing::Spaced, Spacing::Unspaced] {
                assert_eq!(spacing.join(&spacing.split(&line)), line);
            }
        }
    }
}

//! The tokenisers of BLEU. They only insert spaces; [`words`] then splits at them.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex_syntax::hir::{Class, ClassUnicode, HirKind};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Tokenizer {
    /// Splits off ASCII punctuation, as WMT's mteval-v13a does
    #[default]
    #[value(name = "13a")]
    #[serde(rename = "13a")]
    V13a,
    /// Splits at white space only, for text that is tokenised already
    None,
    /// Splits off the punctuation and symbols of all scripts
    Intl,
    /// Makes every character a token
    Char,
    /// Makes every Chinese character a token, and splits the rest as 13a does
    Zh,
}

impl Tokenizer {
    pub fn name(self) -> &'static str {
        match self {
            Self::V13a => "13a",
            Self::None => "none",
            Self::Intl => "intl",
            Self::Char => "char",
            Self::Zh => "zh",
        }
    }

    /// Puts white space between the tokens of `text`.
    pub fn separate(self, text: &str) -> String {
        let text = text.trim_end_matches(is_space);
        match self {
            Self::V13a => separate_ascii(&format!(" {} ", without_markup(text))),
            Self::None => text.to_owned(),
            Self::Intl => separate_unicode(text),
            Self::Char => set_off(text, |_, _, _| true),
            Self::Zh => {
                separate_ascii(&set_off(text.trim_matches(is_space), |_, c, _| is_zh_token(c)))
            }
        }
    }
}

/// Python's idea of white space, which takes in the four ASCII separator controls.
pub fn is_space(c: char) -> bool {
    c.is_whitespace() || ('\x1c'..='\x1f').contains(&c)
}

pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_space).filter(|word| !word.is_empty())
}

fn without_markup(text: &str) -> Cow<'_, str> {
    const IN_ORDER: [(&str, &str); 6] = [
        ("<skipped>", ""),
        ("-\n", ""),
        ("&quot;", "\""),
        ("&amp;", "&"),
        ("&lt;", "<"),
        ("&gt;", ">"),
    ];
    if memchr::memchr3(b'<', b'\n', b'&', text.as_bytes()).is_none() {
        return text.into();
    }
    IN_ORDER.iter().fold(text.to_owned(), |text, (from, to)| text.replace(from, to)).into()
}

fn separate_ascii(text: &str) -> String {
    let text = set_off(text, |before, c, _| match c {
        '-' => before.is_some_and(|before| before.is_ascii_digit()),
        '\'' | '.' | ',' => false,
        _ => c.is_ascii_punctuation(),
    });
    set_off_outside_numbers(&text, |c| matches!(c, '.' | ','), |c| c.is_ascii_digit())
}

fn separate_unicode(text: &str) -> String {
    static CATEGORIES: LazyLock<[Category; 3]> =
        LazyLock::new(|| ["P", "N", "S"].map(Category::new));
    let [punctuation, numbers, symbols] = &*CATEGORIES;
    let text = set_off_outside_numbers(text, |c| punctuation.has(c), |c| numbers.has(c));
    set_off(&text, |_, c, _| symbols.has(c))
}

/// Sets off the marks that follow a non-digit, and then those that precede one.
///
/// mteval does this with patterns of two characters, whose matches cannot overlap: so each pass
/// skips the character after one that it has set off.
fn set_off_outside_numbers(
    text: &str,
    is_mark: impl Fn(char) -> bool,
    is_digit: impl Fn(char) -> bool,
) -> String {
    let pass = |text: &str, look_back: bool| {
        let mut just_matched = false;
        set_off(text, |before, c, after| {
            let neighbour = if look_back { before } else { after };
            just_matched = !just_matched && is_mark(c) && neighbour.is_some_and(|c| !is_digit(c));
            just_matched
        })
    };
    pass(&pass(text, true), false)
}

/// Puts spaces around each character that `picks`, given the ones before and after it.
fn set_off(text: &str, mut picks: impl FnMut(Option<char>, char, Option<char>) -> bool) -> String {
    let mut spaced = String::with_capacity(text.len() + 32);
    let mut characters = text.char_indices().peekable();
    let (mut before, mut copied) = (None, 0);
    while let Some((position, c)) = characters.next() {
        if picks(before, c, characters.peek().map(|&(_, after)| after)) {
            spaced.push_str(&text[copied..position]);
            spaced.extend([' ', c, ' ']);
            copied = position + c.len_utf8();
        }
        before = Some(c);
    }
    spaced + &text[copied..]
}

/// The characters that sacreBLEU's `zh` treats as Chinese. It means to cover the ideographs from
/// U+20000 on, but in effect covers U+2001 to U+2A6D in their place; equal scores need the same.
fn is_zh_token(c: char) -> bool {
    matches!(u32::from(c),
        0x2001..=0x2A6D | 0x2E80..=0x2FDF | 0x2FF0..=0x303F | 0x3100..=0x312F | 0x31A0..=0x31EF
        | 0x3200..=0x4DB5 | 0x4E00..=0x9FBB | 0xF900..=0xFA2D | 0xFA30..=0xFA6A | 0xFA70..=0xFAD9
        | 0xFE10..=0xFE1F | 0xFE30..=0xFE4F | 0xFF00..=0xFFEF)
}

/// A general category of Unicode.
struct Category {
    class: ClassUnicode,
    /// Saves the search for most characters.
    ascii: [bool; 128],
}

impl Category {
    fn new(name: &str) -> Self {
        let pattern = regex_syntax::parse(&format!(r"\p{{{name}}}")).expect("a known category");
        let HirKind::Class(Class::Unicode(class)) = pattern.into_kind() else {
            unreachable!("a category is a class of characters")
        };
        Self { ascii: std::array::from_fn(|code| Self::search(&class, (code as u8).into())), class }
    }

    fn has(&self, c: char) -> bool {
        self.ascii.get(c as usize).copied().unwrap_or_else(|| Self::search(&self.class, c))
    }

    fn search(class: &ClassUnicode, c: char) -> bool {
        let first_candidate = class.ranges().partition_point(|range| range.end() < c);
        class.ranges().get(first_candidate).is_some_and(|range| range.start() <= c)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tokens(tokenizer: Tokenizer, text: &str) -> String {
        words(&tokenizer.separate(text)).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn v13a_splits_punctuation_but_keeps_numbers_and_hyphens() {
        let text = "It's 3,000.5 (well-known), 1990-91 &amp;lt; „so“ 7.";
        let expected = "It's 3,000.5 ( well-known ) , 1990 - 91 < „so“ 7 .";
        assert_eq!(tokens(Tokenizer::V13a, text), expected);
    }

    #[test]
    fn matches_do_not_overlap() {
        assert_eq!(tokens(Tokenizer::V13a, "a..1"), "a . .1");
    }

    #[test]
    fn intl_knows_all_scripts_and_keeps_a_final_stop_with_its_number() {
        assert_eq!(tokens(Tokenizer::Intl, "„so“ 5€ ٣,٤ 2020. "), "„ so “ 5 € ٣,٤ 2020.");
    }

    #[test]
    fn zh_and_char_split_characters() {
        assert_eq!(tokens(Tokenizer::Zh, "我爱“Rust”, かな"), "我 爱 “ Rust ” , かな");
        assert_eq!(tokens(Tokenizer::Char, "ab かな"), "a b か な");
    }

    #[test]
    fn separator_controls_are_white_space_and_zero_width_space_is_not() {
        assert_eq!(tokens(Tokenizer::None, "a\x1fb\u{a0}c\u{200b}d"), "a b c\u{200b}d");
    }
}

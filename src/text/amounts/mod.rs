//! Numbers with their signs, currencies and units, and whether a translation has kept them.
//!
//! Neither language is known, so a translation passes if any common reading makes it right.

mod check;
mod symbols;
#[cfg(test)]
mod tests;
mod words;

use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

use super::characters::{is_cased, is_in_word};
pub use check::check;
use symbols::Symbol;

const SPACES: [char; 4] = [' ', '\u{a0}', '\u{2009}', '\u{202f}'];
const MINUS_SIGNS: [char; 3] = ['-', '−', '–'];

/// Digits with what may stand between them, or else a currency sign.
static PATTERN: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r"(?x)
        (?: 0 [0-9]{2,5} (?: \x20 [0-9]{2,} )+ # a telephone number
          | [0-9]{1,3} (?: [\x20\u{a0}\u{2009}\u{202f}'’] [0-9]{3} (?-u: \b ) )+ | [0-9]+ )
        (?: [.,:/–-] [0-9]+ )*
        | [$€£¥₹₽₩₺₴]";
    Regex::new(pattern).expect("a valid pattern")
});

/// A number, a date, a time or a score, or a currency sign that stands alone.
pub struct Amount {
    /// With all that belongs to it, as in `-12 °C`, `$5` and `A320`.
    pub range: Range<usize>,
    /// The digits and what is between them. It is empty for a sign alone.
    pub digits: Range<usize>,
    sign: Option<char>,
    symbol: Option<&'static Symbol>,
}

/// In order and apart.
pub fn find(text: &str) -> Vec<Amount> {
    let mut amounts: Vec<Amount> = Vec::new();
    for found in PATTERN.find_iter(text) {
        let free_from = amounts.last().map_or(0, |last| last.range.end);
        let amount = if found.start() < free_from {
            continue;
        } else if found.as_str().starts_with(|first: char| first.is_ascii_digit()) {
            let lone_sign = amounts.pop_if(|last| {
                last.digits.is_empty()
                    && matches!(&text[free_from..found.start()], "" | " " | "\u{a0}" | "-")
            });
            let free_from = amounts.last().map_or(0, |last| last.range.end);
            Amount::around(text, found.range(), lone_sign, free_from)
        } else {
            let symbol = symbols::at_start(found.as_str()).map(|(symbol, _)| symbol);
            Amount { range: found.range(), digits: found.end()..found.end(), sign: None, symbol }
        };
        amounts.push(amount);
    }
    amounts
}

impl Amount {
    fn around(text: &str, digits: Range<usize>, currency: Option<Self>, free_from: usize) -> Self {
        let mut range = currency.as_ref().map_or(digits.start, |it| it.range.start)..digits.end;
        let mut sign = text[range.start..digits.start].ends_with('-').then_some('-');
        let before = &text[free_from..range.start];
        if let Some(rest) =
            before.strip_suffix(|c| c == '+' || c == '±' || MINUS_SIGNS.contains(&c))
        {
            // After a word or a number, it is a hyphen or a dash.
            let is_sign = match rest.chars().next_back() {
                None => free_from == 0,
                Some(last) => " \u{a0}([:=\"„“>/".contains(last) && (free_from == 0 || rest != " "),
            };
            if is_sign {
                (sign, range.start) = (before.chars().next_back(), free_from + rest.len());
            }
        } else {
            range.start = free_from + before.trim_end_matches(is_cased).len();
        }
        let mut symbol = currency.and_then(|it| it.symbol);
        // German writes a round price as "20,-".
        let after = &text[range.end..];
        let after = after.strip_prefix(",-").or_else(|| after.strip_prefix(",–")).unwrap_or(after);
        let spaced = after.strip_prefix(SPACES).unwrap_or(after);
        let unit = symbols::at_start(spaced).filter(|&(unit, length)| {
            // In "5 $10", the sign is the next number's.
            symbol.is_none()
                && !(unit.is_currency() && spaced[length..].starts_with(char::is_numeric))
        });
        if let Some((unit, length)) = unit {
            (symbol, range.end) = (Some(unit), text.len() - spaced.len() + length);
        } else if after.starts_with(char::is_uppercase) {
            // As in "4K". Small letters are an ending, which is translated.
            range.end = text.len() - after.trim_start_matches(is_cased).len();
        }
        Self { range, digits, sign, symbol }
    }

    /// Whether it may be written otherwise in another language.
    pub fn depends_on_language(&self, text: &str) -> bool {
        text[self.digits.clone()].contains(['.', ','])
            || self.symbol.is_some_and(Symbol::is_currency)
    }

    /// Its text, with the separators of the target language. What is not clearly a number in the
    /// source language, such as a date or a version, stays as it is.
    pub fn converted(&self, text: &str, conversion: Conversion) -> String {
        let (before, digits, after) = (
            &text[self.range.start..self.digits.start],
            &text[self.digits.clone()],
            &text[self.digits.end..self.range.end],
        );
        let (old, new) = match conversion {
            Conversion::ToEnglish => (['.', ','], [',', '.']),
            Conversion::FromEnglish { group } => ([',', '.'], [group, ',']),
        };
        let groups = || digits.split('.');
        let is_address = groups().count() == 4
            && groups().all(|group| group.parse::<u8>().is_ok() && group != "000");
        let is_version_or_time =
            old[1] == '.' && self.symbol.is_none() && !digits.contains(',') && {
                let mut earlier = text[..self.range.start].split_whitespace().skip(1);
                is_clock_or_date(digits)
                    || earlier.by_ref().last().is_some_and(|w| w.starts_with(char::is_uppercase))
            };
        let is_number = digits.split(['-', '–']).all(|part| value(part, old[1]).is_some())
            && !(is_address || is_version_or_time || before.ends_with(is_in_word));
        let swap = |c| old.iter().position(|&it| it == c && is_number).map_or(c, |at| new[at]);
        let digits: String = digits.chars().map(swap).collect();
        match after.trim_start() {
            sign @ ("$" | "€" | "£" | "¥") if conversion == Conversion::ToEnglish => {
                format!("{before}{sign}{digits}")
            }
            _ => format!("{before}{digits}{after}"),
        }
    }
}

/// Between English and a language with a decimal comma.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Conversion {
    ToEnglish,
    /// `group` stands between the thousands.
    FromEnglish {
        group: char,
    },
}

/// `number` with no grouping and with a decimal point, if it is well formed with this `decimal`
/// sign. Zeros in front of a long number stay, since they count in a postcode.
fn value(number: &str, decimal: char) -> Option<String> {
    let (whole, fraction) = number.split_once(decimal).unwrap_or((number, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let groups: Vec<&str> =
        whole.split(|c| matches!(c, '.' | ',' | '\'' | '’') || SPACES.contains(&c)).collect();
    let is_grouped = match groups[..] {
        [first, ref middle @ .., last] => {
            // India groups by two, but for the last three.
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && (middle.iter().all(|g| g.len() == 3) || middle.iter().all(|g| g.len() == 2))
                && last.len() == 3
        }
        _ => true,
    };
    if !is_grouped || !is_digits(fraction) || !groups.iter().all(|group| is_digits(group)) {
        return None;
    }
    let whole = groups.concat();
    let whole = whole.strip_prefix('0').filter(|rest| rest.len() == 1).unwrap_or(&whole);
    // "1.250" must not pass for "1,25".
    let fraction = if fraction.len() == 3 { fraction } else { fraction.trim_end_matches('0') };
    Some(if fraction.is_empty() { whole.to_owned() } else { format!("{whole}.{fraction}") })
}

/// As `14.30` and `9.11` may be.
fn is_clock_or_date(number: &str) -> bool {
    number.split_once('.').is_some_and(|(first, second)| {
        first.parse::<u8>().is_ok_and(|first| first <= 31)
            && second.len() == 2
            && second.parse::<u8>().is_ok_and(|second| second < 60)
    })
}

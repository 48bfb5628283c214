//! Finding the sentences of a paragraph, with no knowledge of its language.

use std::ops::Range;

use super::characters::{is_listed, is_unspaced};

/// In lower case. A stop after one of these ends no sentence. Words that often end a sentence
/// are left out, and so are single letters and forms like `z.B.`, which rules catch.
const ABBREVIATIONS: &str = "abb abs adm allg apr aug av ave avda bd blvd bspw bzgl bzw ca capt cf \
    cmdr col corp dept dhr dipl dott dr dra evtl exkl feb fr frl geb gebr gen ggf gov hr hrn hrsg \
    inc ing inkl insb jh jr kap lt ltd messrs mevr mgr mio mlle mme mr mrd mrs ms mt mwst nov nr \
    oct okt prof pp rev sept sgt sog sr sra srta st ste str tel univ vgl viz vs zzgl \
    им проф см тыс ул";

/// These are abbreviations only before a number.
const BEFORE_NUMBERS: &str = "approx art ch chap dec dez ed eq fig jan jul jun mar max min no nos \
    op para sec sep tab ver vol";

/// German and its neighbours write "the 3rd" as `der 3.`.
const BEFORE_ORDINALS: &str = "ab am beim bis das dem den der des die ihr ihre ihrem ihren ihrer im \
    ins jeden mein meinem meinen sein seine seinem seinen seiner vom zum zur";
const AFTER_ORDINALS: &str = "januar februar märz april mai juni juli august september oktober \
    november dezember jahrhundert jahrhunderts geburtstag klasse mal platz stock";

const CLOSERS: &str = "\"'’”“»«›‹)]}」』）】》";

/// The sentences of `text`, with no white space at their ends. A tab ends one too.
pub fn split(text: &str) -> Vec<Range<usize>> {
    let is_cased = text.contains(char::is_uppercase);
    let (mut sentences, mut start, mut at) = (Vec::new(), 0, 0);
    while let Some(found) = text[at..].find(|next| is_stop(next) || next == '\t') {
        let stop = at + found;
        at = match text[stop..].strip_prefix('\t') {
            Some(_) => stop + 1,
            None => end_of_punctuation(text, stop),
        };
        let (before, marks, after) = (&text[start..stop], &text[stop..at], &text[at..]);
        if marks == "\t" || ends_sentence(before.trim_start(), marks, after, is_cased) {
            sentences.push(trimmed(text, start..at));
            start = at;
        }
    }
    sentences.push(trimmed(text, start..text.len()));
    sentences.retain(|sentence| !sentence.is_empty());
    sentences
}

/// Puts a digit in place of the last stop of a date such as `am 9.11.`, where that ends no sentence.
pub fn hide_stops_of_dates(text: &mut String) {
    let is_part = |part: &str| (1..=2).contains(&part.len()) && part.parse::<u8>().is_ok();
    let (mut stops, mut at) = (Vec::new(), 0);
    let mut words = text.split(' ').peekable();
    let mut previous = "";
    while let (Some(word), Some(next)) = (words.next(), words.peek()) {
        let date = word.strip_suffix('.').and_then(|date| date.split_once('.'));
        if date.is_some_and(|(day, month)| is_part(day) && is_part(month))
            && (next.starts_with(|c: char| c.is_numeric() || "(-–".contains(c))
                || is_listed(BEFORE_ORDINALS, previous))
        {
            stops.push(at + word.len() - 1);
        }
        (previous, at) = (word, at + word.len() + 1);
    }
    stops.into_iter().for_each(|at| text.replace_range(at..=at, "0"));
}

/// Whether a number and a stop before `word` are likely an ordinal, as in "3. Oktober".
pub fn may_follow_ordinal(word: &str) -> bool {
    is_listed(AFTER_ORDINALS, word)
}

/// The best place near the middle to cut a sentence that is too long: after a stop, else after
/// a clause, else between words, else anywhere that is `allowed`.
pub fn cutting_point(text: &str, allowed: impl Fn(usize) -> bool) -> Option<usize> {
    let pairs = text.chars().zip(text.char_indices().skip(1));
    let rated = pairs.filter(|&(_, (at, _))| allowed(at)).map(|(previous, (at, next))| {
        let distance = at.abs_diff(text.len() / 2);
        let is_break = next.is_whitespace() || is_unspaced(previous);
        let is_central = distance <= text.len() / 3;
        let rank = match previous {
            _ if !is_break => 3,
            _ if is_central && is_stop(previous) => 0,
            ',' | ';' | ':' | '–' | '—' | '，' | '、' | '；' | '：' | '،' if is_central => {
                1
            }
            _ => 2,
        };
        (rank, distance, at)
    });
    rated.min().map(|(_, _, at)| at)
}

/// `range` of `text` without the white space at its ends.
pub fn trimmed(text: &str, range: Range<usize>) -> Range<usize> {
    let rest = text[range.clone()].trim_start();
    let start = range.end - rest.len();
    start..start + rest.trim_end().len()
}

pub fn is_stop(character: char) -> bool {
    matches!(character, '.' | '!' | '?' | '…') || is_unambiguous_stop(character)
}

fn is_unambiguous_stop(character: char) -> bool {
    matches!(character, '。' | '！' | '？' | '｡' | '।' | '॥' | '؟' | '۔' | '።' | '։' | '။' | '។')
}

/// Past the stops at `stop` and the quotes and brackets that they close.
fn end_of_punctuation(text: &str, stop: usize) -> usize {
    // With no space to tell by, `“` after a Chinese stop opens the next sentence.
    let is_spaced = !text[stop..].starts_with(is_unspaced);
    let closes = |next: char| CLOSERS.contains(next) && (is_spaced || next != '“');
    let rest = text[stop..].trim_start_matches(|next| is_stop(next) || closes(next));
    // French sets a closing guillemet off with a space.
    let past_guillemet =
        rest.strip_prefix([' ', '\u{a0}', '\u{202f}']).and_then(|r| r.strip_prefix('»'));
    text.len()
        - past_guillemet
            .filter(|rest| !rest.starts_with(char::is_alphanumeric))
            .unwrap_or(rest)
            .len()
}

fn ends_sentence(before: &str, marks: &str, after: &str, is_cased: bool) -> bool {
    if marks.starts_with(is_unambiguous_stop) {
        // In Japanese, a particle ties a quotation to the verb that follows.
        return marks.ends_with(is_stop) || !after.starts_with(['と', 'っ']);
    }
    if !after.starts_with(char::is_whitespace) {
        return marks.starts_with(['!', '?']) && after.starts_with(is_unspaced);
    }
    let is_lead_in =
        |next: char| !next.is_alphanumeric() && !is_stop(next) && !",;:".contains(next);
    let after = after.trim_start_matches(is_lead_in);
    let Some(first) = after.chars().next().filter(|first| first.is_alphanumeric()) else {
        return false;
    };
    let is_plain_stop = marks.ends_with(['.', '!', '?']) && !marks.ends_with("..");
    if first.is_lowercase() && (is_cased || !is_plain_stop) {
        return false;
    }
    marks != "." || !is_abbreviation(before, after)
}

/// Whether a lone stop between `before` and `after` belongs to the word before it.
fn is_abbreviation(before: &str, after: &str) -> bool {
    let mut words = before.rsplit(|next: char| !next.is_alphanumeric() && !".'’".contains(next));
    let word = words.next().unwrap_or_default().trim_start_matches(['\'', '’', '.']);
    if word.starts_with(|first: char| first.is_ascii_digit()) {
        let following = after.split(|next: char| !next.is_alphabetic()).next().unwrap_or_default();
        let is_ordinal =
            |previous| is_listed(BEFORE_ORDINALS, previous) || may_follow_ordinal(following);
        return word.len() <= 3 && words.next().is_none_or(is_ordinal);
    }
    let is_letters = |part: &str, most| {
        (1..=most).contains(&part.chars().count())
            && part.chars().all(|c| c.is_lowercase() || c.is_uppercase())
    };
    let is_initial = word != "I" && is_letters(word, 1);
    let is_dotted = word.contains('.') && word.split('.').all(|part| is_letters(part, 2));
    is_initial
        || is_dotted
        || is_listed(ABBREVIATIONS, word)
        || after.starts_with(char::is_numeric) && is_listed(BEFORE_NUMBERS, word)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sentences_end_at_the_bars_and_nowhere_else() {
        for marked in [
            "It rains. |Does it? |Yes!! |Well... |Go.",
            "Dr. Smith met Mrs. J. K. Jones in St. Louis, e.g. On Monday. |So did I. |Fine.",
            "It costs 3.50 dollars. |See No. 5 and fig. 2. |I said no. |Why? |10 came.",
            "He is 25. |She was born in 1990. |Tom can't. |It is Tom's. |Ask.",
            "Am 3. Oktober kam z. B. Prof. Weber. |Montag, 4. Mai, ist ca. 5 Tage später.",
            "1. Open the lid. |2. Close it.",
            "\"Why?\" he asked. |\"Because.\" |(She left.) |¿Qué? |¡Sí!",
            "„Komm!“, rief er. |„Nein.“ |Er ging.",
            "« Viens ici ! » |Il part. |Pourquoi ?",
            "今天下雨。|他说：“你好！”|“再见。”|好吗?|好。",
            "「行こう。」と言った。|はい。",
            "यह घर है। |वह बड़ा है।",
            "the dog runs. |it stops... or not",
            "Wait... what? |Oh well, version 2.0 is out.",
            "name\t|A value",
        ] {
            let text = marked.replace('|', "");
            let found: Vec<&str> = split(&text).into_iter().map(|range| &text[range]).collect();
            assert_eq!(found, marked.split('|').map(str::trim).collect::<Vec<_>>());
        }
        assert!(split(" \t ").is_empty());
    }

    #[test]
    fn a_long_sentence_is_cut_at_the_strongest_break_near_its_middle() {
        let head = |text: &'static str| cutting_point(text, |_| true).map(|at| &text[..at]);
        assert_eq!(head("one two, three four five six"), Some("one two,"));
        assert_eq!(head("a, two three four five six"), Some("a, two three"));
        assert_eq!(head("äöüäöü"), Some("äöü"));
        assert_eq!(head("ä"), None);
    }
}

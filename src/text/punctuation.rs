//! The marks around a sentence that are no part of it: list marks, dialogue dashes, and quotes or
//! brackets whose other halves are in another sentence. Models drop or double them.

use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

use super::characters::is_in_word;
use super::sentences::{is_stop, may_follow_ordinal, trimmed};

static LIST_MARK: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r"(?x) ^ (?:
        (?: [-*+>\#·•◦▪‣–—―→»]+ | \[ [\x20xX] \]
          | [(\[]? (?: [0-9]{1,3} | [A-Za-z] | [ivx]{2,5} | [IVX]{2,5} ) \.? [)\]]
          | [0-9]{1,2} (?: \. [0-9]{1,2} )+ \. | [0-9]{1,2} (?: \. [0-9]{1,2} ){2,}
          | (?<dotted> [0-9]{1,3} | [a-hA-H] | [ivx]{1,5} | [IVX]{1,5} ) \. ) \s
        | (?<dash> [-–—―] ) )";
    Regex::new(pattern).expect("a valid pattern")
});

const BRACKETS: [(char, char); 5] =
    [('(', ')'), ('[', ']'), ('（', '）'), ('「', '」'), ('『', '』')];
const DOUBLE_QUOTES: [char; 6] = ['"', '“', '”', '„', '«', '»'];
const SINGLE_QUOTES: [char; 6] = ['\'', '‘', '’', '‚', '‹', '›'];
/// Keeps the work short on a line of nothing but marks.
const MOST_MARKS: usize = 8;

/// `range` of `text` without the list marks and dashes that start it.
pub fn after_list_marks(text: &str, range: Range<usize>) -> Range<usize> {
    (0..MOST_MARKS).fold(trimmed(text, range), |range, _| {
        trimmed(text, range.start + list_mark_length(&text[range.clone()])..range.end)
    })
}

fn list_mark_length(text: &str) -> usize {
    let Some(groups) = LIST_MARK.captures(text) else { return 0 };
    let rest = text[groups[0].len()..].trim_start();
    let word = &rest[..rest.len() - rest.trim_start_matches(is_in_word).len()];
    let is_text = if let Some(dotted) = groups.name("dotted") {
        // As in "3. Oktober" and "d. h.".
        let is_number = dotted.as_str().starts_with(char::is_numeric);
        if is_number {
            may_follow_ordinal(word)
        } else {
            rest[word.len()..].starts_with('.') && word.len() == 1
        }
    } else {
        // A minus sign.
        groups.name("dash").is_some()
            && rest.starts_with(|c: char| c.is_numeric() || "$€£.".contains(c))
    };
    if is_text { 0 } else { groups[0].len() }
}

/// The sentence in `range` of `text`, without the marks around it.
pub fn body(text: &str, mut range: Range<usize>) -> Range<usize> {
    for _ in 0..MOST_MARKS {
        range = after_list_marks(text, range);
        let sentence = &text[range.clone()];
        let (Some(first), Some(last)) = (sentence.chars().next(), sentence.chars().next_back())
        else {
            break;
        };
        let (lone, last_at) = (unpaired(sentence), sentence.len() - last.len_utf8());
        let is_enclosed = BRACKETS.contains(&(first, last))
            && unpaired(&sentence[first.len_utf8()..last_at]).len() == lone.len();
        if is_enclosed || lone.first() == Some(&0) {
            range.start += first.len_utf8();
        } else if lone.last() == Some(&last_at) {
            range.end -= last.len_utf8();
        } else {
            break;
        }
    }
    trimmed(text, range)
}

/// Where `text` has a quote or a bracket with no other half, in order.
pub fn unpaired(text: &str) -> Vec<usize> {
    let (mut lone, mut brackets, mut doubles, mut singles) = (vec![], vec![], vec![], vec![]);
    for (at, mark) in text.char_indices().filter(|(_, c)| !c.is_alphanumeric() && *c != ' ') {
        let before = text[..at].chars().next_back().unwrap_or(' ');
        let after = text[at + mark.len_utf8()..].chars().next().unwrap_or(' ');
        let starts_word = before.is_whitespace() || "([:\"„“«".contains(before);
        // French sets its quotes off with spaces.
        let opens = starts_word && (!after.is_whitespace() || mark == '«' || at == 0);
        if BRACKETS.iter().any(|&(open, _)| open == mark) {
            brackets.push(at);
        } else if BRACKETS.iter().any(|&(_, close)| close == mark) {
            lone.extend(brackets.pop().is_none().then_some(at));
        } else if DOUBLE_QUOTES.contains(&mark) {
            if opens || doubles.pop().is_none() {
                if opens { doubles.push(at) } else { lone.push(at) }
            }
        } else if SINGLE_QUOTES.contains(&mark) && !(is_in_word(before) && is_in_word(after)) {
            if opens {
                singles.push(at);
            } else if singles.pop().is_none() && is_stop(before) {
                lone.push(at);
            }
        }
    }
    // Any other may be an apostrophe, as in "the '90s".
    singles.retain(|&at| at == 0 || text[at..].chars().nth(1).is_some_and(char::is_uppercase));
    lone.extend([brackets, doubles, singles].concat());
    lone.sort_unstable();
    lone
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_body_is_what_lies_between_the_bars() {
        for marked in [
            "1. |Open it.|",
            "  - [x] a) |Open it (now).|",
            "(iv) |Go|",
            "> ## 2.1. |Go|",
            "-|Yes.|",
            "— \"|I said \"no\" to it.|",
            "|I go.|“)",
            "(|I go (now).|)",
            "« |Viens !|",
            "'|I'm tired.|",
            "|The dogs' bowls.|'",
            "|\"Go,\" he said, \"now.|",
            "|„Ja.“|",
            "|They write 'male.'|",
            "|(Tom) went (home)|",
            "|3. Oktober ist frei.|",
            "|d. h. nie|",
            "|-12 Grad|",
            "|2.5 million came.|",
        ] {
            let text = marked.replace('|', "");
            assert_eq!(Some(&text[body(&text, 0..text.len())]), marked.split('|').nth(1));
        }
    }
}

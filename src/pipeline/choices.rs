//! The branches of ICU plurals and selects. They are translated first, each as a line of its own;
//! in the line around it, the whole choice is then a protected span.

use std::borrow::Cow;

use super::{Repairs, Translated};
use crate::text::{code, icu, placeholders};

/// A branch's `#`, as a placeholder that reads as a number.
const COUNT: &str = "{#count}";

/// A line whose choices are translated, and what that took.
pub struct Prepared<'a> {
    pub text: Cow<'a, str>,
    pub repairs: Repairs,
}

/// The branches of `line`, as lines to translate.
pub fn branches(line: &str) -> Vec<String> {
    let mut branches = Vec::new();
    for choice in translatable(line) {
        let marked = |text| if choice.is_plural { with_count(text) } else { text.to_owned() };
        branches.extend(choice.branches.iter().map(|range| marked(&line[range.clone()])));
    }
    branches
}

/// `line` with the next of `translations` in place of each of its branches.
pub fn fill<'a>(
    line: &'a str,
    translations: &mut impl Iterator<Item = Translated>,
) -> Prepared<'a> {
    let (mut text, mut repairs, mut done) = (String::new(), Repairs::default(), 0);
    let ranges = translatable(line).into_iter().flat_map(|choice| choice.branches);
    for (range, translated) in ranges.zip(translations) {
        let translation = &translated.hypotheses[0].text;
        text.extend([&line[done..range.start], &translation.replace(COUNT, "#")]);
        repairs += translated.repairs;
        done = range.end;
    }
    let text = if done == 0 { line.into() } else { (text + &line[done..]).into() };
    Prepared { text, repairs }
}

/// Those that are not inside code.
fn translatable(line: &str) -> Vec<icu::Choice> {
    let mut choices = icu::find(line);
    if !choices.is_empty() {
        let spans = code::find_with_placeholders(line);
        choices.retain(|it| {
            spans.binary_search_by_key(&it.range.start, |span| span.range.start).is_ok()
        });
    }
    choices
}

/// Marks each `#` but those in tags and entities. A plural inside has its own turn.
fn with_count(branch: &str) -> String {
    let inner = icu::find(branch);
    let spans = placeholders::find(branch, false);
    let is_count = |at: usize| match inner.iter().find(|choice| choice.range.contains(&at)) {
        Some(choice) => !choice.is_plural,
        None => !spans.iter().any(|span| span.range.contains(&at)),
    };
    let is_mark = |at: usize| {
        let is_marked = branch[at..].starts_with(&COUNT[1..]);
        branch[at..].starts_with('#') && !is_marked && !branch[..at].ends_with(['&', '\''])
    };
    let mut marked = String::new();
    for (at, character) in branch.char_indices() {
        if is_mark(at) && is_count(at) { marked += COUNT } else { marked.push(character) }
    }
    marked
}

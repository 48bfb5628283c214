//! The choices of ICU MessageFormat, as in `{n, plural, one {# file} other {# files}}`.

use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

/// Braces that nest deeper are no message. The limit keeps the search short.
const DEEPEST: usize = 16;

static HEAD: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r"(?-u)\{\s*[\w.]+\s*,\s*(plural|selectordinal|select)\s*,";
    Regex::new(pattern).expect("a valid pattern")
});

pub struct Choice {
    pub range: Range<usize>,
    /// Whether `#` in a branch stands for the number.
    pub is_plural: bool,
    /// The messages to choose from, without their braces.
    pub branches: Vec<Range<usize>>,
}

/// The outermost choices, in order.
pub fn find(text: &str) -> Vec<Choice> {
    let (mut choices, mut at) = (Vec::new(), 0);
    while text[at..].contains('{')
        && let Some(head) = HEAD.captures_at(text, at)
    {
        at = head.get_match().end();
        if let Some((branches, end)) = branches_from(text, at) {
            let range = head.get_match().start()..end;
            choices.push(Choice { range, is_plural: &head[1] != "select", branches });
            at = end;
        }
    }
    choices
}

/// The branches that follow `start`, and where their choice ends.
fn branches_from(text: &str, start: usize) -> Option<(Vec<Range<usize>>, usize)> {
    let (mut branches, mut depth, mut opened) = (Vec::new(), 0, start);
    for (at, brace) in text[start..].match_indices(['{', '}']) {
        match (brace, depth) {
            ("{", DEEPEST) => return None,
            ("{", 0) => (depth, opened) = (1, start + at + 1),
            ("{", _) => depth += 1,
            (_, 0) => return Some((branches, start + at + 1)),
            (_, 1) => {
                branches.push(opened..start + at);
                depth = 0;
            }
            _ => depth -= 1,
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_choice_has_its_outermost_branches() {
        let text = "a {n, plural, offset:1 =0 {no} other {{g, select, x {y}} #}} {b, number} {c, select, d {";
        let [choice] = &find(text)[..] else { panic!("one choice") };
        let branches: Vec<_> = choice.branches.iter().map(|range| &text[range.clone()]).collect();
        assert_eq!(branches, ["no", "{g, select, x {y}} #"]);
        assert!(choice.is_plural && text[choice.range.end..].starts_with(" {b"));
    }
}

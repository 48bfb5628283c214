//! Putting line breaks back into a sentence that was translated whole: each goes to the space
//! that lies about as far into the translation as it did in the source.

use super::Inline;
use crate::text::characters::is_unspaced;
use crate::text::sentences::is_stop;

/// How many bytes a break moves to follow punctuation, as it did in the source.
const PULL_OF_PUNCTUATION: usize = 16;
/// How many bytes past its ideal place a break is looked for.
const REACH: usize = 40;

/// A break in the source, for which the line has a space.
pub struct Gap {
    /// In bytes of the line.
    pub at: usize,
    pub content: Vec<Inline>,
    /// Such a gap must come back, and outside all pairs.
    pub is_required: bool,
}

/// Where a translation can be broken: at a space, or between two unspaced letters.
struct Place {
    at: usize,
    suits_required: bool,
    /// Only a letter is safe at the start of a line: to Markdown, `-` or `1.` would begin a list.
    suits_wrap: bool,
}

/// For each gap, the byte of `translation` where it goes. `None` if a required gap has no room.
pub fn place(gaps: &[Gap], source: &str, translation: &str) -> Option<Vec<Option<usize>>> {
    let places = if gaps.is_empty() { Vec::new() } else { places(translation) };
    let reserves: Vec<_> = (0..places.len()).filter(|&at| places[at].suits_required).collect();
    let mut still_required = gaps.iter().filter(|gap| gap.is_required).count();
    if reserves.len() < still_required {
        return None;
    }
    let (mut chosen, mut first) = (Vec::new(), 0);
    for gap in gaps {
        still_required -= usize::from(gap.is_required);
        let end = reserves.get(reserves.len() - still_required).copied().unwrap_or(places.len());
        let ideal = gap.at * translation.len() / source.len();
        let cost = |&index: &usize| {
            let at = places[index].at;
            let is_alike = is_pause(&source[..gap.at]) && is_pause(&translation[..at]);
            at.abs_diff(ideal) + if is_alike { 0 } else { PULL_OF_PUNCTUATION }
        };
        let suits = |&index: &usize| {
            if gap.is_required { places[index].suits_required } else { places[index].suits_wrap }
        };
        let near = (first..end).take_while(|&index| places[index].at <= ideal + REACH);
        let best = near.filter(suits).min_by_key(cost);
        let best = if gap.is_required { best.or_else(|| (first..end).find(suits)) } else { best };
        first = best.map_or(first, |index| index + 1);
        chosen.push(best.map(|index| places[index].at));
    }
    Some(chosen)
}

fn is_pause(text: &str) -> bool {
    text.ends_with(|last| is_stop(last) || ",;:，、".contains(last))
}

fn places(translation: &str) -> Vec<Place> {
    let (mut places, mut pairs, mut previous) = (Vec::new(), 0_isize, ' ');
    // The end of the tag or placeholder that is being passed.
    let mut closed_until = 0;
    for (at, next) in translation.char_indices() {
        let rest = &translation[at + next.len_utf8()..];
        if at >= closed_until {
            match next {
                '<' if rest.starts_with(' ') => {}
                '<' | '{' => {
                    let closer = if next == '<' { '>' } else { '}' };
                    let length = rest.bytes().take(200).position(|byte| char::from(byte) == closer);
                    closed_until = at + 1 + length.unwrap_or(0);
                    let is_numbered = |tag| {
                        rest.strip_prefix(tag)
                            .is_some_and(|rest| rest.starts_with(char::is_numeric))
                    };
                    pairs += isize::from(is_numbered("g")) - isize::from(is_numbered("/g"));
                }
                ' ' => {
                    let starts_word = rest.starts_with(char::is_alphanumeric)
                        || rest.starts_with(|next| "<{%$\"'„“‘«(¿¡".contains(next));
                    let suits_required = pairs == 0 && starts_word && !rest.starts_with("<m");
                    let suits_wrap = previous != ' ' && rest.starts_with(char::is_alphabetic);
                    places.push(Place { at, suits_required, suits_wrap });
                }
                _ if is_unspaced(previous) && is_unspaced(next) && next.is_alphabetic() => {
                    places.push(Place { at, suits_required: pairs == 0, suits_wrap: false });
                }
                _ => {}
            }
        }
        previous = next;
    }
    places
}

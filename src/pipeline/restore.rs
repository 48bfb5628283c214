//! Putting the spans of a masked sentence into its translation, each exactly once.

use std::ops::Range;

use super::alignment::{Edit, locate};
use super::mask::{Mask, Sentence};
use super::{Alignment, Hypothesis, Repairs};
use crate::text::characters::is_in_word;
use crate::text::placeholders::{self, Kind};
use crate::text::sentences::is_stop;

const APOSTROPHES: [char; 2] = ['\'', '’'];

/// Where a span goes in the translation.
struct Placement {
    span: usize,
    range: Range<usize>,
    side: Side,
}

/// In the order that they take at one position.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    AfterWord,
    Appended,
    BeforeWord,
    /// With no space added, as on a stand-in.
    Exact,
}

/// An alignment whose tokens have been found in their texts.
struct Located<'a> {
    alignment: &'a Alignment,
    source: Vec<Range<usize>>,
    target: Vec<Range<usize>>,
}

struct Restorer<'a> {
    sentence: &'a Sentence,
    mask: &'a Mask,
    translation: &'a str,
    located: Option<Located<'a>>,
    partners: Vec<Option<usize>>,
}

/// `None` when a stand-in is missing from the translation, or is there twice.
pub fn restore(
    sentence: &Sentence,
    mask: &Mask,
    hypothesis: Hypothesis,
) -> Option<(Hypothesis, Repairs)> {
    if sentence.spans.is_empty() {
        return Some((hypothesis, Repairs::default()));
    }
    let located = hypothesis.alignment.as_ref().map(|alignment| Located {
        alignment,
        source: locate(&alignment.source, &mask.text),
        target: locate(&alignment.target, &hypothesis.text),
    });
    let partners = placeholders::partners(&sentence.text, &sentence.spans);
    let restorer = Restorer { sentence, mask, translation: &hypothesis.text, located, partners };
    let mut placements: Vec<Placement> =
        (0..sentence.spans.len()).map(|span| restorer.place(span)).collect::<Option<_>>()?;
    placements.sort_by_key(|placement| (placement.range.start, placement.side));
    restorer.keep_required_order(&mut placements);

    let edit = |span, range: &Range<usize>| Edit {
        span,
        text: restorer.text_of(span),
        range: range.clone(),
    };
    let alignment = hypothesis.alignment.as_ref().map(|alignment| {
        let source: Vec<_> =
            mask.slots.iter().enumerate().map(|(span, slot)| edit(span, slot)).collect();
        let target: Vec<_> =
            placements.iter().map(|placed| edit(placed.span, &placed.range)).collect();
        alignment.edited((&mask.text, &source), (&hypothesis.text, &target))
    });
    let appended = placements.iter().filter(|placed| placed.side == Side::Appended).count();
    let repairs = Repairs { protected: placements.len(), appended, ..Repairs::default() };
    let text = restorer.apply(&placements);
    Some((Hypothesis { text, alignment, ..hypothesis }, repairs))
}

impl Restorer<'_> {
    fn text_of(&self, span: usize) -> &str {
        &self.sentence.text[self.sentence.spans[span].range.clone()]
    }

    /// Whether the source has white space before and after the span.
    fn spaces_around(&self, span: usize) -> (bool, bool) {
        let (text, range) = (&self.sentence.text, &self.sentence.spans[span].range);
        (
            text[..range.start].ends_with(char::is_whitespace),
            text[range.end..].starts_with(char::is_whitespace),
        )
    }

    fn place(&self, span: usize) -> Option<Placement> {
        if self.sentence.is_final_stop(span) {
            let range = self.translation.trim_end_matches(is_stop).len()..self.translation.len();
            return Some(Placement { span, range, side: Side::Exact });
        }
        let slot = self.mask.slots[span].clone();
        if !slot.is_empty() {
            let range = match self.mask.translations.iter().find(|(index, _)| *index == span) {
                Some((_, noun)) => only_form_of(noun, self.translation)?,
                None => only_occurrence(&self.mask.text[slot], self.translation)?,
            };
            // "25er" will do for a number, but a name must not gain an ending.
            let is_name = self.sentence.spans[span].kind == Kind::Name;
            let (before, after) =
                (&self.translation[..range.start], &self.translation[range.end..]);
            let after = match after.strip_prefix(APOSTROPHES) {
                Some(ending) if placeholders::is_url(self.text_of(span)) => ending,
                _ => after,
            };
            if is_name && (before.ends_with(is_in_word) || after.starts_with(is_in_word)) {
                return None;
            }
            let is_amount = self.sentence.spans[span].kind == Kind::Amount;
            let range = if is_amount { self.fitting_amount(span, range)? } else { range };
            return Some(Placement { span, range, side: Side::Exact });
        }
        let (at, side) = (self.around_enclosed_words(span))
            .or_else(|| self.at_edge(slot.start))
            .or_else(|| self.beside_neighbour(span))
            .unwrap_or((self.translation.len(), Side::Appended));
        Some(Placement { span, range: at..at, side })
    }

    /// Where an amount goes whose stand-in came back at `range`. It gains no ending that its source
    /// lacks, as in "5 mgth".
    fn fitting_amount(&self, span: usize, range: Range<usize>) -> Option<Range<usize>> {
        let (before, after) = (&self.translation[..range.start], &self.translation[range.end..]);
        let ending = &after[..after.len() - after.trim_start_matches(is_in_word).len()];
        let in_source = &self.sentence.text[self.sentence.spans[span].range.end..];
        let last_digits = self.text_of(span).rsplit(|next: char| !next.is_ascii_digit()).next()?;
        let takes_th = last_digits
            .parse::<u64>()
            .is_ok_and(|it| !(1..=3).contains(&(it % 10)) || it % 100 / 10 == 1);
        match ending.to_lowercase().as_str() {
            _ if before.ends_with(is_in_word) => None,
            "" => Some(range),
            // The stand-in is "25th" where the amount would be "3rd", and a date does without.
            "th" if in_source.starts_with('.') && !takes_th => Some(range.start..range.end + 2),
            _ => in_source.starts_with(|next| is_in_word(next) || next == '.').then_some(range),
        }
    }

    /// A pair of tags encloses the translations of the words that it enclosed.
    fn around_enclosed_words(&self, span: usize) -> Option<(usize, Side)> {
        let (partner, located) = (self.partners[span]?, self.located.as_ref()?);
        let inside =
            self.mask.slots[span.min(partner)].end..self.mask.slots[span.max(partner)].start;
        let is_basic = self.sentence.is_basic;
        let is_inside = |token: &Range<usize>| {
            inside.contains(&token.start)
                || !is_basic && token.start < inside.start && inside.start < token.end
        };
        let translation_of = |index: usize| {
            // A stand-in is found more surely by its spelling.
            let is_here = |slot: &Range<usize>| {
                !is_basic && !slot.is_empty() && *slot == located.source[index]
            };
            if let Some(span) = self.mask.slots.iter().position(is_here) {
                return Some(self.place(span)?.range);
            }
            let (first, last) = located.alignment.targets_of(index)?;
            let (start, end) = (located.target[first].start, located.target[last].end);
            let has_word = |text: &str| text.contains(char::is_alphanumeric);
            // Attention strays to commas, which would then be enclosed.
            if !is_basic
                && has_word(&located.alignment.source[index])
                && !has_word(&self.translation[start..end])
            {
                return None;
            }
            let whole = |at| around_contraction(self.translation, at);
            Some(if is_basic { start..end } else { whole(start).start..whole(end).end })
        };
        let targets = (0..located.source.len())
            .filter(|&index| is_inside(&located.source[index]))
            .filter_map(translation_of);
        if span < partner {
            Some((targets.map(|range| range.start).min()?, Side::BeforeWord))
        } else {
            Some((targets.map(|range| range.end).max()?, Side::AfterWord))
        }
    }

    /// What stood before the first word or after the last stays there.
    fn at_edge(&self, at: usize) -> Option<(usize, Side)> {
        let (before, after) = self.mask.text.split_at(at);
        let is_not_word = |next: char| !next.is_alphanumeric() && !is_in_word(next);
        let length = self.translation.len();
        if before.is_empty() {
            Some((0, Side::BeforeWord))
        } else if after.is_empty() {
            Some((length, Side::AfterWord))
        } else if before.chars().all(is_not_word) {
            Some((
                length - self.translation.trim_start_matches(is_not_word).len(),
                Side::BeforeWord,
            ))
        } else if after.chars().all(is_not_word) {
            Some((self.translation.trim_end_matches(is_not_word).len(), Side::AfterWord))
        } else {
            None
        }
    }

    /// After the translation of the word before it, or before that of the word that it leans on.
    fn beside_neighbour(&self, span: usize) -> Option<(usize, Side)> {
        let located = self.located.as_ref()?;
        let next =
            located.source.partition_point(|token| token.start < self.mask.slots[span].start);
        let targets = |index| located.alignment.targets_of(index);
        let after_previous = || {
            let (_, last) = (0..next).rev().find_map(targets)?;
            Some((
                around_contraction(self.translation, located.target[last].end).end,
                Side::AfterWord,
            ))
        };
        let before_next = || {
            let (first, _) = (next..located.source.len()).find_map(targets)?;
            Some((
                around_contraction(self.translation, located.target[first].start).start,
                Side::BeforeWord,
            ))
        };
        if self.spaces_around(span) == (true, false) && self.leans_on_next_word(span) {
            before_next().or_else(after_previous)
        } else {
            after_previous().or_else(before_next)
        }
    }

    fn leans_on_next_word(&self, span: usize) -> bool {
        self.mask.text[self.mask.slots[span].end..].trim_start().starts_with(char::is_alphanumeric)
    }

    /// A program fills `%s` and `%d` in the order of the source, and a parser needs tags to nest.
    fn keep_required_order(&self, placements: &mut [Placement]) {
        let is_argument =
            |span| !self.is_tag(span) && placeholders::is_positional(self.text_of(span));
        sort_among(placements, is_argument);
        if !self.tags_nest(placements) {
            sort_among(placements, |span| self.is_tag(span));
            // The spaces around a tag belonged to the place that it has lost.
            (placements.iter_mut())
                .filter(|placed| {
                    self.partners[placed.span].is_some() && placed.side != Side::Appended
                })
                .for_each(|placed| placed.side = Side::Exact);
        }
    }

    fn is_tag(&self, span: usize) -> bool {
        self.sentence.spans[span].kind.is_tag()
    }

    fn tags_nest(&self, placements: &[Placement]) -> bool {
        let mut open = Vec::new();
        placements.iter().all(|&Placement { span, .. }| match self.sentence.spans[span].kind {
            Kind::OpeningTag => {
                open.push(span);
                self.partners[span].is_some()
            }
            Kind::ClosingTag => open.pop().is_some_and(|last| Some(last) == self.partners[span]),
            _ => true,
        })
    }

    fn apply(&self, placements: &[Placement]) -> String {
        let (mut text, mut done) = (String::new(), 0);
        for (index, Placement { span, range, side }) in placements.iter().enumerate() {
            text += &self.translation[done..range.start.max(done)];
            done = done.max(range.end);
            let is_last_here = placements.get(index + 1).is_none_or(|next| next.range.start > done);
            let is_word = self.sentence.spans[*span].kind.is_word();
            let (space_before, space_after) = self.spaces_around(*span);
            let (space_before, space_after) = match side {
                Side::Exact => (false, false),
                Side::Appended => (true, false),
                Side::AfterWord => (space_before || is_word && text.ends_with(is_in_word), false),
                Side::BeforeWord => (false, space_after),
            };
            if space_before && !text.is_empty() && !text.ends_with(' ') {
                text.push(' ');
            }
            text += self.text_of(*span);
            if self.sentence.spans[*span].kind == Kind::Space
                && is_last_here
                && !self.spaces_around(*span).1
            {
                done += usize::from(self.translation[done..].starts_with(' '));
            }
            let would_fuse = is_word
                && is_last_here
                && *side != Side::Exact
                && self.translation[done..].starts_with(is_in_word);
            if space_after || would_fuse {
                text.push(' ');
            }
        }
        text + &self.translation[done..]
    }
}

/// Deals the places that some spans have out to them again, in the order of the source.
fn sort_among(placements: &mut [Placement], is_member: impl Fn(usize) -> bool) {
    let in_order = (0..placements.len()).filter(|&span| is_member(span));
    let members = placements.iter_mut().filter(|placed| is_member(placed.span));
    members.zip(in_order).for_each(|(placed, span)| placed.span = span);
}

/// Where `word` stands in `text`, in either case, if it stands there once and on its own.
fn only_occurrence(word: &str, text: &str) -> Option<Range<usize>> {
    let is_number = word.starts_with(char::is_numeric);
    let continues = |next: char| if is_number { next.is_numeric() } else { is_in_word(next) };
    let (text, word) = (text.to_ascii_lowercase(), word.to_ascii_lowercase());
    let mut found =
        (text.match_indices(&word).map(|(start, _)| start..start + word.len())).filter(|at| {
            !text[..at.start].ends_with(continues) && !text[at.end..].starts_with(continues)
        });
    found.next().filter(|_| found.next().is_none())
}

/// Where `noun`, which is in lower case, stands in `text`, if it stands there once. Its ending
/// may differ.
fn only_form_of(noun: &str, text: &str) -> Option<Range<usize>> {
    const LONGEST_ENDING: usize = 3;
    const SHORTEST_STEM: usize = 4;
    if !noun.starts_with(is_in_word) {
        return only_occurrence(noun, text);
    }
    let stem: String = noun.chars().take((noun.chars().count() - 1).max(SHORTEST_STEM)).collect();
    let words = text.split(|next| !is_in_word(next)).map(|word| (word, word.to_lowercase()));
    // A compound counts as a second mention, since it would leave the stand-in in the output.
    let mut mentions = words.filter(|(_, lower)| lower.contains(&stem));
    let (word, lower) = mentions.next().filter(|_| mentions.next().is_none())?;
    let start = text.find(word)?;
    (lower.strip_prefix(&stem)?.chars().count() <= LONGEST_ENDING)
        .then(|| start..start + word.len())
}

/// The whole of a word such as "I'm", if `at` touches an apostrophe inside it.
pub fn around_contraction(text: &str, at: usize) -> Range<usize> {
    let (before, after) = text.split_at(at);
    let before = before.strip_suffix(APOSTROPHES).unwrap_or(before);
    let after = after.strip_prefix(APOSTROPHES).unwrap_or(after);
    let is_joined = before.ends_with(is_in_word) && after.starts_with(is_in_word);
    if !is_joined || before.len() + after.len() == text.len() {
        return at..at;
    }
    before.trim_end_matches(is_in_word).len()
        ..text.len() - after.trim_start_matches(is_in_word).len()
}

//! Changing a sentence for a second try, and its translation where it is only a fragment.

use std::ops::Range;

use super::mask::Sentence;
use crate::text::placeholders::{Kind, Span};
use crate::text::sentences::is_stop;

pub struct Replacement {
    pub range: Range<usize>,
    pub text: String,
    /// `None` leaves the new text for the system to read.
    pub kind: Option<Kind>,
}

impl Sentence {
    /// Whether `range` cuts no span, and holds no tag and no final stop.
    pub fn can_replace(&self, range: &Range<usize>) -> bool {
        let first = self.spans.partition_point(|span| span.range.end <= range.start);
        (first..self.spans.partition_point(|span| span.range.start < range.end)).all(|index| {
            let Span { range: inner, kind } = &self.spans[index];
            let is_inside = range.start <= inner.start && inner.end <= range.end;

            is_inside && !kind.is_tag() && !self.is_final_stop(index)
        })
    }

    /// Its text with spaces for the spans that could pass for a part of an amount, as `<g1>` and
    /// `%s` could.
    pub fn without_code(&self) -> String {
        let mut text = self.text.clone();
        self.code().for_each(|range| text.replace_range(range.clone(), &" ".repeat(range.len())));
        text
    }

    /// `translation` without the spans that [`Self::without_code`] leaves out.
    pub fn translation_without_code(&self, translation: &str) -> String {
        let remove =
            |text: String, range: &Range<usize>| text.replacen(&self.text[range.clone()], "  ", 1);
        self.code().fold(translation.to_owned(), remove)
    }

    fn code(&self) -> impl Iterator<Item = &Range<usize>> {
        let ranges = self.spans.iter().map(|span| &span.range);
        ranges
            .filter(|&range| self.text[range.clone()].contains(|c: char| c.is_ascii_alphanumeric()))
    }

    /// `replacements` are in order and apart, and each passes [`Self::can_replace`].
    pub fn replacing(&self, replacements: &[Replacement]) -> Self {
        let is_kept =
            |span: &&Span| !replacements.iter().any(|it| it.range.contains(&span.range.start));
        let kept = self.spans.iter().filter(is_kept);
        let mut pieces: Vec<_> = (kept
            .map(|it| (&it.range, &self.text[it.range.clone()], Some(it.kind))))
        .chain(replacements.iter().map(|it| (&it.range, it.text.as_str(), it.kind)))
        .collect();
        pieces.sort_by_key(|(range, ..)| range.start);
        let (mut text, mut spans, mut done) = (String::new(), Vec::new(), 0);
        for (range, piece, kind) in pieces {
            text += &self.text[done..range.start];
            spans.extend(
                kind.map(|kind| Span { range: text.len()..text.len() + piece.len(), kind }),
            );
            text += piece;
            done = range.end;
        }
        Self { text: text + &self.text[done..], spans, casing: self.casing.clone(), ..*self }
    }

    /// A model that learnt from sentences puts a stop after a heading or a label too.
    pub fn remove_added_stop(&self, translation: &mut String) {
        let has_stop =
            self.between_spans().any(|text| text.contains(is_stop)) || self.plain_stop.is_some();
        let is_in_span = self.text.ends_with('.');
        // As in "a.m.".
        let last_word = translation.rsplit(' ').next().unwrap_or_default();
        let is_abbreviation = last_word.len() <= 6 && last_word.matches('.').count() > 1;
        if !has_stop
            && !is_in_span
            && !is_abbreviation
            && translation.len() > 1
            && translation.ends_with('.')
        {
            translation.pop();
        }
    }
}

//! Hiding from a system what it would garble.
//!
//! A span that plays the part of a word is swapped for a common name or number, which keeps the
//! grammar whole and which most systems copy; failing that, for a noun with a known translation.
//! A final stop is swapped for its plain form, and other spans are taken out.

use std::ops::Range;

use super::Translator;
use super::nouns::Noun;
use super::recase::Casing;
use crate::text::characters::{is_cased, is_in_word};
use crate::text::placeholders::{Kind, Span};
use crate::text::sentences::is_stop;

/// Putting spans back costs the square of their number.
const MOST_SPANS: usize = 256;
const NAMES: [&str; 6] = ["Tom", "John", "Mary", "Bob", "Paul", "Alice"];
const NUMBERS: [&str; 16] = [
    "25", "30", "50", "40", "18", "13", "60", "45", "80", "70", "90", "15", "24", "16", "35", "17",
];
const ENCLOSURES: [(char, char); 8] = [
    ('"', '"'),
    ('\'', '\''),
    ('“', '”'),
    ('„', '“'),
    ('‘', '’'),
    ('«', '»'),
    ('(', ')'),
    ('[', ']'),
];

/// The ways to mask a sentence, in the order in which they are tried.
#[derive(Clone, Copy)]
pub enum Attempt<'a> {
    Names,
    /// These in place of names.
    Nouns(&'a [Noun]),
    /// Numbers for all, but not the first few, which the other attempts take.
    Numbers {
        skipped: usize,
    },
    /// Takes every span but a final stop out, and so cannot fail.
    Removal,
}

#[derive(Clone)]
pub struct Sentence {
    pub text: String,
    /// What must reach the output as it is; in order and apart.
    pub spans: Vec<Span>,
    /// The stand-in of the last span, if that is the sentence's stop.
    pub plain_stop: Option<&'static str>,
    /// What its translation is to be written in.
    pub casing: Casing,
    /// See [`super::Options::basic`].
    pub is_basic: bool,
}

/// What the system is given.
#[derive(Default)]
pub struct Mask {
    pub text: String,
    /// For each span, its stand-in in `text`, or the empty range where it was taken out.
    pub slots: Vec<Range<usize>>,
    /// The spans whose stand-ins are not copied, each with the word that it is translated as.
    pub translations: Vec<(usize, String)>,
    /// After a removal, whether white space stood before it.
    open_gap: Option<bool>,
    /// Whether small letters that come next go on with the last word, as after a tag inside it.
    is_inside_word: bool,
}

impl Sentence {
    pub fn new(
        text: &str,
        placeholders: Vec<Span>,
        translator: &dyn Translator,
        is_basic: bool,
    ) -> Self {
        let casing = Casing::Usual;
        let mut sentence =
            Self { text: String::new(), spans: Vec::new(), plain_stop: None, casing, is_basic };
        let mut done = 0;
        for Span { range, kind } in placeholders {
            sentence.push_text(&text[done..range.start], translator);
            let start = sentence.text.len();
            sentence.text += &text[range.clone()];
            sentence.push_span(start..sentence.text.len(), kind);
            done = range.end;
        }
        sentence.push_text(&text[done..], translator);
        sentence.widen_to_enclosures();
        sentence.split_off_stop(translator);
        sentence
    }

    pub fn is_final_stop(&self, span: usize) -> bool {
        self.plain_stop.is_some() && span + 1 == self.spans.len()
    }

    pub fn has_words(&self) -> bool {
        self.between_spans().any(|text| text.contains(char::is_alphabetic))
    }

    pub fn has_names(&self) -> bool {
        self.spans.iter().any(|span| span.kind == Kind::Name)
    }

    pub fn has_amounts(&self) -> bool {
        self.spans.iter().any(|span| span.kind == Kind::Amount)
    }

    /// Whether the last attempt can take it. The others may be passed over.
    pub fn fits(&self, translator: &dyn Translator) -> bool {
        self.spans.len() <= MOST_SPANS
            && self
                .mask(Attempt::Removal, translator)
                .is_some_and(|mask| translator.fits(&mask.text))
    }

    /// `None` when the attempt has too few stand-ins that the system knows, or no room for them.
    pub fn mask(&self, attempt: Attempt, translator: &dyn Translator) -> Option<Mask> {
        let lower_case =
            if self.spans.is_empty() { String::new() } else { self.text.to_lowercase() };
        let is_usable = |word: &&str| {
            !lower_case.contains(&word.to_lowercase())
                && word.chars().all(|next| translator.knows(next))
        };
        let mut names = NAMES.into_iter().filter(is_usable);
        let nouns = if let Attempt::Nouns(nouns) = attempt { nouns } else { &[] };
        let mut nouns = nouns.iter().filter(|noun| is_usable(&noun.source));
        let skipped = if let Attempt::Numbers { skipped } = attempt { skipped } else { 0 };
        let mut numbers = NUMBERS.into_iter().skip(skipped).filter(is_usable);

        let mut mask = Mask::default();
        let mut texts = self.between_spans();
        for (index, (span, before)) in self.spans.iter().zip(&mut texts).enumerate() {
            mask.push(before);
            let follows_letter = mask.is_inside_word || before.ends_with(is_cased);
            mask.is_inside_word = false;
            match (attempt, span.kind) {
                _ if self.is_final_stop(index) => mask.stand_in(self.plain_stop?),
                (_, Kind::Space) => mask.remove_space(),
                (Attempt::Removal, _) => mask.remove(),
                (_, kind) if !kind.is_word() => mask.remove(),
                (Attempt::Names, Kind::Name) => mask.stand_in(names.next()?),
                (Attempt::Nouns(_), Kind::Name) => {
                    let Noun { source, target } = nouns.next()?;
                    mask.translations.push((mask.slots.len(), target.clone()));
                    mask.stand_in(source);
                }
                _ => mask.stand_in(numbers.next()?),
            }
            let has_ending = span.kind == Kind::Amount && !matches!(attempt, Attempt::Removal);
            mask.is_inside_word =
                has_ending || !self.is_basic && span.kind.is_tag() && follows_letter;
        }
        mask.push(texts.next().unwrap_or_default());
        (!mask.has_stand_ins() || translator.fits(&mask.text)).then_some(mask)
    }

    pub fn between_spans(&self) -> impl Iterator<Item = &str> {
        self.ranges_between_spans().map(|range| &self.text[range])
    }

    pub fn ranges_between_spans(&self) -> impl Iterator<Item = Range<usize>> {
        let starts = std::iter::once(0).chain(self.spans.iter().map(|span| span.range.end));
        let ends = self.spans.iter().map(|span| span.range.start).chain([self.text.len()]);
        starts.zip(ends).map(|(start, end)| start..end)
    }

    /// Adds ordinary text. A letter that the system never saw makes a span of its whole word.
    fn push_text(&mut self, text: &str, translator: &dyn Translator) {
        if text.chars().all(|next| translator.knows(next)) {
            self.text += text;
            return;
        }
        let (offset, text) = (self.text.len(), with_known_variants(text, translator));
        self.text += &text;
        let mut done = 0;
        while let Some((found, unseen)) =
            (text[done..].char_indices()).find(|&(_, next)| next != ' ' && !translator.knows(next))
        {
            let mut range = done + found..done + found + unseen.len_utf8();
            if is_in_word(unseen) {
                range.start = done + text[done..range.start].trim_end_matches(is_in_word).len();
                range.end = text.len() - text[range.end..].trim_start_matches(is_in_word).len();
            }
            let kind = match &text[range.clone()] {
                word if word.contains(char::is_alphabetic) => Kind::Name,
                word if word.contains(char::is_numeric) => Kind::Number,
                _ => Kind::Symbol,
            };
            // A foreign phrase stays in one piece.
            let is_phrase = done > 0
                && kind == Kind::Name
                && &text[done..range.start] == " "
                && self.spans.last().is_some_and(|last| last.kind == kind);
            self.push_span(
                offset + if is_phrase { done } else { range.start }..offset + range.end,
                kind,
            );
            done = range.end;
        }
    }

    /// Spans that touch become one, unless one is a tag.
    fn push_span(&mut self, range: Range<usize>, kind: Kind) {
        match self.spans.last_mut() {
            Some(last)
                if last.range.end == range.start && !last.kind.is_tag() && !kind.is_tag() =>
            {
                last.range.end = range.end;
                last.kind = if last.kind.is_word() { last.kind } else { kind };
            }
            _ => self.spans.push(Span { range, kind }),
        }
    }

    /// Without its stop, a question would be read as a statement, and would get a second stop.
    fn split_off_stop(&mut self, translator: &dyn Translator) {
        let end = self.text.len();
        let Some(last) = self.spans.last_mut().filter(|last| last.range.end == end) else { return };
        let start =
            self.text.trim_end_matches(|next| is_stop(next) && !translator.knows(next)).len();
        let plain = match &self.text[start..] {
            stop if stop.contains(['？', '؟']) => "?",
            stop if stop.contains('！') => "!",
            _ => ".",
        };
        if last.range.contains(&start) && plain.chars().all(|next| translator.knows(next)) {
            last.range.end = start;
            self.spans.pop_if(|last| last.range.is_empty());
            self.spans.push(Span { range: start..end, kind: Kind::Symbol });
            self.plain_stop = Some(plain);
        }
    }

    /// Quotes around a span go with it, since a system would drop an empty pair.
    fn widen_to_enclosures(&mut self) {
        for index in 0..self.spans.len() {
            let from = index.checked_sub(1).map_or(0, |previous| self.spans[previous].range.end);
            let to = self.spans.get(index + 1).map_or(self.text.len(), |next| next.range.start);
            let Span { range, kind } = &mut self.spans[index];
            let (before, after) = (&self.text[from..range.start], &self.text[range.end..to]);
            let around = before.chars().next_back().zip(after.chars().next());
            if let Some((open, close)) =
                around.filter(|pair| !kind.is_tag() && ENCLOSURES.contains(pair))
            {
                *range = range.start - open.len_utf8()..range.end + close.len_utf8();
            }
        }
    }
}

/// Swaps unseen characters that are mere typography for their plain forms.
fn with_known_variants(text: &str, translator: &dyn Translator) -> String {
    let variant = |(at, character): (usize, char)| {
        let is_inside_word = text[..at].ends_with(is_in_word)
            && text[at + character.len_utf8()..].starts_with(is_in_word);
        match character {
            _ if translator.knows(character) => Some(character),
            _ if character.is_whitespace() => Some(' '),
            '’' | '´' if is_inside_word && translator.knows('\'') => Some('\''),
            '\u{ad}' if is_inside_word => None,
            _ => Some(character),
        }
    };
    text.char_indices().filter_map(variant).collect()
}

impl Mask {
    pub fn has_removals(&self) -> bool {
        self.slots.iter().any(Range::is_empty)
    }

    pub fn has_stand_ins(&self) -> bool {
        !self.slots.iter().all(Range::is_empty)
    }

    fn remove_space(&mut self) {
        self.remove();
        self.open_gap = Some(true);
    }

    fn stand_in(&mut self, word: &str) {
        self.push(word);
        self.slots.push(self.text.len() - word.len()..self.text.len());
    }

    fn remove(&mut self) {
        let end = self.text.trim_end().len();
        self.open_gap = Some(self.open_gap.unwrap_or(end < self.text.len()));
        self.text.truncate(end);
        self.slots.push(end..end);
    }

    /// Adds text, with the one space or none that it needs after a span.
    fn push(&mut self, text: &str) {
        let text_proper = if self.open_gap.is_some() { text.trim_start() } else { text };
        if text_proper.is_empty() {
            self.open_gap = self.open_gap.map(|space_before| space_before || !text.is_empty());
            return;
        }
        let is_spaced = self.open_gap.take().is_some_and(|space_before| {
            let space_after = text_proper.len() < text.len();
            let is_closing = text.starts_with(['.', ',', ';', ':', '!', '?', ')']);
            !self.text.is_empty() && (space_after || space_before && !is_closing)
        });
        let goes_on =
            std::mem::take(&mut self.is_inside_word) && text.starts_with(char::is_lowercase);
        let would_fuse = self.text.ends_with(is_in_word) && text_proper.starts_with(is_in_word);
        if is_spaced || would_fuse && !goes_on {
            self.text.push(' ');
        }
        self.text += text_proper;
    }
}

//! Cutting a line into the sentences to translate and the text between them, which is copied.

use std::borrow::Cow;
use std::ops::Range;

use super::Translator;
use super::mask::Sentence;
use crate::text::accelerator::Accelerator;
use crate::text::characters::{is_line_break, nfc};
use crate::text::placeholders::{self, Kind, Span};
use crate::text::sentences::{self, trimmed};
use crate::text::{code, punctuation, spelling};

/// Fills the spans that end a sentence in [`Line::blanked`]. No line has one of its own.
const BREAK: char = '\n';

#[derive(Clone, Copy)]
pub struct Rules {
    pub splits_sentences: bool,
    /// See [`super::Options::basic`].
    pub is_basic: bool,
    /// Whether the line is a part of another.
    pub is_fragment: bool,
}

#[derive(Default)]
pub struct Plan {
    pub sentences: Vec<Sentence>,
    /// The text before each sentence, and last the text after them all.
    pub gaps: Vec<String>,
    /// How many sentences were too long to stay whole.
    pub too_long: usize,
    /// Whether the line has words, and the translator can read none of them.
    pub is_unreadable: bool,
    /// Whether its sentences may be headings, labels or parts of a message.
    pub has_fragments: bool,
    pub accelerator: Option<Accelerator>,
}

/// A line and its placeholders.
struct Line<'a> {
    text: &'a str,
    spans: Vec<Span>,
    partners: Vec<Option<usize>>,
    /// As long as `text`, with letters for the placeholders that are words and spaces for the rest.
    blanked: String,
    translator: &'a dyn Translator,
    rules: Rules,
}

impl Plan {
    pub fn new(line: &str, translator: &dyn Translator, rules: Rules) -> Self {
        let line = line.replace(is_line_break, " ");
        let (mut plan, mut parts) = (Self::default(), Vec::new());
        let mut normalized = nfc(&line).into_owned();
        let spans = match rules.is_basic {
            true => placeholders::find(&normalized, translator.pretokenized()),
            false => plan.make_words_whole(&mut normalized),
        };
        plan.has_fragments = rules.is_fragment
            || plan.accelerator.is_some()
            || spans.iter().any(|span| span.kind == Kind::Break);
        let parsed = Line::new(&normalized, spans, translator, rules);
        for range in parsed.sentence_ranges() {
            plan.too_long += usize::from(parsed.add_fitting_parts(range, &mut parts));
        }
        if parts.is_empty() {
            let is_unreadable = parsed.blanked.contains(char::is_alphabetic);
            return Self { gaps: vec![line], is_unreadable, ..Self::default() };
        }
        let mut copied_to = 0;
        for (range, sentence) in parts {
            plan.gaps.push(normalized[copied_to..range.start].to_owned());
            plan.sentences.push(sentence);
            copied_to = range.end;
        }
        plan.gaps.push(normalized[copied_to..].to_owned());
        plan
    }

    /// Takes out of `text` what breaks its words, and gives the spans of what is left.
    fn make_words_whole(&mut self, text: &mut String) -> Vec<Span> {
        let mut spans = code::find_with_placeholders(text);
        if let Cow::Owned(plain) = spelling::plain(text, &spans) {
            *text = plain;
            spans = code::find_with_placeholders(text);
        }
        if let Some((accelerator, rest)) = Accelerator::take(text, &spans) {
            (self.accelerator, *text) = (Some(accelerator), rest);
            spans = code::find_with_placeholders(text);
        }
        spans
    }
}

impl<'a> Line<'a> {
    fn new(text: &'a str, spans: Vec<Span>, translator: &'a dyn Translator, rules: Rules) -> Self {
        let mut blanked = String::with_capacity(text.len());
        for Span { range, kind } in &spans {
            blanked += &text[blanked.len()..range.start];
            let filler = match kind {
                Kind::Break => BREAK,
                // Not a capital, which would make a text in lower case look cased.
                _ if kind.is_word() => '0',
                _ => ' ',
            };
            blanked.extend(std::iter::repeat_n(filler, range.len()));
        }
        blanked += &text[blanked.len()..];
        if !rules.is_basic {
            sentences::hide_stops_of_dates(&mut blanked);
        }
        let partners = placeholders::partners(text, &spans);
        Self { text, partners, spans, blanked, translator, rules }
    }

    fn sentence_ranges(&self) -> Vec<Range<usize>> {
        let split = |block: Range<usize>| match self.rules.splits_sentences {
            true => (sentences::split(&self.blanked[block.clone()]).into_iter())
                .map(|range| block.start + range.start..block.start + range.end)
                .collect(),
            false => vec![block],
        };
        if self.rules.is_basic {
            return split(0..self.blanked.len());
        }
        let (mut ranges, mut start) = (Vec::new(), 0);
        for block in self.blanked.split(BREAK) {
            ranges.extend(split(punctuation::after_list_marks(
                &self.blanked,
                start..start + block.len(),
            )));
            start += block.len() + 1;
        }
        ranges.into_iter().map(|range| punctuation::body(&self.blanked, range)).collect()
    }

    /// Adds `range` in parts that the translator can take, and says whether that took a cut.
    fn add_fitting_parts(
        &self,
        range: Range<usize>,
        parts: &mut Vec<(Range<usize>, Sentence)>,
    ) -> bool {
        let range = trimmed(&self.blanked, range);
        if range.is_empty() {
            return false;
        }
        let widened = self.with_partner_tags(range.clone());
        let shift = |Span { range, kind }: &Span| Span {
            range: range.start - widened.start..range.end - widened.start,
            kind: *kind,
        };
        let spans = self.spans[self.spans_in(&widened)].iter().map(shift).collect();
        let sentence =
            Sentence::new(&self.text[widened.clone()], spans, self.translator, self.rules.is_basic);
        if !sentence.has_words() {
            return false;
        }
        if !sentence.fits(self.translator)
            && let Some(cut) = sentences::cutting_point(&self.blanked[range.clone()], |at| {
                !self.is_inside_span(range.start + at)
            })
        {
            self.add_fitting_parts(range.start..range.start + cut, parts);
            self.add_fitting_parts(range.start + cut..range.end, parts);
            return true;
        }
        parts.push((widened, sentence));
        false
    }

    /// Takes in the tags just outside of `range` whose partners are inside, so that both can move.
    fn with_partner_tags(&self, range: Range<usize>) -> Range<usize> {
        let partners = self.partners[self.spans_in(&range)].iter().flatten();
        partners.map(|&index| &self.spans[index].range).fold(range, |range, tag| {
            let wider = range.start.min(tag.start)..range.end.max(tag.end);
            let is_blank = |added: Range<usize>| {
                self.blanked[added].chars().all(|c| c.is_whitespace() && c != BREAK)
            };
            if is_blank(wider.start..range.start) && is_blank(range.end..wider.end) {
                wider
            } else {
                range
            }
        })
    }

    fn spans_in(&self, range: &Range<usize>) -> Range<usize> {
        let count_before = |at| self.spans.partition_point(|span| span.range.start < at);
        count_before(range.start)..count_before(range.end)
    }

    fn is_inside_span(&self, at: usize) -> bool {
        self.spans[self.spans_in(&(0..at))].last().is_some_and(|span| at < span.range.end)
    }
}

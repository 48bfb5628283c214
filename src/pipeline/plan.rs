//! Cutting a line into the sentences to translate and the text between them, which is copied.

use std::ops::Range;

use super::Translator;
use super::mask::Sentence;
use crate::text::characters::{is_line_break, nfc};
use crate::text::placeholders::{self, Span};
use crate::text::sentences::{self, trimmed};

#[derive(Default)]
pub struct Plan {
    pub sentences: Vec<Sentence>,
    /// The text before each sentence, and last the text after them all.
    pub gaps: Vec<String>,
    /// How many sentences were too long to stay whole.
    pub too_long: usize,
    /// Whether the line has words, and the translator can read none of them.
    pub is_unreadable: bool,
}

/// A line and its placeholders.
struct Line<'a> {
    text: &'a str,
    spans: Vec<Span>,
    partners: Vec<Option<usize>>,
    /// As long as `text`, with letters for the placeholders that are words and spaces for the rest.
    blanked: String,
    translator: &'a dyn Translator,
}

impl Plan {
    pub fn new(line: &str, translator: &dyn Translator, split_sentences: bool) -> Self {
        let line = line.replace(is_line_break, " ");
        let normalized = nfc(&line);
        let parsed = Line::new(&normalized, translator);
        let (mut plan, mut parts) = (Self::default(), Vec::new());
        for range in parsed.sentence_ranges(split_sentences && !translator.pretokenized()) {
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
}

impl<'a> Line<'a> {
    fn new(text: &'a str, translator: &'a dyn Translator) -> Self {
        let spans = placeholders::find(text, translator.pretokenized());
        let mut blanked = String::with_capacity(text.len());
        for Span { range, kind } in &spans {
            blanked += &text[blanked.len()..range.start];
            // Not a capital, which would make a text in lower case look cased.
            blanked
                .extend(std::iter::repeat_n(if kind.is_word() { '0' } else { ' ' }, range.len()));
        }
        blanked += &text[blanked.len()..];
        Self { text, partners: placeholders::partners(text, &spans), spans, blanked, translator }
    }

    fn sentence_ranges(&self, split: bool) -> Vec<Range<usize>> {
        if split {
            sentences::split(&self.blanked)
        } else {
            vec![trimmed(&self.blanked, 0..self.blanked.len())]
        }
    }

    /// Adds `range` in parts that the translator can take, and says whether that took a cut.
    fn add_fitting_parts(
        &self,
        range: Range<usize>,
        parts: &mut Vec<(Range<usize>, Sentence)>,
    ) -> bool {
        let range = trimmed(&self.blanked, range);
        let widened = self.with_partner_tags(range.clone());
        let shift = |Span { range, kind }: &Span| Span {
            range: range.start - widened.start..range.end - widened.start,
            kind: *kind,
        };
        let spans = self.spans[self.spans_in(&widened)].iter().map(shift).collect();
        let sentence = Sentence::new(&self.text[widened.clone()], spans, self.translator);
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
            let is_blank = |added: Range<usize>| self.blanked[added].trim_start().is_empty();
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

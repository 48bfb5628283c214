//! A file's text with slots for its translations. All outside the slots is copied.

use std::ops::Range;

use super::{Inline, Markup, Segment, has_words};
use crate::document::source::Source;

type Write<'a> = Box<dyn Fn(&[Inline], &Copier) -> String + 'a>;

pub struct Skeleton<'a> {
    pub source: &'a Source,
    pub(super) slots: Vec<Slot<'a>>,
    /// For a catalogue, how many messages get a translation.
    pub filled: Option<usize>,
}

/// It may lie in the markup of another, as an image's description does in a paragraph.
pub(super) struct Slot<'a> {
    pub segment: Segment,
    /// A slot that is not stays byte for byte as it was.
    pub is_changed: bool,
    write: Write<'a>,
}

impl<'a> Skeleton<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, slots: Vec::new(), filled: None }
    }

    /// If the translation of `segment` differs, what `write` makes of it takes its place.
    pub fn replace(&mut self, segment: Segment, write: impl Fn(&[Inline], &Copier) -> String + 'a) {
        if has_words(&segment.content) {
            self.slots.push(Slot { segment, is_changed: false, write: Box::new(write) });
        }
    }

    /// As [`Self::replace`], for a format that needs no more than to `escape` its text.
    pub fn replace_escaped(&mut self, segment: Segment, escape: impl Fn(&str) -> String + 'a) {
        self.replace(segment, move |content, copier| copier.render(content, &escape));
    }

    /// As [`Self::replace`], where the content comes from elsewhere and so is always written.
    pub fn fill(&mut self, segment: Segment, write: impl Fn(&[Inline], &Copier) -> String + 'a) {
        self.slots.push(Slot { segment, is_changed: true, write: Box::new(write) });
    }

    /// Puts `text` in place of `range`.
    pub fn put(&mut self, range: Range<usize>, text: String) {
        self.fill(Segment { range, content: Vec::new() }, move |_, _| text.clone());
    }

    /// The whole text, with the slots as they now are.
    pub fn write(mut self) -> String {
        self.slots.retain(|slot| slot.is_changed);
        self.slots.sort_by_key(|slot| slot.segment.range.start);
        let text = &self.source.text;
        Copier { text, slots: &self.slots }.copy(&(0..text.len()))
    }
}

/// Gives a format's writer the markup of a segment.
pub struct Copier<'a> {
    text: &'a str,
    slots: &'a [Slot<'a>],
}

impl Copier<'_> {
    /// `markup` as it stands in the file, but with the slots inside it filled.
    pub fn copy(&self, markup: &Markup) -> String {
        let (mut copy, mut done) = (String::new(), markup.start);
        let first = self.slots.partition_point(|slot| slot.segment.range.start < markup.start);
        for (index, slot) in self.slots.iter().enumerate().skip(first) {
            let Segment { range, content } = &slot.segment;
            if range.start > markup.end {
                break;
            }
            if done <= range.start && range.end <= markup.end {
                copy += &self.text[done..range.start];
                copy += &(slot.write)(content, &Self { slots: &self.slots[index + 1..], ..*self });
                done = range.end;
            }
        }
        copy + &self.text[done..markup.end]
    }

    /// `content` with its markup copied and its text escaped.
    pub fn render(&self, content: &[Inline], escape: &dyn Fn(&str) -> String) -> String {
        let render = |inline: &Inline| match inline {
            Inline::Text(text) => escape(text),
            Inline::Pair(pair) => {
                self.copy(&pair.open)
                    + &self.render(&pair.content, escape)
                    + &self.copy(&pair.close)
            }
            Inline::Code(markup, _) => self.copy(markup),
            Inline::Wrap(written) => written.clone(),
        };
        content.iter().map(render).collect()
    }
}

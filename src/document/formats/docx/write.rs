//! Writing a translated paragraph as runs again.

use std::collections::{HashMap, HashSet};

use crate::corpus::formats::xml;
use crate::document::segment::{Copier, Inline, Markup};

/// Knows markup by the byte at which it starts. A head is the start tag of a run with its properties.
#[derive(Default)]
pub struct Writer<'a> {
    /// Of Word's namespace, as in `w:`.
    prefix: &'a str,
    /// The head of the run that some markup stood in, and needs around it again.
    heads: HashMap<usize, Markup>,
    /// The head for plain text in a link or another container, or with `None` in the paragraph.
    own_looks: HashMap<Option<usize>, Markup>,
    /// The pairs that stand for a look. Each opens with a head.
    looks: HashSet<usize>,
}

impl<'a> Writer<'a> {
    pub fn new(prefix: &'a str) -> Self {
        Self { prefix, ..Self::default() }
    }

    pub fn add_to_run(&mut self, markup: usize, head: Markup) {
        self.heads.insert(markup, head);
    }

    pub fn set_own_look(&mut self, container: Option<usize>, head: Markup) {
        self.own_looks.insert(container, head);
    }

    pub fn add_look(&mut self, pair: usize) {
        self.looks.insert(pair);
    }

    pub fn write(&self, content: &[Inline], copier: &Copier) -> String {
        self.runs(content, self.own_looks.get(&None), copier)
    }

    fn runs(&self, content: &[Inline], head: Option<&Markup>, copier: &Copier) -> String {
        let w = self.prefix;
        let copy = |markup: &Markup| match self.heads.get(&markup.start) {
            Some(head) => format!("{}{}</{w}r>", copier.copy(head), copier.copy(markup)),
            None => copier.copy(markup),
        };
        let write = |inline: &Inline| match inline {
            Inline::Text(text) | Inline::Wrap(text) => {
                let head = head.map_or_else(|| format!("<{w}r>"), |head| copier.copy(head));
                let element =
                    |text| format!("<{w}t xml:space=\"preserve\">{}</{w}t>", xml::escape(text));
                let parts: Vec<_> = text.split('\u{2011}').map(element).collect();
                format!("{head}{}</{w}r>", parts.join(&format!("<{w}noBreakHyphen/>")))
            }
            Inline::Code(markup, _) => copy(markup),
            Inline::Pair(pair) if self.looks.contains(&pair.open.start) => {
                self.runs(&pair.content, Some(&pair.open), copier)
            }
            Inline::Pair(pair) => {
                let head = self.own_looks.get(&Some(pair.open.start)).or(head);
                copy(&pair.open) + &self.runs(&pair.content, head, copier) + &copy(&pair.close)
            }
        };
        content.iter().map(write).collect()
    }
}

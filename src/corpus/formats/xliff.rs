//! XLIFF 1.2 (`<trans-unit>`) and 2 (`<unit>` with `<segment>`s).

use std::collections::BTreeSet;
use std::io::BufRead;

use super::xml::{Element, Node, Xml};
use super::{LeftOut, Next};
use crate::corpus::input::Text;
use crate::corpus::language::is_reversed;
use crate::corpus::{Pair, ReadOptions};
use crate::{Error, Result};

/// XLIFF 2 has no state for "needs review", and leaves such detail to a tool's own sub-state.
pub const REVIEW_SUBSTATE: &str = "vertere:needs-review";

/// Streams the elements that hold a `<source>`: `<trans-unit>` or `<segment>`.
pub struct Segments<R> {
    xml: Xml<R>,
    /// The source and target language of the segment read last, as far as they are stated.
    languages: [Option<String>; 2],
    /// For each open element, whether `translate` is in force there.
    translatable: Vec<bool>,
}

impl<R: BufRead> Segments<R> {
    pub fn new(name: &str, input: R) -> Self {
        Self { xml: Xml::new(name, input), languages: [None, None], translatable: Vec::new() }
    }

    pub fn read(&mut self) -> Result<Option<Element>> {
        while let Some(element) = self.xml.next_start()? {
            self.translatable.truncate(self.xml.depth() - 1);
            let stated = element.attribute("translate").map(|value| value != "no");
            self.translatable.push(stated.unwrap_or(self.is_translatable()));
            let languages = |keys: [&str; 2]| {
                keys.map(|key| element.attribute(key).filter(|v| !v.is_empty()).map(str::to_owned))
            };
            match element.name.as_str() {
                "xliff" => self.languages = languages(["srcLang", "trgLang"]),
                "file" if element.attribute("source-language").is_some() => {
                    self.languages = languages(["source-language", "target-language"]);
                }
                "trans-unit" | "segment" => return self.xml.complete(element).map(Some),
                _ => {}
            }
        }
        Ok(None)
    }

    /// Whether the segment read last is meant to be translated.
    pub fn is_translatable(&self) -> bool {
        self.translatable.last().copied().unwrap_or(true)
    }
}

/// Whether `side` is missing, or holds neither words nor codes.
pub fn is_blank(side: Option<&Element>) -> bool {
    side.is_none_or(|side| {
        side.text().trim().is_empty()
            && side.elements().all(|e| e.name == "mrk" && is_blank(Some(e)))
    })
}

pub fn pairs(text: Text, options: &ReadOptions) -> Result<Next> {
    let name = text.name().to_owned();
    let mut segments = Segments::new(&name, text);
    let wanted = options.chosen_langs()?;
    let mut unfinished = LeftOut::new(&name, "untranslated or waiting for review".into());
    let mut foreign = LeftOut::new(&name, "in other languages".into());
    let (mut directions, mut found_any) = (BTreeSet::new(), false);
    Ok(Box::new(move || {
        while let Some(segment) = segments.read()? {
            let Some(pair) = finished_pair(&segment) else {
                unfinished.add();
                continue;
            };
            let stated = segments.languages.each_ref().map(Option::as_deref);
            directions.insert(stated.map(|code| code.unwrap_or("?").to_lowercase()).join(" to "));
            let reversed = match &wanted {
                Some(wanted) => is_reversed(wanted, stated),
                None if directions.len() > 1 => return Err(refusal(&name, &directions)),
                None => Some(false),
            };
            found_any |= reversed.is_some();
            match reversed {
                Some(reversed) => return Ok(Some(if reversed { pair.reversed() } else { pair })),
                None => foreign.add(),
            }
        }
        if !found_any && !directions.is_empty() {
            return Err(refusal(&name, &directions));
        }
        unfinished.report();
        foreign.report();
        Ok(None)
    }))
}

fn finished_pair(segment: &Element) -> Option<Pair> {
    let (source, target) = (segment.child("source")?, segment.child("target")?);
    let state = target.attribute("state").unwrap_or_default();
    let is_draft = state == "new"
        || state.starts_with("needs-")
        || segment.attribute("subState") == Some(REVIEW_SUBSTATE);
    let pair = Pair::new(source.text(), join_sentences(target));
    let is_copy = segment.attribute("state") == Some("initial") && source.text() == target.text();
    let is_partial =
        target.elements().any(|e| e.attribute("mtype") == Some("seg") && is_blank(Some(e)));
    (!is_draft && !is_copy && !is_partial && !pair.target.trim().is_empty()).then_some(pair)
}

/// Some tools leave out the space between the sentences that they mark in a target.
fn join_sentences(target: &Element) -> String {
    let is_sentence =
        |node: &Node| matches!(node, Node::Element(e) if e.attribute("mtype") == Some("seg"));
    if !target.children.iter().all(is_sentence) {
        return target.text();
    }
    target.elements().map(|e| e.text().trim().to_owned()).collect::<Vec<_>>().join(" ")
}

fn refusal(name: &str, directions: &BTreeSet<String>) -> Error {
    let directions: Vec<_> = directions.iter().map(String::as_str).collect();
    Error::new(format!("{name} translates {}", directions.join(" and ")))
        .remedy("choose two of these languages with --langs SRC TGT")
}

//! XLIFF 1.2 (`<trans-unit>`) and 2 (`<unit>` with `<segment>`s).

use std::collections::{BTreeSet, HashMap};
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
            && side.elements().all(|e| ["mrk", "g", "pc"].contains(&&*e.name) && is_blank(Some(e)))
    })
}

/// A sentence that `<mrk mtype="seg">` marks in a unit of XLIFF 1.2.
pub struct Sentence<'a> {
    pub source: &'a Element,
    pub target: Option<&'a Element>,
    /// The `<sdl:seg>` in which Trados keeps its state.
    pub status: Option<&'a Element>,
}

/// None unless the unit has a `<seg-source>`.
pub fn sentences(unit: &Element) -> Vec<Sentence<'_>> {
    let marks_in = |side| unit.child(side).map(sentence_marks).unwrap_or_default();
    let targets: HashMap<_, _> =
        marks_in("target").into_iter().map(|mark| (mark.attribute("mid"), mark)).collect();
    let statuses = unit.child("seg-defs").into_iter().flat_map(Element::elements);
    let statuses: HashMap<_, _> = statuses.map(|status| (status.attribute("id"), status)).collect();
    let sentence = |source| {
        let id = Element::attribute(source, "mid");
        // Trados spells the space in the id of a split sentence in two ways.
        let spaced = id.map(|id| id.replace("_x0020_", " "));
        let status = statuses.get(&id).or_else(|| statuses.get(&spaced.as_deref())).copied();
        Sentence { source, target: targets.get(&id).copied(), status }
    };
    let sources = marks_in("seg-source").into_iter().filter(|mark| mark.attribute("mid").is_some());
    sources.map(sentence).collect()
}

fn sentence_marks(parent: &Element) -> Vec<&Element> {
    let marks = |child| match Element::attribute(child, "mtype") {
        Some("seg") => vec![child],
        _ => sentence_marks(child),
    };
    parent.elements().flat_map(marks).collect()
}

pub fn pairs(text: Text, options: &ReadOptions) -> Result<Next> {
    let name = text.name().to_owned();
    let mut segments = Segments::new(&name, text);
    let wanted = options.chosen_langs()?;
    let mut unfinished = LeftOut::new(&name, "untranslated or waiting for review".into());
    let mut foreign = LeftOut::new(&name, "in other languages".into());
    let (mut directions, mut found_any) = (BTreeSet::new(), false);
    let mut waiting = Vec::new().into_iter();
    Ok(Box::new(move || {
        loop {
            let Some(pair) = waiting.next() else {
                let Some(segment) = segments.read()? else { break };
                waiting = pairs_of(&segment).into_iter();
                continue;
            };
            let Some(pair) = pair else {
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

/// A pair for each sentence that both sides mark, or else one for the whole. `None` for a draft.
fn pairs_of(segment: &Element) -> Vec<Option<Pair>> {
    let sentences = sentences(segment);
    if sentences.iter().all(|sentence| sentence.target.is_none()) {
        let is_draft = sentences.iter().any(is_draft_sentence);
        return vec![finished_pair(segment).filter(|_| !is_draft)];
    }
    let pair = |sentence: &Sentence| {
        let pair = Pair::new(sentence.source.text().trim(), sentence.target?.text().trim());
        (!is_draft(segment) && !is_draft_sentence(sentence) && !pair.target.is_empty())
            .then_some(pair)
    };
    sentences.iter().map(pair).collect()
}

fn is_draft(segment: &Element) -> bool {
    let state = segment.child("target").and_then(|target| target.attribute("state"));
    state.is_some_and(|state| state == "new" || state.starts_with("needs-"))
        || segment.attribute("subState") == Some(REVIEW_SUBSTATE)
}

fn is_draft_sentence(sentence: &Sentence) -> bool {
    sentence.status.is_some_and(|status| match status.attribute("conf") {
        Some(level) => level == "Draft" || level.starts_with("Rejected"),
        None => matches!(status.attribute("origin"), Some("mt" | "nmt" | "source")),
    })
}

fn finished_pair(segment: &Element) -> Option<Pair> {
    let (source, target) = (segment.child("source")?, segment.child("target")?);
    let pair = Pair::new(source.text(), join_sentences(target));
    let is_copy = segment.attribute("state") == Some("initial") && source.text() == target.text();
    let is_partial = sentence_marks(target).into_iter().any(|mark| is_blank(Some(mark)));
    (!is_draft(segment) && !is_copy && !is_partial && !pair.target.trim().is_empty())
        .then_some(pair)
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

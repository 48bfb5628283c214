//! Adds or fills each missing `<target>`, and sets its state to one that asks for review.

use std::sync::LazyLock;

use regex::Regex;

use super::message::{self, Message, Piece, StandIn};
use super::{Catalog, Edit, Translate};
use crate::corpus::formats::xliff::{REVIEW_SUBSTATE, Segments, is_blank};
use crate::corpus::formats::xml::{self, Element, Node};
use crate::{Error, Result};

static ATTRIBUTE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"\s+([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')"#).expect("a valid pattern")
});

pub fn fill(catalog: &Catalog, translate: &mut Translate) -> Result<Vec<Vec<Edit>>> {
    let text = &catalog.text;
    if !text.contains("xliff") {
        return Err(Error::new(format!("{} is not an XLIFF file", catalog.name))
            .remedy("to translate it as plain text, give it another extension"));
    }
    let mut segments = Segments::new(&catalog.name, text.as_bytes());
    let (mut unfinished, mut sources) = (Vec::new(), Vec::new());
    while let Some(segment) = segments.read()? {
        if let Some(source) = source_of(&segment)
            && segments.is_translatable()
            && needs_translation(source, &segment)
        {
            let mut pieces = Message::new();
            add_pieces(source, text, &mut pieces);
            sources.push(pieces);
            unfinished.push(segment);
        }
    }
    let targets = message::translate_all(&sources, translate)?;
    let escape = |words: &str| xml::escape(words).replace('\n', catalog.line_end());
    let contents = targets.iter().map(|target| message::render(target, escape));
    Ok(unfinished
        .iter()
        .zip(contents)
        .filter_map(|(s, content)| edits(s, &content, text))
        .collect())
}

/// A target mirrors the sentence marks of `<seg-source>`, where there is one, and follows it.
fn source_of(segment: &Element) -> Option<&Element> {
    segment.child("seg-source").or_else(|| segment.child("source"))
}

fn needs_translation(source: &Element, segment: &Element) -> bool {
    let target = segment.child("target");
    let state = target.and_then(|t| t.attribute("state")).or_else(|| segment.attribute("state"));
    let is_placed_copy = matches!(state, Some("new" | "needs-translation" | "initial"))
        && target.is_some_and(|target| target.text() == source.text());
    let is_settled = matches!(state, Some("final" | "signed-off"));
    !source.text().trim().is_empty() && !is_settled && (is_blank(target) || is_placed_copy)
}

fn add_pieces(parent: &Element, text: &str, pieces: &mut Message) {
    for node in &parent.children {
        let code = |range: std::ops::Range<usize>, stand_in| Piece::Code {
            markup: text[range].to_owned(),
            stand_in,
        };
        let number = pieces.len();
        match node {
            Node::Text(words) => pieces.push(Piece::Text(words.clone())),
            Node::Element(inline) if is_opaque(inline) => {
                pieces.push(code(inline.whole.clone(), stand_in_for(inline, pieces)));
            }
            Node::Element(inline) => {
                pieces.push(code(inline.whole.start..inline.content.start, StandIn::Open(number)));
                add_pieces(inline, text, pieces);
                pieces.push(code(inline.content.end..inline.whole.end, StandIn::Close(number)));
            }
        }
    }
}

fn is_opaque(inline: &Element) -> bool {
    inline.is_code()
        || inline.children.is_empty()
        || inline.attribute("mtype") == Some("protected")
        || inline.attribute("translate") == Some("no")
}

/// Some codes are the two ends of one span of the original, and have to stay in that order.
fn stand_in_for(inline: &Element, before: &Message) -> StandIn {
    let mut open = Vec::new();
    match inline.name.as_str() {
        "bpt" | "bx" | "sc" | "sm" => return StandIn::Open(before.len()),
        "ept" | "ex" | "ec" | "em" => {}
        _ => return StandIn::Alone(before.len()),
    }
    for piece in before {
        match piece {
            Piece::Code { stand_in: StandIn::Open(number), .. } => open.push(*number),
            Piece::Code { stand_in: StandIn::Close(number), .. } => open.retain(|n| n != number),
            _ => {}
        }
    }
    StandIn::Close(open.pop().unwrap_or(before.len()))
}

fn edits(segment: &Element, content: &str, text: &str) -> Option<Vec<Edit>> {
    let start_tag = |element: &Element| &text[element.whole.start..element.content.start];
    let source = source_of(segment)?;
    let (place, indent, mut tag) = match segment.child("target") {
        Some(target) => (target.whole.clone(), "", start_tag(target).to_owned()),
        None => {
            let before = &text[..segment.child("source")?.whole.start];
            let prefix = tag_name(start_tag(source)).trim_end_matches(&source.name);
            let tag = match source.attribute("space") {
                Some("preserve") => format!("<{prefix}target xml:space=\"preserve\">"),
                _ => format!("<{prefix}target>"),
            };
            (source.whole.end..source.whole.end, &before[before.trim_ascii_end().len()..], tag)
        }
    };
    let mut edits = Vec::new();
    if segment.name == "segment" {
        let state = [("state", "translated"), ("subState", REVIEW_SUBSTATE)];
        let marked = with_attributes(start_tag(segment), &state);
        edits.push((segment.whole.start..segment.content.start, marked));
        tag = with_attributes(&tag, &[]);
    } else {
        let state = [("state", "needs-review-translation"), ("state-qualifier", "mt-suggestion")];
        tag = with_attributes(&tag, &state);
    }
    edits.push((place, format!("{indent}{tag}{content}</{}>", tag_name(&tag))));
    Some(edits)
}

/// With its namespace prefix.
fn tag_name(tag: &str) -> &str {
    tag[1..].split([' ', '\t', '\r', '\n', '/', '>']).next().unwrap_or_default()
}

/// `tag` as a start tag, with these attributes in place of any of the same names.
fn with_attributes(tag: &str, attributes: &[(&str, &str)]) -> String {
    let others = ATTRIBUTE.replace_all(tag, |found: &regex::Captures| {
        let is_replaced = attributes.iter().any(|(name, _)| *name == &found[1]);
        if is_replaced { String::new() } else { found[0].to_owned() }
    });
    let added: String =
        attributes.iter().map(|(name, value)| format!(" {name}=\"{value}\"")).collect();
    format!("{}{added}>", others.trim_end_matches(['/', '>']).trim_ascii_end())
}

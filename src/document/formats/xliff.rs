//! XLIFF. Each missing target, or each missing sentence of one, is filled and marked for review.

use std::sync::LazyLock;

use regex::Regex;

use super::OTHER_FORMAT;
use crate::corpus::formats::xliff::{REVIEW_SUBSTATE, Segments, Sentence, is_blank, sentences};
use crate::corpus::formats::xml::{self, Element, Node};
use crate::document::segment::{Builder, Inline, Pair, Role, Segment, Skeleton};
use crate::{Error, Result};

const REVIEW: [(&str, &str); 2] =
    [("state", "needs-review-translation"), ("state-qualifier", "mt-suggestion")];

static ATTRIBUTE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"\s+([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')"#).expect("a valid pattern")
});

pub fn read(skeleton: &mut Skeleton) -> Result<()> {
    let file = skeleton.source;
    if !file.text.contains("xliff") {
        return Err(Error::new(format!("{} is not an XLIFF file", file.name)).remedy(OTHER_FORMAT));
    }
    let (mut segments, mut filled) = (Segments::new(&file.name, file.text.as_bytes()), 0);
    while let Some(segment) = segments.read()? {
        let Some(source) = source_of(&segment).filter(|_| segments.is_translatable()) else {
            continue;
        };
        let sentences = sentences(&segment);
        let is_segmented = sentences.iter().any(|sentence| sentence.target.is_some());
        let missing: Vec<_> = match segment.child("target").filter(|_| is_segmented) {
            Some(target) => fill_sentences(skeleton, target, &sentences),
            None if needs_translation(source, &segment) && !sentences.iter().any(is_locked) => {
                fill_target(skeleton, &segment, source);
                filled += usize::from(sentences.is_empty());
                sentences.iter().collect()
            }
            None => continue,
        };
        filled += missing.len();
        for status in missing.iter().filter_map(|sentence| sentence.status) {
            mark(skeleton, status, &[("conf", "Draft"), ("origin", "mt")]);
        }
    }
    skeleton.filled = Some(filled);
    Ok(())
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

fn is_locked(sentence: &Sentence) -> bool {
    sentence.status.is_some_and(|status| status.attribute("locked") == Some("true"))
}

/// Returns the sentences that it fills.
fn fill_sentences<'s, 'e>(
    skeleton: &mut Skeleton,
    target: &Element,
    sentences: &'s [Sentence<'e>],
) -> Vec<&'s Sentence<'e>> {
    let (text, state) = (&skeleton.source.text, target.attribute("state"));
    let is_missing = |sentence: &&Sentence| {
        let source = sentence.source.text();
        let words = sentence.target.map(Element::text).unwrap_or_default();
        let is_placed_copy = matches!(state, Some("new" | "needs-translation")) && words == source;
        !source.trim().is_empty()
            && (words.trim().is_empty() || is_placed_copy)
            && !is_locked(sentence)
            && !matches!(state, Some("final" | "signed-off"))
    };
    let missing: Vec<_> = sentences.iter().filter(is_missing).collect();
    if !missing.is_empty() {
        mark(skeleton, target, &REVIEW);
    }
    for Sentence { source, target: place, .. } in &missing {
        let tag = with_attributes(start_tag(text, place.unwrap_or(source)), &[]);
        let end = target.content.end;
        let (range, space) = place.map_or((end..end, " "), |place| (place.whole.clone(), ""));
        fill(skeleton, Segment { range, content: content_of(source) }, space, tag);
    }
    missing
}

fn fill_target(skeleton: &mut Skeleton, segment: &Element, source: &Element) {
    let text = &skeleton.source.text;
    let (range, indent, tag) = match segment.child("target") {
        Some(target) => (target.whole.clone(), "", start_tag(text, target).to_owned()),
        None => {
            let before = &text[..segment.child("source").unwrap_or(source).whole.start];
            let prefix = tag_name(start_tag(text, source)).trim_end_matches(&source.name);
            let tag = match source.attribute("space") {
                Some("preserve") => format!("<{prefix}target xml:space=\"preserve\">"),
                _ => format!("<{prefix}target>"),
            };
            (source.whole.end..source.whole.end, &before[before.trim_ascii_end().len()..], tag)
        }
    };
    let is_version_2 = segment.name == "segment";
    if is_version_2 {
        mark(skeleton, segment, &[("state", "translated"), ("subState", REVIEW_SUBSTATE)]);
    }
    let tag = with_attributes(&tag, if is_version_2 { &[] } else { &REVIEW });
    fill(skeleton, Segment { range, content: content_of(source) }, indent, tag);
}

/// Writes the translation of `segment` as an element with the start `tag`.
fn fill(skeleton: &mut Skeleton, segment: Segment, indent: &str, tag: String) {
    let (line_end, start) = (skeleton.source.line_end(), format!("{indent}{tag}"));
    skeleton.fill(segment, move |content, copier| {
        let content = copier.render(content, &|words| xml::escape(words).replace('\n', line_end));
        format!("{start}{content}</{}>", tag_name(&tag))
    });
}

/// Sets attributes of an element.
fn mark(skeleton: &mut Skeleton, element: &Element, attributes: &[(&str, &str)]) {
    let old = start_tag(&skeleton.source.text, element);
    let mut tag = with_attributes(old, attributes);
    if old.ends_with("/>") {
        tag.insert(tag.len() - 1, '/');
    }
    skeleton.put(element.whole.start..element.content.start, tag);
}

fn content_of(parent: &Element) -> Vec<Inline> {
    let mut content = Builder::default();
    for node in &parent.children {
        match node {
            Node::Text(words) => content.text(parent.content.clone(), words),
            Node::Element(inline) => match inline.name.as_str() {
                // These are the two ends of one span of the original.
                "bpt" | "bx" | "sc" | "sm" => content.open("span", inline.whole.clone()),
                "ept" | "ex" | "ec" | "em" => content.close("span", inline.whole.clone()),
                _ if is_opaque(inline) => content.code(inline.whole.clone(), Role::Word),
                _ => {
                    let open = inline.whole.start..inline.content.start;
                    let close = inline.content.end..inline.whole.end;
                    let pair = Pair { open, content: content_of(inline), close };
                    content.push(inline.whole.clone(), Inline::Pair(pair));
                }
            },
        }
    }
    content.take().content
}

fn is_opaque(inline: &Element) -> bool {
    inline.is_code()
        || inline.children.is_empty()
        || inline.attribute("mtype") == Some("protected")
        || inline.attribute("translate") == Some("no")
}

fn start_tag<'a>(text: &'a str, element: &Element) -> &'a str {
    &text[element.whole.start..element.content.start]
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

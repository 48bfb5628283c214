//! The tags of HTML with their places in the text, and what their names mean for translation.

use std::ops::Range;

use html5gum::emitters::callback::{CallbackEmitter, CallbackEvent};
use html5gum::{Span, Tokenizer};

const INLINE: &str = "a abbr acronym b bdi bdo big br cite code data del dfn em font i img input \
    ins kbd label mark math nobr picture q rb rp rt ruby s samp small source span strike strong \
    sub sup svg time tt u var wbr";
const BLOCKS: &str = "address article aside blockquote body caption center dd details dialog dir \
    div dl dt fieldset figcaption figure footer form h1 h2 h3 h4 h5 h6 head header hgroup hr html \
    iframe legend li link main menu meta nav noscript ol optgroup option p pre section select \
    summary table tbody td template textarea tfoot th thead title tr ul";
const EMPTY: &str =
    "area base basefont br col embed frame hr img input link meta param source track wbr";
/// What these hold is not language.
const CODE: &str = "code kbd listing math pre rp rt samp svg tt var";
/// What these hold is not even HTML.
const RAW: &str = "iframe noembed plaintext script style xmp";

#[derive(Default)]
pub struct Tag {
    /// In lower case. It is empty for a comment or a declaration.
    pub name: String,
    pub range: Range<usize>,
    pub is_end: bool,
    is_self_closing: bool,
    pub attributes: Vec<Attribute>,
}

pub struct Attribute {
    pub name: String,
    /// Where its value stands, inside any quotes.
    pub range: Range<usize>,
    pub value: String,
}

pub fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|listed| listed == name)
}

impl Tag {
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|found| found.name == name).map(|found| found.value.as_str())
    }

    pub fn is_inline(&self) -> bool {
        self.name.is_empty() || is_among(INLINE, &self.name)
    }

    pub fn is_block(&self) -> bool {
        is_among(BLOCKS, &self.name)
    }

    /// Whether it has neither content nor an end tag.
    pub fn is_empty(&self) -> bool {
        self.name.is_empty() || self.is_self_closing || is_among(EMPTY, &self.name)
    }

    pub fn is_raw(&self) -> bool {
        is_among(RAW, &self.name)
    }

    pub fn is_code(&self) -> bool {
        self.is_raw() || is_among(CODE, &self.name)
    }

    /// What its `translate` attribute or the class `notranslate` says.
    pub fn is_wanted(&self) -> Option<bool> {
        let stated = self.attribute("translate").map(|value| !value.eq_ignore_ascii_case("no"));
        let mut classes = self.attribute("class").unwrap_or_default().split_ascii_whitespace();
        stated.or(classes.any(|class| class == "notranslate").then_some(false))
    }
}

/// The tags in a `range` of `text`, in order. All between them is text.
pub fn tags(text: &str, range: Range<usize>) -> impl Iterator<Item = Tag> {
    let mut found = tokenize(text, range.clone());
    std::iter::from_fn(move || {
        let tag = found.next()?;
        // The tokenizer would take what follows for raw text, as a browser that runs scripts does.
        let is_closed = tag.is_self_closing && (tag.is_raw() || tag.is_block());
        if is_closed || tag.name == "noscript" {
            found = tokenize(text, tag.range.end..range.end);
        }
        Some(tag)
    })
}

fn tokenize(text: &str, range: Range<usize>) -> impl Iterator<Item = Tag> {
    let (offset, mut open) = (range.start, None::<Tag>);
    let string = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let mut emitter = CallbackEmitter::new(move |event: CallbackEvent<'_>, span: Span<usize>| {
        let range = offset + span.start..offset + span.end;
        match event {
            CallbackEvent::OpenStartTag { name } => {
                open = Some(Tag { name: string(name), range, ..Tag::default() });
            }
            CallbackEvent::AttributeName { name } => {
                let (name, value) = (string(name), String::new());
                open.as_mut()?.attributes.push(Attribute { name, range: 0..0, value });
            }
            CallbackEvent::AttributeValue { value } => {
                let attribute = open.as_mut()?.attributes.last_mut()?;
                (attribute.range, attribute.value) = (value_at(text, range.start)?, string(value));
            }
            CallbackEvent::CloseStartTag { self_closing: is_self_closing } => {
                let tag = open.take()?;
                return Some(Tag { range: tag.range.start..range.end, is_self_closing, ..tag });
            }
            CallbackEvent::EndTag { name } => {
                return Some(Tag { name: string(name), range, is_end: true, ..Tag::default() });
            }
            CallbackEvent::Comment { .. } | CallbackEvent::Doctype { .. } => {
                return Some(Tag { range, ..Tag::default() });
            }
            CallbackEvent::String { .. } | CallbackEvent::Error(_) => {}
        }
        None
    });
    emitter.naively_switch_states(true);
    Tokenizer::new_with_emitter(&text[range], emitter).flatten()
}

fn value_at(text: &str, start: usize) -> Option<Range<usize>> {
    let rest = text.get(start..)?;
    let length = match text[..start].chars().next_back()? {
        quote @ ('"' | '\'') => rest.find(quote),
        _ => rest.find(|next: char| next.is_ascii_whitespace() || next == '>'),
    };
    Some(start..start + length?)
}

/// `text` with its character references replaced.
pub fn unescape(text: &str) -> String {
    if !text.contains('&') {
        return text.to_owned();
    }
    let emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, _: Span<()>| match event {
        CallbackEvent::String { value } => Some(String::from_utf8_lossy(value).into_owned()),
        _ => None,
    });
    Tokenizer::new_with_emitter(text.replace('<', "&lt;").as_str(), emitter).flatten().collect()
}

pub fn escape(text: &str) -> String {
    quick_xml::escape::partial_escape(text).replace('\u{a0}', "&nbsp;")
}

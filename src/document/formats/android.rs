//! Android's `strings.xml`: strings, string arrays and plurals.
//!
//! Under XML lies Android's own syntax: backslash escapes, white space that collapses, and
//! double quotes that stop it from collapsing.

use std::sync::LazyLock;

use regex::Regex;

use super::OTHER_FORMAT;
use super::escapes::{self, escape};
use crate::corpus::formats::xml::{Element, Node, Xml};
use crate::document::segment::{Inline, Pair, Role, Segment, Skeleton, append};
use crate::{Error, Result};

/// HTML that is escaped or in CDATA, and so is text to XML.
static HTML_TAG: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"<[A-Za-z][^<>]*>").expect("a valid pattern"));

pub fn read(skeleton: &mut Skeleton) -> Result<()> {
    let source = skeleton.source;
    let mut xml = Xml::new(&source.name, source.text.as_bytes());
    let root = xml.next_start()?.filter(|root| root.name == "resources").ok_or_else(|| {
        Error::new(format!("{} does not hold Android's <resources>", source.name))
            .remedy(OTHER_FORMAT)
    })?;
    while let Some(element) = xml.next_start()? {
        let element = xml.complete(element)?;
        match element.name.as_str() {
            _ if !is_translatable(&root) || !is_translatable(&element) => {}
            "string" => add(skeleton, &element)?,
            "item" if element.attribute("type") == Some("string") => add(skeleton, &element)?,
            "string-array" | "plurals" => {
                let mut items = element.elements().filter(|item| is_translatable(item));
                items.try_for_each(|item| add(skeleton, item))?;
            }
            _ => {}
        }
    }
    Ok(())
}

fn is_translatable(element: &Element) -> bool {
    element.attribute("translatable") != Some("false")
}

fn add(skeleton: &mut Skeleton, string: &Element) -> Result<()> {
    let source = skeleton.source;
    let whole = &source.text[string.content.clone()];
    let written = whole.trim_ascii();
    // A reference to another resource.
    if string.text().trim_start().starts_with(['@', '?']) {
        return Ok(());
    }
    let mut reader = Reader { follows_space: true, ..Reader::default() };
    let mut content = (reader.content(string)).ok_or_else(|| {
        source.error(string.content.start, escapes::MALFORMED).remedy(escapes::REMEDY)
    })?;
    if let Some(Inline::Text(last)) = content.last_mut().filter(|_| reader.follows_space) {
        last.pop();
    }
    let is_cdata = written.contains("<![CDATA[") && string.elements().next().is_none();
    let is_quoted = string.text().trim().strip_prefix('"').is_some_and(|rest| rest.ends_with('"'));
    let start = string.content.end - whole.trim_ascii_start().len();
    let segment = Segment { range: start..start + written.len(), content };
    skeleton.replace(segment, move |content, copier| {
        let mut written = copier.render(content, &|text| {
            let text = protect(text, reader.has_bare_quotes);
            let text = if is_quoted { text } else { text.replace("  ", " \\u0020") };
            if is_cdata {
                text.replace("]]>", "]]]]><![CDATA[>")
            } else {
                quick_xml::escape::partial_escape(text).into()
            }
        });
        if is_quoted {
            written = format!("\"{written}\"");
        }
        if written.ends_with(' ') {
            written.replace_range(written.len() - 1.., "\\u0020");
        }
        match written.chars().next() {
            Some(' ') => written.replace_range(..1, "\\u0020"),
            Some('@' | '?') => written.insert(0, '\\'),
            _ => {}
        }
        if is_cdata { format!("<![CDATA[{written}]]>") } else { written }
    });
    Ok(())
}

/// Adds Android's escapes. The quotes in HTML tags stay bare if they were.
fn protect(text: &str, has_bare_quotes: bool) -> String {
    let escaped = escape(text, "\"'", 'u');
    let unescape_quotes = |tag: &regex::Captures| tag[0].replace("\\\"", "\"");
    if has_bare_quotes { HTML_TAG.replace_all(&escaped, unescape_quotes).into() } else { escaped }
}

#[derive(Default)]
struct Reader {
    is_in_quotes: bool,
    /// Whether the last character is white space that collapses.
    follows_space: bool,
    has_bare_quotes: bool,
}

impl Reader {
    fn content(&mut self, parent: &Element) -> Option<Vec<Inline>> {
        let mut content = Vec::new();
        for node in &parent.children {
            let inline = match node {
                Node::Text(text) => Inline::Text(self.text(text)?),
                // `xliff:g` marks what must not be translated.
                Node::Element(inner) if inner.name == "g" || inner.children.is_empty() => {
                    self.follows_space = false;
                    let role = if inner.name == "br" { Role::LineBreak } else { Role::Word };
                    Inline::Code(inner.whole.clone(), role)
                }
                Node::Element(inner) => Inline::Pair(Pair {
                    open: inner.whole.start..inner.content.start,
                    content: self.content(inner)?,
                    close: inner.content.end..inner.whole.end,
                }),
            };
            append(&mut content, [inline]);
        }
        Some(content)
    }

    fn text(&mut self, written: &str) -> Option<String> {
        let (mut text, mut rest) = (String::new(), written.chars());
        let mut tags = HTML_TAG.find_iter(written).peekable();
        while let Some(next) = rest.next() {
            let at = written.len() - rest.as_str().len();
            while tags.next_if(|tag| tag.end() < at).is_some() {}
            let collapses = next.is_ascii_whitespace() && !self.is_in_quotes;
            match next {
                '\\' if rest.as_str().is_empty() => {}
                '\\' => text.push(escapes::unescape(&mut rest)?),
                '"' if tags.peek().is_some_and(|tag| tag.start() < at) => {
                    self.has_bare_quotes = true;
                    text.push(next);
                }
                '"' => self.is_in_quotes ^= true,
                _ if collapses && self.follows_space => {}
                _ => text.push(if collapses { ' ' } else { next }),
            }
            self.follows_space = collapses;
        }
        Some(text)
    }
}

//! A streaming walk over XML that builds a tree only for one translation unit at a time.
//! It never reads a DTD and never expands a declared entity.

use std::fmt::Display;
use std::io::{self, BufRead, Read};
use std::ops::Range;

use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::corpus::input::{bad_byte, error_at, read_error};
use crate::{Error, Result};

const MAX_DEPTH: usize = 100;
const MAX_UNIT_BYTES: usize = 4 << 20;
/// Larger than a unit, since some tools embed the whole original document in a header.
const MAX_EVENT_BYTES: usize = 64 << 20;

pub struct Element {
    /// Without its namespace prefix, as are the names of attributes.
    pub name: String,
    attributes: Vec<(String, String)>,
    pub children: Vec<Node>,
    /// Where the element stands in the file. `content` is empty and at the end for `<this/>`.
    pub whole: Range<usize>,
    pub content: Range<usize>,
}

pub enum Node {
    Text(String),
    Element(Element),
}

impl Element {
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub fn elements(&self) -> impl Iterator<Item = &Element> {
        self.children.iter().filter_map(|node| match node {
            Node::Element(element) => Some(element),
            Node::Text(_) => None,
        })
    }

    pub fn child(&self, name: &str) -> Option<&Element> {
        self.elements().find(|element| element.name == name)
    }

    /// Whether this inline element of TMX or XLIFF holds the original's markup, not words.
    pub fn is_code(&self) -> bool {
        matches!(self.name.as_str(), "bpt" | "ept" | "ph" | "it" | "ut")
    }

    /// The words in a segment, without its inline codes.
    pub fn text(&self) -> String {
        let piece = |node: &Node| match node {
            Node::Text(text) => text.clone(),
            Node::Element(code) if code.is_code() => String::new(),
            Node::Element(element) => element.text(),
        };
        self.children.iter().map(piece).collect()
    }
}

pub struct Xml<R> {
    name: String,
    reader: Reader<Meter<R>>,
    buffer: Vec<u8>,
    /// The names of the elements that are open.
    open: Vec<String>,
}

enum Token {
    Start(Element),
    End,
    Text(String),
    Eof,
}

impl<R: BufRead> Xml<R> {
    pub fn new(name: &str, input: R) -> Self {
        let mut reader = Reader::from_reader(Meter { input, line: 1, position: 0, event_start: 0 });
        reader.config_mut().expand_empty_elements = true;
        Self { name: name.to_owned(), reader, buffer: Vec::new(), open: Vec::new() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// How many elements are open, the last one started among them.
    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn error(&self, cause: impl Display) -> Error {
        error_at(&self.name, self.reader.get_ref().line, cause)
    }

    /// The next start tag at any depth, as yet without children.
    pub fn next_start(&mut self) -> Result<Option<Element>> {
        loop {
            match self.token()? {
                Token::Start(element) => return Ok(Some(element)),
                Token::Eof => return Ok(None),
                Token::End | Token::Text(_) => {}
            }
        }
    }

    /// Reads the children of the element that was started last.
    pub fn complete(&mut self, element: Element) -> Result<Element> {
        let limit = element.whole.start + MAX_UNIT_BYTES;
        self.complete_within(element, limit)
    }

    fn complete_within(&mut self, mut element: Element, limit: usize) -> Result<Element> {
        loop {
            element.content.end = self.position();
            if element.content.end > limit {
                let error = self.error("a translation unit is larger than the limit of 4 MiB");
                return Err(error.remedy("export the file with a unit for each sentence"));
            }
            match (self.token()?, element.children.last_mut()) {
                (Token::Text(more), Some(Node::Text(text))) => *text += &more,
                (Token::Text(text), _) => element.children.push(Node::Text(text)),
                (Token::Start(child), _) => {
                    element.children.push(Node::Element(self.complete_within(child, limit)?));
                }
                (Token::End | Token::Eof, _) => {
                    element.whole.end = self.position();
                    return Ok(element);
                }
            }
        }
    }

    fn position(&self) -> usize {
        self.reader.get_ref().position
    }

    fn token(&mut self) -> Result<Token> {
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.clear();
        let start = self.position();
        self.reader.get_mut().event_start = start;
        let token = match self.reader.read_event_into(&mut buffer) {
            Ok(event) => self.interpret(event, start),
            Err(quick_xml::Error::Io(cause)) => Err(match std::sync::Arc::into_inner(cause) {
                Some(cause) if cause.kind() != io::ErrorKind::FileTooLarge => {
                    read_error(&self.name, cause)
                }
                _ => self.malformed("a tag or a text is longer than the limit of 64 MiB"),
            }),
            Err(quick_xml::Error::Encoding(_)) => {
                Err(bad_byte(&self.name, self.reader.get_ref().line))
            }
            Err(cause) => Err(self.malformed(cause)),
        };
        self.buffer = buffer;
        token
    }

    fn interpret(&mut self, event: Event, start: usize) -> Result<Token> {
        Ok(match event {
            Event::Start(_) if self.depth() == MAX_DEPTH => {
                let cause = format!("elements are nested deeper than the limit of {MAX_DEPTH}");
                return Err(self.malformed(cause));
            }
            Event::Start(tag) => {
                let element = self.element(&tag, start)?;
                self.open.push(element.name.clone());
                Token::Start(element)
            }
            Event::End(_) => {
                self.open.pop();
                Token::End
            }
            Event::Text(text) => Token::Text(text.xml10_content().into_owned()),
            Event::CData(text) => Token::Text(text.xml10_content().into_owned()),
            Event::GeneralRef(reference) => Token::Text(self.resolve(&reference)?),
            Event::DocType(declarations) if declarations.contains("<!ENTITY") => {
                return Err(self
                    .error("the file declares XML entities, and entity expansion is refused")
                    .remedy("write their text out in the file, and remove the declarations"));
            }
            Event::Eof => match self.open.last() {
                Some(open) => return Err(self.malformed(format!("the file ends inside <{open}>"))),
                None => Token::Eof,
            },
            _ => Token::Text(String::new()),
        })
    }

    fn element(&self, tag: &BytesStart, start: usize) -> Result<Element> {
        let mut attributes = Vec::new();
        // The check for repeated names takes quadratic time.
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(|cause| self.malformed(cause))?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let value = value.map_err(|cause| self.malformed(cause))?.into_owned();
            attributes.push((attribute.key.local_name().into_inner().to_owned(), value));
        }
        let (name, end) = (tag.local_name().into_inner().to_owned(), self.position());
        Ok(Element { name, attributes, children: Vec::new(), whole: start..end, content: end..end })
    }

    fn resolve(&self, reference: &BytesRef) -> Result<String> {
        let written = format!("&{};", &**reference);
        quick_xml::escape::unescape(&written).map(String::from).map_err(|_| {
            self.error(format_args!("{written} is not a character or one of XML's five entities"))
                .remedy("write the character itself, and & as &amp;")
        })
    }

    fn malformed(&self, cause: impl Display) -> Error {
        self.error(cause).remedy("mend the XML there, or export the file again")
    }
}

/// Counts the lines and bytes that the parser consumes, and bounds what it can hold at once.
struct Meter<R> {
    input: R,
    line: usize,
    position: usize,
    event_start: usize,
}

impl<R: BufRead> BufRead for Meter<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.position - self.event_start > MAX_EVENT_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.input.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        if amount > 0
            && let Ok(available) = self.input.fill_buf()
        {
            self.line += memchr::memchr_iter(b'\n', &available[..amount]).count();
        }
        self.position += amount;
        self.input.consume(amount);
    }
}

impl<R: BufRead> Read for Meter<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

/// Whether XML 1.0 can hold `character` at all.
pub fn is_allowed(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// `text` as the content of an element. Characters that XML cannot hold become spaces.
pub fn escape(text: &str) -> String {
    quick_xml::escape::partial_escape(text.replace(|c| !is_allowed(c), " ")).replace('\r', "&#13;")
}

//! HTML. A block ends a segment, inline elements are its markup, and code is left alone.
//!
//! No tree is built, since writing one would change the page. A stack of the open elements is
//! enough to know whether text is to be translated.

pub mod tags;

use std::ops::Range;
use std::sync::LazyLock;

use encoding_rs::Encoding;
use regex::Regex;

use self::tags::{Tag, escape, is_among, unescape};
use crate::Result;
use crate::document::segment::{Builder, Inline, Role, Skeleton};

/// As in browsers.
const MOST_DEPTH: usize = 512;
const READ_ATTRIBUTES: &str = "alt title placeholder aria-label aria-description aria-placeholder \
    aria-roledescription aria-valuetext";
const READ_META: &str = "description keywords og:title og:description og:image:alt twitter:title \
    twitter:description twitter:image:alt";

static CHARSET: LazyLock<regex::bytes::Regex> = LazyLock::new(|| {
    let pattern = r#"(?i-u)<(?:meta[^>]*charset|\?xml[^>]*encoding)\s*=\s*["']?([\w-]+)"#;
    regex::bytes::Regex::new(pattern).expect("a valid pattern")
});
/// White space other than one blank, and the tags of template languages.
static NOT_WORDS: LazyLock<Regex> = LazyLock::new(|| {
    let pattern =
        r"(?s)[ \t\r\n]{2,}|[\t\r\n]|\{\{[^{}]*\}\}\}?|\{%[^{}]*%\}|\{#[^{}]*#\}|<%[^<]*?%>";
    Regex::new(pattern).expect("a valid pattern")
});

/// What the page says of its encoding, unless its bytes are plainly UTF-8.
pub fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let label = CHARSET.captures(&bytes[..bytes.len().min(1 << 14)])?.get(1)?;
    let is_utf8 = !bytes.is_ascii() && str::from_utf8(bytes).is_ok();
    Encoding::for_label(label.as_bytes()).filter(|found| found.is_ascii_compatible() && !is_utf8)
}

/// A fragment has the encoding of the page that it goes into.
pub fn is_whole_page(text: &str) -> bool {
    tags::tags(text, 0..text.len()).take(8).any(|tag| is_among("html head body title", &tag.name))
}

pub fn read(skeleton: &mut Skeleton) -> Result<()> {
    Reader::default().read(skeleton, 0..skeleton.source.text.len())
}

#[derive(Default)]
pub struct Reader {
    open: Vec<Element>,
    segment: Builder,
    /// Where the inline element starts that is being passed over, to become one code.
    kept_from: Option<usize>,
    /// Whether the segment has words outside links. A menu has none.
    is_prose: bool,
}

struct Element {
    name: String,
    start: usize,
    is_inline: bool,
    /// What `translate` says here.
    is_wanted: bool,
    is_code: bool,
}

impl Reader {
    /// Elements stay open from one range to the next, as they do around Markdown.
    pub fn read(&mut self, skeleton: &mut Skeleton, range: Range<usize>) -> Result<()> {
        let (source, mut done) = (skeleton.source, range.start);
        for mut tag in tags::tags(&source.text, range.clone()) {
            tag.range = tag.range.start.max(done)..tag.range.end.min(range.end);
            if source.text.get(tag.range.clone()).is_none() {
                continue;
            }
            self.add_text(&source.text, done..tag.range.start);
            done = tag.range.end;
            if tag.is_end {
                self.end(skeleton, &tag);
            } else if self.open.len() == MOST_DEPTH {
                return Err(source.too_deep(done, "elements", MOST_DEPTH));
            } else {
                self.start(skeleton, &tag);
            }
        }
        // The text may end in the middle of a tag.
        let rest = &source.text[done..range.end];
        let mut brackets = rest.match_indices('<').map(|(at, _)| at);
        let cut = brackets.find(|at| rest[at + 1..].starts_with(char::is_alphabetic));
        self.add_text(&source.text, done..done + cut.unwrap_or(rest.len()));
        self.end_segment(skeleton);
        Ok(())
    }

    pub fn is_wanted(&self) -> bool {
        self.open.last().is_none_or(|element| element.is_wanted)
    }

    fn translates(&self) -> bool {
        self.open.last().is_none_or(|element| element.is_wanted && !element.is_code)
    }

    fn add_text(&mut self, text: &str, range: Range<usize>) {
        if self.translates() && !range.is_empty() {
            self.is_prose = self.is_prose
                || unescape(&text[range.clone()]).contains(char::is_alphabetic)
                    && !self.open.iter().any(|element| is_control(&element.name));
            add_text(&mut self.segment, text, range);
        }
    }

    fn start(&mut self, skeleton: &mut Skeleton, tag: &Tag) {
        self.close_implied(skeleton, tag);
        let is_wanted = tag.is_wanted().unwrap_or(self.is_wanted());
        if is_wanted {
            add_attributes(skeleton, tag);
        }
        if is_control(&tag.name) && !self.is_prose && self.translates() && self.segment.has_words()
        {
            self.end_segment(skeleton);
        }
        // An element that we do not know is inline if it stands in a sentence.
        let is_inline = tag.is_inline() || !tag.is_block() && self.is_prose;
        if tag.is_empty() {
            match tag.name.as_str() {
                _ if !self.translates() => {}
                "br" => self.segment.code(tag.range.clone(), Role::LineBreak),
                _ if is_inline => self.segment.code(tag.range.clone(), Role::Mark),
                _ => self.end_segment(skeleton),
            }
            return;
        }
        let in_code = tag.is_code() || self.open.last().is_some_and(|parent| parent.is_code);
        let is_code = tag.is_raw() || in_code && tag.is_wanted() != Some(true);
        let (translated, start) = (self.translates(), tag.range.start);
        self.open.push(Element { name: tag.name.clone(), start, is_inline, is_wanted, is_code });
        match (translated, self.translates()) {
            (false, false) => {}
            (true, true) if is_inline => self.segment.open(&tag.name, tag.range.clone()),
            (true, false) if is_inline => self.kept_from = Some(start),
            _ => self.end_segment(skeleton),
        }
    }

    fn end(&mut self, skeleton: &mut Skeleton, tag: &Tag) {
        let translated = self.translates();
        let depth = self.open.iter().rposition(|element| element.name == tag.name);
        let element = depth.and_then(|depth| self.open.drain(depth..).next());
        let is_inline = element.as_ref().map_or(tag.is_inline(), |element| element.is_inline);
        let kept_from =
            element.map(|element| element.start).filter(|&at| Some(at) == self.kept_from);
        match (translated, self.translates(), kept_from) {
            (false, false, _) => {}
            (true, true, _) if is_inline => self.segment.close(&tag.name, tag.range.clone()),
            (false, true, Some(start)) => self.segment.code(start..tag.range.end, role_of(tag)),
            _ => self.end_segment(skeleton),
        }
    }

    /// The end tags of paragraphs, items and cells may be left out, and links do not nest.
    fn close_implied(&mut self, skeleton: &mut Skeleton, tag: &Tag) {
        let closed = match tag.name.as_str() {
            "li" => "p li",
            "dt" | "dd" => "p dt dd",
            "td" | "th" => "p td th",
            "tr" => "p td th tr",
            "thead" | "tbody" | "tfoot" => "p td th tr caption colgroup thead tbody tfoot",
            "option" => "option",
            "optgroup" => "option optgroup",
            "body" => "head",
            "a" => "a",
            "iframe" | "link" | "meta" | "noscript" | "select" | "template" | "textarea" => return,
            _ if tag.is_block() => "p",
            _ => return,
        };
        while let Some(depth) = (self.open.iter())
            .rposition(|element| !element.is_inline || is_among(closed, &element.name))
            .filter(|&depth| is_among(closed, &self.open[depth].name))
        {
            self.open.truncate(depth);
            self.end_segment(skeleton);
        }
    }

    fn end_segment(&mut self, skeleton: &mut Skeleton) {
        skeleton.replace_escaped(self.segment.take(), escape);
        (self.kept_from, self.is_prose) = (None, false);
    }
}

fn is_control(name: &str) -> bool {
    matches!(name, "a" | "label")
}

/// What an element that is left alone is to its sentence.
pub fn role_of(tag: &Tag) -> Role {
    if is_among("rp rt script style svg", &tag.name) { Role::Mark } else { Role::Word }
}

fn add_text(segment: &mut Builder, text: &str, range: Range<usize>) {
    let mut done = range.start;
    for found in NOT_WORDS.find_iter(&text[range.clone()]) {
        let (written, start) = (found.as_str(), range.start + found.start());
        segment.text(done..start, unescape(&text[done..start]));
        done = start + written.len();
        if written.starts_with("{{") || written.starts_with("<%=") {
            let is_statement = written[2..].starts_with(['#', '/', '^', '!', '>']);
            segment.code(start..done, if is_statement { Role::Stop } else { Role::Word });
        } else if !written.trim().is_empty() {
            segment.code(start..done, Role::Stop);
        } else if written.contains(['\r', '\n']) {
            segment.push(start..done, Inline::Wrap(written.into()));
        } else {
            segment.text(start..done, " ");
        }
    }
    segment.text(done..range.end, unescape(&text[done..range.end]));
}

/// Adds a slot for each attribute that people read.
pub fn add_attributes(skeleton: &mut Skeleton, tag: &Tag) {
    let text = &skeleton.source.text;
    let is = |attribute: &str, values: &str| {
        tag.attribute(attribute).is_some_and(|value| is_among(values, &value.to_lowercase()))
    };
    let is_read = |attribute: &str| match (tag.name.as_str(), attribute) {
        ("link" | "style", _) => false,
        ("meta", "content") => is("name", READ_META) || is("property", READ_META),
        // A button with a name sends its value to the server.
        ("input", "value") => is("type", "button reset submit") && tag.attribute("name").is_none(),
        ("option" | "optgroup" | "track", "label") | ("th", "abbr") | ("table", "summary") => true,
        _ => is_among(READ_ATTRIBUTES, attribute),
    };
    for attribute in tag.attributes.iter().filter(|attribute| is_read(&attribute.name)) {
        let mut value = Builder::default();
        add_text(&mut value, text, attribute.range.clone());
        let quote = text[..attribute.range.start].chars().next_back();
        skeleton.replace(value.take(), move |content, copier| {
            let written = copier.render(content, &|text| {
                let text = escape(text).replace('"', "&quot;").replace('\n', "&#10;");
                if quote == Some('\'') { text.replace('\'', "&#39;") } else { text }
            });
            if matches!(quote, Some('"' | '\'')) { written } else { format!("\"{written}\"") }
        });
    }
}

//! Markdown: CommonMark with GitHub's tables, footnotes, task lists and alerts, and with maths.
//!
//! The inline events of a block make a segment. Front matter, code and addresses are left alone.

mod write;

use std::ops::Range;
use std::rc::Rc;
use std::sync::LazyLock;

use pulldown_cmark::{Event, LinkType, Options, Parser, Tag, TagEnd};
use regex::Regex;

use self::write::{Context, Writer};
use super::{OTHER_FORMAT, html};
use crate::document::segment::{Builder, Inline, MOST_DEPTH, Role, Segment, Skeleton};
use crate::error::catch_panic;
use crate::{Error, Result, events};

const EXTENSIONS: Options = Options::ENABLE_TABLES
    .union(Options::ENABLE_FOOTNOTES)
    .union(Options::ENABLE_STRIKETHROUGH)
    .union(Options::ENABLE_TASKLISTS)
    .union(Options::ENABLE_HEADING_ATTRIBUTES)
    .union(Options::ENABLE_MATH)
    .union(Options::ENABLE_GFM);

fn pattern(pattern: &str) -> Regex {
    Regex::new(pattern).expect("a valid pattern")
}

static FRONT_MATTER: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?msR)\A(?:---[ \t]*(?:\r?\n|\r)[^\r\n].*?^(?:---|\.\.\.)|\+\+\+[ \t]*$.*?^\+\+\+)[ \t]*$",
    )
});
/// What the parser takes for text, but other programs for syntax.
static KEPT: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r#"(?:https?://|www\.)[^\s<>]*[^\s<>.,;:!?)\]"'*_]|\{\{[^{}]*\}\}|\{%[^{}]*%\}|\{:[^{}]*\}|!?\[\[[^\[\]]+\]\]|\[[\^@!][^\[\]]+\]"#,
    )
});
/// A line that site generators read as a command.
static DIRECTIVE: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?mR)\A(?:(?::::|!!! |\?\?\?\+? ).*|(?:\{[{%:].*\}|\[TOC\]|\[![A-Za-z]+\][+-]?)[ \t]*)$",
    )
});
/// The title at the end of a link or of its definition.
static TITLE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"\s(?:"([^"\\\r\n]+)"|'([^'\\\r\n]+)')\s*\)?\s*$"#));

pub fn read(skeleton: &mut Skeleton) -> Result<()> {
    let source = skeleton.source;
    let start = FRONT_MATTER.find(&source.text).map_or(0, |found| found.end());
    let shift = |range: &Range<usize>| start + range.start..start + range.end;
    // The parser misses some blocks where a lone CR ends their lines.
    let body =
        source.text[start..].replace('\r', if source.line_end() == "\r" { "\n" } else { "\r" });
    let parse = || {
        let parser = Parser::new_ext(&body, EXTENSIONS);
        let definitions = parser.reference_definitions().iter();
        let definitions: Vec<_> =
            definitions.map(|(label, found)| (label.to_lowercase(), shift(&found.span))).collect();
        let events = parser.into_offset_iter().map(|(event, range)| (event, shift(&range)));
        (definitions, events.collect::<Vec<_>>())
    };
    let (definitions, events) = catch_panic(parse).ok_or_else(|| {
        Error::new(format!("cannot read {} as Markdown", source.name)).remedy(OTHER_FORMAT)
    })?;
    definitions.iter().for_each(|(_, range)| add_title(skeleton, range.clone()));
    let labels = Rc::new(definitions.into_iter().map(|(label, _)| label).collect());
    let mut reader = Reader {
        skeleton,
        text: &source.text,
        writer: Writer { text: &source.text, labels, context: Context::Paragraph },
        html: html::Reader::default(),
        segment: Builder::default(),
        outer: Vec::new(),
        kept: None,
        done: 0,
        skipped_to: 0,
        starts_line: true,
    };
    reader.read(&events)
}

struct Reader<'s, 'a> {
    skeleton: &'s mut Skeleton<'a>,
    text: &'a str,
    writer: Writer<'a>,
    html: html::Reader,
    segment: Builder,
    /// The segments around the description of an image.
    outer: Vec<Builder>,
    /// The inline HTML element that is being passed over, such as `<kbd>`.
    kept: Option<html::tags::Tag>,
    /// The end of the last inline event.
    done: usize,
    /// Events that end by here are code, or are in the segment already.
    skipped_to: usize,
    starts_line: bool,
}

type Located<'a> = (Event<'a>, Range<usize>);

impl Reader<'_, '_> {
    fn read(&mut self, events: &[Located]) -> Result<()> {
        let mut depth = 0_usize;
        for (index, (event, range)) in events.iter().enumerate() {
            depth += usize::from(matches!(event, Event::Start(_)));
            depth -= usize::from(matches!(event, Event::End(_)));
            if depth > MOST_DEPTH {
                let things = "quotes, lists or emphasis";
                return Err(self.skeleton.source.too_deep(range.start, things, MOST_DEPTH));
            }
            let rest = &events[index + 1..];
            if !is_inline(event) {
                self.end_block();
                self.block(event, range.clone(), rest)?;
            } else if range.end > self.skipped_to && self.html.is_wanted() {
                self.inline(event, range.clone(), rest);
            }
        }
        Ok(())
    }

    fn block(&mut self, event: &Event, range: Range<usize>, rest: &[Located]) -> Result<()> {
        self.writer.context = match event {
            Event::Start(Tag::Heading { .. }) if self.text[range.clone()].starts_with('#') => {
                Context::Heading
            }
            Event::Start(Tag::TableCell) => Context::Cell,
            _ => Context::Paragraph,
        };
        match event {
            Event::Start(Tag::CodeBlock(_)) => self.skipped_to = range.end,
            Event::Start(Tag::HtmlBlock) => {
                let lines: Vec<_> =
                    rest.iter().take_while(|(event, _)| !matches!(event, Event::End(_))).collect();
                let is_quoted = lines.windows(2).any(|pair| {
                    self.text.get(pair[0].1.end..pair[1].1.start).is_some_and(|s| s.contains('>'))
                });
                self.skipped_to = range.end;
                if !is_quoted {
                    return self.html.read(self.skeleton, range);
                }
                let place = self.skeleton.source.place(range.start, "");
                events::warn(format_args!("{place}: a block of HTML in a quote is not translated"));
            }
            _ => {}
        }
        Ok(())
    }

    fn inline(&mut self, event: &Event, range: Range<usize>, rest: &[Located]) {
        let text = self.text;
        let starts_line = std::mem::replace(&mut self.starts_line, false);
        if let Event::InlineHtml(_) = event {
            self.add_html(range.clone());
        } else if self.kept.is_some() {
            return;
        }
        // A line break reaches over the indent or the `>` of the next line.
        let next_start = rest.first().map_or(range.end, |(next, at)| match next {
            Event::End(_) => range.end,
            _ => self.with_backslash(at.clone(), range.end).start.max(range.end),
        });
        let mut done = range.end;
        match event {
            Event::Text(_) if starts_line && self.skip_directive(range.start, rest) => return,
            // A definition. The parser's own extension would take `:smile:` for one too.
            Event::Text(words) if starts_line && text[range.clone()].starts_with(": ") => {
                self.end_segment();
                done = self.add_text(&words[1..], range.start + 1..range.end, rest);
            }
            Event::Text(words) => done = self.add_text(words, range, rest),
            Event::Code(_) | Event::InlineMath(_) => self.segment.code(range, Role::Word),
            Event::DisplayMath(_) => self.segment.code(range, Role::Stop),
            Event::FootnoteReference(_) => self.segment.code(range, Role::Mark),
            Event::SoftBreak | Event::HardBreak => {
                let whole = self.done.min(range.start)..next_start;
                if *event == Event::HardBreak {
                    self.segment.code(whole, Role::LineBreak);
                } else {
                    self.segment.push(whole.clone(), Inline::Wrap(text[whole].into()));
                }
                (done, self.starts_line) = (next_start, true);
            }
            Event::Start(tag) => done = self.start(tag, range),
            Event::End(tag) => done = self.end(*tag, range),
            _ => {}
        }
        self.done = done;
    }

    /// The parser leaves out the backslash before an escaped character.
    fn with_backslash(&self, range: Range<usize>, done: usize) -> Range<usize> {
        let is_escaped = range.start > done && self.text[..range.start].ends_with('\\');
        range.start - usize::from(is_escaped)..range.end
    }

    fn skip_directive(&mut self, start: usize, rest: &[Located]) -> bool {
        let Some(found) = DIRECTIVE.find(&self.text[start..]) else { return false };
        let end = start + found.end();
        let mut on_line = rest.iter().take_while(|(event, at)| is_inline(event) && at.start < end);
        if !self.outer.is_empty() || on_line.any(|(_, at)| at.end > end + 2 || at.start < start) {
            return false;
        }
        self.end_segment();
        (self.skipped_to, self.done) = (end, end);
        true
    }

    /// Takes in the texts that follow, since the parser cuts text wherever markup might begin.
    fn add_text(&mut self, words: &str, mut range: Range<usize>, rest: &[Located]) -> usize {
        let text = self.text;
        if self.with_backslash(range.clone(), self.done) != range || *words != text[range.clone()] {
            self.segment.text(self.with_backslash(range.clone(), self.done), words);
            return range.end;
        }
        for (event, next) in rest {
            match event {
                Event::Text(more) if next.start == range.end && **more == text[next.clone()] => {
                    range.end = next.end;
                }
                _ => break,
            }
        }
        let mut done = range.start;
        for found in KEPT.find_iter(&text[range.clone()]) {
            let start = range.start + found.start();
            self.segment.text(done..start, &text[done..start]);
            done = start + found.len();
            let role = match found.as_str().get(..2) {
                Some("{%") => Role::Stop,
                Some("[^" | "{:") => Role::Mark,
                _ => Role::Word,
            };
            self.segment.code(start..done, role);
        }
        self.segment.text(done..range.end, &text[done..range.end]);
        self.skipped_to = range.end;
        range.end
    }

    fn add_html(&mut self, range: Range<usize>) {
        let Some(tag) = html::tags::tags(self.text, range.clone()).next() else {
            return self.segment.code(range, Role::Mark);
        };
        if self.kept.is_some() {
            if let Some(kept) = self.kept.take_if(|kept| tag.is_end && kept.name == tag.name) {
                self.segment.code(kept.range.start..range.end, html::role_of(&tag));
            }
            return;
        }
        let is_wanted = tag.is_wanted() != Some(false);
        if is_wanted {
            html::add_attributes(self.skeleton, &tag);
        }
        match tag.name.as_str() {
            "br" => self.segment.code(range, Role::LineBreak),
            _ if tag.is_block() => self.segment.code(range, Role::Stop),
            name if tag.is_end => self.segment.close(name, range),
            _ if tag.is_empty() => self.segment.code(range, Role::Mark),
            _ if tag.is_code() || !is_wanted => self.kept = Some(tag),
            name => self.segment.open(name, range),
        }
    }

    /// Returns where the content starts.
    fn start(&mut self, tag: &Tag, mut range: Range<usize>) -> usize {
        match tag {
            Tag::Link { link_type: LinkType::Autolink | LinkType::Email, .. } => {
                self.segment.code(range.clone(), Role::Word);
            }
            // Its description is its label too.
            Tag::Image { link_type: LinkType::Shortcut | LinkType::Collapsed, .. } => {
                range.end = self.with_empty_label(range.end);
                self.segment.code(range.clone(), Role::Mark);
            }
            Tag::Image { .. } => {
                self.outer.push(std::mem::take(&mut self.segment));
                return range.start + 2;
            }
            _ => {
                let end = range.start + self.delimiter_length(tag.to_end(), &range);
                self.segment.open(&format!("{:?}", tag.to_end()), range.start..end);
                return end;
            }
        }
        self.skipped_to = range.end;
        range.end
    }

    fn end(&mut self, tag: TagEnd, range: Range<usize>) -> usize {
        let content_end = self.done.clamp(range.start, range.end);
        let bracket = content_end + self.text[content_end..range.end].find(']').unwrap_or(0);
        let close = match tag {
            TagEnd::Link if bracket + 1 == range.end => bracket..self.with_empty_label(range.end),
            TagEnd::Link | TagEnd::Image => bracket..range.end,
            _ => range.end - self.delimiter_length(tag, &range)..range.end,
        };
        add_title(self.skeleton, close.clone());
        if let Some(outer) = self.outer.pop_if(|_| tag == TagEnd::Image) {
            let description = std::mem::replace(&mut self.segment, outer).take();
            let writer = Writer { context: self.writer.context.in_image(), ..self.writer.clone() };
            self.skeleton
                .replace(description, move |content, copier| writer.write(content, copier));
            self.segment.code(range, Role::Mark);
        } else {
            self.segment.close(&format!("{tag:?}"), close.clone());
        }
        close.end
    }

    /// The parser leaves the `[]` of a collapsed link out of its range.
    fn with_empty_label(&self, end: usize) -> usize {
        end + if self.text[end..].starts_with("[]") { 2 } else { 0 }
    }

    fn delimiter_length(&self, tag: TagEnd, range: &Range<usize>) -> usize {
        let is_double_tilde =
            tag == TagEnd::Strikethrough && self.text[range.clone()].starts_with("~~");
        if tag == TagEnd::Strong || is_double_tilde { 2 } else { 1 }
    }

    fn end_segment(&mut self) {
        let writer = self.writer.clone();
        self.skeleton
            .replace(self.segment.take(), move |content, copier| writer.write(content, copier));
    }

    fn end_block(&mut self) {
        self.end_segment();
        self.outer.clear();
        (self.kept, self.starts_line) = (None, true);
    }
}

fn is_inline(event: &Event) -> bool {
    let tag = match event {
        Event::Start(tag) => tag.to_end(),
        Event::End(tag) => *tag,
        other => return !matches!(other, Event::Rule | Event::TaskListMarker(_)),
    };
    use TagEnd::{Emphasis, Image, Link, Strikethrough, Strong};
    matches!(tag, Emphasis | Strong | Strikethrough | Link | Image)
}

fn add_title(skeleton: &mut Skeleton, markup: Range<usize>) {
    let found = TITLE.captures(&skeleton.source.text[markup.clone()]);
    if let Some(title) = found.and_then(|found| found.get(1).or(found.get(2))) {
        let range = markup.start + title.start()..markup.start + title.end();
        let quote = char::from(skeleton.source.text.as_bytes()[range.end]);
        let segment = Segment::of_text(range, html::tags::unescape(title.as_str()));
        skeleton.replace_escaped(segment, move |text| {
            write::escape(text, |next| next == quote || "\\&|".contains(next))
        });
    }
}

//! Writing a translation as Markdown.
//!
//! Whether `_` or `[` is markup, and whether `**` takes effect, depends on all around it. So a
//! segment is written in a way that is always right, and in plainer ways; the parser then shows
//! which is the plainest that means the same.

use std::collections::HashSet;
use std::rc::Rc;

use pulldown_cmark::{BrokenLink, Event, Parser, Tag, TagEnd};

use super::EXTENSIONS;
use crate::document::segment::{Copier, Inline, Pair, Role};
use crate::error::catch_panic;

#[derive(Clone)]
pub struct Writer<'a> {
    pub text: &'a str,
    /// The labels that the document defines for links, in lower case.
    pub labels: Rc<HashSet<String>>,
    pub context: Context,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Context {
    Paragraph,
    Heading,
    Cell,
    Image { is_in_cell: bool },
}

impl Context {
    pub fn in_image(self) -> Self {
        Self::Image { is_in_cell: self == Self::Cell }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Caution {
    /// Escapes only what is markup nearly everywhere.
    Little,
    /// Escapes all that could be markup.
    Escapes,
    /// Also writes emphasis as HTML.
    Html,
}

impl Writer<'_> {
    pub fn write(&self, content: &[Inline], copier: &Copier) -> String {
        let meaning =
            |caution| catch_panic(|| self.meaning(&self.render(content, copier, caution, true)));
        let intended = meaning(Caution::Html);
        let mut plainer = [Caution::Little, Caution::Escapes].into_iter();
        let caution = plainer.find(|&caution| meaning(caution) == intended);
        self.render(content, copier, caution.unwrap_or(Caution::Html), false)
    }

    /// A trial stands alone, so its lines lack the indents and the `>` of the blocks around it.
    fn render(
        &self,
        content: &[Inline],
        copier: &Copier,
        caution: Caution,
        is_trial: bool,
    ) -> String {
        let render = |inline: &Inline| match inline {
            Inline::Text(text) => self.escape(text, caution),
            Inline::Wrap(_) if is_trial => "\n".into(),
            Inline::Wrap(written) => written.clone(),
            Inline::Code(markup, Role::LineBreak)
                if is_trial && !self.text[markup.clone()].starts_with('<') =>
            {
                "\\\n".into()
            }
            Inline::Code(markup, _) => copier.copy(markup),
            Inline::Pair(pair) => {
                let inner = self.render(&pair.content, copier, caution, is_trial);
                self.enclose(pair, &inner, copier, caution)
            }
        };
        content.iter().map(render).collect()
    }

    fn enclose(&self, pair: &Pair, inner: &str, copier: &Copier, caution: Caution) -> String {
        let (open, close) = (copier.copy(&pair.open), copier.copy(&pair.close));
        let element = match open.as_str() {
            "*" | "_" => "em",
            "**" | "__" => "strong",
            "~" | "~~" => "del",
            // The text of such a link was its label too.
            "[" if matches!(close.as_str(), "]" | "][]") => {
                let label = &self.text[pair.open.end..pair.close.start];
                let close = if inner == label { close } else { format!("][{label}]") };
                return format!("[{inner}{close}");
            }
            _ => return open + inner + &close,
        };
        match caution {
            _ if inner.is_empty() => String::new(),
            Caution::Html => format!("<{element}>{inner}</{element}>"),
            _ => open + inner + &close,
        }
    }

    fn escape(&self, text: &str, caution: Caution) -> String {
        let text = &text.replace(['\r', '\n'], " ");
        let is_in_cell =
            matches!(self.context, Context::Cell | Context::Image { is_in_cell: true });
        if caution == Caution::Little {
            let is_in_image = matches!(self.context, Context::Image { .. });
            return escape(text, |next| {
                "*`<".contains(next)
                    || is_in_cell && next == '|'
                    || is_in_image && "[]\\".contains(next)
            });
        }
        // What begins a list, a rule or a link's address, where a text begins.
        let start =
            text.len() - text.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').len();
        let is_opening = text[start..].starts_with(['-', '+', '=', ':', '('])
            || start > 0 && text[start..].starts_with(['.', ')']);
        let (digits, rest) = text.split_at(start);
        let rest = escape(rest, |next| "\\`*_[]<>&~|#$!{}".contains(next));
        format!("{digits}{}{rest}", if is_opening { "\\" } else { "" })
    }

    /// What a reader makes of `written`, in a form that only serves to compare.
    fn meaning(&self, written: &str) -> String {
        let alone = match self.context {
            Context::Paragraph => format!("- {written}"),
            Context::Heading => format!("# {written}"),
            Context::Cell | Context::Image { .. } => format!("x {written}"),
        };
        let resolve = |link: BrokenLink| {
            self.labels.contains(&link.reference.to_lowercase()).then(|| ("".into(), "".into()))
        };
        let describe = |event: Event| match event {
            Event::Text(text) => text.into_string(),
            Event::InlineHtml(tag) => format!("\0{tag}"),
            Event::Start(Tag::Emphasis) => "\0<em>".into(),
            Event::End(TagEnd::Emphasis) => "\0</em>".into(),
            Event::Start(Tag::Strong) => "\0<strong>".into(),
            Event::End(TagEnd::Strong) => "\0</strong>".into(),
            Event::Start(Tag::Strikethrough) => "\0<del>".into(),
            Event::End(TagEnd::Strikethrough) => "\0</del>".into(),
            Event::Start(Tag::Link { dest_url, .. }) => format!("\0[{dest_url}"),
            other => format!("\0{other:?}"),
        };
        Parser::new_with_broken_link_callback(&alone, EXTENSIONS, Some(resolve))
            .map(describe)
            .collect()
    }
}

/// Puts a backslash before each character that `is_markup`.
pub fn escape(text: &str, is_markup: impl Fn(char) -> bool) -> String {
    text.chars()
        .flat_map(|next| is_markup(next).then_some('\\').into_iter().chain([next]))
        .collect()
}

//! gettext catalogues. The parser is our own because filling one needs to know the lines of
//! each part of an entry, so as to leave all others as they are.

use std::iter::Peekable;
use std::ops::Range;

use super::{LeftOut, Next};
use crate::corpus::input::{Lines, error_at};
use crate::corpus::language::is_reversed;
use crate::corpus::{Pair, ReadOptions};
use crate::{Error, Result};

/// Arabic has six, and no language more.
const MOST_PLURAL_FORMS: usize = 6;
const ESCAPES: [(char, char); 9] = [
    ('\\', '\\'),
    ('"', '"'),
    ('n', '\n'),
    ('t', '\t'),
    ('r', '\r'),
    ('a', '\x07'),
    ('b', '\x08'),
    ('f', '\x0c'),
    ('v', '\x0b'),
];

/// Lines are counted from 0 here.
#[derive(Default)]
pub struct Entry {
    pub id: String,
    pub plural_id: Option<String>,
    /// Each `msgstr`, and its lines.
    pub forms: Vec<(String, Range<usize>)>,
    pub is_fuzzy: bool,
    /// The line of the `#,` comment, or the line before which one belongs.
    pub flags_line: usize,
    has_context: bool,
}

impl Entry {
    pub fn is_header(&self) -> bool {
        self.id.is_empty() && !self.has_context
    }

    /// The source text that `msgstr[form]` translates.
    pub fn source(&self, form: usize, header: &Header) -> &str {
        // The only form of a language with no plural must show the number.
        let is_plural = form != header.singular_form || header.plural_forms == Some(1);
        self.plural_id.as_ref().filter(|_| is_plural).unwrap_or(&self.id)
    }
}

#[derive(Default)]
pub struct Header {
    language: Option<String>,
    pub plural_forms: Option<usize>,
    singular_form: usize,
}

impl Header {
    pub fn new(entry: &Entry) -> Self {
        let field = |key| entry.forms[0].0.lines().find_map(|line| line.strip_prefix(key));
        let rule = field("Plural-Forms:").unwrap_or_default().replace([' ', '(', ')'], "");
        let digit_after =
            |prefix| Some(rule.split_once(prefix)?.1.chars().next()?.to_digit(10)? as usize);
        let language = field("Language:").map(str::trim).filter(|code| !code.is_empty());
        Self {
            language: language.map(|code| code.replace('@', "-")),
            plural_forms: digit_after("nplurals=").filter(|n| (1..=MOST_PLURAL_FORMS).contains(n)),
            // Where the singular is not first, as in Arabic, the rule says so in these words.
            singular_form: digit_after("n==1?").unwrap_or(0),
        }
    }
}

pub struct Entries<I: Iterator> {
    name: String,
    lines: Peekable<I>,
    next_line: usize,
}

impl<I: Iterator<Item = Result<String>>> Entries<I> {
    pub fn new(name: &str, lines: I) -> Self {
        Self { name: name.to_owned(), lines: lines.peekable(), next_line: 0 }
    }

    pub fn read(&mut self) -> Result<Option<Entry>> {
        let mut entry = self.comments()?;
        if self.lines.peek().is_none() {
            return Ok(None);
        }
        entry.has_context = self.field("msgctxt")?.is_some();
        entry.id = self.field("msgid")?.ok_or_else(|| self.expected("msgid"))?.0;
        entry.plural_id = self.field("msgid_plural")?.map(|(text, _)| text);
        if entry.plural_id.is_none() {
            entry.forms.push(self.field("msgstr")?.ok_or_else(|| self.expected("msgstr"))?);
            return Ok(Some(entry));
        }
        while let Some(form) = self.field(&format!("msgstr[{}]", entry.forms.len()))? {
            entry.forms.push(form);
        }
        if entry.forms.is_empty() { Err(self.expected("msgstr[0]")) } else { Ok(Some(entry)) }
    }

    fn comments(&mut self) -> Result<Entry> {
        let (mut flags_line, mut previous_id_line, mut is_fuzzy) = (None, None, false);
        while let Some(line) = self.line_if(|line| line.is_empty() || line.starts_with('#'))? {
            if let Some(flags) = line.strip_prefix("#,") {
                flags_line = Some(self.next_line - 1);
                is_fuzzy |= flags.split(',').any(|flag| flag.trim() == "fuzzy");
            } else if line.starts_with("#|") {
                previous_id_line.get_or_insert(self.next_line - 1);
            } else if line.starts_with("#~") {
                // What came before belongs to an obsolete entry.
                (flags_line, previous_id_line, is_fuzzy) = (None, None, false);
            }
        }
        let flags_line = flags_line.or(previous_id_line).unwrap_or(self.next_line);
        Ok(Entry { is_fuzzy, flags_line, ..Entry::default() })
    }

    /// The text and lines of `keyword "..."` with its continuations, if that comes next.
    fn field(&mut self, keyword: &str) -> Result<Option<(String, Range<usize>)>> {
        let starts = |line: &str| {
            let rest = line.strip_prefix(keyword).map(str::trim_start);
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('"'))
        };
        let Some(line) = self.line_if(starts)? else { return Ok(None) };
        // The first string may stand on the next line.
        let is_bare = line.len() == keyword.len();
        let mut text = if is_bare { Vec::new() } else { self.unquote(&line[keyword.len()..])? };
        let mut lines = self.next_line - 1..self.next_line;
        while let Some(line) = self.line_if(|line| line.is_empty() || line.starts_with('"'))? {
            if !line.is_empty() {
                text.extend(self.unquote(&line)?);
                lines.end = self.next_line;
            }
        }
        if is_bare && lines.len() == 1 {
            return Err(self.error(lines.end, &format!("{keyword} has no quoted string")));
        }
        let text = String::from_utf8(text).map_err(|_| {
            self.error(lines.start + 1, "the numeric escapes in this string are not UTF-8")
        })?;
        Ok(Some((text, lines)))
    }

    fn line_if(&mut self, accept: impl Fn(&str) -> bool) -> Result<Option<String>> {
        let line =
            self.lines.next_if(|line| line.as_ref().map_or(true, |line| accept(line.trim())));
        self.next_line += usize::from(line.is_some());
        Ok(line.transpose()?.map(|line| line.trim().to_owned()))
    }

    fn unquote(&self, quoted: &str) -> Result<Vec<u8>> {
        unquote(quoted.trim().as_bytes()).ok_or_else(|| {
            self.error(self.next_line, "a string has a stray or missing quote, or a bad escape")
        })
    }

    fn expected(&self, keyword: &str) -> Error {
        self.error(self.next_line + 1, &format!("expected {keyword} and a quoted string"))
    }

    fn error(&self, line: usize, cause: &str) -> Error {
        error_at(&self.name, line, cause).remedy("mend the entry; msgfmt --check finds such faults")
    }
}

/// The bytes of one or more C strings.
fn unquote(quoted: &[u8]) -> Option<Vec<u8>> {
    let (mut text, mut rest) = (Vec::new(), quoted.strip_prefix(b"\"")?);
    loop {
        rest = match rest {
            [] => return None,
            [b'"'] => return Some(text),
            [b'"', more @ ..] => more.trim_ascii_start().strip_prefix(b"\"")?,
            [b'\\', escape @ ..] => {
                let (byte, length) = unescape(escape)?;
                text.push(byte);
                &escape[length..]
            }
            [byte, more @ ..] => {
                text.push(*byte);
                more
            }
        };
    }
}

/// The byte that follows a backslash, and how many bytes spell it.
fn unescape(escape: &[u8]) -> Option<(u8, usize)> {
    let (start, radix, most_digits) = match *escape.first()? {
        b'x' => (1, 16, 2),
        b'0'..=b'7' => (0, 8, 3),
        same @ (b'\'' | b'?') => return Some((same, 1)),
        letter => return ESCAPES.iter().find(|e| e.0 == letter.into()).map(|e| (e.1 as u8, 1)),
    };
    let digits = escape[start..].iter().take(most_digits).map(|&byte| char::from(byte));
    let digits: String = digits.take_while(|digit| digit.is_digit(radix)).collect();
    Some((u8::from_str_radix(&digits, radix).ok()?, start + digits.len()))
}

pub fn quote(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        match ESCAPES.iter().find(|(_, meaning)| *meaning == character) {
            Some((letter, _)) => quoted.extend(['\\', *letter]),
            None => quoted.push(character),
        }
    }
    quoted + "\""
}

pub fn pairs(lines: Lines, options: &ReadOptions) -> Result<Next> {
    let name = lines.name().to_owned();
    let mut entries = Entries::new(&name, lines);
    let wanted = options.chosen_langs()?;
    let mut left_out = LeftOut::new(&name, "untranslated or fuzzy".into());
    let (mut header, mut reversed, mut waiting) = (Header::default(), false, Vec::new());
    Ok(Box::new(move || {
        while waiting.is_empty() {
            let Some(entry) = entries.read()? else {
                left_out.report();
                return Ok(None);
            };
            if entry.is_header() {
                header = Header::new(&entry);
                reversed = wanted.as_ref().map_or(Ok(false), |w| direction(&name, w, &header))?;
                continue;
            }
            let forms = entry.forms.iter().enumerate().rev();
            let translated = forms.filter(|(_, (text, _))| !text.is_empty() && !entry.is_fuzzy);
            waiting
                .extend(translated.map(|(at, form)| Pair::new(entry.source(at, &header), &form.0)));
            if waiting.is_empty() {
                left_out.add();
            }
        }
        Ok(waiting.pop().map(|pair| if reversed { pair.reversed() } else { pair }))
    }))
}

fn direction(name: &str, wanted: &[String; 2], header: &Header) -> Result<bool> {
    is_reversed(wanted, [None, header.language.as_deref()]).ok_or_else(|| {
        let language = header.language.as_deref().unwrap_or_default();
        Error::new(format!("{name} translates into {language}"))
            .remedy("name that language in --langs, or leave the flag out")
    })
}

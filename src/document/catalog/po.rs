//! Fills each empty `msgstr`, and marks its entry `fuzzy`.

use std::ops::Range;

use super::message::{self, Piece};
use super::{Catalog, Edit, Translate};
use crate::Result;
use crate::corpus::formats::po::{Entries, Entry, Header, quote};

/// An entry's empty forms: the keyword, the source and the lines of each.
type Gaps = Vec<(String, String, Range<usize>)>;

pub fn fill(catalog: &Catalog, translate: &mut Translate) -> Result<Vec<Vec<Edit>>> {
    let line_end = catalog.line_end();
    let lines: Vec<_> = catalog.text.split(if line_end == "\r" { '\r' } else { '\n' }).collect();
    let spans = spans(&lines);
    let mut entries = Entries::new(&catalog.name, lines.iter().map(|&line| Ok(line.to_owned())));
    let (mut header, mut unfinished) = (Header::default(), Vec::new());
    while let Some(entry) = entries.read()? {
        if entry.is_header() {
            header = Header::new(&entry);
        } else {
            unfinished.push((gaps(&entry, &header), entry));
        }
    }
    unfinished.retain(|(gaps, _)| !gaps.is_empty());
    let sources = unfinished.iter().flat_map(|(gaps, _)| gaps);
    let sources: Vec<_> = sources.map(|(_, source, _)| vec![Piece::Text(source.clone())]).collect();
    let mut targets = message::translate_all(&sources, translate)?.into_iter();
    let edit_entry = |(gaps, entry): (Gaps, Entry)| {
        let mut edits = Vec::new();
        let flags = &spans[entry.flags_line];
        match catalog.text[flags.clone()].find("#,") {
            _ if entry.is_fuzzy => {}
            Some(at) if lines[entry.flags_line].trim_start().starts_with("#,") => {
                edits.push((flags.start + at..flags.start + at + 2, "#, fuzzy,".into()));
            }
            _ => edits.push((flags.start..flags.start, format!("#, fuzzy{line_end}"))),
        }
        for ((keyword, _, place), target) in gaps.into_iter().zip(&mut targets) {
            let field = format!("{keyword} {}", quote(&message::render(&target, str::to_owned)));
            let end = spans[place.end - 1].end;
            edits.push(if place.is_empty() {
                (end..end, format!("{line_end}{field}"))
            } else {
                (spans[place.start].start..end, field)
            });
        }
        edits
    };
    Ok(unfinished.into_iter().map(edit_entry).collect())
}

/// Where each line stands in the text, without its line end.
fn spans(lines: &[&str]) -> Vec<Range<usize>> {
    let mut next = 0;
    let span = |line: &&str| {
        let start = next;
        next += line.len() + 1;
        start..start + line.trim_end_matches('\r').len()
    };
    lines.iter().map(span).collect()
}

/// A template has two plural forms; those that the language has beyond them get no lines yet.
fn gaps(entry: &Entry, header: &Header) -> Gaps {
    let is_plural = entry.plural_id.is_some();
    let is_untouched = entry.forms.iter().all(|(text, _)| text.is_empty());
    let needed = header.plural_forms.filter(|_| is_plural && is_untouched).unwrap_or(0);
    let end = entry.forms.last().map_or(0, |(_, lines)| lines.end);
    let gap = |form: usize| {
        let (text, lines) = entry.forms.get(form).cloned().unwrap_or((String::new(), end..end));
        let keyword = if is_plural { format!("msgstr[{form}]") } else { "msgstr".into() };
        let source = entry.source(form, header);
        (text.is_empty() && !source.is_empty()).then(|| (keyword, source.to_owned(), lines))
    };
    (0..entry.forms.len().max(needed)).filter_map(gap).collect()
}

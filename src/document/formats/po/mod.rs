//! gettext's PO. Each empty `msgstr` is filled, and its entry is marked `fuzzy`.

mod plural_rule;

use std::ops::Range;

use crate::Result;
use crate::corpus::formats::po::{Entries, Entry, Header, quote};
use crate::document::segment::{Segment, Skeleton, plain_text};

/// An empty form of an entry.
struct Gap<'a> {
    keyword: String,
    source: &'a str,
    /// Empty for a form that has no lines yet.
    lines: Range<usize>,
}

#[derive(Default)]
struct Language {
    header: Header,
    forms_by_number: Option<Vec<u64>>,
}

pub fn read(skeleton: &mut Skeleton) -> Result<()> {
    let source = skeleton.source;
    let (text, line_end) = (&source.text, source.line_end());
    let lines: Vec<_> = source.lines().collect();
    let mut entries =
        Entries::new(&source.name, lines.iter().map(|line| Ok(text[line.clone()].into())));
    let (mut language, mut filled) = (Language::default(), 0);
    while let Some(entry) = entries.read()? {
        if entry.is_header() {
            let forms_by_number = plural_rule::forms_by_number(&entry.forms[0].0);
            language = Language { header: Header::new(&entry), forms_by_number };
            continue;
        }
        let gaps = language.gaps(&entry);
        if gaps.is_empty() {
            continue;
        }
        filled += 1;
        let flags = &lines[entry.flags_line];
        let at = flags.end - text[flags.clone()].trim_start().len();
        match text[at..].starts_with("#,") {
            _ if entry.is_fuzzy => {}
            true => skeleton.put(at..at + 2, "#, fuzzy,".into()),
            false => skeleton.put(flags.start..flags.start, format!("#, fuzzy{line_end}")),
        }
        for Gap { keyword, source, lines: place } in gaps {
            let end = lines[place.end - 1].end;
            let (start, before) =
                if place.is_empty() { (end, line_end) } else { (lines[place.start].start, "") };
            skeleton.fill(Segment::of_text(start..end, source), move |content, _| {
                format!("{before}{keyword} {}", quote(&plain_text(content)))
            });
        }
    }
    skeleton.filled = Some(filled);
    Ok(())
}

impl Language {
    /// A template has two plural forms; those that the language has beyond them get no lines yet.
    fn gaps<'a>(&self, entry: &'a Entry) -> Vec<Gap<'a>> {
        let is_plural = entry.plural_id.is_some();
        let is_untouched = entry.forms.iter().all(|(text, _)| text.is_empty());
        let needed = self.header.plural_forms.filter(|_| is_plural && is_untouched).unwrap_or(0);
        let end = entry.forms.last().map_or(0, |(_, lines)| lines.end);
        let gap = |form: usize| {
            let (text, lines) = entry.forms.get(form).cloned().unwrap_or((String::new(), end..end));
            let keyword = if is_plural { format!("msgstr[{form}]") } else { "msgstr".into() };
            let source = self.source(entry, form);
            (text.is_empty() && !source.is_empty()).then_some(Gap { keyword, source, lines })
        };
        (0..entry.forms.len().max(needed)).filter_map(gap).collect()
    }

    /// The singular may leave the number out, so it suits no form that also serves 21, as in Russian.
    fn source<'a>(&self, entry: &'a Entry, form: usize) -> &'a str {
        let (Some(plural), Some(forms)) = (&entry.plural_id, &self.forms_by_number) else {
            return entry.source(form, &self.header);
        };
        let serves = |number: usize| forms[number] == form as u64;
        // French says "0 fichier", which the singular gives if it shows the number.
        let arguments = |text: &str| text.matches(['%', '{', '$']).count();
        let shows_number = arguments(plural) > 0 && arguments(&entry.id) == arguments(plural);
        let is_singular =
            serves(1) && !(2..forms.len()).any(serves) && (!serves(0) || shows_number);
        if is_singular { &entry.id } else { plural }
    }
}

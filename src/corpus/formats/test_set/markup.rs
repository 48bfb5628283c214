//! Finds the segments in the markup of a test set.
//!
//! WMT's SGM is not XML: it has bare `&` and `<` in its text, tags in capitals and attributes
//! without quotes, and some IWSLT files are no better. So this looks only for the few tags that
//! matter, and takes all between `<seg>` and `</seg>` as text.

use std::sync::LazyLock;

use regex::{Captures, Regex};
use rustc_hash::FxHashMap;

use super::{Role, SegmentId, Side};
use crate::corpus::input::error_at;
use crate::{Result, events};

fn pattern(pattern: &str) -> Regex {
    Regex::new(pattern).expect("a valid pattern")
}

static TAG: LazyLock<Regex> = LazyLock::new(|| {
    let names = "srcset|refset|tstset|dataset|doc|src|ref|hyp|seg";
    pattern(&format!(r#"(?is)<!--.*?-->|<(/?)({names})((?:\s(?:"[^"<]*"|[^<>])*)?/?)>"#))
});
static ATTRIBUTE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"([A-Za-z:]+)\s*=\s*("[^"]*"|'[^']*'|[^\s/]+)"#));
/// The end of a segment, or the start of the next if it has none.
static SEGMENT_END: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)</seg\s*>|<seg\s+id\s*="));
static ESCAPE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?s)<!\[CDATA\[(.*?)\]\]>|&#?[0-9A-Za-z]+;"));

/// Whose text the segments at some place in the file are.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Author {
    role: Role,
    label: String,
    language: Option<String>,
}

#[derive(Default)]
struct Walk {
    sides: Vec<Side>,
    side_of: FxHashMap<Author, usize>,
    /// How often each side has had each id.
    repeats: FxHashMap<(usize, SegmentId), usize>,
    /// Of the open `<srcset>`, `<refset>` or `<tstset>`.
    set: Option<Author>,
    author: Option<Author>,
    document: String,
    /// Numbers the references that have no name: in the file, or in WMT's XML in the document.
    unnamed: usize,
    open_sets: usize,
}

/// Each text in the file, in the order in which they first appear.
pub fn sides(name: &str, markup: &str) -> Result<Vec<Side>> {
    let (mut walk, mut position) = (Walk::default(), 0);
    while let Some(found) = TAG.captures_at(markup, position) {
        position = found.get_match().end();
        let Some(tag) = found.get(2).map(|tag| tag.as_str().to_lowercase()) else { continue };
        let (is_end, attributes) = (!found[1].is_empty(), &found[3]);
        if is_end {
            walk.close(&tag);
        } else if tag != "seg" {
            walk.open(&tag, attributes);
        } else if attributes.ends_with('/') {
            walk.add(name, attributes, "");
        } else {
            let end = SEGMENT_END.find_at(markup, position);
            let Some(end) = end.filter(|end| end.as_str().starts_with("</")) else {
                let line = markup[..position].matches('\n').count() + 1;
                return Err(error_at(name, line, "this <seg> has no </seg>")
                    .remedy("close it; if the file is cut short, copy or download it again"));
            };
            walk.add(name, attributes, &markup[position..end.start()]);
            position = end.end();
        }
    }
    if walk.open_sets > 0 {
        events::warn(format_args!("{name} ends before its closing tag, so it may be cut short"));
    }
    Ok(walk.sides)
}

impl Walk {
    fn open(&mut self, tag: &str, attributes: &str) {
        let any = |keys: &[&str]| keys.iter().find_map(|key| attribute(attributes, key));
        if tag.ends_with("set") {
            self.open_sets += 1;
        }
        let (role, label, language) = match tag {
            "srcset" => (Role::Source, None, any(&["srclang"])),
            "refset" => (Role::Reference, any(&["refid", "sysid"]), any(&["trglang"])),
            "tstset" => (Role::System, any(&["sysid"]), any(&["trglang"])),
            "src" => (Role::Source, None, any(&["lang"])),
            "ref" => (Role::Reference, any(&["translator"]), any(&["lang"])),
            "hyp" => (Role::System, any(&["system"]), any(&["lang", "language"])),
            "doc" => return self.open_document(any(&["docid", "id"]), any(&["sysid"])),
            _ => return,
        };
        let label = label.unwrap_or_else(|| {
            self.unnamed += usize::from(role != Role::Source);
            if role == Role::Source { String::new() } else { self.unnamed.to_string() }
        });
        self.author = Some(Author { role, label, language: language.filter(|it| it != "any") });
        if tag.ends_with("set") {
            self.set.clone_from(&self.author);
        }
    }

    fn open_document(&mut self, id: Option<String>, system: Option<String>) {
        self.document = id.unwrap_or_default();
        self.author.clone_from(&self.set);
        match (&mut self.author, system) {
            (None, _) => self.unnamed = 0,
            (Some(author), Some(system)) if author.role != Role::Source => {
                // A set's own name tells it from other sets, and a number does not.
                let is_named = author.label.parse::<usize>().is_err() && author.label != system;
                let is_later = self.unnamed > 1;
                author.label = if is_named || is_later {
                    format!("{} {system}", author.label)
                } else {
                    system
                };
            }
            _ => {}
        }
    }

    fn close(&mut self, tag: &str) {
        if tag.ends_with("set") {
            self.open_sets = self.open_sets.saturating_sub(1);
        }
    }

    fn add(&mut self, file: &str, attributes: &str, content: &str) {
        let nobody = || Author { role: Role::Source, label: String::new(), language: None };
        let author = self.author.clone().unwrap_or_else(nobody);
        let at = *self.side_of.entry(author).or_insert_with_key(|author| {
            let Author { role, label, language } = author.clone();
            let (file, lines, ids) = (file.to_owned(), Vec::new(), Some(Vec::new()));
            self.sides.push(Side { file, role, label, language, lines, ids });
            self.sides.len() - 1
        });
        let segment = attribute(attributes, "id").unwrap_or_default();
        let mut id = SegmentId { document: self.document.clone(), segment, repeat: 0 };
        let repeats = self.repeats.entry((at, id.clone())).or_default();
        id.repeat = *repeats;
        *repeats += 1;
        let text = unescape(content);
        let parts = text.split(['\n', '\r']).map(str::trim_ascii).filter(|part| !part.is_empty());
        self.sides[at].lines.push(parts.collect::<Vec<_>>().join(" "));
        self.sides[at].ids.get_or_insert_default().push(id);
    }
}

fn attribute(attributes: &str, key: &str) -> Option<String> {
    let found = ATTRIBUTE.captures_iter(attributes).find(|it| it[1].eq_ignore_ascii_case(key))?;
    Some(unescape(found[2].trim_matches(['"', '\''])))
}

/// XML's five entities and numbered characters. Any other `&` is text.
fn unescape(text: &str) -> String {
    let plain = |found: &Captures| match found.get(1) {
        Some(verbatim) => verbatim.as_str().to_owned(),
        None => quick_xml::escape::unescape(&found[0]).unwrap_or(found[0].into()).into_owned(),
    };
    ESCAPE.replace_all(text, plain).into_owned()
}

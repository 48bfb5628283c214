//! Which files of an archive are the corpus. OPUS names its two `Europarl.de-en.de` and
//! `Europarl.de-en.en`.

use std::path::Path;

use super::detect;
use crate::corpus::ReadOptions;
use crate::corpus::input::archive::{Archive, Member};
use crate::corpus::input::without_compression_suffix;
use crate::corpus::language::Language;
use crate::{Result, events};

const SIDE_WORDS: [&str; 5] = ["src", "source", "tgt", "trg", "target"];

pub enum Chosen<'a> {
    One(&'a Member),
    Sides { source: &'a Member, target: &'a Member },
}

pub fn choose<'a>(archive: &'a Archive, options: &ReadOptions) -> Result<Chosen<'a>> {
    let texts = archive.texts()?;
    if let [only] = texts[..] {
        return Ok(Chosen::One(only));
    }
    let names: Vec<_> = texts.iter().map(|member| SideName::of(&member.name)).collect();
    let wanted = options.chosen_langs()?;
    let found = match (&wanted, &names[..]) {
        (Some(wanted), _) if !names.iter().all(SideName::is_role) => by_language(&names, wanted),
        (_, [first, second]) => first.precedes(second).map(|yes| if yes { [0, 1] } else { [1, 0] }),
        _ => None,
    };
    let Some([source, target]) = found.map(|found| found.map(|at| texts[at])) else {
        let cause = match wanted {
            _ if texts.is_empty() => "holds no text".to_owned(),
            Some([source, target]) => {
                format!("has not just one file each in {source} and {target}")
            }
            None => "does not say which of its files to read".to_owned(),
        };
        return Err(archive.refusal(&cause, &texts));
    };
    events::note(format_args!(
        "{}: the source is {} and the target is {} (--langs overrules this)",
        archive.name, source.name, target.name
    ));
    Ok(Chosen::Sides { source, target })
}

fn by_language(names: &[SideName], wanted: &[String; 2]) -> Option<[usize; 2]> {
    let languages: Vec<_> = names.iter().map(|name| Language::new(&name.label)).collect();
    let [sources, targets] =
        wanted.each_ref().map(|it| Language::new(it).find_in(languages.iter()));
    match (&sources[..], &targets[..]) {
        (&[source], &[target]) if source != target => Some([source, target]),
        _ => None,
    }
}

/// A file's name, parted into the last word, which may say its side, and all before it.
struct SideName {
    stem: String,
    label: String,
    names_a_format: bool,
}

impl SideName {
    fn of(path: &str) -> Self {
        let path = path.to_lowercase();
        let suffixes = [".txt", ".sgm", ".sgml", ".xml"];
        let name = suffixes.iter().fold(without_compression_suffix(&path), |name, suffix| {
            name.strip_suffix(suffix).unwrap_or(name)
        });
        let (stem, label) = name.rsplit_once(['.', '/']).unwrap_or(("", name));
        let names_a_format = detect::by_extension(Path::new(&path)).is_some();
        Self { stem: stem.to_owned(), label: label.to_owned(), names_a_format }
    }

    fn is_role(&self) -> bool {
        SIDE_WORDS.contains(&self.label.as_str())
    }

    /// Whether this is the source and `other` its target; `None` if they are not two sides.
    fn precedes(&self, other: &Self) -> Option<bool> {
        if self.label == other.label || self.names_a_format || other.names_a_format {
            return None;
        }
        let direction = |from: &Self, to: &Self| {
            self.stem.contains(&format!("{}-{}", from.label, to.label))
                || from.stem.ends_with("-src") && to.stem.ends_with("-ref")
        };
        let is_side = |name: &Self| name.is_role() || Language::new(&name.label).is_known();
        if direction(self, other) || direction(other, self) {
            Some(direction(self, other))
        } else {
            // `source` and `src` come before the words for a target.
            (is_side(self) && is_side(other)).then(|| self.label < other.label)
        }
    }
}

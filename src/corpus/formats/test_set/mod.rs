//! Test sets in which each segment has a document and an id: the SGM of WMT until 2020, the XML
//! of WMT since, and the XML of IWSLT and NIST. One file may hold the source, several references
//! and the output of several systems. It is held whole.

mod markup;

use std::io::Read;

use rustc_hash::FxHashSet;

use super::detect;
use crate::corpus::ReadOptions;
use crate::corpus::input::{Text, bad_byte, read_error};
use crate::corpus::language::Language;
use crate::corpus::sides::{SegmentId, Side};
use crate::events::{self, counted};
use crate::{Error, Result};

const MOST_BYTES: usize = 512 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    Source,
    Reference,
    System,
}

#[derive(Clone)]
pub struct TestSet {
    name: String,
    sides: Vec<Side>,
    /// In SGM a file has one language, and serves in any role: the source of one direction is
    /// the reference of the other.
    has_fixed_roles: bool,
}

/// A source, and one or more translations of it in the same order.
pub struct Sides {
    pub source: Side,
    pub translations: Vec<Side>,
}

pub fn begins(sample: &str) -> bool {
    let Some(root) = detect::root(sample).map(str::to_lowercase) else { return false };
    match root.as_str() {
        "srcset" | "refset" | "tstset" | "mteval" => true,
        "dataset" => sample.contains("<doc"),
        "doc" | "seg" => sample.to_lowercase().contains("<seg id"),
        _ => false,
    }
}

impl TestSet {
    pub fn read(text: Text) -> Result<Self> {
        let (name, mut bytes) = (text.name().to_owned(), Vec::new());
        let read = text.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes);
        if read.map_err(|cause| read_error(&name, cause))? > MOST_BYTES {
            return Err(Error::new(format!("{name} is over the limit of 512 MiB for a test set"))
                .remedy("save its text with one sentence a line"));
        }
        let markup = str::from_utf8(&bytes).map_err(|fault| {
            bad_byte(&name, memchr::memchr_iter(b'\n', &bytes[..fault.valid_up_to()]).count() + 1)
        })?;
        let sides = markup::sides(&name, markup)?;
        let Some(first) = sides.first() else {
            return Err(Error::new(format!("{name} has no segments (<seg>)"))
                .remedy("check that it is the right file, and whole"));
        };
        let has_fixed_roles =
            detect::root(markup) == Some("dataset") || sides.iter().any(|it| it.role != first.role);
        let mut set = Self { name, sides, has_fixed_roles };
        set.merge_shared_references();
        Ok(set)
    }

    /// Every text in `role`, and one at least.
    pub fn into_role(mut self, role: Role, options: &ReadOptions) -> Result<Vec<Side>> {
        self.keep_what_has_references();
        let Self { name, mut sides, has_fixed_roles } = self;
        sides.retain(|side| side.role == role || !has_fixed_roles);
        let wanted = options.chosen_langs()?;
        let wanted = wanted.map(|langs| langs[usize::from(role != Role::Source)].clone());
        if let Some(wanted) = wanted.filter(|it| sides.iter().any(|side| side.is_called(it))) {
            sides.retain(|side| side.is_called(&wanted));
        }
        if sides.is_empty() {
            let what = match role {
                Role::Source => "source (<src>)",
                Role::Reference => "reference (<ref>)",
                Role::System => "system output (<hyp>)",
            };
            return Err(Error::new(format!("{name} has no {what}"))
                .remedy("give the file of the test set that has it"));
        }
        complete_ones(&name, sides)
    }

    /// The source and its references. With none, a system's output stands in.
    pub fn into_sides(mut self, options: &ReadOptions) -> Result<Sides> {
        if !self.has_fixed_roles || self.sides.len() < 2 {
            return Err(Error::new(format!("{} holds only one side of a test set", self.name))
                .remedy("give the source and the reference as two files"));
        }
        let Some(wanted) = options.chosen_langs()? else {
            return self.clone().into_sides_with(self, options);
        };
        self.keep_what_has_references();
        let [sources, targets] = wanted.each_ref().map(|name| {
            let mut called: Vec<_> = self.sides.iter().filter(|it| it.is_called(name)).collect();
            // A language means its references, and not every system as well.
            if called.iter().any(|side| side.role != Role::System) {
                called.retain(|side| side.role != Role::System);
            }
            called.into_iter().cloned().collect::<Vec<_>>()
        });
        if sources.is_empty() || targets.is_empty() {
            let error = Error::new(format!("{} has no {} and {}", self.name, wanted[0], wanted[1]));
            let offer = |error: Error, side: &Side| error.remedy(side.describe());
            return Err(self
                .sides
                .iter()
                .take(40)
                .fold(error, offer)
                .remedy("choose two by language, translator or system with --langs SRC TGT"));
        }
        Sides::new(complete_ones(&self.name, sources)?, complete_ones(&self.name, targets)?)
    }

    /// The source in this file, and its translations in `other`.
    pub fn into_sides_with(self, other: Self, options: &ReadOptions) -> Result<Sides> {
        let has = |role| other.sides.iter().any(|side| side.role == role);
        let role =
            if has(Role::System) && !has(Role::Reference) { Role::System } else { Role::Reference };
        Sides::new(self.into_role(Role::Source, options)?, other.into_role(role, options)?)
    }

    pub fn into_all_lines(self) -> impl Iterator<Item = String> {
        self.sides.into_iter().flat_map(|side| side.lines)
    }

    /// Translators who each did other documents make one reference between them.
    fn merge_shared_references(&mut self) {
        let mut merged: Vec<Side> = Vec::new();
        for mut side in std::mem::take(&mut self.sides) {
            let ids: FxHashSet<_> = side.ids().iter().collect();
            let complements = |other: &&mut Side| {
                [side.role, other.role] == [Role::Reference; 2]
                    && side.language == other.language
                    && !other.ids().iter().any(|id| ids.contains(id))
            };
            match merged.iter_mut().find(complements) {
                Some(other) => {
                    other.lines.append(&mut side.lines);
                    other.ids.get_or_insert_default().extend(side.ids.into_iter().flatten());
                }
                None => merged.push(side),
            }
        }
        // That must not leave the documents in another order than the source's.
        let source = merged.iter().find(|side| side.role == Role::Source).and_then(Side::order);
        if let Some(source) = source {
            merged.iter_mut().for_each(|side| side.sort_as(&source));
        }
        self.sides = merged;
    }

    /// WMT mixes test suites, which have no reference, in with the documents to be scored.
    fn keep_what_has_references(&mut self) {
        let references = self.sides.iter().filter(|side| side.role == Role::Reference);
        let referenced: FxHashSet<SegmentId> = references.flat_map(Side::ids).cloned().collect();
        if referenced.is_empty() {
            return;
        }
        for side in &mut self.sides {
            let before = side.lines.len();
            side.retain(|id| referenced.contains(id));
            if side.role == Role::Source && side.lines.len() < before {
                let segments = counted(before - side.lines.len(), "segment");
                events::note(format_args!("{}: left out {segments} with no reference", self.name));
            }
        }
    }
}

impl Sides {
    fn new(sources: Vec<Side>, mut translations: Vec<Side>) -> Result<Self> {
        let source = crate::corpus::sides::first(sources);
        if let Some(order) = source.order() {
            translations.iter_mut().try_for_each(|side| side.follow(&order))?;
        }
        Ok(Self { source, translations })
    }
}

/// Without those that lack segments. They must all be in one language.
fn complete_ones(name: &str, mut sides: Vec<Side>) -> Result<Vec<Side>> {
    let mut languages = sides.iter().filter_map(|side| side.language.as_deref());
    if let Some(first) = languages.next()
        && let Some(other) = languages.find(|it| !Language::new(first).covers(&Language::new(it)))
    {
        return Err(Error::new(format!("{name} has both {first} and {other}"))
            .remedy("choose the languages with --langs SRC TGT"));
    }
    let most = sides.iter().map(|side| side.lines.len()).max().unwrap_or(0);
    for side in sides.iter().filter(|side| side.lines.len() < most) {
        let (side, count) = (side.describe(), side.lines.len());
        events::warn(format_args!("{name}: left out {side}, which has {count} of {most} segments"));
    }
    sides.retain(|side| side.lines.len() == most);
    Ok(sides)
}

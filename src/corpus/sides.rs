//! The sides of a test set, held whole: a source, references and the output of systems. Those
//! whose segments have ids are lined up by them, and plain files by their lines.

use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

pub use super::formats::test_set::{Role, Sides};
use super::formats::{self, Content, Parallel, aligned};
use super::input::{self, Bytes, Lines};
use super::language::Language;
use super::{Pair, ReadOptions, normalize, stream, unequal_lines};
use crate::events::{self, counted};
use crate::{Error, Result};

#[derive(Clone)]
pub struct Side {
    pub file: String,
    pub role: Role,
    /// The translator or the system, where the file names one.
    pub label: String,
    pub language: Option<String>,
    pub lines: Vec<String>,
    /// One for each line; `None` for a plain file.
    pub(super) ids: Option<Vec<SegmentId>>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct SegmentId {
    pub document: String,
    pub segment: String,
    /// How many earlier segments of the same side have this document and id.
    pub repeat: usize,
}

/// The segments that other sides must have, and the file that says so.
pub struct Order {
    file: String,
    ids: Vec<SegmentId>,
}

/// Each text that the file has in `role`, and one at least. Lines are as they are: not normalised.
pub fn read(path: &Path, role: Role, options: &ReadOptions) -> Result<Vec<Side>> {
    of_content(formats::open_side(Bytes::open(path)?, options)?, role, options)
}

pub(super) fn of_content(content: Content, role: Role, options: &ReadOptions) -> Result<Vec<Side>> {
    Ok(match content {
        Content::TestSet(set) => {
            let mut sides = set.into_role(role, options)?;
            // An SGM file may serve in another role than it names.
            sides.iter_mut().for_each(|side| side.role = role);
            sides
        }
        Content::Lines(lines) => {
            vec![Side::plain(lines.name().to_owned(), role, lines.collect::<Result<_>>()?)]
        }
        Content::Pairs { name, .. } if role == Role::System => {
            return Err(formats::holds_both_sides(&name));
        }
        Content::Pairs { name, next } => {
            let side = |pair: Pair| if role == Role::Source { pair.source } else { pair.target };
            let lines = stream(name.clone(), next).map(|pair| pair.map(side));
            vec![Side::plain(name, role, lines.collect::<Result<_>>()?)]
        }
    })
}

/// As [`super::pairs`], but with every reference that the files hold. In NFC.
pub fn read_test_set(files: &[PathBuf], options: &ReadOptions) -> Result<Sides> {
    let mut sides = match super::open_corpus(files, options)? {
        Parallel::TestSet(sides) => *sides,
        Parallel::Pairs(next) => {
            let name = input::name(&files[0]);
            let pairs =
                stream(name.clone(), next).map(|pair| pair.map(|it| (it.source, it.target)));
            let (sources, targets) = pairs.collect::<Result<_>>()?;
            let translations = vec![Side::plain(name.clone(), Role::Reference, targets)];
            Sides { source: Side::plain(name, Role::Source, sources), translations }
        }
    };
    sides.translations.iter_mut().chain([&mut sides.source]).for_each(Side::normalize);
    Ok(sides)
}

/// Puts all in one order, and fails unless they have the same segments. The first side with ids
/// says which those are. A source with ids gives their order, since plain output follows it.
pub fn line_up(sides: &mut [Side]) -> Result<()> {
    let source = sides.iter().rfind(|side| side.role == Role::Source).and_then(Side::order);
    if let Some(leader) = sides.iter_mut().find(|side| side.ids.is_some()) {
        source.iter().for_each(|source| leader.sort_as(source));
    }
    if let Some(order) = sides.iter().find_map(Side::order) {
        sides.iter_mut().try_for_each(|side| side.follow(&order))?;
    }
    let shortest = sides.iter().map(|side| side.lines.len()).min().unwrap_or(0);
    if sides.iter().all(|side| side.is_blank_after(shortest)) {
        sides.iter_mut().for_each(|side| side.cut_blank_end(shortest));
    }
    match sides.iter().find(|side| side.lines.len() != sides[0].lines.len()) {
        Some(side) => Err(unequal_lines(sides[0].size(), side.size())),
        None => Ok(()),
    }
}

/// The first of one or more, with a notice if there are others.
pub fn first(mut sides: Vec<Side>) -> Side {
    if sides.len() > 1 {
        let (file, count, first) = (&sides[0].file, sides.len(), sides[0].describe());
        events::note(format_args!("{file}: of its {count} texts, taking {first}"));
    }
    sides.swap_remove(0)
}

impl Side {
    fn plain(file: String, role: Role, lines: Vec<String>) -> Self {
        Self { file, role, label: String::new(), language: None, lines, ids: None }
    }

    pub fn order(&self) -> Option<Order> {
        Some(Order { file: self.file.clone(), ids: self.ids.clone()? })
    }

    /// Takes just the segments of `order`, in that order. A plain file stays as it is.
    pub fn follow(&mut self, order: &Order) -> Result<()> {
        let Some(ids) = &self.ids else { return Ok(()) };
        let (file, leader) = (self.file.clone(), &order.file);
        let own: FxHashSet<_> = ids.iter().collect();
        if ids.len() == order.ids.len() && !order.ids.iter().any(|id| own.contains(id)) {
            events::warn(format_args!(
                "{file} and {leader} share no document and segment id, so they are paired in order"
            ));
            return Ok(());
        }
        if let Some(SegmentId { document, segment, .. }) =
            order.ids.iter().find(|id| !own.contains(id))
        {
            return Err(Error::new(format!(
                "{file} lacks segment {segment} of document {document:?}, which {leader} has"
            ))
            .remedy("check that both are of the same test set, and whole"));
        }
        let surplus = ids.len() - order.ids.len();
        if surplus > 0 {
            let segments = counted(surplus, "segment");
            events::warn(format_args!("{file}: left out {segments} that {leader} lacks"));
        }
        self.sort_as(order);
        self.lines.truncate(order.ids.len());
        self.ids = Some(order.ids.clone());
        Ok(())
    }

    pub fn normalize(&mut self) {
        self.lines = std::mem::take(&mut self.lines).into_iter().map(normalize).collect();
    }

    pub fn size(&self) -> (&Path, usize) {
        (Path::new(&self.file), self.lines.len())
    }

    pub fn is_blank_after(&self, count: usize) -> bool {
        self.lines.iter().skip(count).all(|line| line.trim().is_empty())
    }

    /// Drops the lines after the first `count`, which must be blank, with a warning.
    pub fn cut_blank_end(&mut self, count: usize) {
        if self.lines.len() > count {
            aligned::warn_of_blank_end(&self.file, self.lines.len() - count);
            self.lines.truncate(count);
        }
    }

    /// Segments that `order` lacks go last.
    pub(super) fn sort_as(&mut self, order: &Order) {
        let place: FxHashMap<_, _> = order.ids.iter().zip(0_usize..).collect();
        self.rearrange(|segments| {
            segments.sort_by_cached_key(|(id, _)| place.get(id).copied().unwrap_or(usize::MAX));
        });
    }

    pub(super) fn retain(&mut self, is_kept: impl Fn(&SegmentId) -> bool) {
        self.rearrange(|segments| segments.retain(|(id, _)| is_kept(id)));
    }

    fn rearrange(&mut self, change: impl FnOnce(&mut Vec<(SegmentId, String)>)) {
        let Some(ids) = &mut self.ids else { return };
        let mut segments = ids.drain(..).zip(self.lines.drain(..)).collect();
        change(&mut segments);
        (*ids, self.lines) = segments.into_iter().unzip();
    }

    pub(super) fn ids(&self) -> &[SegmentId] {
        self.ids.as_deref().unwrap_or_default()
    }

    /// Whether `name` is its language, its translator or its system.
    pub(super) fn is_called(&self, name: &str) -> bool {
        let is_language = |own: &String| Language::new(own).covers(&Language::new(name));
        self.label == name || self.language.as_ref().is_some_and(is_language)
    }

    pub(super) fn describe(&self) -> String {
        let language = self.language.as_ref().map(|it| format!(" ({it})")).unwrap_or_default();
        match self.role {
            Role::Source => format!("the source{language}"),
            Role::Reference => format!("reference {}{language}", self.label),
            Role::System => format!("system {}{language}", self.label),
        }
    }

    pub(super) fn into_lines(self) -> Result<Lines> {
        Lines::of(self.file, &self.lines)
    }
}

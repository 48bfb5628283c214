//! Reading alignments, and keeping them true when their texts change.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Alignment;

/// How many bytes may lie between one token and the next.
const LONGEST_SKIP: usize = 40;

/// Puts a protected span, known by its index, in place of a range of a text.
pub(super) struct Edit<'a> {
    pub span: usize,
    pub text: &'a str,
    pub range: Range<usize>,
}

#[derive(PartialEq, Eq, Hash)]
enum Origin {
    Token(usize),
    Span(usize),
}

impl Alignment {
    /// `[source, target]` for each target token and the source token that weighs most in it.
    pub fn links(&self) -> Vec<[usize; 2]> {
        let mut links = Vec::new();
        for (target, row) in self.weights.iter().enumerate() {
            let most = row.iter().map(|&(_, weight)| weight).fold(f32::MIN_POSITIVE, f32::max);
            links.extend(
                row.iter().filter(|&&(_, weight)| weight == most).map(|&(at, _)| [at, target]),
            );
        }
        links.sort_unstable();
        links
    }

    pub fn weight(&self, target: usize, source: usize) -> f32 {
        self.weights[target]
            .iter()
            .find(|&&(at, _)| at == source)
            .map_or(0.0, |&(_, weight)| weight)
    }

    /// The first and the last of the target tokens that draw most on a source token.
    pub(super) fn targets_of(&self, source: usize) -> Option<(usize, usize)> {
        let column = || (0..self.weights.len()).map(|target| self.weight(target, source));
        let most = column().fold(f32::MIN_POSITIVE, f32::max);
        Some((
            column().position(|weight| weight == most)?,
            column().rposition(|weight| weight == most)?,
        ))
    }

    /// The alignment after edits, which are in the order of their texts, on both sides.
    pub(super) fn edited(&self, source: (&str, &[Edit]), target: (&str, &[Edit])) -> Self {
        let (source, columns) = splice(&self.source, source.0, source.1);
        let (target, rows) = splice(&self.target, target.0, target.1);
        let places: FxHashMap<Origin, usize> = columns.into_iter().zip(0..).collect();
        let moved = |origin, weight| Some((*places.get(&origin)?, weight));
        let weights = |row| -> Vec<_> {
            match row {
                Origin::Token(row) => self.weights[row]
                    .iter()
                    .filter_map(|&(at, weight)| moved(Origin::Token(at), weight))
                    .collect(),
                span => moved(span, 1.0).into_iter().collect(),
            }
        };
        Self { source, target, weights: rows.into_iter().map(weights).collect() }
    }

    /// The alignment of sentences that follow each other.
    pub(super) fn joined(parts: &[&Self]) -> Self {
        let mut whole = Self::default();
        for part in parts {
            for row in &part.weights {
                whole.weights.push(
                    row.iter().map(|&(at, weight)| (whole.source.len() + at, weight)).collect(),
                );
            }
            whole.source.extend_from_slice(&part.source);
            whole.target.extend_from_slice(&part.target);
        }
        whole
    }
}

/// Where each token stands in `text`. One that is spelled otherwise there gets an empty range.
pub(super) fn locate(tokens: &[String], text: &str) -> Vec<Range<usize>> {
    let mut cursor = 0;
    let find = |token: &String| {
        let starts = (cursor..text.len()).take(LONGEST_SKIP);
        let found = starts.filter(|&start| text.is_char_boundary(start)).find_map(|start| {
            let mut rest = text[start..].chars();
            let is_next = |wanted: char| {
                rest.next().is_some_and(|next| next.to_lowercase().eq(wanted.to_lowercase()))
            };
            token.chars().all(is_next).then(|| start..text.len() - rest.as_str().len())
        });
        let range = found.unwrap_or(cursor..cursor);
        cursor = range.end;
        range
    };
    tokens.iter().map(find).collect()
}

fn splice(tokens: &[String], text: &str, edits: &[Edit]) -> (Vec<String>, Vec<Origin>) {
    let spans = edits.iter().map(|edit| (edit.range.start, edit.text, Origin::Span(edit.span)));
    let is_replaced = |token: &Range<usize>| {
        let mut ranges = edits.iter().map(|edit| &edit.range);
        ranges.any(|edit| edit.start < token.end && token.start < edit.end && !edit.is_empty())
    };
    let kept = (locate(tokens, text).into_iter().enumerate())
        .filter(|(_, range)| !is_replaced(range))
        .map(|(index, range)| (range.start, &*tokens[index], Origin::Token(index)));
    let mut all: Vec<_> = spans.chain(kept).collect();
    all.sort_by_key(|&(start, ..)| start);
    all.into_iter().map(|(_, text, origin)| (text.to_owned(), origin)).unzip()
}

//! Reading alignments, and keeping them true when their texts change.

use std::ops::Range;

use super::Alignment;

/// How many bytes may lie between one token and the next.
const LONGEST_SKIP: usize = 40;

/// Puts a protected span, known by its index, in place of a range of a text.
pub(super) struct Edit<'a> {
    pub span: usize,
    pub text: &'a str,
    pub range: Range<usize>,
}

enum Origin {
    Token(usize),
    Span(usize),
}

impl Alignment {
    /// `[source, target]` for each target token and the source token that weighs most in it.
    pub fn links(&self) -> Vec<[usize; 2]> {
        let mut links = Vec::new();
        for (target, row) in self.weights.iter().enumerate() {
            let most = row.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
            links.extend((0..row.len()).filter(|&at| row[at] == most).map(|at| [at, target]));
        }
        links.sort_unstable();
        links
    }

    /// The first and the last of the target tokens that draw most on a source token.
    pub(super) fn targets_of(&self, source: usize) -> Option<(usize, usize)> {
        let column = || self.weights.iter().map(|row| row.get(source).copied().unwrap_or(0.0));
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
        let weight = |row: &Origin, column: &Origin| match (row, column) {
            (Origin::Token(row), Origin::Token(column)) => self.weights[*row][*column],
            (Origin::Span(row), Origin::Span(column)) => f32::from(row == column),
            _ => 0.0,
        };
        let weights =
            rows.iter().map(|row| columns.iter().map(|column| weight(row, column)).collect());
        Self { source, target, weights: weights.collect() }
    }

    /// The alignment of sentences that follow each other.
    pub(super) fn joined(parts: &[&Self]) -> Self {
        let width = parts.iter().map(|part| part.source.len()).sum();
        let mut whole = Self::default();
        for part in parts {
            for row in &part.weights {
                let mut padded = vec![0.0; whole.source.len()];
                padded.extend(row);
                padded.resize(width, 0.0);
                whole.weights.push(padded);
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

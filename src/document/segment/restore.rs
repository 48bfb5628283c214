//! The translation of a [`Line`] as text and markup again.
//!
//! What comes back is not trusted: it has to hold each tag once, well nested.

use super::edges::{is_space, take_end, take_start};
use super::line::{Hidden, Line, TAG};
use super::{Inline, append, gaps, plain_text};

/// A part of the translation. Numbers are indices of `hidden`, or of `gaps`.
enum Node {
    Text(String),
    Alone(usize),
    Pair(usize, Vec<Node>),
    Gap(usize),
}

impl Line {
    /// `None` if the tags of `translation` are not those of the line, or its breaks find no room.
    pub fn restore(&self, translation: &str) -> Option<Vec<Inline>> {
        self.content_of(self.parse(translation)?)
    }

    fn parse(&self, translation: &str) -> Option<Vec<Node>> {
        let places = gaps::place(&self.gaps, &self.text, translation)?;
        let mut places =
            places.into_iter().enumerate().filter_map(|(gap, at)| Some((gap, at?))).peekable();
        let mut add_text = |nodes: &mut Vec<Node>, mut start: usize, end: usize| {
            while let Some((gap, at)) = places.next_if(|&(_, at)| at < end) {
                nodes.extend([Node::Text(translation[start..at].into()), Node::Gap(gap)]);
                start = at + usize::from(translation[at..].starts_with(' '));
            }
            nodes.push(Node::Text(translation[start..end].into()));
        };
        // Marks keep their order, since some are the two ends of a range.
        let mut marks = (0..self.hidden.len()).filter(|&index| self.hidden[index].is_mark());
        let mut is_seen = vec![false; self.hidden.len()];
        let (mut nodes, mut open, mut done) = (Vec::new(), Vec::new(), 0);
        for found in TAG.captures_iter(translation) {
            let (tag, [number]) = found.extract();
            let index = number.parse::<usize>().ok()?.checked_sub(1)?;
            add_text(&mut nodes, done, found.get_match().start());
            done = found.get_match().end();
            if tag.starts_with("</") {
                let (_, outer) = open.pop().filter(|(opened, _)| *opened == index)?;
                let inner = std::mem::replace(&mut nodes, outer);
                self.close_pair(index, inner, &mut nodes);
                continue;
            }
            let hidden = self.hidden.get(index).filter(|hidden| hidden.tag(index) == tag)?;
            if std::mem::replace(&mut is_seen[index], true) {
                return None;
            }
            match hidden {
                Hidden::Pair { .. } => open.push((index, std::mem::take(&mut nodes))),
                Hidden::Word(_) => nodes.push(Node::Alone(index)),
                Hidden::Mark(_) | Hidden::Break(_) => nodes.push(Node::Alone(marks.next()?)),
            }
        }
        add_text(&mut nodes, done, translation.len());
        (open.is_empty() && !is_seen.contains(&false)).then_some(nodes)
    }

    /// A pair gives up the markup that it did not hold in the source: no link may hold another.
    fn close_pair(&self, index: usize, inner: Vec<Node>, nodes: &mut Vec<Node>) {
        let Hidden::Pair { end, .. } = self.hidden[index] else { return };
        let is_foreign = |node: &Node| matches!(node, Node::Alone(other) | Node::Pair(other, _) if !(index..end).contains(other));
        let (marks, mut inner): (Vec<_>, Vec<_>) = inner.into_iter().partition(|node| {
            is_foreign(node) && matches!(node, Node::Alone(other) if self.hidden[*other].is_mark())
        });
        let (mut start, mut longest, mut most) = (0, 0..0, None);
        for stretch in inner.split(is_foreign) {
            let length = Some(stretch.iter().map(Node::length).sum::<usize>());
            if length > most {
                (longest, most) = (start..start + stretch.len(), length);
            }
            start += stretch.len() + 1;
        }
        let after = inner.split_off(longest.end);
        let kept = inner.split_off(longest.start);
        nodes.extend(inner.into_iter().chain([Node::Pair(index, kept)]).chain(after).chain(marks));
    }

    fn content_of(&self, nodes: Vec<Node>) -> Option<Vec<Inline>> {
        let (mut content, mut nodes) = (Vec::new(), nodes.into_iter().peekable());
        while let Some(node) = nodes.next() {
            let (index, inner) = match node {
                Node::Text(text) => {
                    append(&mut content, [Inline::Text(text)]);
                    continue;
                }
                Node::Gap(index) => {
                    append(&mut content, self.gaps[index].content.clone());
                    continue;
                }
                Node::Alone(index) => (index, Vec::new()),
                Node::Pair(index, inner) => (index, inner),
            };
            let mut next = match nodes.peek_mut() {
                Some(Node::Text(text)) => Some(text),
                _ => None,
            };
            match &self.hidden[index] {
                Hidden::Word(kept) | Hidden::Mark(kept) => append(&mut content, kept.clone()),
                Hidden::Break(kept) => {
                    if let Some(Inline::Text(text)) = content.last_mut() {
                        text.truncate(text.trim_end_matches(' ').len());
                    }
                    next.iter_mut().for_each(|text| **text = text.trim_start().to_owned());
                    append(&mut content, kept.clone());
                }
                Hidden::Pair { pair, marks_at_end, has_words, .. } => {
                    let mut words = self.content_of(inner)?;
                    append(&mut content, take_start(&mut words, is_space));
                    let mut after = take_end(&mut words, is_space);
                    if *has_words && !plain_text(&words).contains(char::is_alphanumeric) {
                        let next = next.filter(|_| words.is_empty());
                        after = [std::mem::take(&mut words), after].concat();
                        words.push(Inline::Text(neighbouring_word(&mut content, next)?));
                    }
                    let mut pair = pair.clone();
                    append(&mut pair.content, words.into_iter().chain(marks_at_end.clone()));
                    append(&mut content, [Inline::Pair(pair)].into_iter().chain(after));
                }
            }
        }
        Some(content)
    }
}

impl Node {
    fn length(&self) -> usize {
        match self {
            Self::Text(text) => text.chars().filter(|next| !next.is_whitespace()).count(),
            Self::Pair(_, inner) => 1 + inner.iter().map(Self::length).sum::<usize>(),
            Self::Alone(_) => 1,
            Self::Gap(_) => 0,
        }
    }
}

/// Takes a word for a pair that came back with none, since nobody could click on such a link.
fn neighbouring_word(before: &mut Vec<Inline>, after: Option<&mut String>) -> Option<String> {
    if let Some(after) = after.filter(|text| text.trim_start().starts_with(char::is_alphanumeric)) {
        let start = after.len() - after.trim_start().len();
        let end = after.len() - after[start..].trim_start_matches(char::is_alphanumeric).len();
        let taken: String = after.drain(..end).collect();
        if !matches!(before.last(), Some(Inline::Text(text)) if text.ends_with(' ')) {
            append(before, [Inline::Text(taken[..start].into())]);
        }
        return Some(taken[start..].into());
    }
    let Some(Inline::Text(before)) = before.last_mut() else { return None };
    let start = before.trim_end().trim_end_matches(|next: char| !next.is_whitespace()).len();
    Some(before.split_off(start).trim_end().to_owned()).filter(|word| !word.is_empty())
}

//! Giving a translation the capitals that `case` took from its source.

use std::ops::Range;

use super::alignment::locate;
use super::restore::around_contraction;
use super::{Alignment, Hypothesis};
use crate::text::characters::{capitalized, is_cased, is_in_word};

/// A headline leaves words of up to this many letters as they are.
const LONGEST_SMALL_WORD: usize = 3;

/// How a source was written. Its `fixed` words, such as units, keep their spelling.
#[derive(Clone, Default)]
pub enum Casing {
    #[default]
    Usual,
    Capitals {
        fixed: Vec<String>,
    },
    Title {
        has_small_words: bool,
        fixed: Vec<String>,
    },
    Words(Vec<Emphasis>),
}

/// Words in capitals that follow each other.
#[derive(Clone)]
pub struct Emphasis {
    /// Each in lower case, with how often it stands earlier in the sentence.
    pub words: Vec<(String, usize)>,
}

impl Casing {
    pub fn needs_alignment(&self) -> bool {
        matches!(self, Self::Words(_))
    }

    pub fn apply(&self, hypothesis: &mut Hypothesis) {
        let Hypothesis { text, alignment, .. } = hypothesis;
        let emphasised = match (self, &alignment) {
            (Self::Usual, _) | (Self::Words(_), None) => return,
            (Self::Words(all), Some(alignment)) => {
                all.iter().flat_map(|emphasis| emphasis.places(alignment, text)).collect()
            }
            _ => Vec::new(),
        };
        let respell = |word: &str, at: usize| self.respell(word, &text[..at], &emphasised);
        if let Some(Alignment { target, .. }) = alignment {
            let places = locate(target, text);
            for (token, place) in target.iter_mut().zip(places).filter(|(_, it)| !it.is_empty()) {
                *token = respell(&text[place.clone()], place.start);
            }
        }
        let (mut recased, mut at) = (String::new(), 0);
        for piece in text.split_inclusive(|next| !is_in_word(next)) {
            let word = piece.trim_end_matches(|last| !is_in_word(last));
            recased.extend([&respell(word, at), &piece[word.len()..]]);
            at += piece.len();
        }
        *text = recased;
    }

    fn respell(&self, word: &str, before: &str, emphasised: &[Range<usize>]) -> String {
        if let Self::Capitals { fixed } | Self::Title { fixed, .. } = self
            && let Some(same) = fixed.iter().find(|it| it.to_lowercase() == word.to_lowercase())
        {
            return same.clone();
        }
        let is_ending = before.strip_suffix(['\'', '’']).is_some_and(|it| it.ends_with(is_in_word));
        match self {
            Self::Capitals { .. } => word.to_uppercase(),
            Self::Title { has_small_words, .. } => {
                let is_small = *has_small_words && word.chars().count() <= LONGEST_SMALL_WORD;
                if is_small || is_ending { word.to_owned() } else { capitalized(word) }
            }
            _ if emphasised.iter().any(|place| place.contains(&before.len())) => {
                word.to_uppercase()
            }
            _ => word.to_owned(),
        }
    }
}

impl Emphasis {
    /// Where its translation stands in `text`.
    fn places(&self, alignment: &Alignment, text: &str) -> Vec<Range<usize>> {
        let Alignment { source, target, .. } = alignment;
        let same = |tokens: &[String], word: &str, earlier: usize| {
            (0..tokens.len()).filter(|&at| tokens[at].to_lowercase() == word).nth(earlier)
        };
        let sources: Vec<usize> =
            self.words.iter().filter_map(|(word, earlier)| same(source, word, *earlier)).collect();
        let words = || (0..target.len()).filter(|&at| target[at].contains(is_cased));
        let heaviest = |&from: &usize| {
            let weight = |at: &usize| alignment.weight(*at, from);
            words().filter(|at| weight(at) > 0.0).max_by(|a, b| weight(a).total_cmp(&weight(b)))
        };
        let targets: Vec<usize> = match &self.words[..] {
            [(word, earlier)] => {
                Vec::from_iter(same(target, word, *earlier).or_else(|| heaviest(sources.first()?)))
            }
            _ => {
                let linked =
                    alignment.links().into_iter().filter(|[from, _]| sources.contains(from));
                linked.map(|[_, to]| to).chain(sources.iter().filter_map(heaviest)).collect()
            }
        };
        let places = locate(target, text);
        let whole = |at: usize| {
            around_contraction(text, places[at].start).start
                ..around_contraction(text, places[at].end).end
        };
        targets.into_iter().map(whole).collect()
    }
}

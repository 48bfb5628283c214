//! Checking a translation against its source, and translating again where it has lost something.
//!
//! A sentence makes demands: its amounts, its glossary terms, and its brackets and quotes.
//! A translation that meets them is left alone. For each that it misses, the source is revised
//! with a stronger remedy, and the translation that misses the fewest is kept.

use std::ops::Range;

use rayon::prelude::*;

use super::attempts::{Attempts, Task};
use super::mask::Sentence;
use super::recase::Casing;
use super::revise::Replacement;
use super::{Translated, nouns};
use crate::Result;
use crate::text::amounts::{self, Amount};
use crate::text::characters::capitalized;
use crate::text::glossary::{self, Term};
use crate::text::placeholders::Kind;
use crate::text::punctuation;

/// A remedy for one demand may break another, so there are more rounds than remedies.
const MOST_ROUNDS: usize = 4;

/// A sentence as it was typed, and as the system reads it, which differs in case alone.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub typed: &'a Sentence,
    pub task: Task<'a>,
    /// Whether its line has other sentences.
    pub has_neighbours: bool,
}

enum Demand<'a> {
    /// With its place among all the amounts of the sentence.
    Amount(usize, Amount),
    Term(Term<'a>),
    /// A round bracket, or a quote whose other half is in another sentence.
    Mark(Range<usize>),
}

#[derive(Clone, Copy, PartialEq)]
enum Remedy {
    None,
    /// The target term stands in the source, for the model to copy (Song et al. 2019).
    Inline,
    /// It becomes a protected span.
    Protect,
}

/// What a translation has missed.
#[derive(Default)]
struct Faults {
    /// By their indices.
    demands: Vec<usize>,
    has_invented_number: bool,
}

/// A sentence whose translations so far all have faults.
struct Repair<'a> {
    index: usize,
    source: Source<'a>,
    /// In order and apart.
    demands: Vec<Demand<'a>>,
    remedies: Vec<Remedy>,
    latest: Faults,
    /// Those of the translation that is kept.
    fewest: usize,
}

/// Replaces each of `results` that has faults by a better one, and notes the faults that remain.
pub fn repair(
    attempts: &mut Attempts,
    sources: &[Source],
    results: &mut [Translated],
) -> Result<()> {
    let (translator, options) = (attempts.translator, attempts.options);
    let start = |(index, (source, result)): (usize, (&Source<'_>, &mut Translated))| {
        let terms =
            options.glossary.as_ref().map_or_else(Vec::new, |it| it.find(&source.typed.text));
        let demands = demands(source, terms);
        let faults = faults(source, &demands, &result.hypotheses[0].text);
        note(&demands, &faults, result);
        (faults.count() > 0).then_some((index, demands, faults))
    };
    let faulty: Vec<_> =
        sources.par_iter().zip(&mut *results).enumerate().filter_map(start).collect();
    let mut repairs: Vec<Repair> = (faulty.into_iter())
        .map(|(index, demands, latest)| {
            let remedies = vec![Remedy::None; demands.len()];
            Repair {
                index,
                source: sources[index],
                demands,
                remedies,
                fewest: latest.count(),
                latest,
            }
        })
        .collect();
    for _ in 0..MOST_ROUNDS {
        let mut revised = Vec::new();
        for mut repair in std::mem::take(&mut repairs) {
            if repair.strengthen(attempts) {
                let sentence = repair.revised(attempts)?;
                if !sentence.has_words() {
                    let whole = Translated::copy_of(&sentence.text);
                    repair.consider(whole, results);
                } else if sentence.fits(translator) {
                    revised.push(sentence);
                    repairs.push(repair);
                }
            }
        }
        let tasks: Vec<Task> = (repairs.iter().zip(&revised))
            .map(|(repair, sentence)| Task { sentence, ..repair.source.task })
            .collect();
        for (repair, result) in repairs.iter_mut().zip(attempts.translate(&tasks)?) {
            repair.consider(result, results);
        }
    }
    Ok(())
}

fn demands<'a>(source: &Source, terms: Vec<Term<'a>>) -> Vec<Demand<'a>> {
    let Sentence { text, is_basic, .. } = source.typed;
    let mut all: Vec<Demand> = terms.into_iter().map(Demand::Term).collect();
    if !is_basic {
        all.extend(
            amounts::find(&source.typed.without_code())
                .into_iter()
                .enumerate()
                .map(|(at, it)| Demand::Amount(at, it)),
        );
        let mut marks =
            if source.has_neighbours { punctuation::unpaired(text) } else { Vec::new() };
        marks.extend(text.match_indices(['(', ')']).map(|(at, _)| at));
        all.extend(marks.into_iter().map(|at| Demand::Mark(at..text.ceil_char_boundary(at + 1))));
    }
    all.retain(|demand| source.typed.can_replace(demand.range()));
    // Of those that overlap, a term wins.
    let mut apart: Vec<Demand> = Vec::new();
    for demand in all {
        let place = apart.partition_point(|other| other.range().end <= demand.range().start);
        if apart.get(place).is_none_or(|next| next.range().start >= demand.range().end) {
            apart.insert(place, demand);
        }
    }
    apart
}

fn faults(source: &Source, demands: &[Demand], translation: &str) -> Faults {
    let text = &source.typed.text;
    let has_amounts = demands.iter().any(|demand| matches!(demand, Demand::Amount(..)));
    let verdict = match has_amounts {
        true => amounts::check(
            &source.typed.without_code(),
            &source.typed.translation_without_code(translation),
        ),
        false => Default::default(),
    };
    let terms = demands.iter().filter_map(|demand| match demand {
        Demand::Term(term) => Some(term),
        _ => None,
    });
    let targets = || terms.clone().flat_map(|term| &term.targets);
    let mut used = glossary::are_used(terms.clone(), translation).into_iter();
    let is_missed = |&index: &usize| match &demands[index] {
        Demand::Amount(place, _) => verdict.lost.contains(place),
        Demand::Term(_) => used.next() == Some(false),
        Demand::Mark(range) => {
            let mark = &text[range.clone()];
            let (found, wanted) = (translation.matches(mark).count(), text.matches(mark).count());
            match mark {
                "(" | ")" => {
                    found + translation.matches(if mark == "(" { '（' } else { '）' }).count()
                        < wanted
                }
                // The others may be apostrophes.
                "'" | "’" => found == 0,
                _ => found != wanted,
            }
        }
    };
    Faults {
        demands: (0..demands.len()).filter(is_missed).collect(),
        // A term may bring a number of its own.
        has_invented_number: verdict.has_invented
            && !targets().any(|it| it.contains(char::is_numeric)),
    }
}

fn note(demands: &[Demand], faults: &Faults, result: &mut Translated) {
    let missed = || faults.demands.iter().map(|&index| &demands[index]);
    let has_wrong_number = missed().any(|demand| matches!(demand, Demand::Amount(..)));
    result.repairs.wrong_numbers += usize::from(has_wrong_number || faults.has_invented_number);
    result.repairs.missing_terms +=
        missed().filter(|demand| matches!(demand, Demand::Term(_))).count();
}

impl Demand<'_> {
    fn range(&self) -> &Range<usize> {
        match self {
            Self::Amount(_, Amount { range, .. })
            | Self::Term(Term { range, .. })
            | Self::Mark(range) => range,
        }
    }
}

impl Faults {
    fn count(&self) -> usize {
        self.demands.len() + usize::from(self.has_invented_number)
    }
}

impl Repair<'_> {
    /// Takes the next remedy for each of the latest faults, and says whether there was any.
    fn strengthen(&mut self, attempts: &Attempts) -> bool {
        let before = self.remedies.clone();
        for (index, (demand, remedy)) in self.demands.iter().zip(&mut self.remedies).enumerate() {
            let is_suspect =
                self.latest.has_invented_number && matches!(demand, Demand::Amount(..));
            if !self.latest.demands.contains(&index) && !is_suspect {
                continue;
            }
            let can_inline = |term: &Term| {
                term.targets[0] != &self.source.task.sentence.text[term.range.clone()]
                    && term.targets[0]
                        .chars()
                        .all(|next| next == ' ' || attempts.translator.knows(next))
            };
            *remedy = match demand {
                Demand::Term(term) if *remedy == Remedy::None && can_inline(term) => Remedy::Inline,
                _ => Remedy::Protect,
            };
        }
        self.remedies != before
    }

    fn revised(&self, attempts: &mut Attempts) -> Result<Sentence> {
        let (typed, read) = (&self.source.typed.text, self.source.task.sentence);
        let mut replacements = Vec::new();
        for (demand, &remedy) in self.demands.iter().zip(&self.remedies) {
            let range = demand.range().clone();
            let found = &typed[range.clone()];
            let (text, kind) = match demand {
                _ if remedy == Remedy::None => continue,
                Demand::Amount(_, amount) if amount.digits.is_empty() => {
                    (found.to_owned(), Kind::Name)
                }
                Demand::Amount(_, amount) if amount.depends_on_language(typed) => {
                    let conversion = nouns::conversion(attempts.nouns(self.source.task.language)?);
                    (
                        conversion.map_or(found.to_owned(), |it| amount.converted(typed, it)),
                        Kind::Amount,
                    )
                }
                Demand::Amount(..) => (found.to_owned(), Kind::Amount),
                Demand::Mark(_) if found == "(" => (found.to_owned(), Kind::OpeningTag),
                Demand::Mark(_) if found == ")" => (found.to_owned(), Kind::ClosingTag),
                Demand::Mark(_) => (found.to_owned(), Kind::Symbol),
                Demand::Term(Term { targets, .. }) => {
                    let is_first = range.start == 0 && found.starts_with(char::is_uppercase);
                    let text = match read.casing {
                        Casing::Capitals { .. } if remedy == Remedy::Protect => {
                            targets[0].to_uppercase()
                        }
                        _ if is_first && !targets[0].contains(char::is_uppercase) => {
                            capitalized(targets[0])
                        }
                        _ => targets[0].to_owned(),
                    };
                    (text, Kind::Name)
                }
            };
            replacements.push(Replacement {
                range,
                text,
                kind: (remedy == Remedy::Protect).then_some(kind),
            });
        }
        Ok(read.replacing(&replacements))
    }

    fn consider(&mut self, mut result: Translated, results: &mut [Translated]) {
        // A copy has all the numbers of its source, but is no translation.
        if result.repairs.untranslated == 0 {
            self.latest = faults(&self.source, &self.demands, &result.hypotheses[0].text);
            if self.latest.count() < self.fewest {
                note(&self.demands, &self.latest, &mut result);
                (self.fewest, results[self.index]) = (self.latest.count(), result);
            }
        }
    }
}

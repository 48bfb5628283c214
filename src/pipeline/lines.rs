//! Lines in, as many lines out: plan, mask, translate, restore, join.

use std::collections::hash_map::{Entry, HashMap};
use std::ops::AddAssign;

use rayon::prelude::*;

use super::join::Parts;
use super::mask::{Attempt, Mask, Sentence};
use super::nouns::{self, Noun};
use super::plan::Plan;
use super::restore::restore;
use super::{Hypothesis, Options, REACHED_LIMIT, Translator};
use crate::Result;
use crate::text::characters::is_line_break;
use crate::text::tags;

/// Each starts at another noun.
const NOUN_ATTEMPTS: usize = 2;

pub struct Translated {
    /// Best first; at least one.
    pub hypotheses: Vec<Hypothesis>,
    pub repairs: Repairs,
}

/// What it took to lose nothing in the best translation of a line.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Repairs {
    /// Sentences that were translated in parts.
    pub too_long: usize,
    /// Sentences whose translation the length limit ended.
    pub reached_limit: usize,
    /// Sentences that were copied because their translation was blank.
    pub untranslated: usize,
    /// Lines that were copied because each word has a letter that the system never saw.
    pub unknown_script: usize,
    /// Spans inside sentences that were hidden from the system and put back.
    pub protected: usize,
    /// Those of them that went to the end of the sentence for want of a better place.
    pub appended: usize,
}

impl AddAssign for Repairs {
    fn add_assign(&mut self, other: Self) {
        self.too_long += other.too_long;
        self.reached_limit += other.reached_limit;
        self.untranslated += other.untranslated;
        self.unknown_script += other.unknown_script;
        self.protected += other.protected;
        self.appended += other.appended;
    }
}

/// Gives each line its hypotheses, best first: at least one, at most `options.n_best`.
pub fn translate_lines(
    translator: &dyn Translator,
    lines: &[&str],
    options: &Options,
) -> Result<Vec<Vec<Hypothesis>>> {
    let translated = translate_with_repairs(translator, lines, options)?;
    Ok(translated.into_iter().map(|line| line.hypotheses).collect())
}

/// As [`translate_lines`], for callers that warn the user.
pub fn translate_with_repairs(
    translator: &dyn Translator,
    lines: &[&str],
    options: &Options,
) -> Result<Vec<Translated>> {
    if options.raw {
        return super::raw::translate(translator, lines, options);
    }
    let choice = translator.choice(options)?;
    let lines: Vec<_> = lines.iter().map(|line| choice.read(line)).collect::<Result<_>>()?;
    let plan = |&(_, line): &(_, &str)| Plan::new(line, translator, options.split_sentences);
    let plans: Vec<Plan> = lines.par_iter().map(plan).collect();
    let (sentences, languages): (Vec<&Sentence>, Vec<Option<&str>>) = (plans.iter().zip(&lines))
        .flat_map(|(plan, &(language, _))| plan.sentences.iter().map(move |one| (one, language)))
        .unzip();
    let mut translated =
        translate_sentences(translator, &sentences, &languages, options)?.into_iter();
    let join = |plan: &Plan| {
        let mut repairs = Repairs {
            too_long: plan.too_long,
            unknown_script: plan.is_unreadable.into(),
            ..Repairs::default()
        };
        let mut sentences = Vec::new();
        for sentence in translated.by_ref().take(plan.sentences.len()) {
            repairs += sentence.repairs;
            sentences.push(sentence.hypotheses);
        }
        let parts = Parts { gaps: &plan.gaps, sentences, pretokenized: translator.pretokenized() };
        Translated { hypotheses: parts.join(options.n_best), repairs }
    };
    Ok(plans.iter().map(join).collect())
}

/// A sentence with no spans is done at the first attempt.
fn translate_sentences(
    translator: &dyn Translator,
    sentences: &[&Sentence],
    languages: &[Option<&str>],
    options: &Options,
) -> Result<Vec<Translated>> {
    let results = sentences.iter().map(|_| None).collect();
    let mut work = Work { translator, sentences, languages, options, results };
    work.attempt(|_| Some(Attempt::Names))?;
    let mut nouns: HashMap<Option<&str>, Vec<Noun>> = HashMap::new();
    for index in work.unfinished().filter(|&index| sentences[index].has_names()) {
        if let Entry::Vacant(place) = nouns.entry(languages[index]) {
            place.insert(nouns::learn(translator, languages[index], options)?);
        }
    }
    for skipped in 0..NOUN_ATTEMPTS {
        work.attempt(|index| {
            let nouns = nouns.get(&languages[index]).filter(|_| sentences[index].has_names())?;
            nouns.get(skipped..).map(Attempt::Nouns)
        })?;
    }
    work.attempt(|_| Some(Attempt::Numbers))?;
    work.attempt(|_| Some(Attempt::Removal))?;
    let copy = |sentence: &Sentence| Translated {
        hypotheses: vec![Hypothesis { text: sentence.text.clone(), ..Hypothesis::default() }],
        repairs: Repairs { untranslated: 1, ..Repairs::default() },
    };
    let results = work.results.into_iter().zip(sentences);
    Ok(results.map(|(result, sentence)| result.unwrap_or_else(|| copy(sentence))).collect())
}

/// Sentences with their target languages, and the translations so far.
struct Work<'a> {
    translator: &'a dyn Translator,
    sentences: &'a [&'a Sentence],
    languages: &'a [Option<&'a str>],
    options: &'a Options,
    results: Vec<Option<Translated>>,
}

impl Work<'_> {
    fn unfinished(&self) -> impl Iterator<Item = usize> {
        (0..self.results.len()).filter(|&index| self.results[index].is_none())
    }

    /// Tries each unfinished sentence in the way that `attempt_for` gives for its index.
    fn attempt<'n>(&mut self, attempt_for: impl Fn(usize) -> Option<Attempt<'n>>) -> Result<()> {
        let Self { translator, sentences, languages, options, .. } = *self;
        let (aligned, plain): (Vec<(usize, Mask)>, Vec<_>) = (self.unfinished())
            .filter_map(|index| {
                Some((index, sentences[index].mask(attempt_for(index)?, translator)?))
            })
            .partition(|(_, mask)| options.alignment || mask.has_removals());
        for (masks, alignment) in [(plain, false), (aligned, true)] {
            if masks.is_empty() {
                continue;
            }
            let text = |(index, mask): &(usize, Mask)| match languages[*index] {
                Some(language) => tags::tagged(language, &mask.text),
                None => mask.text.clone(),
            };
            let texts: Vec<String> = masks.iter().map(text).collect();
            let texts: Vec<&str> = texts.iter().map(String::as_str).collect();
            let found = translator.translate(&texts, &Options { alignment, ..options.clone() })?;
            for ((index, mask), hypotheses) in masks.iter().zip(found) {
                self.results[*index] = unmask(sentences[*index], mask, hypotheses, options);
            }
        }
        Ok(())
    }
}

/// `None` when all hypotheses are blank or the best has lost a stand-in. Others that have are
/// left out.
fn unmask(
    sentence: &Sentence,
    mask: &Mask,
    hypotheses: Vec<Hypothesis>,
    options: &Options,
) -> Option<Translated> {
    let on_one_line = |found: Hypothesis| Hypothesis {
        text: found.text.replace(is_line_break, " ").trim().to_owned(),
        ..found
    };
    let mut restored = (hypotheses.into_iter().map(on_one_line))
        .filter(|found| !found.text.is_empty())
        .map(|found| restore(sentence, mask, found));
    let (best, mut repairs) = restored.next()??;
    repairs.reached_limit = best.details.contains_key(REACHED_LIMIT).into();
    let hypotheses = std::iter::once(best).chain(restored.flatten().map(|(found, _)| found));
    let as_asked = |found: Hypothesis| Hypothesis {
        alignment: found.alignment.filter(|_| options.alignment),
        ..found
    };
    Some(Translated { hypotheses: hypotheses.map(as_asked).collect(), repairs })
}

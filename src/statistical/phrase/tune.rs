//! Tuning: translate the validation set, add its n-best lists to the pool, optimise, and again.

use std::time::Instant;

use rayon::prelude::*;
use serde_json::{Map, Value};

use super::train::Outcome;
use super::{Job, Model};
use crate::corpus::Pair;
use crate::metrics::Tokenizer;
use crate::metrics::bleu::{References, Stats};
use crate::pipeline::{Hypothesis, Options, Translator, translate_lines};
use crate::statistical::mira::{Candidate, Pool};
use crate::{Result, events};

/// How many lines are translated between two looks at the clock.
const BATCH: usize = 128;
const VALUES: &str = "values";

/// The model, with nothing but the values of its features for details.
struct Terse<'a>(&'a Model);

impl Translator for Terse<'_> {
    fn translate(&self, sentences: &[&str], options: &Options) -> Result<Vec<Vec<Hypothesis>>> {
        let used = self.0.unit.features();
        Ok(self.0.hypotheses(sentences, options, |_, found| {
            let values = used.iter().map(|&feature| found.features[feature]).collect();
            Map::from_iter([(VALUES.to_owned(), values)])
        }))
    }

    fn pretokenized(&self) -> bool {
        self.0.pretokenized()
    }

    fn fits(&self, sentence: &str) -> bool {
        self.0.fits(sentence)
    }

    fn knows(&self, character: char) -> bool {
        self.0.knows(character)
    }
}

/// Adds up the features of a line, which may have been translated as several sentences.
fn add_values(details: &Map<String, Value>, sums: &mut [f32]) {
    let list = |key| details.get(key).and_then(Value::as_array).into_iter().flatten();
    for (sum, value) in sums.iter_mut().zip(list(VALUES).filter_map(Value::as_f64)) {
        *sum += value as f32;
    }
    list("sentences").filter_map(Value::as_object).for_each(|sentence| add_values(sentence, sums));
}

/// The n-best list of each validation pair, or `None` if time runs out.
fn n_best_lists(model: &Model, job: &Job, n_best: usize) -> Result<Option<Vec<Vec<Candidate>>>> {
    let tokenizer = match model.target.tokenizer.is_unspaced() {
        _ if job.pretokenized => Tokenizer::None,
        true => Tokenizer::Char,
        false => Tokenizer::V13a,
    };
    let feature_count = model.unit.features().len();
    let candidates = |(hypotheses, pair): (Vec<Hypothesis>, &Pair)| {
        let references = References::new(&[&pair.target], tokenizer);
        let candidate = |Hypothesis { text, details, .. }| {
            let mut features = vec![0.0; feature_count];
            add_values(&details, &mut features);
            Candidate { features, stats: references.stats(&text) }
        };
        hypotheses.into_iter().map(candidate).collect()
    };
    let mut lists = Vec::new();
    for pairs in job.valid.chunks(BATCH) {
        if job.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Ok(None);
        }
        let lines: Vec<&str> = pairs.iter().map(|pair| &*pair.source).collect();
        let found =
            translate_lines(&Terse(model), &lines, &Options { n_best, ..Options::default() })?;
        lists.par_extend(found.into_par_iter().zip(pairs).map(candidates));
    }
    Ok(Some(lists))
}

fn size(weights: &[f32]) -> f32 {
    weights.iter().map(|weight| weight.abs()).sum()
}

/// Stores the weights that translate the validation set best.
pub fn tune(model: &mut Model, job: &Job) -> Result<Outcome> {
    let mut outcome = Outcome { valid_bleu: None, rounds: Vec::new() };
    if job.valid.is_empty() {
        events::note("with no validation pairs, the weights keep their default values");
        return Ok(outcome);
    }
    let (rounds, used) = (job.settings.tune_rounds, model.unit.features());
    let mut pool = Pool::default();
    for round in 0..=rounds {
        let n_best = if round < rounds { job.settings.tune_n_best } else { 1 };
        let Some(lists) = n_best_lists(model, job, n_best)? else {
            let kept = if round > 0 { "best" } else { "default" };
            events::warn(format_args!("the time is up: tuning ends with the {kept} weights"));
            break;
        };
        let stats: Stats = lists.iter().map(|list| list[0].stats).sum();
        let bleu = stats.score();
        events::note(format_args!("tuning round {round} of {rounds}: validation BLEU {bleu:.2}"));
        outcome.rounds.push(bleu);
        if outcome.valid_bleu.is_none_or(|best| bleu > best) {
            outcome.valid_bleu = Some(bleu);
            model.save_config(job.folder)?;
        }
        if round == rounds || pool.add(lists) == 0 {
            break;
        }
        let start: Vec<f32> = used.iter().map(|&feature| model.weights[feature]).collect();
        let tuned = pool.optimize(&start, job.seed.wrapping_add(round as u64));
        // Scale changes no translation, but MIRA inflates it, and then its margins cease to count.
        let scale = size(&start) / size(&tuned).max(f32::EPSILON);
        used.iter()
            .zip(tuned)
            .for_each(|(&feature, weight)| model.weights[feature] = scale * weight);
    }
    Ok(outcome)
}

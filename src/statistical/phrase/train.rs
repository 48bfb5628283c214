//! From sentence pairs to a model folder.

use std::path::Path;
use std::time::Instant;

use super::classes;
use super::language_models::{BILINGUAL, CLASS, LanguageModels, WORD};
use super::model::{Language, Model};
use super::settings::{PhraseSettings, Unit};
use super::table::{AlignedCorpus, Table};
use crate::align::{self, Aligner, Side};
use crate::corpus::{self, Pair, ReadOptions};
use crate::events::{self, counted};
use crate::lm::{LanguageModel, Smoothing};
use crate::metrics::Tokenizer;
use crate::statistical::tuning::{Outcome, Tuning};
use crate::text::word_ids::WordIds;
use crate::text::words::WordTokenizer;
use crate::{Error, Result, cancellation};

/// An ARPA file that lacks more than this share of the target side's words gets a warning.
const SUSPICIOUS_UNKNOWN_SHARE: f64 = 0.05;

pub struct Job<'a> {
    pub train: &'a [Pair],
    /// With none, the weights are not tuned.
    pub valid: &'a [Pair],
    pub settings: &'a PhraseSettings,
    pub pretokenized: bool,
    pub seed: u64,
    /// For the files of extra text.
    pub read: &'a ReadOptions,
    /// Tuning ends by then. The tables are always finished.
    pub deadline: Option<Instant>,
    pub folder: &'a Path,
}

/// The folder holds a whole model from the start of tuning, always with the best weights so far.
pub fn train(job: Job) -> Result<Outcome> {
    job.settings.check()?;
    if job.train.is_empty() {
        return Err(Error::new("there are no pairs to train on"));
    }
    let mut model = untuned(&job)?;
    model.save(job.folder)?;
    let tokenizer = match model.target.tokenizer.is_unspaced() {
        _ if job.pretokenized => Tokenizer::None,
        true => Tokenizer::Char,
        false => Tokenizer::V13a,
    };
    let Job { valid, settings, seed, deadline, folder, .. } = job;
    let (rounds, n_best) = (settings.tune_rounds, settings.tune_n_best);
    Tuning { valid, tokenizer, rounds, n_best, seed, deadline, folder }.run(&mut model)
}

impl Language {
    /// With the ids of `lines`.
    fn learn(lines: Vec<&str>, pretokenized: bool, is_source: bool) -> (Self, Vec<Vec<u32>>) {
        let tokenizer = WordTokenizer::learn(&lines, pretokenized);
        let mut ids = WordIds::default();
        let split = if is_source { WordTokenizer::source_words } else { WordTokenizer::words };
        let encode = |line| split(&tokenizer, line).iter().map(|word| ids.intern(word)).collect();
        let sentences = lines.into_iter().map(encode).collect();
        (Self::new(tokenizer, ids), sentences)
    }
}

fn untuned(job: &Job) -> Result<Model> {
    let Job { train, settings, pretokenized, .. } = *job;
    let ((source, sources), (mut target, mut targets)) = rayon::join(
        || Language::learn(train.iter().map(|pair| &*pair.source).collect(), pretokenized, true),
        || Language::learn(train.iter().map(|pair| &*pair.target).collect(), pretokenized, false),
    );
    let target_words = target.ids.words().len();
    let mut language_models = LanguageModels { models: Default::default(), classes: Vec::new() };
    // First, since its files may be missing.
    language_models.models[WORD] = Some(word_model(job, &mut target, &mut targets)?);

    cancellation::check()?;
    events::note("aligning the words");
    let aligner = Aligner::train(
        Side { sentences: &sources, words: source.ids.words() },
        Side { sentences: &targets, words: &target.ids.words()[..target_words] },
        align::AlignerSettings {
            model: settings.align_model,
            agreement: settings.align_agreement,
            ..align::AlignerSettings::default()
        },
    );
    cancellation::check()?;
    let links = aligner.align(&sources, &targets, settings.symmetrize);
    let corpus = AlignedCorpus::new(&sources, &targets, links)?;
    let table = match settings.unit {
        Unit::Word => Table::of_words(corpus, &aligner.lexicon, settings.table_limit),
        Unit::Phrase => {
            drop(aligner);
            events::note("estimating the class and bilingual language models");
            let (of_classes, bilingual) = rayon::join(
                || class_model(settings, &targets, target_words),
                || side_model(&corpus.bilingual_sentences(), settings.bilingual_lm_order),
            );
            (language_models.classes, language_models.models[CLASS]) = of_classes?;
            language_models.models[BILINGUAL] = bilingual?;
            cancellation::check()?;
            events::note("extracting phrases");
            Table::of_phrases(corpus, settings)
        }
    };
    events::note(format_args!("the table has {}", counted(table.pairs.len(), "pair")));
    let (unit, limits) = (settings.unit, settings.limits());
    Ok(Model {
        unit,
        source,
        target,
        table,
        language_models,
        weights: unit.untuned_weights(),
        limits,
    })
}

/// `sentences` comes back as it was; the extra text only borrows its end.
fn word_model(
    job: &Job,
    target: &mut Language,
    sentences: &mut Vec<Vec<u32>>,
) -> Result<LanguageModel> {
    let PhraseSettings { lm_arpa, lm_text, lm_order, lm_smoothing, .. } = job.settings;
    if let Some(path) = lm_arpa {
        let model = LanguageModel::read_arpa(path, |word| target.ids.intern(word))?;
        let words = sentences.iter().flatten();
        let unknown = words.clone().filter(|&&word| !model.knows(word)).count();
        let share = unknown as f64 / words.count() as f64;
        if share > SUSPICIOUS_UNKNOWN_SHARE {
            events::warn(format_args!(
                "{} lacks {:.0}% of the target side's words\n  if it was made from text that was \
                 tokenised or cased in another way, give that text as phrase.lm_text",
                path.display(),
                100.0 * share
            ));
        }
        return Ok(model);
    }
    let parallel = sentences.len();
    for path in lm_text {
        let before = sentences.len();
        for line in corpus::sentences(path, job.read)? {
            let line = corpus::normalize(line?);
            let words = target.tokenizer.words(&line);
            if !words.is_empty() {
                sentences.push(words.iter().map(|word| target.ids.intern(word)).collect());
            }
        }
        let lines = counted(sentences.len() - before, "line");
        events::note(format_args!(
            "the language model also learns from {lines} of {}",
            path.display()
        ));
    }
    let model = LanguageModel::train(sentences, *lm_order, *lm_smoothing);
    sentences.truncate(parallel);
    model
}

fn class_model(
    settings: &PhraseSettings,
    sentences: &[Vec<u32>],
    words: usize,
) -> Result<(Vec<u32>, Option<LanguageModel>)> {
    if settings.class_lm_order == 0 {
        return Ok((Vec::new(), None));
    }
    let classes = classes::cluster(sentences, words, settings.classes);
    let in_classes = |words: &Vec<u32>| words.iter().map(|&word| classes[word as usize]).collect();
    let model =
        side_model(&sentences.iter().map(in_classes).collect::<Vec<_>>(), settings.class_lm_order)?;
    Ok((classes, model))
}

/// No class is rare, so fallback discounts are the rule here and worth no note.
fn side_model(sentences: &[Vec<u32>], order: usize) -> Result<Option<LanguageModel>> {
    let train = || Ok(LanguageModel::train_quietly(sentences, order, Smoothing::KneserNey)?.0);
    (order > 0).then(train).transpose()
}

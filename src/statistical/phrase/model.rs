//! A trained system: its files, and the way from text to the decoder and back.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::OnceLock;

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::decoder::{Decoder, Derivation, Limits, SourceWord};
use super::language_models::{self, LanguageModels, UNSEEN};
use super::settings::Unit;
use super::table::Table;
use crate::lm::LanguageModel;
use crate::model_folder::{self, Arch, CONFIG_FILE, ModelFolder, damaged, write_config};
use crate::pipeline::{Alignment, Hypothesis, Options, Translator};
use crate::statistical::features::{Features, weights_from_names};
use crate::statistical::tuning::Tunable;
use crate::text::word_ids::WordIds;
use crate::text::words::WordTokenizer;
use crate::{Error, Result, files};

const TABLE_FILE: &str = "phrases.bin";
const WORDS_FILE: &str = "words.json";
const LM_FILES: [&str; language_models::COUNT] = ["lm.bin", "class-lm.bin", "bilingual-lm.bin"];
/// The decoder has no limit; this bounds the memory of one sentence.
const LONGEST_SENTENCE: usize = 2000;
const LAST_LATIN_LETTER: char = '\u{24f}';

pub(super) struct Language {
    pub tokenizer: WordTokenizer,
    pub ids: WordIds,
    /// The characters of its words, in lower case.
    alphabet: OnceLock<FxHashSet<char>>,
}

impl Language {
    pub fn new(tokenizer: WordTokenizer, ids: WordIds) -> Self {
        Self { tokenizer, ids, alphabet: OnceLock::new() }
    }
}

pub struct Model {
    pub(super) unit: Unit,
    pub(super) source: Language,
    pub(super) target: Language,
    pub(super) table: Table,
    pub(super) language_models: LanguageModels,
    pub(super) weights: Features,
    pub(super) limits: Limits,
}

#[derive(Serialize, Deserialize)]
struct Config {
    unit: Unit,
    #[serde(flatten)]
    limits: Limits,
    /// File names.
    language_models: Vec<String>,
    weights: Map<String, Value>,
}

/// The content of [`WORDS_FILE`], borrowed for writing and owned after reading.
#[derive(Serialize, Deserialize)]
struct Words<'a, T> {
    tokenizers: [T; 2],
    vocabularies: [Cow<'a, [String]>; 2],
    classes: Cow<'a, [u32]>,
    /// Of each language model's file.
    checksums: BTreeMap<String, u64>,
}

impl Model {
    pub fn load(folder: &ModelFolder) -> Result<Self> {
        let config: Config = folder.details()?;
        let bad_config = |cause: String| damaged(&folder.path.join(CONFIG_FILE), cause);
        config.limits.check().map_err(|cause| bad_config(cause.to_string()))?;
        let weights = weights_from_names(&config.weights).map_err(bad_config)?;

        let path = folder.path.join(WORDS_FILE);
        let bytes = model_folder::read(&folder.path, WORDS_FILE)?;
        let Words { tokenizers: [source, target], vocabularies, classes, checksums } =
            serde_json::from_slice(&bytes).map_err(|cause| damaged(&path, cause))?;
        let [source, target] = [(source, 0), (target, 1)].map(|(tokenizer, side)| {
            let mut ids = WordIds::default();
            vocabularies[side].iter().for_each(|word| _ = ids.intern(word));
            Language::new(tokenizer, ids)
        });
        let table =
            Table::load(&folder.path.join(TABLE_FILE), [source.ids.words(), target.ids.words()])?;

        let mut language_models =
            LanguageModels { models: Default::default(), classes: classes.into_owned() };
        for name in &config.language_models {
            let index = LM_FILES.iter().position(|file| file == name);
            let index =
                index.ok_or_else(|| bad_config(format!("there is no language model {name:?}")))?;
            let checksum = checksums
                .get(name)
                .ok_or_else(|| bad_config(format!("this model has no {name}")))?;
            language_models.models[index] =
                Some(LanguageModel::load(&folder.path.join(name), Some(*checksum))?);
        }
        let Config { unit, limits, .. } = config;
        Ok(Self { unit, source, target, table, language_models, weights, limits })
    }

    pub(super) fn save(&self, folder: &Path) -> Result<()> {
        files::create_folder(folder)?;
        // An earlier model's config must not vouch for a mix of its files and ours.
        let config = folder.join(CONFIG_FILE);
        if config.exists() {
            std::fs::remove_file(&config).map_err(|cause| Error::io("replace", &config, cause))?;
        }
        let vocabularies = [self.source.ids.words(), self.target.ids.words()];
        let words = Words {
            tokenizers: [&self.source.tokenizer, &self.target.tokenizer],
            vocabularies: vocabularies.map(Cow::from),
            classes: Cow::from(&self.language_models.classes),
            checksums: (self.language_model_files())
                .map(|(name, model)| Ok((name.to_owned(), model.save(&folder.join(name))?)))
                .collect::<Result<_>>()?,
        };
        files::write(&folder.join(WORDS_FILE), serde_json::to_vec(&words).map_err(Error::new)?)?;
        self.table.save(&folder.join(TABLE_FILE), vocabularies)?;

        self.save_config(folder)
    }

    fn save_config(&self, folder: &Path) -> Result<()> {
        let config = Config {
            unit: self.unit,
            limits: self.limits,
            language_models: self.language_model_files().map(|(name, _)| name.to_owned()).collect(),
            weights: self.unit.by_name(&self.weights),
        };
        write_config(folder, Arch::Phrase, Vec::new(), &config)
    }

    fn language_model_files(&self) -> impl Iterator<Item = (&str, &LanguageModel)> {
        let slots = LM_FILES.into_iter().zip(&self.language_models.models);
        slots.filter_map(|(name, model)| Some((name, model.as_ref()?)))
    }
}

impl Tunable for Model {
    fn weights(&self) -> Vec<f32> {
        self.unit.select(&self.weights)
    }

    fn set_weights(&mut self, weights: &[f32]) {
        for (feature, &weight) in self.unit.features().into_iter().zip(weights) {
            self.weights[feature] = weight;
        }
    }

    fn save_weights(&self, folder: &Path) -> Result<()> {
        self.save_config(folder)
    }
}

impl Translator for Model {
    fn translate(&self, sentences: &[&str], options: &Options) -> Result<Vec<Vec<Hypothesis>>> {
        let details = |sentence: &Sentence, found: &Derivation| {
            Map::from_iter([
                ("phrases".to_owned(), sentence.phrases(found)),
                ("features".to_owned(), self.unit.by_name(&found.features).into()),
            ])
        };
        let limits =
            Limits { beam: options.beam.unwrap_or(self.limits.beam).max(1), ..self.limits };
        let Self { table, language_models, weights, .. } = self;
        let decoder = Decoder { table, language_models, weights: *weights, limits };
        let translate = |text: &&str| {
            let sentence = Sentence::new(self, text);
            // Different words can still make the same text.
            let mut texts = FxHashSet::default();
            let hypothesis = |found: &Derivation| {
                let text = self
                    .target
                    .tokenizer
                    .text(&sentence.spell(&found.words), sentence.is_capitalized);
                texts.insert(text.clone()).then(|| Hypothesis {
                    text,
                    score: found.score.into(),
                    alignment: options.alignment.then(|| sentence.alignment(found)),
                    features: if options.features {
                        self.unit.select(&found.features)
                    } else {
                        Vec::new()
                    },
                    details: if options.features { Map::new() } else { details(&sentence, found) },
                })
            };
            decoder
                .translate(&sentence.ids, options.n_best.max(1))
                .iter()
                .filter_map(hypothesis)
                .collect()
        };
        Ok(sentences.par_iter().map(translate).collect())
    }

    fn pretokenized(&self) -> bool {
        matches!(self.source.tokenizer, WordTokenizer::Pretokenized)
    }

    fn fits(&self, sentence: &str) -> bool {
        self.source.tokenizer.words(sentence).len() <= LONGEST_SENTENCE
    }

    /// The decoder copies any word, but would shuffle a run of them in another script.
    fn knows(&self, character: char) -> bool {
        let alphabet = || {
            let characters = self.source.ids.words().iter().flat_map(|word| word.chars());
            characters.flat_map(char::to_lowercase).collect()
        };
        let is_seen = |lower| self.source.alphabet.get_or_init(alphabet).contains(&lower);
        character <= LAST_LATIN_LETTER || character.to_lowercase().all(is_seen)
    }

    /// It keeps no counts, so these stand for a known word, a rare spelling and an unknown one.
    fn rarity(&self, word: &str) -> f32 {
        let lower_case = word.to_lowercase();
        let usual = self.source.tokenizer.source_words(&lower_case);
        match self.source.ids.get(word) {
            Some(_) if usual.first().is_some_and(|usual| usual == word) => 8.0,
            Some(_) => 13.0,
            None => 25.0,
        }
    }
}

/// A source sentence. A word of it that the target vocabulary lacks is copied under an id beyond
/// that vocabulary, which tells its position.
pub(super) struct Sentence<'a> {
    model: &'a Model,
    words: Vec<Cow<'a, str>>,
    ids: Vec<SourceWord>,
    is_capitalized: bool,
}

impl<'a> Sentence<'a> {
    fn new(model: &'a Model, text: &'a str) -> Self {
        let Model { source, target, .. } = model;
        let words = source.tokenizer.source_words(text);
        let mut spare_ids: FxHashMap<&str, u32> = FxHashMap::default();
        let ids = (words.iter().zip(target.ids.words().len() as u32..))
            .map(|(word, spare)| SourceWord {
                id: source.ids.get(word).unwrap_or(UNSEEN),
                copy: target
                    .ids
                    .get(word)
                    .unwrap_or_else(|| *spare_ids.entry(word).or_insert(spare)),
            })
            .collect();
        Self { model, words, ids, is_capitalized: !source.tokenizer.lacks_capital(text) }
    }

    fn spell(&self, ids: &[u32]) -> Vec<&str> {
        let known = self.model.target.ids.words();
        let spelling = |&id: &u32| match (id as usize).checked_sub(known.len()) {
            Some(position) => &*self.words[position],
            None => &*known[id as usize],
        };
        ids.iter().map(spelling).collect()
    }

    fn phrases(&self, found: &Derivation) -> Value {
        let Model { source, target, table, .. } = self.model;
        let words: Vec<&str> = self.words.iter().map(AsRef::as_ref).collect();
        let described = found.phrases.iter().map(|(span, pair)| {
            let own = &words[span.clone()];
            let translated = pair.map(|pair| self.spell(&table.text.target[pair.target()]));
            json!({
                "source": source.tokenizer.text(own, false),
                "target": target.tokenizer.text(translated.as_deref().unwrap_or(own), false),
                "span": [span.start, span.end],
                "copied": pair.is_none(),
            })
        });
        described.collect()
    }

    fn alignment(&self, found: &Derivation) -> Alignment {
        let Model { source, target, table, .. } = self.model;
        let mut weights = vec![Vec::new(); found.words.len()];
        let mut done = 0;
        for (span, pair) in &found.phrases {
            match pair {
                Some(pair) => table
                    .links(pair)
                    .for_each(|(i, j)| weights[done + j].push((span.start + i, 1.0))),
                None => weights[done].push((span.start, 1.0)),
            }
            done += pair.map_or(1, |pair| pair.target().len());
        }
        let bare = |language: &Language, word: &str| language.tokenizer.text(&[word], false);
        Alignment {
            source: self.words.iter().map(|word| bare(source, word)).collect(),
            target: self.spell(&found.words).iter().map(|word| bare(target, word)).collect(),
            weights,
        }
    }
}

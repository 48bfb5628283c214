//! What a model's configs say about its tokens and its search, with the defaults that
//! `transformers` gives them.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::tables::Tables;
use super::unsupported;
use crate::model_folder::{
    CONFIG_FILE, GENERATION_CONFIG_FILE, ModelFolder, ModelType, TOKENIZER_CONFIG_FILE, damaged,
    read_json_if_present,
};
use crate::neural::generation::Generation;
use crate::neural::search::Stopping;
use crate::pipeline::WIDEST_BEAM;
use crate::text::subword::{ImportSettings, Scheme, TaskPhrase};
use crate::{Result, events};

pub struct Configs<'a> {
    folder: &'a Path,
    model_type: ModelType,
    /// Older models have their generation settings in `config.json`, and no file for them.
    model: ModelConfig,
    generation: GenerationConfig,
    /// T5's settings for each task phrase, over the others.
    tasks: Vec<Task>,
    pub tokenizer: TokenizerConfig,
}

#[derive(Deserialize)]
struct ModelConfig {
    eos_token_id: Option<Value>,
    decoder_start_token_id: Option<u32>,
    pad_token_id: Option<u32>,
    tokenizer_class: Option<String>,
    task_specific_params: Option<BTreeMap<String, Map<String, Value>>>,
}

#[derive(Deserialize)]
struct GenerationConfig {
    eos_token_id: Option<Value>,
    decoder_start_token_id: Option<u32>,
    pad_token_id: Option<u32>,
    forced_bos_token_id: Option<u32>,
    forced_eos_token_id: Option<Value>,
    bad_words_ids: Option<Vec<Vec<u32>>>,
    suppress_tokens: Option<Vec<u32>>,
    num_beams: Option<usize>,
    max_length: Option<usize>,
    max_new_tokens: Option<usize>,
    min_length: Option<usize>,
    min_new_tokens: Option<usize>,
    no_repeat_ngram_size: Option<usize>,
    length_penalty: Option<f64>,
    early_stopping: Option<Value>,
    repetition_penalty: Option<f64>,
    encoder_no_repeat_ngram_size: Option<usize>,
    begin_suppress_tokens: Option<Vec<u32>>,
    do_sample: Option<bool>,
}

struct Task {
    /// As in `translation_en_to_de`.
    name: String,
    phrase: String,
    generation: GenerationConfig,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct TokenizerConfig {
    tokenizer_class: Option<String>,
    /// All that the first mBART-50 models say of their tokenizer here.
    language_codes: Option<Value>,
    separate_vocabs: bool,
    pub legacy_behaviour: Option<bool>,
}

impl<'a> Configs<'a> {
    pub fn read(folder: &'a ModelFolder, model_type: ModelType) -> Result<Self> {
        let (path, mut model): (_, ModelConfig) = (&folder.path, folder.config()?);
        let (file, given) = match read_json_if_present(path, GENERATION_CONFIG_FILE)? {
            Some(own) => (GENERATION_CONFIG_FILE, own),
            None => {
                let mut older: Map<String, Value> = folder.config()?;
                if model_type == ModelType::Marian {
                    older.entry("forced_eos_token_id").or_insert(0.into());
                }
                (CONFIG_FILE, older)
            }
        };
        let parse = |file: &str, settings: Map<String, Value>| {
            serde_json::from_value(settings.into())
                .map_err(|cause| damaged(&path.join(file), cause))
        };
        let generation = parse(file, given.clone())?;
        let mut tasks = Vec::new();
        for (name, own) in model.task_specific_params.take().unwrap_or_default() {
            if let Some(phrase) = own.get("prefix").and_then(Value::as_str).map(str::to_owned) {
                let generation =
                    parse(CONFIG_FILE, given.clone().into_iter().chain(own).collect())?;
                tasks.push(Task { name, phrase, generation });
            }
        }
        let tokenizer = read_json_if_present(path, TOKENIZER_CONFIG_FILE)?.unwrap_or_default();
        Ok(Self { folder: path, model_type, model, generation, tasks, tokenizer })
    }

    /// Whether the configs name a class of tokenizer that starts with `name`.
    pub fn has_tokenizer(&self, name: &str) -> bool {
        let is_mbart50 =
            self.tokenizer.language_codes.as_ref().is_some_and(|codes| codes == "ML50");
        let class = self.tokenizer.tokenizer_class.as_ref().or(self.model.tokenizer_class.as_ref());
        let class = class.map(String::as_str).or(is_mbart50.then_some("MBart50Tokenizer"));
        class.is_some_and(|class| class.starts_with(name))
    }

    pub fn pad(&self) -> Option<u32> {
        self.generation.pad_token_id.or(self.model.pad_token_id)
    }

    pub fn tokens(&self, scheme: Scheme, tables: &Tables) -> Result<ImportSettings> {
        let (usual_end, usual_start) = match self.model_type {
            ModelType::Marian => (0, self.pad()),
            ModelType::T5 | ModelType::Mt5 => (1, self.pad().or(Some(0))),
            ModelType::Bart | ModelType::Mbart | ModelType::M2m100 => (2, Some(2)),
        };
        let Self { generation, model, folder, .. } = self;
        let end = match generation.eos_token_id.as_ref().or(model.eos_token_id.as_ref()) {
            None => Some(usual_end),
            Some(Value::Array(ids)) if ids.len() == 1 => u32::deserialize(&ids[0]).ok(),
            Some(id) => u32::deserialize(id).ok(),
        };
        let start =
            generation.decoder_start_token_id.or(model.decoder_start_token_id).or(usual_start);
        let phrase = |Task { name, phrase, .. }: &Task| {
            let (from, to) = name.strip_prefix("translation_")?.split_once("_to_")?;
            Some(TaskPhrase { from: from.to_owned(), to: to.to_owned(), text: phrase.clone() })
        };
        let target_size = tables.target.shape[0] as u32;
        if generation.forced_bos_token_id.is_some_and(|id| id >= target_size) {
            return Err(unsupported(folder, "a forced_bos_token_id that is none of its tokens"));
        }
        Ok(ImportSettings {
            source_size: tables.source.shape[0] as u32,
            target_size,
            separate_vocabs: self.tokenizer.separate_vocabs && scheme == Scheme::Marian,
            end: end.ok_or_else(|| unsupported(folder, "an eos_token_id that is not one id"))?,
            start: start.ok_or_else(|| unsupported(folder, "no decoder_start_token_id"))?,
            scheme,
            forced_first: generation.forced_bos_token_id,
            phrases: self.tasks.iter().filter_map(phrase).collect(),
            ..ImportSettings::default()
        })
    }

    pub fn generation(&self, positions: Option<usize>) -> Generation {
        self.generation.warn_of_ignored();
        let for_search = |given: &GenerationConfig| given.for_search(self.pad(), positions);
        let task = |task: &Task| (task.phrase.trim().to_owned(), for_search(&task.generation));
        Generation { tasks: self.tasks.iter().map(task).collect(), ..for_search(&self.generation) }
    }
}

impl GenerationConfig {
    fn warn_of_ignored(&self) {
        let mut bad_words = self.bad_words_ids.iter().flatten();
        let ignored = [
            ("repetition_penalty", self.repetition_penalty.is_some_and(|weight| weight != 1.0)),
            ("encoder_no_repeat_ngram_size", self.encoder_no_repeat_ngram_size > Some(0)),
            ("begin_suppress_tokens", self.begin_suppress_tokens.iter().any(|ids| !ids.is_empty())),
            ("do_sample", self.do_sample == Some(true)),
            ("bad_words_ids of several tokens", bad_words.any(|word| word.len() > 1)),
        ];
        for (setting, _) in ignored.into_iter().filter(|&(_, is_set)| is_set) {
            events::warn(format_args!("search does not follow the model's {setting}"));
        }
    }

    fn for_search(&self, pad: Option<u32>, positions: Option<usize>) -> Generation {
        // There, a length counts the start marker, and the upper limits count a forced end.
        let steps = |length: usize| length.saturating_sub(1);
        let forces_end = self.forced_eos_token_id.is_some();
        let most = self.max_new_tokens.or(self.max_length.map(steps));
        let least = self.min_new_tokens.or(self.min_length.map(steps));
        let single = self.bad_words_ids.iter().flatten().filter(|word| word.len() == 1).flatten();
        Generation {
            beam: Some(self.num_beams.unwrap_or(1).clamp(1, WIDEST_BEAM as usize)),
            max_length: most.map(|steps| steps.saturating_sub(forces_end.into()).max(1)),
            min_length: least.filter(|&steps| steps > 1),
            no_repeat_ngram: self.no_repeat_ngram_size.filter(|&size| size > 0),
            length_penalty: self.length_penalty.map(|power| power.clamp(-10.0, 10.0)),
            stopping: Some(match &self.early_stopping {
                Some(Value::Bool(true)) => Stopping::Early,
                Some(never) if never == "never" => Stopping::Never,
                _ => Stopping::Heuristic,
            }),
            forces_end,
            banned: single
                .chain(self.suppress_tokens.iter().flatten())
                .copied()
                .chain(pad)
                .collect(),
            positions,
            tasks: BTreeMap::new(),
        }
    }
}

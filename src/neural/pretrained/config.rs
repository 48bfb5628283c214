//! The three configs of a Marian model, with the defaults that `transformers` gives them.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use crate::model_folder::{
    CONFIG_FILE, GENERATION_CONFIG_FILE, TOKENIZER_CONFIG_FILE, damaged, read_json_if_present,
};
use crate::neural::generation::Generation;
use crate::neural::models::{FeedForwardActivation, NormPlacement, TransformerSettings};
use crate::pipeline::WIDEST_BEAM;
use crate::text::subword::MarianSettings;
use crate::{Error, Result, events};

#[derive(Deserialize)]
pub struct Config {
    vocab_size: u32,
    decoder_vocab_size: Option<u32>,
    pub d_model: usize,
    encoder_layers: usize,
    decoder_layers: usize,
    encoder_ffn_dim: usize,
    decoder_ffn_dim: usize,
    encoder_attention_heads: usize,
    decoder_attention_heads: usize,
    activation_function: String,
    dropout: Option<f64>,
    pub max_position_embeddings: Option<usize>,
    #[serde(default)]
    pub scale_embedding: bool,
    #[serde(default = "yes")]
    pub share_encoder_decoder_embeddings: bool,
    #[serde(default = "yes")]
    pub tie_word_embeddings: bool,
    #[serde(default)]
    normalize_before: bool,
    #[serde(default)]
    normalize_embedding: bool,
    #[serde(default)]
    add_final_layer_norm: bool,
    /// Older models have these here, and no `generation_config.json`.
    #[serde(flatten)]
    generation: GenerationConfig,
}

#[derive(Clone, Deserialize)]
struct GenerationConfig {
    eos_token_id: Option<Value>,
    decoder_start_token_id: Option<u32>,
    pad_token_id: Option<u32>,
    forced_eos_token_id: Option<Value>,
    bad_words_ids: Option<Vec<Vec<u32>>>,
    num_beams: Option<usize>,
    max_length: Option<usize>,
    max_new_tokens: Option<usize>,
    no_repeat_ngram_size: Option<usize>,
    length_penalty: Option<f64>,
    repetition_penalty: Option<f64>,
    forced_bos_token_id: Option<u32>,
    do_sample: Option<bool>,
}

#[derive(Deserialize)]
struct TokenizerConfig {
    #[serde(default)]
    separate_vocabs: bool,
}

fn yes() -> bool {
    true
}

impl Config {
    /// With embeddings that are not tied, until the weights have been seen.
    pub fn transformer(&self, folder: &Path) -> Result<TransformerSettings> {
        let activation = match self.activation_function.as_str() {
            "relu" => FeedForwardActivation::Relu,
            "swish" | "silu" => FeedForwardActivation::Swish,
            other => return Err(unsupported(folder, &format!("the activation {other:?}"))),
        };
        let faults = [
            (self.encoder_ffn_dim != self.decoder_ffn_dim, "two feed-forward widths"),
            (self.encoder_attention_heads != self.decoder_attention_heads, "two numbers of heads"),
            (self.normalize_before, "normalize_before"),
            (self.normalize_embedding, "normalize_embedding"),
            (self.add_final_layer_norm, "add_final_layer_norm"),
        ];
        if let Some((_, fault)) = faults.into_iter().find(|&(is_present, _)| is_present) {
            return Err(unsupported(folder, fault));
        }
        let settings = TransformerSettings {
            width: self.d_model,
            feed_forward: self.encoder_ffn_dim,
            heads: self.encoder_attention_heads,
            encoder_layers: self.encoder_layers,
            decoder_layers: self.decoder_layers,
            norm: NormPlacement::Post,
            activation,
            tied_embeddings: false,
            dropout: self.dropout.unwrap_or(0.1),
            spec: Default::default(),
        };
        settings.check().map_err(|cause| damaged(&folder.join(CONFIG_FILE), cause))?;
        Ok(settings)
    }

    pub fn tokens_and_generation(&self, folder: &Path) -> Result<(MarianSettings, Generation)> {
        let tokenizer: Option<TokenizerConfig> =
            read_json_if_present(folder, TOKENIZER_CONFIG_FILE)?;
        let older = &self.generation;
        let newer: Option<GenerationConfig> = read_json_if_present(folder, GENERATION_CONFIG_FILE)?;
        let forces_end = newer.as_ref().is_none_or(|newer| newer.forced_eos_token_id.is_some());
        let given = newer.unwrap_or_else(|| older.clone());
        let pad = given.pad_token_id.or(older.pad_token_id);
        let start = given.decoder_start_token_id.or(older.decoder_start_token_id).or(pad);
        let end = match given.eos_token_id.as_ref().or(older.eos_token_id.as_ref()) {
            None => Some(0),
            Some(Value::Array(ids)) if ids.len() == 1 => u32::deserialize(&ids[0]).ok(),
            Some(id) => u32::deserialize(id).ok(),
        };
        let own_size = self.decoder_vocab_size.filter(|_| !self.share_encoder_decoder_embeddings);
        let tokens = MarianSettings {
            source_size: self.vocab_size,
            target_size: own_size.unwrap_or(self.vocab_size),
            separate_vocabs: tokenizer.is_some_and(|tokenizer| tokenizer.separate_vocabs),
            end: end.ok_or_else(|| unsupported(folder, "an eos_token_id that is not one id"))?,
            start: start.ok_or_else(|| unsupported(folder, "no decoder_start_token_id"))?,
        };
        Ok((tokens, given.for_search(pad, forces_end)))
    }
}

impl GenerationConfig {
    fn for_search(&self, pad: Option<u32>, forces_end: bool) -> Generation {
        let bad_words = self.bad_words_ids.as_deref().unwrap_or_default();
        let ignored = [
            ("length_penalty", self.length_penalty.is_some_and(|weight| weight != 1.0)),
            ("repetition_penalty", self.repetition_penalty.is_some_and(|weight| weight != 1.0)),
            ("forced_bos_token_id", self.forced_bos_token_id.is_some()),
            ("do_sample", self.do_sample == Some(true)),
            ("bad_words_ids of several tokens", bad_words.iter().any(|word| word.len() > 1)),
        ];
        for (setting, _) in ignored.into_iter().filter(|&(_, is_set)| is_set) {
            events::warn(format_args!("search does not follow the model's {setting}"));
        }
        // There, `max_length` counts the start marker, and both limits count a forced end.
        let steps = self.max_new_tokens.or(self.max_length.map(|all| all.saturating_sub(1)));
        let single = bad_words.iter().filter(|word| word.len() == 1).map(|word| word[0]);
        Generation {
            beam: self.num_beams.map(|width| width.clamp(1, WIDEST_BEAM as usize)),
            max_length: steps.map(|steps| steps.saturating_sub(forces_end.into()).max(1)),
            no_repeat_ngram: self.no_repeat_ngram_size.filter(|&size| size > 0),
            banned: single.chain(pad).collect(),
        }
    }
}

pub fn unsupported(folder: &Path, what: &str) -> Error {
    Error::new(format!("the model in {} has {what}", folder.display()))
        .remedy("vertere's Transformer cannot represent that; the OPUS-MT models do not have it")
}

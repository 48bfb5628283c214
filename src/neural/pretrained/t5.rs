//! T5 (Raffel et al. 2020). Its version 1.1, with a gated feed-forward layer and an output matrix
//! of its own, is the design of flan-T5, mT5 and MADLAD-400.

use serde::Deserialize;

use super::generation_config::Configs;
use super::tables::Tables;
use super::tensors::Tensors;
use super::{Design, Names, activation};
use crate::Result;
use crate::model_folder::{ModelFolder, ModelType};
use crate::neural::models::{NormKind, NormPlacement, Positions, Spec, TransformerSettings};
use crate::text::subword::Scheme;

#[derive(Deserialize)]
struct Config {
    vocab_size: u32,
    d_model: usize,
    d_kv: usize,
    d_ff: usize,
    num_heads: usize,
    num_layers: usize,
    num_decoder_layers: Option<usize>,
    relative_attention_num_buckets: Option<usize>,
    relative_attention_max_distance: Option<usize>,
    layer_norm_epsilon: Option<f64>,
    dropout_rate: Option<f64>,
    feed_forward_proj: Option<String>,
    tie_word_embeddings: Option<bool>,
    /// Since version 5, `transformers` always says that T5 is tied, and keeps the old meaning here.
    scale_decoder_outputs: Option<bool>,
}

pub fn design(folder: &ModelFolder, configs: &Configs, tensors: &Tensors) -> Result<Design> {
    let config: Config = folder.config()?;
    let is_mt5 = folder.model_type() == Some(ModelType::Mt5);
    let usual = if is_mt5 { "gated-gelu" } else { "relu" };
    let feed_forward = config.feed_forward_proj.as_deref().unwrap_or(usual);
    let function = match feed_forward {
        "gated-gelu" => "gelu_new",
        other => other.strip_prefix("gated-").unwrap_or(other),
    };
    let tables = Tables::find(tensors, config.vocab_size, config.d_model)?;
    let is_scaled = config.scale_decoder_outputs.or(config.tie_word_embeddings) != Some(false);
    let spec = Spec {
        norm_kind: NormKind::Rms,
        norm_epsilon: config.layer_norm_epsilon.unwrap_or(1e-6),
        linear_bias: false,
        output_bias: false,
        head_size: Some(config.d_kv),
        scale_queries: false,
        scale_embeddings: false,
        scale_output: is_scaled && !is_mt5,
        shared_embeddings: tables.is_shared,
        gated_feed_forward: feed_forward.starts_with("gated-"),
        positions: Positions::Relative {
            buckets: config.relative_attention_num_buckets.unwrap_or(32),
            max_distance: config.relative_attention_max_distance.unwrap_or(128),
        },
        ..Spec::default()
    };
    let settings = TransformerSettings {
        width: config.d_model,
        feed_forward: config.d_ff,
        heads: config.num_heads,
        encoder_layers: config.num_layers,
        decoder_layers: config.num_decoder_layers.unwrap_or(config.num_layers),
        norm: NormPlacement::Pre,
        activation: activation(&folder.path, function)?,
        tied_embeddings: tables.is_tied,
        dropout: config.dropout_rate.unwrap_or(0.1),
        spec,
    };
    let is_foreign =
        configs.has_tokenizer("") && !configs.has_tokenizer("T5") && !configs.has_tokenizer("MT5");
    let scheme = if is_foreign { Scheme::Plain } else { Scheme::T5 };
    Ok(Design { settings, tables, scheme, positions: None })
}

/// `parameter` is like `decoder.3.source_attention.memory.weight`.
pub fn names(parameter: &str, settings: &TransformerSettings) -> Names {
    let (stack, block, sublayer, part) = match parameter.split('.').collect::<Vec<_>>()[..] {
        [stack, "norm", "gain"] => return Some(vec![format!("{stack}.final_layer_norm.weight")]),
        // The first block holds it for all.
        [stack, "relative_bias"] => (stack, "0", "self_attention", "relative_bias"),
        [stack, block, sublayer, part, "weight" | "gain"] => (stack, block, sublayer, part),
        _ => return None,
    };
    let (place, module) = match sublayer {
        "self_attention" => (0, "SelfAttention"),
        "source_attention" => (1, "EncDecAttention"),
        _ => (if stack == "encoder" { 1 } else { 2 }, "DenseReluDense"),
    };
    let layer = format!("{stack}.block.{block}.layer.{place}");
    let matrices: &[&str] = match (sublayer, part) {
        (_, "norm") => return Some(vec![format!("{layer}.layer_norm.weight")]),
        (_, "relative_bias") => &["relative_attention_bias"],
        ("feed_forward", "input") if settings.spec.gated_feed_forward => &["wi_1", "wi_0"],
        ("feed_forward", "input") => &["wi"],
        ("feed_forward", "output") => &["wo"],
        ("self_attention", "input") => &["q", "k", "v"],
        (_, "input") => &["q"],
        (_, "memory") => &["k", "v"],
        (_, "output") => &["o"],
        _ => return None,
    };
    Some(matrices.iter().map(|matrix| format!("{layer}.{module}.{matrix}.weight")).collect())
}

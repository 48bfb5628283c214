//! What Marian, BART, mBART and M2M100 share in `transformers`: the keys of their configs, and the
//! names that fairseq gave to their weights.

use std::path::Path;

use serde::Deserialize;

use super::{Names, activation, unsupported};
use crate::Result;
use crate::neural::models::{NormPlacement, Spec, TransformerSettings};

#[derive(Deserialize)]
pub struct Config {
    pub vocab_size: u32,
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
    pub scale_embedding: Option<bool>,
}

impl Config {
    pub fn settings(
        &self,
        folder: &Path,
        norm: NormPlacement,
        tied_embeddings: bool,
        spec: Spec,
    ) -> Result<TransformerSettings> {
        if self.encoder_ffn_dim != self.decoder_ffn_dim {
            return Err(unsupported(folder, "two feed-forward widths"));
        }
        if self.encoder_attention_heads != self.decoder_attention_heads {
            return Err(unsupported(folder, "two numbers of heads"));
        }
        Ok(TransformerSettings {
            width: self.d_model,
            feed_forward: self.encoder_ffn_dim,
            heads: self.encoder_attention_heads,
            encoder_layers: self.encoder_layers,
            decoder_layers: self.decoder_layers,
            norm,
            activation: activation(folder, &self.activation_function)?,
            tied_embeddings,
            dropout: self.dropout.unwrap_or(0.1),
            spec,
        })
    }
}

/// `parameter` is like `decoder.3.source_attention.memory.weight`.
pub fn names(parameter: &str) -> Names {
    let name = |module: &str, kind: &str| format!("{module}.{}", kind.replace("gain", "weight"));
    let (stack, layer, sublayer, part, kind) = match parameter.split('.').collect::<Vec<_>>()[..] {
        [stack, "positions"] => return Some(vec![format!("{stack}.embed_positions.weight")]),
        [stack, "embedding_norm", kind] => {
            return Some(vec![name(&format!("{stack}.layernorm_embedding"), kind)]);
        }
        [stack, "norm", kind] => return Some(vec![name(&format!("{stack}.layer_norm"), kind)]),
        [stack, layer, sublayer, part, kind] => (stack, layer, sublayer, part, kind),
        _ => return None,
    };
    let modules: &[&str] = match (sublayer, part) {
        ("self_attention", "input") => {
            &["self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj"]
        }
        ("self_attention", "output") => &["self_attn.out_proj"],
        ("self_attention", "norm") => &["self_attn_layer_norm"],
        ("source_attention", "input") => &["encoder_attn.q_proj"],
        ("source_attention", "memory") => &["encoder_attn.k_proj", "encoder_attn.v_proj"],
        ("source_attention", "output") => &["encoder_attn.out_proj"],
        ("source_attention", "norm") => &["encoder_attn_layer_norm"],
        ("feed_forward", "input") => &["fc1"],
        ("feed_forward", "output") => &["fc2"],
        ("feed_forward", "norm") => &["final_layer_norm"],
        _ => return None,
    };
    Some(modules.iter().map(|it| name(&format!("{stack}.layers.{layer}.{it}"), kind)).collect())
}

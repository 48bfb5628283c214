//! Marian models (Junczys-Dowmunt et al. 2018) as `transformers` stores them, which is how
//! OPUS-MT (Tiedemann and Thottingal 2020) is published. They become our own Transformer.

mod config;
mod origin;
mod tensors;
mod torch;

use std::path::Path;
use std::sync::Arc;

use candle_core::Device;
use serde::Deserialize;
use serde_json::Value;

use super::models::{Network, Shape};
use super::stored;
use super::system::System;
use crate::model_folder::{CONFIG_FILE, damaged};
use crate::ops::{Backend, Param, sinusoid_table};
use crate::text::subword::{MarianSettings, Vocabulary};
use crate::{Error, Result, events};
use config::{Config, unsupported};
use origin::Origin;
use tensors::{Matrix, Tensors};

/// A bias that leaves a token no probability, and that f16 can hold.
pub const NEVER: f32 = -1e4;
/// These models have 512 positions, and a translation may be longer than its source.
const LONGEST_SOURCE: usize = 256;

/// The matrices between tokens and vectors.
struct Tables {
    source: Matrix,
    target: Matrix,
    output: Matrix,
    bias: Option<Matrix>,
    /// Makes up for our scaling of look-ups, in a model that does not scale them.
    input_scale: f32,
}

pub fn load(
    folder: &Path,
    config: &Value,
    device: &Device,
    backend: Backend,
) -> Result<System<Network>> {
    let config =
        Config::deserialize(config).map_err(|cause| damaged(&folder.join(CONFIG_FILE), cause))?;
    let mut sizes = config.transformer(folder)?;
    let (tokens, generation) = config.tokens_and_generation(folder)?;
    let tensors = Tensors::open(folder)?;
    check_positions(&tensors, folder, config.d_model)?;
    let tables = Tables::find(&tensors, &config, &tokens)?;

    sizes.tied_embeddings = config.scale_embedding && tables.output.has_values_of(&tables.target);
    let joint = !tokens.separate_vocabs && tables.source.has_values_of(&tables.target);
    let vocabulary = Vocabulary::import(folder, tokens, joint)?;
    let architecture = stored::architecture(Shape::Transformer(sizes), &vocabulary);
    let ids = &vocabulary.marian().expect("an imported vocabulary").original_ids;
    let layout = architecture.layout.clone();
    let origin = |(name, param)| {
        tables.origin(name, ids).map_or_else(|| in_layers(&tensors, name, param), Ok)
    };
    let origins = layout.params().map(origin).collect::<Result<_>>()?;
    let weights = origin::weights(layout, origins, device, backend)?;

    let positions = config.max_position_embeddings.unwrap_or(usize::MAX);
    let languages = vocabulary.source().tag_languages().into_iter().map(str::to_owned);
    let mut target_languages: Vec<String> = languages.collect();
    target_languages.sort();
    Ok(System {
        network: Network { architecture, weights },
        vocabulary: Arc::new(vocabulary),
        pretokenized: false,
        // A tag and the end marker take a position each.
        max_tokens: positions.saturating_sub(2).clamp(1, LONGEST_SOURCE),
        target_languages,
        generation: Some(generation),
    })
}

/// Some files hold the position tables, which we compute. They must be the same.
fn check_positions(tensors: &Tensors, folder: &Path, width: usize) -> Result<()> {
    /// Above the rounding of bf16.
    const TOLERANCE: f32 = 0.01;
    for name in ["encoder.embed_positions.weight", "decoder.embed_positions.weight"] {
        let Some(Matrix { shape: [positions, _], .. }) = tensors.get(name)? else { continue };
        let (table, mut row) = (tensors.first_of(&[name], [positions, width])?, vec![0.0; width]);
        for (position, expected) in sinusoid_table(positions, width).chunks(width).enumerate() {
            table.read_row(position, &mut row);
            if !row.iter().zip(expected).all(|(found, wanted)| (found - wanted).abs() < TOLERANCE) {
                return Err(unsupported(folder, "position embeddings that are not sinusoids"));
            }
        }
    }
    Ok(())
}

impl Tables {
    /// A tied matrix may be stored under any or all of its names.
    fn find(tensors: &Tensors, config: &Config, tokens: &MarianSettings) -> Result<Self> {
        const SHARED: &str = "shared.weight";
        const ENCODER: &str = "encoder.embed_tokens.weight";
        const DECODER: &str = "decoder.embed_tokens.weight";
        const OUTPUT: &str = "lm_head.weight";
        const BIAS: &str = "final_logits_bias";
        let is_tied = config.tie_word_embeddings;
        let [source, target]: [&[&str]; 2] = match is_tied {
            true if config.share_encoder_decoder_embeddings => {
                [&[SHARED, DECODER, ENCODER, OUTPUT]; 2]
            }
            true => [&[ENCODER], &[DECODER, OUTPUT]],
            false => [&[ENCODER, SHARED], &[DECODER, SHARED]],
        };
        let (width, target_size) = (config.d_model, tokens.target_size as usize);
        let source = tensors.first_of(source, [tokens.source_size as usize, width])?;
        let target = tensors.first_of(target, [target_size, width])?;
        // Some published conversions hold an lm_head that was never trained.
        if is_tied && tensors.get(OUTPUT)?.is_some_and(|output| !output.has_values_of(&target)) {
            events::warn(format_args!(
                "{OUTPUT} is left unused, since {CONFIG_FILE} ties it to embeddings that differ"
            ));
        }
        let bias = tensors.get(BIAS)?.map(|_| tensors.first_of(&[BIAS], [1, target_size]));
        Ok(Self {
            output: if is_tied {
                target.clone()
            } else {
                tensors.first_of(&[OUTPUT], target.shape)?
            },
            source,
            target,
            bias: bias.transpose()?,
            input_scale: if config.scale_embedding { 1.0 } else { (width as f32).sqrt().recip() },
        })
    }

    fn origin(&self, name: &str, [source, target]: &[Vec<u32>; 2]) -> Option<Origin> {
        Some(match name {
            "source_embedding" => {
                Origin::Rows(self.source.clone(), source.clone(), self.input_scale)
            }
            "target_embedding" => {
                Origin::Rows(self.target.clone(), target.clone(), self.input_scale)
            }
            "output.weight" => Origin::Rows(self.output.clone(), target.clone(), 1.0),
            "output.bias" => Origin::OutputBias(self.bias.clone(), target.clone()),
            _ => return None,
        })
    }
}

/// `name` is like `decoder.3.source_attention.memory.weight`.
fn in_layers(tensors: &Tensors, name: &str, param: Param) -> Result<Origin> {
    let no_counterpart = || Error::new(format!("a Marian model has nothing like {name}"));
    let [stack, layer, sublayer, part, kind] = name.split('.').collect::<Vec<_>>()[..] else {
        return Err(no_counterpart());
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
        _ => return Err(no_counterpart()),
    };
    let (kind, shape) = match kind {
        "weight" => (kind, [param.rows / modules.len(), param.cols]),
        "gain" => ("weight", [1, param.cols]),
        _ => (kind, [1, param.cols / modules.len()]),
    };
    let find =
        |module| tensors.first_of(&[&format!("{stack}.layers.{layer}.{module}.{kind}")], shape);
    modules.iter().map(find).collect::<Result<_>>().map(Origin::Stacked)
}

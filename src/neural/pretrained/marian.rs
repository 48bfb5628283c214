//! Marian models (Junczys-Dowmunt et al. 2018), which is how OPUS-MT (Tiedemann and Thottingal
//! 2020) is published. They are the paper's Transformer.

use std::path::Path;

use serde::Deserialize;

use super::tables::{self, DECODER, ENCODER, OUTPUT, SHARED, Tables};
use super::tensors::Tensors;
use super::{Design, fairseq, unsupported};
use crate::model_folder::{CONFIG_FILE, ModelFolder};
use crate::neural::models::{NormPlacement, Spec};
use crate::ops::sinusoid_table;
use crate::text::subword::Scheme;
use crate::{Result, events};

#[derive(Default, Deserialize)]
#[serde(default)]
struct Config {
    decoder_vocab_size: Option<u32>,
    share_encoder_decoder_embeddings: Option<bool>,
    tie_word_embeddings: Option<bool>,
    normalize_before: bool,
    normalize_embedding: bool,
    add_final_layer_norm: bool,
}

pub fn design(folder: &ModelFolder, tensors: &Tensors) -> Result<Design> {
    let (common, own): (fairseq::Config, Config) = (folder.config()?, folder.config()?);
    let faults = [
        (own.normalize_before, "normalize_before"),
        (own.normalize_embedding, "normalize_embedding"),
        (own.add_final_layer_norm, "add_final_layer_norm"),
    ];
    if let Some((_, fault)) = faults.into_iter().find(|&(is_present, _)| is_present) {
        return Err(unsupported(&folder.path, fault));
    }
    let mut tables = find_tables(tensors, &common, &own)?;
    // We always scale what is looked up, which a smaller table makes up for.
    if common.scale_embedding != Some(true) {
        (tables.input_scale, tables.is_tied) = ((common.d_model as f32).sqrt().recip(), false);
    }
    check_positions(tensors, &folder.path, common.d_model)?;
    Ok(Design {
        settings: common.settings(
            &folder.path,
            NormPlacement::Post,
            tables.is_tied,
            Spec::default(),
        )?,
        tables,
        scheme: Scheme::Marian,
        positions: common.max_position_embeddings,
    })
}

/// Here the config decides what is tied, since some published conversions hold an `lm_head` that
/// was never trained.
fn find_tables(tensors: &Tensors, common: &fairseq::Config, own: &Config) -> Result<Tables> {
    let is_tied = own.tie_word_embeddings != Some(false);
    let is_shared = own.share_encoder_decoder_embeddings != Some(false);
    let [source, target]: [&[&str]; 2] = match is_tied {
        true if is_shared => [&[SHARED, DECODER, ENCODER, OUTPUT]; 2],
        true => [&[ENCODER], &[DECODER, OUTPUT]],
        false => [&[ENCODER, SHARED], &[DECODER, SHARED]],
    };
    let target_size = own.decoder_vocab_size.filter(|_| !is_shared).unwrap_or(common.vocab_size);
    let source = tensors.first_of(source, [common.vocab_size as usize, common.d_model])?;
    let target = tensors.first_of(target, [target_size as usize, common.d_model])?;
    if is_tied && tensors.get(OUTPUT)?.is_some_and(|output| !output.has_values_of(&target)) {
        events::warn(format_args!(
            "{OUTPUT} is left unused, since {CONFIG_FILE} ties it to embeddings that differ"
        ));
    }
    let output =
        if is_tied { target.clone() } else { tensors.first_of(&[OUTPUT], target.shape)? };
    Ok(Tables::new([source, target, output], tables::bias(tensors, target_size)?))
}

/// Some files hold the position tables, which we compute. They must be the same.
fn check_positions(tensors: &Tensors, folder: &Path, width: usize) -> Result<()> {
    /// Above the rounding of bf16.
    const TOLERANCE: f32 = 0.01;
    for name in ["encoder.embed_positions.weight", "decoder.embed_positions.weight"] {
        let Some([positions, _]) = tensors.get(name)?.map(|table| table.shape) else { continue };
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

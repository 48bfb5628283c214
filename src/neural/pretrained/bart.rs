//! BART (Lewis et al. 2020), and mBART-50 (Tang et al. 2020), which is BART with its norms before
//! the sublayers and a tag for each language.

use super::generation_config::Configs;
use super::tables::Tables;
use super::tensors::Tensors;
use super::{Design, fairseq, unsupported};
use crate::Result;
use crate::model_folder::ModelFolder;
use crate::neural::models::{NormPlacement, Positions, Spec};
use crate::text::subword::Scheme;

/// fairseq keeps the first rows of the position table for padding.
const FIRST_POSITION: usize = 2;

pub fn design(folder: &ModelFolder, tensors: &Tensors) -> Result<Design> {
    with_norms(NormPlacement::Post, Scheme::Plain, folder, tensors)
}

pub fn multilingual_design(
    folder: &ModelFolder,
    configs: &Configs,
    tensors: &Tensors,
) -> Result<Design> {
    if !configs.has_tokenizer("MBart50") {
        let what = "a tokenizer other than mBART-50's, as the mBART of 25 languages does";
        return Err(unsupported(&folder.path, what));
    }
    with_norms(NormPlacement::Pre, Scheme::Mbart50, folder, tensors)
}

fn with_norms(
    norm: NormPlacement,
    scheme: Scheme,
    folder: &ModelFolder,
    tensors: &Tensors,
) -> Result<Design> {
    let config: fairseq::Config = folder.config()?;
    let tables = Tables::find(tensors, config.vocab_size, config.d_model)?;
    let positions = config.max_position_embeddings.unwrap_or(1024);
    let rows = positions.saturating_add(FIRST_POSITION);
    let spec = Spec {
        embedding_norm: true,
        output_bias: tables.bias.is_some(),
        scale_embeddings: config.scale_embedding == Some(true),
        shared_embeddings: tables.is_shared,
        positions: Positions::Learned { rows, offset: FIRST_POSITION },
        ..Spec::default()
    };
    let settings = config.settings(&folder.path, norm, tables.is_tied, spec)?;
    Ok(Design { settings, tables, scheme, positions: Some(positions) })
}

//! M2M100 (Fan et al. 2021), and NLLB (NLLB Team 2022), which differs only in its tokenizer.

use super::generation_config::Configs;
use super::tables::Tables;
use super::tensors::Tensors;
use super::{Design, fairseq, unsupported};
use crate::Result;
use crate::model_folder::ModelFolder;
use crate::neural::models::{NormPlacement, Positions, Spec};
use crate::text::subword::Scheme;

pub fn design(folder: &ModelFolder, configs: &Configs, tensors: &Tensors) -> Result<Design> {
    if configs.tokenizer.legacy_behaviour == Some(true) {
        return Err(unsupported(&folder.path, "legacy_behaviour, which puts the language last"));
    }
    let config: fairseq::Config = folder.config()?;
    let tables = Tables::find(tensors, config.vocab_size, config.d_model)?;
    let spec = Spec {
        output_bias: false,
        scale_embeddings: config.scale_embedding != Some(false),
        shared_embeddings: tables.is_shared,
        // fairseq counts positions from after the id of padding.
        positions: Positions::FairseqSinusoids { offset: configs.pad().unwrap_or(1) as usize + 1 },
        ..Spec::default()
    };
    Ok(Design {
        settings: config.settings(&folder.path, NormPlacement::Pre, tables.is_tied, spec)?,
        tables,
        scheme: if configs.has_tokenizer("Nllb") { Scheme::Nllb } else { Scheme::M2m100 },
        positions: config.max_position_embeddings,
    })
}

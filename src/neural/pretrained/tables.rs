//! The matrices between tokens and vectors. A tied one may be stored under any or all of its names.

use super::origin::Origin;
use super::tensors::{Matrix, Tensors};
use crate::Result;

pub const SHARED: &str = "shared.weight";
pub const ENCODER: &str = "encoder.embed_tokens.weight";
pub const DECODER: &str = "decoder.embed_tokens.weight";
pub const OUTPUT: &str = "lm_head.weight";
pub const BIAS: &str = "final_logits_bias";

pub struct Tables {
    pub source: Matrix,
    pub target: Matrix,
    pub output: Matrix,
    pub bias: Option<Matrix>,
    /// A factor on the source's and the target's rows.
    pub input_scale: f32,
    /// Whether the source's table is the target's.
    pub is_shared: bool,
    /// Whether the output's table is the target's.
    pub is_tied: bool,
}

impl Tables {
    pub fn new([source, target, output]: [Matrix; 3], bias: Option<Matrix>) -> Self {
        let (is_shared, is_tied) = (source.has_values_of(&target), output.has_values_of(&target));
        Self { source, target, output, bias, input_scale: 1.0, is_shared, is_tied }
    }

    /// As `transformers` does it: a table that the file holds is used, whatever the config ties.
    pub fn find(tensors: &Tensors, tokens: u32, width: usize) -> Result<Self> {
        let table = |own| {
            tensors.first_of(&[own, SHARED, DECODER, ENCODER, OUTPUT], [tokens as usize, width])
        };
        Ok(Self::new([table(ENCODER)?, table(DECODER)?, table(OUTPUT)?], bias(tensors, tokens)?))
    }

    /// `ids` are the original ids of our source's and target's tokens.
    pub fn origin(&self, parameter: &str, [source, target]: &[Vec<u32>; 2]) -> Option<Origin> {
        let rows =
            |table: &Matrix, ids: &[u32], scale| Origin::Rows(table.clone(), ids.into(), scale);
        Some(match parameter {
            "source_embedding" => rows(&self.source, source, self.input_scale),
            "target_embedding" => rows(&self.target, target, self.input_scale),
            "output.weight" => rows(&self.output, target, 1.0),
            "output.bias" => Origin::OutputBias(self.bias.clone(), target.clone()),
            _ => return None,
        })
    }
}

pub fn bias(tensors: &Tensors, tokens: u32) -> Result<Option<Matrix>> {
    tensors.get(BIAS)?.map(|_| tensors.first_of(&[BIAS], [1, tokens as usize])).transpose()
}

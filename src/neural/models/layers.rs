//! What the architectures have in common.

use super::spec::Spec;
use crate::ops::{Embedding, Layout, Linear};
use crate::{Error, Result};

const MAX_WIDTH: usize = 1 << 16;
const MAX_LAYERS: usize = 256;

#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Vocabularies {
    pub source: usize,
    pub target: usize,
    /// Whether an id means the same on both sides.
    pub joint: bool,
}

/// The layers between tokens and vectors.
pub struct TokenLayers {
    pub source: Embedding,
    pub target: Embedding,
    pub output: Linear,
}

impl TokenLayers {
    /// Tied layers share one matrix (Press and Wolf 2017); the source joins in when the
    /// vocabulary is joint.
    pub fn new(layout: &mut Layout, sizes: Vocabularies, width: usize, tied: bool) -> Self {
        Self::with_spec(layout, sizes, width, tied, &Spec::default())
    }

    pub fn with_spec(
        layout: &mut Layout,
        sizes: Vocabularies,
        width: usize,
        tied: bool,
        spec: &Spec,
    ) -> Self {
        let mut table = |name, tokens| {
            let table = Embedding::new(layout, name, tokens, width);
            if spec.scale_embeddings { table } else { Embedding { scale: 1.0, ..table } }
        };
        let target = table("target_embedding", sizes.target);
        let is_shared = sizes.joint && (tied || spec.shared_embeddings);
        let source = if is_shared { target } else { table("source_embedding", sizes.source) };
        let weight = if tied { target.table } else { table("output.weight", sizes.target).table };
        let output = match spec.output_bias {
            true => Linear::sharing(layout, "output", weight),
            false => Linear { weight, bias: None },
        };
        Self { source, target, output }
    }
}

/// Checks the settings of the config table `table`, each given with its key.
pub fn check_sizes(
    table: &str,
    widths: &[(&str, usize)],
    layers: [usize; 2],
    dropout: f64,
) -> Result<()> {
    let widths = widths.iter().map(|&(key, value)| (key, value, MAX_WIDTH));
    let layers =
        [("encoder_layers", layers[0], MAX_LAYERS), ("decoder_layers", layers[1], MAX_LAYERS)];
    for (key, value, most) in widths.chain(layers) {
        Error::require(
            (1..=most).contains(&value),
            &format!("{table}.{key}"),
            value,
            &format!("from 1 to {most}"),
        )?;
    }
    Error::require(
        (0.0..1.0).contains(&dropout),
        &format!("{table}.dropout"),
        dropout,
        "at least 0 and below 1",
    )
}

//! The sizes and choices of a Transformer, as a config gives them.

use serde::{Deserialize, Serialize};

use super::layers::check_sizes;
use super::spec::Spec;
use crate::Error;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TransformerSettings {
    pub width: usize,
    pub feed_forward: usize,
    pub heads: usize,
    pub encoder_layers: usize,
    pub decoder_layers: usize,
    pub norm: NormPlacement,
    /// Format version 1 knows only ReLU, and not this key.
    #[serde(default, skip_serializing_if = "FeedForwardActivation::is_relu")]
    pub activation: FeedForwardActivation,
    pub tied_embeddings: bool,
    pub dropout: f64,
    #[serde(default, skip_serializing_if = "Spec::is_default")]
    pub spec: Spec,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NormPlacement {
    /// Before each sublayer, which trains more steadily (Xiong et al. 2020).
    Pre,
    /// After each residual sum, as in the paper.
    Post,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FeedForwardActivation {
    #[default]
    Relu,
    Swish,
    /// The exact one, by the error function.
    Gelu,
    #[serde(rename = "gelu_tanh")]
    GeluTanh,
}

impl FeedForwardActivation {
    pub fn is_relu(&self) -> bool {
        *self == Self::Relu
    }
}

impl Default for TransformerSettings {
    /// The sizes of Transformer-Tiny (Wu et al. 2021).
    fn default() -> Self {
        Self {
            width: 128,
            feed_forward: 256,
            heads: 4,
            encoder_layers: 4,
            decoder_layers: 4,
            norm: NormPlacement::Pre,
            activation: FeedForwardActivation::Relu,
            tied_embeddings: true,
            dropout: 0.2,
            spec: Spec::default(),
        }
    }
}

impl TransformerSettings {
    /// Whether it has the default spec, and ReLU or swish.
    pub fn is_classic(&self) -> bool {
        use FeedForwardActivation::{Relu, Swish};
        self.spec.is_default() && matches!(self.activation, Relu | Swish)
    }

    pub fn head_size(&self) -> usize {
        self.spec.head_size.unwrap_or(self.width / self.heads)
    }

    /// The columns of the queries, of the keys or of the values, over all the heads.
    pub fn attention_width(&self) -> usize {
        self.heads * self.head_size()
    }

    pub fn check(&self) -> crate::Result<()> {
        let widths =
            [("width", self.width), ("feed_forward", self.feed_forward), ("heads", self.heads)];
        check_sizes(
            "transformer",
            &widths,
            [self.encoder_layers, self.decoder_layers],
            self.dropout,
        )?;
        self.spec.check()?;
        Error::require(
            !self.spec.scale_output || self.norm == NormPlacement::Pre,
            "transformer.spec.scale_output",
            self.spec.scale_output,
            "false when transformer.norm is post",
        )?;
        let rule = format!("a divisor of transformer.width, which is {}", self.width);
        Error::require(
            self.spec.head_size.is_some() || self.width.is_multiple_of(self.heads),
            "transformer.heads",
            self.heads,
            &rule,
        )
    }
}

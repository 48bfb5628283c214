//! The Transformer (Vaswani et al. 2017). Shapes: `source` and `target` count the tokens of
//! the whole batch, and `rows` the hypotheses of one decoding step.

use candle_core::{Result, Tensor};
use serde::{Deserialize, Serialize};

use super::AttentionWeights;
use super::batch::Sentences;
use super::layers::{TokenLayers, Vocabularies, check_sizes};
use crate::Error;
use crate::ops::{
    Activation, Attention, Dropout, DropoutKeys, Embedding, Graph, History, Layout, Linear, Norm,
    Span,
};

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
        }
    }
}

impl TransformerSettings {
    pub fn check(&self) -> crate::Result<()> {
        let widths =
            [("width", self.width), ("feed_forward", self.feed_forward), ("heads", self.heads)];
        check_sizes(
            "transformer",
            &widths,
            [self.encoder_layers, self.decoder_layers],
            self.dropout,
        )?;
        let rule = format!("a divisor of transformer.width, which is {}", self.width);
        Error::require(
            self.width.is_multiple_of(self.heads),
            "transformer.heads",
            self.heads,
            &rule,
        )
    }
}

/// The frame around every sublayer (sections 3.1 and 5.4): a norm, the sublayer's last
/// projection, dropout and the residual connection.
struct Sublayer {
    norm: Norm,
    placement: NormPlacement,
    activation: Activation,
    input: Linear,
    output: Linear,
    dropout: Dropout,
}

impl Sublayer {
    /// The sublayer works on `inner[0]` columns and gives back `inner[1]`.
    fn new(
        layout: &mut Layout,
        name: &str,
        settings: &TransformerSettings,
        inner: [usize; 2],
    ) -> Self {
        Self {
            norm: Norm::new(layout, &format!("{name}.norm"), settings.width),
            placement: settings.norm,
            activation: match settings.activation {
                FeedForwardActivation::Relu => Activation::Relu,
                FeedForwardActivation::Swish => Activation::Swish,
            },
            input: Linear::new(layout, &format!("{name}.input"), settings.width, inner[0]),
            output: Linear::new(layout, &format!("{name}.output"), inner[1], settings.width),
            dropout: layout.dropout(settings.dropout as f32),
        }
    }

    /// Projects to queries, keys and values at once.
    fn self_attention(layout: &mut Layout, layer: &str, settings: &TransformerSettings) -> Self {
        Self::new(
            layout,
            &format!("{layer}.self_attention"),
            settings,
            [3 * settings.width, settings.width],
        )
    }

    fn feed_forward(layout: &mut Layout, layer: &str, settings: &TransformerSettings) -> Self {
        Self::new(layout, &format!("{layer}.feed_forward"), settings, [settings.feed_forward; 2])
    }

    fn open(&self, graph: &mut Graph, x: &Tensor) -> Result<Tensor> {
        match self.placement {
            NormPlacement::Pre => graph.norm(&self.norm, x),
            NormPlacement::Post => Ok(x.clone()),
        }
    }

    fn close(
        &self,
        graph: &mut Graph,
        x: &Tensor,
        inner: &Tensor,
        dropout_keys: &DropoutKeys,
    ) -> Result<Tensor> {
        let sum =
            graph.linear_added(&self.output, inner, x, graph.mask(self.dropout, dropout_keys))?;
        match self.placement {
            NormPlacement::Pre => Ok(sum),
            NormPlacement::Post => graph.norm(&self.norm, &sum),
        }
    }

    /// Section 3.2. `attend` turns the projection of `x` into `[tokens, width]`.
    fn run_attention(
        &self,
        graph: &mut Graph,
        x: &Tensor, // [tokens, width]
        dropout_keys: &DropoutKeys,
        attend: impl FnOnce(&mut Graph, Tensor) -> Result<Tensor>,
    ) -> Result<Tensor> {
        let opened = self.open(graph, x)?;
        let projected = graph.linear(&self.input, &opened)?;
        let mixed = attend(graph, projected)?;
        self.close(graph, x, &mixed, dropout_keys)
    }

    /// Section 3.3.
    fn run_feed_forward(
        &self,
        graph: &mut Graph,
        x: &Tensor,
        dropout_keys: &DropoutKeys,
    ) -> Result<Tensor> {
        let opened = self.open(graph, x)?;
        let hidden = graph.linear_activated(&self.input, &opened, self.activation, None)?; // [tokens, feed_forward]
        self.close(graph, x, &hidden, dropout_keys)
    }
}

struct EncoderLayer {
    self_attention: Sublayer,
    feed_forward: Sublayer,
}

struct DecoderLayer {
    self_attention: Sublayer,
    source_attention: Sublayer,
    /// From the encoder's output to this layer's keys and values.
    source_projection: Linear,
    feed_forward: Sublayer,
}

/// The encoder or the decoder.
struct Stack<Layer> {
    input_dropout: Dropout,
    layers: Vec<Layer>,
    /// Pre-norm leaves the last residual sum unnormalised.
    final_norm: Option<Norm>,
}

impl<Layer> Stack<Layer> {
    fn new(
        layout: &mut Layout,
        (name, depth): (&str, usize),
        settings: &TransformerSettings,
        layer: impl Fn(&mut Layout, &str) -> Layer,
    ) -> Self {
        Self {
            input_dropout: layout.dropout(settings.dropout as f32),
            layers: (0..depth).map(|index| layer(layout, &format!("{name}.{index}"))).collect(),
            final_norm: (settings.norm == NormPlacement::Pre)
                .then(|| Norm::new(layout, &format!("{name}.norm"), settings.width)),
        }
    }

    /// Sections 3.4 and 3.5. `[tokens, width]`
    fn embed(&self, graph: &mut Graph, embedding: &Embedding, input: &Sentences) -> Result<Tensor> {
        let mask = graph.mask(self.input_dropout, &input.dropout_keys);
        graph.embed(embedding, &input.tokens, Some(&input.positions), mask)
    }

    fn finish(&self, graph: &mut Graph, x: Tensor) -> Result<Tensor> {
        self.final_norm.as_ref().map_or(Ok(x.clone()), |norm| graph.norm(norm, &x))
    }
}

pub struct Transformer {
    pub tokens: TokenLayers,
    encoder: Stack<EncoderLayer>,
    decoder: Stack<DecoderLayer>,
    width: usize,
    heads: usize,
}

pub struct TransformerState {
    /// For each decoder layer, `[source, keys | values]`.
    memories: Vec<Tensor>,
    histories: Vec<History>,
    position: u32,
}

impl TransformerState {
    pub fn select(&mut self, rows: &[usize]) {
        self.histories.iter_mut().for_each(|history| history.select(rows));
    }
}

impl Transformer {
    pub fn new(
        layout: &mut Layout,
        settings: &TransformerSettings,
        vocabularies: Vocabularies,
    ) -> Self {
        let TransformerSettings { width, heads, .. } = *settings;
        let encoder =
            Stack::new(layout, ("encoder", settings.encoder_layers), settings, |layout, name| {
                EncoderLayer {
                    self_attention: Sublayer::self_attention(layout, name, settings),
                    feed_forward: Sublayer::feed_forward(layout, name, settings),
                }
            });
        let decoder =
            Stack::new(layout, ("decoder", settings.decoder_layers), settings, |layout, name| {
                DecoderLayer {
                    self_attention: Sublayer::self_attention(layout, name, settings),
                    source_attention: Sublayer::new(
                        layout,
                        &format!("{name}.source_attention"),
                        settings,
                        [width; 2],
                    ),
                    source_projection: Linear::new(
                        layout,
                        &format!("{name}.source_attention.memory"),
                        width,
                        2 * width,
                    ),
                    feed_forward: Sublayer::feed_forward(layout, name, settings),
                }
            });
        let tokens = TokenLayers::new(layout, vocabularies, width, settings.tied_embeddings);
        Self { tokens, encoder, decoder, width, heads }
    }

    /// Runs the encoder, and projects its output once for every decoder layer.
    pub fn start(&self, graph: &mut Graph, sources: &Sentences) -> Result<TransformerState> {
        let attention = Attention::within(self.width, self.heads, &sources.spans, false);
        let mut x = self.encoder.embed(graph, &self.tokens.source, sources)?; // [source, width]
        for layer in &self.encoder.layers {
            x = layer.self_attention.run_attention(
                graph,
                &x,
                &sources.dropout_keys,
                |graph, projected| graph.attend(attention.clone(), &[&projected]),
            )?;
            x = layer.feed_forward.run_feed_forward(graph, &x, &sources.dropout_keys)?;
        }
        let encoded = self.encoder.finish(graph, x)?;
        let layers = self.decoder.layers.iter();
        let memories = layers.clone().map(|layer| graph.linear(&layer.source_projection, &encoded));
        Ok(TransformerState {
            memories: memories.collect::<Result<_>>()?,
            histories: layers.map(|_| History::default()).collect(),
            position: 0,
        })
    }

    /// The decoder, for whole sentences or for one step: they differ only in how layer `i` looks
    /// back, `attend_to_past(graph, i, projected)`.
    fn decode(
        &self,
        graph: &mut Graph,
        (inputs, spans): (&Sentences, &[Span]),
        memories: &[Tensor],
        wants_weights: bool,
        mut attend_to_past: impl FnMut(&mut Graph, usize, Tensor) -> Result<Tensor>,
    ) -> Result<(Tensor, AttentionWeights)> {
        // The last layer but one aligns words best (Garg et al. 2019).
        let shown_layer = wants_weights.then_some(memories.len().saturating_sub(2));
        let (attention, mut weights) =
            (Attention::across(self.width, self.heads, spans.to_vec()), None);
        let mut x = self.decoder.embed(graph, &self.tokens.target, inputs)?; // [target, width]
        for (index, (layer, memory)) in self.decoder.layers.iter().zip(memories).enumerate() {
            x = layer.self_attention.run_attention(
                graph,
                &x,
                &inputs.dropout_keys,
                |graph, projected| attend_to_past(graph, index, projected),
            )?;
            x = layer.source_attention.run_attention(
                graph,
                &x,
                &inputs.dropout_keys,
                |graph, queries| {
                    if shown_layer == Some(index) {
                        weights = Some(graph.attention_weights(&attention, &[&queries, memory])?);
                    }
                    graph.attend(attention.clone(), &[&queries, memory])
                },
            )?;
            x = layer.feed_forward.run_feed_forward(graph, &x, &inputs.dropout_keys)?;
        }
        Ok((self.decoder.finish(graph, x)?, weights))
    }

    /// `[target, width]`
    pub fn teacher_force(
        &self,
        graph: &mut Graph,
        sources: &Sentences,
        inputs: &Sentences,
    ) -> Result<Tensor> {
        let memories = self.start(graph, sources)?.memories;
        let spans = inputs.spans_over(sources);
        let causal = Attention::within(self.width, self.heads, &inputs.spans, true);
        let masked = |graph: &mut Graph, _, projected| graph.attend(causal.clone(), &[&projected]);
        Ok(self.decode(graph, (inputs, &spans), &memories, false, masked)?.0)
    }

    /// `[rows, width]`
    pub fn step(
        &self,
        graph: &mut Graph,
        state: &mut TransformerState,
        (tokens, spans): (&[u32], &[Span]),
        wants_weights: bool,
    ) -> Result<(Tensor, AttentionWeights)> {
        let inputs = Sentences::one_step(tokens, &mut state.position);
        self.decode(
            graph,
            (&inputs, spans),
            &state.memories,
            wants_weights,
            |graph, layer, projected| {
                graph.attend_to_history(&mut state.histories[layer], projected, self.heads)
            },
        )
    }
}

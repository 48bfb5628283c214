//! The Transformer (Vaswani et al. 2017). Shapes: `source` and `target` count the tokens of
//! the whole batch, and `rows` the hypotheses of one decoding step. `spec.rs` lists the variants.

use candle_core::{Result, Tensor, bail};

use super::batch::Sentences;
use super::layers::{TokenLayers, Vocabularies};
use super::{
    AttentionWeights, FeedForwardActivation, NormKind, NormPlacement, Positions,
    TransformerSettings,
};
use crate::neural::seq2seq::END;
use crate::ops::{
    Activation, Attention, Buckets, Dropout, DropoutKeys, Embedding, Graph, History, Layout,
    Linear, Norm, RelativeBias, Scoring, Sinusoids, Span,
};

/// The parts that the spec has a say in.
impl TransformerSettings {
    fn new_norm(&self, layout: &mut Layout, name: &str) -> Norm {
        let norm = match self.spec.norm_kind {
            NormKind::Layer => Norm::new(layout, name, self.width),
            NormKind::Rms => Norm::rms(layout, name, self.width),
        };
        norm.with_epsilon(self.spec.norm_epsilon as f32)
    }

    fn new_linear(&self, layout: &mut Layout, name: &str, inputs: usize, outputs: usize) -> Linear {
        match self.spec.linear_bias {
            true => Linear::new(layout, name, inputs, outputs),
            false => Linear::unbiased(layout, name, inputs, outputs),
        }
    }

    fn scoring(&self) -> Scoring {
        match self.spec.scale_queries {
            true => Scoring::scaled(self.head_size()),
            false => Scoring { scale: 1.0, bias: None },
        }
    }
}

/// The frame around every sublayer (sections 3.1 and 5.4): a norm, the sublayer's last
/// projection, dropout and the residual connection.
struct Sublayer {
    norm: Norm,
    placement: NormPlacement,
    activation: Activation,
    is_gated: bool,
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
            norm: settings.new_norm(layout, &format!("{name}.norm")),
            placement: settings.norm,
            activation: match settings.activation {
                FeedForwardActivation::Relu => Activation::Relu,
                FeedForwardActivation::Swish => Activation::Swish,
                FeedForwardActivation::Gelu => Activation::Gelu,
                FeedForwardActivation::GeluTanh => Activation::GeluTanh,
            },
            is_gated: settings.spec.gated_feed_forward,
            input: settings.new_linear(layout, &format!("{name}.input"), settings.width, inner[0]),
            output: settings.new_linear(
                layout,
                &format!("{name}.output"),
                inner[1],
                settings.width,
            ),
            dropout: layout.dropout(settings.dropout as f32),
        }
    }

    /// Projects to queries, keys and values at once.
    fn self_attention(layout: &mut Layout, layer: &str, settings: &TransformerSettings) -> Self {
        Self::new(
            layout,
            &format!("{layer}.self_attention"),
            settings,
            [3 * settings.attention_width(), settings.attention_width()],
        )
    }

    fn feed_forward(layout: &mut Layout, layer: &str, settings: &TransformerSettings) -> Self {
        let hidden = settings.feed_forward;
        let projected = if settings.spec.gated_feed_forward { 2 * hidden } else { hidden };
        Self::new(layout, &format!("{layer}.feed_forward"), settings, [projected, hidden])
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

    /// Section 3.2. `attend` turns the projection of `x` into `[tokens, attention width]`.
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
        let hidden = if self.is_gated {
            let projected = graph.linear(&self.input, &opened)?; // [tokens, 2 * feed_forward]
            graph.gated(&projected, self.activation)?
        } else {
            graph.linear_activated(&self.input, &opened, self.activation, None)?
        }; // [tokens, feed_forward]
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

/// What a stack adds to each token's embedding.
enum AddedPositions {
    None,
    Sinusoids(Sinusoids),
    Learned { table: Embedding, offset: usize },
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Encoder,
    Decoder,
}

/// The encoder or the decoder.
struct Stack<Layer> {
    starts_with_end: bool,
    positions: AddedPositions,
    embedding_norm: Option<Norm>,
    input_dropout: Dropout,
    /// Of self-attention, in every layer.
    scoring: Scoring,
    layers: Vec<Layer>,
    /// Pre-norm leaves the last residual sum unnormalised.
    final_norm: Option<Norm>,
}

impl<Layer> Stack<Layer> {
    fn new(
        layout: &mut Layout,
        side: Side,
        settings: &TransformerSettings,
        layer: impl Fn(&mut Layout, &str) -> Layer,
    ) -> Self {
        let TransformerSettings { width, heads, spec, .. } = *settings;
        let (name, depth) = match side {
            Side::Encoder => ("encoder", settings.encoder_layers),
            Side::Decoder => ("decoder", settings.decoder_layers),
        };
        let mut scoring = settings.scoring();
        let positions = match spec.positions {
            Positions::Sinusoids => AddedPositions::Sinusoids(Sinusoids::Paper),
            Positions::FairseqSinusoids { offset } => {
                AddedPositions::Sinusoids(Sinusoids::Fairseq { offset: offset as u32 })
            }
            Positions::Learned { rows, offset } => {
                let table = Embedding::new(layout, &format!("{name}.positions"), rows, width);
                AddedPositions::Learned { table: Embedding { scale: 1.0, ..table }, offset }
            }
            Positions::Relative { buckets: count, max_distance } => {
                let buckets = Buckets { count, max_distance, causal: side == Side::Decoder };
                let name = format!("{name}.relative_bias");
                scoring.bias = Some(RelativeBias::new(layout, name, heads, buckets));
                AddedPositions::None
            }
        };
        let is_scaled = spec.scale_output && side == Side::Decoder;
        let output_scale = if is_scaled { (width as f32).sqrt().recip() } else { 1.0 };
        Self {
            starts_with_end: spec.starts_with_end && side == Side::Decoder,
            positions,
            embedding_norm: (spec.embedding_norm)
                .then(|| settings.new_norm(layout, &format!("{name}.embedding_norm"))),
            input_dropout: layout.dropout(settings.dropout as f32),
            scoring,
            layers: (0..depth).map(|index| layer(layout, &format!("{name}.{index}"))).collect(),
            final_norm: (settings.norm == NormPlacement::Pre).then(|| {
                settings.new_norm(layout, &format!("{name}.norm")).with_scale(output_scale)
            }),
        }
    }

    /// Sections 3.4 and 3.5. `[tokens, width]`
    fn embed(&self, graph: &mut Graph, embedding: &Embedding, input: &Sentences) -> Result<Tensor> {
        let mask = graph.mask(self.input_dropout, &input.dropout_keys);
        // Dropout comes last, and joins the look-ups if no norm stands between.
        let (early_mask, late_mask) =
            if self.embedding_norm.is_some() { (None, mask) } else { (mask, None) };
        let sinusoids = match self.positions {
            AddedPositions::Sinusoids(kind) => Some((kind, &input.positions[..])),
            _ => None,
        };
        let read = |(&token, &at)| if self.starts_with_end && at == 0 { END } else { token };
        let tokens: Vec<u32> = input.tokens.iter().zip(&input.positions).map(read).collect();
        let mut x = graph.embed(embedding, &tokens, sinusoids, early_mask.clone())?;
        if let AddedPositions::Learned { table, offset } = &self.positions {
            let most = table.table.rows - offset;
            if input.positions.iter().any(|&position| position as usize >= most) {
                bail!(
                    "a sentence has more than the {most} tokens that this model has positions for"
                )
            }
            let rows = Vec::from_iter(input.positions.iter().map(|at| at + *offset as u32));
            let positions = graph.embed(table, &rows, None, early_mask)?;
            x = graph.sum(&x, &positions)?;
        }
        if let Some(norm) = &self.embedding_norm {
            x = graph.norm(norm, &x)?;
        }
        graph.dropout(&x, late_mask)
    }

    fn finish(&self, graph: &mut Graph, x: Tensor) -> Result<Tensor> {
        self.final_norm.as_ref().map_or(Ok(x.clone()), |norm| graph.norm(norm, &x))
    }
}

pub struct Transformer {
    pub tokens: TokenLayers,
    encoder: Stack<EncoderLayer>,
    decoder: Stack<DecoderLayer>,
    attention_width: usize,
    heads: usize,
    source_scoring: Scoring,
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
        let TransformerSettings { width, heads, spec, .. } = *settings;
        let attention_width = settings.attention_width();
        let encoder = Stack::new(layout, Side::Encoder, settings, |layout, name| EncoderLayer {
            self_attention: Sublayer::self_attention(layout, name, settings),
            feed_forward: Sublayer::feed_forward(layout, name, settings),
        });
        let decoder = Stack::new(layout, Side::Decoder, settings, |layout, name| DecoderLayer {
            self_attention: Sublayer::self_attention(layout, name, settings),
            source_attention: Sublayer::new(
                layout,
                &format!("{name}.source_attention"),
                settings,
                [attention_width; 2],
            ),
            source_projection: settings.new_linear(
                layout,
                &format!("{name}.source_attention.memory"),
                width,
                2 * attention_width,
            ),
            feed_forward: Sublayer::feed_forward(layout, name, settings),
        });
        let tokens =
            TokenLayers::with_spec(layout, vocabularies, width, settings.tied_embeddings, &spec);
        Self {
            tokens,
            encoder,
            decoder,
            attention_width,
            heads,
            source_scoring: settings.scoring(),
        }
    }

    /// `[source, width]`
    fn encode(&self, graph: &mut Graph, sources: &Sentences) -> Result<Tensor> {
        let attention = Attention::within(self.attention_width, self.heads, &sources.spans, false)
            .scored(&self.encoder.scoring);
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
        self.encoder.finish(graph, x)
    }

    /// Runs the encoder, and projects its output once for every decoder layer.
    pub fn start(&self, graph: &mut Graph, sources: &Sentences) -> Result<TransformerState> {
        let encoded = self.encode(graph, sources)?;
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
        let attention = Attention::across(self.attention_width, self.heads, spans.to_vec())
            .scored(&self.source_scoring);
        let mut weights = None;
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
        let causal = Attention::within(self.attention_width, self.heads, &inputs.spans, true)
            .scored(&self.decoder.scoring);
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
                graph.attend_to_history(
                    &mut state.histories[layer],
                    projected,
                    self.heads,
                    &self.decoder.scoring,
                )
            },
        )
    }
}

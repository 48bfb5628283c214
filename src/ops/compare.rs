//! Compares each kernel with its reference on small inputs, on the user's own hardware.

use std::sync::Arc;

use candle_core::{DType, Result, Tensor};

use super::sample::{Input, dropout_keys, jittered, random, relative_error};
use super::*;

/// Odd sizes, which span several blocks, warps and stripes.
const ROWS: usize = 261;
const WIDTH: usize = 38;
const WORDS: usize = 307;

/// The kernels of one op.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kernel {
    Embedding,
    Arrange,
    Linear,
    Norm,
    Gate,
    Cell,
    Attention,
    Additive,
    History,
    Loss,
    TopK,
    Optimizer,
}

/// In the order of the check: each case is built from the ops before it.
const KERNELS: [(Kernel, &str); 12] = [
    (Kernel::Embedding, "embedding"),
    (Kernel::Arrange, "rows and columns"),
    (Kernel::Linear, "linear layer"),
    (Kernel::Norm, "layer norm"),
    (Kernel::Gate, "gates"),
    (Kernel::Cell, "recurrent cells"),
    (Kernel::Attention, "attention"),
    (Kernel::Additive, "additive attention"),
    (Kernel::History, "attention in search"),
    (Kernel::Loss, "cross-entropy"),
    (Kernel::TopK, "top-k"),
    (Kernel::Optimizer, "optimizer"),
];

#[cfg(feature = "cuda")]
impl Kernel {
    pub fn name(self) -> &'static str {
        KERNELS.iter().find(|(kernel, _)| *kernel == self).expect("all are listed").1
    }
}

#[derive(Clone)]
pub struct Comparison {
    pub name: &'static str,
    /// The largest relative error among the values and gradients, or why there are none.
    pub error: std::result::Result<f32, String>,
    pub tolerance: f32,
}

impl Comparison {
    pub fn agrees(&self) -> bool {
        self.error.as_ref().is_ok_and(|error| *error <= self.tolerance)
    }

    pub fn finding(&self) -> String {
        self.error
            .as_ref()
            .map_or_else(String::clone, |error| format!("relative error {error:.1e}"))
    }
}

/// On a GPU, a kernel that differs is replaced by its reference from then on.
pub fn compare_kernels(backend: Backend) -> crate::Result<Vec<Comparison>> {
    let tolerance = if backend.precision() == Precision::F32 { 1e-3 } else { 3e-2 };
    let compare = |(kernel, name)| {
        let expected = outcome(kernel, Backend::Reference)?;
        let error = match outcome(kernel, backend).map_err(crate::Error::from) {
            Ok(actual) => {
                let errors = actual.iter().zip(&expected).map(|(a, b)| relative_error(a, b).abs());
                Ok(errors.max_by(f32::total_cmp).unwrap_or(f32::INFINITY))
            }
            Err(cause) if cause.is_out_of_memory() => return Err(cause),
            Err(cause) => Err(cause.to_string()),
        };
        let comparison = Comparison { name, error, tolerance };
        #[cfg(feature = "cuda")]
        if let (Backend::Cuda(gpu), false) = (backend, comparison.agrees()) {
            gpu.replace(kernel);
        }
        Ok(comparison)
    };
    KERNELS.into_iter().map(compare).collect()
}

/// All that the cases are made of.
struct Parts {
    /// `[ROWS, WIDTH]` and `[ROWS, 4 * WIDTH]`.
    narrow: Input,
    wide: Input,
    embedding: Embedding,
    output: Linear,
    hidden: Linear,
    /// `4 * WIDTH` on both sides: its rows are aligned, as cuBLASLt's epilogue needs.
    aligned: Linear,
    unbiased: Linear,
    norm: Norm,
    rms_norm: Norm,
    /// For one head.
    biased: Scoring,
    v: Param,
    dropout: Dropout,
}

/// The kernel's values, and then the gradient of each parameter.
fn outcome(kernel: Kernel, backend: Backend) -> Result<Vec<Vec<f32>>> {
    let layout = &mut Layout::default();
    let aligned = Linear::new(layout, "aligned", 4 * WIDTH, 4 * WIDTH);
    let embedding = Embedding::new(layout, "table", WORDS, WIDTH);
    let buckets = Buckets { count: 10, max_distance: 20, causal: false };
    let parts = Parts {
        narrow: Input::new(layout, ROWS, WIDTH),
        wide: Input::new(layout, ROWS, 4 * WIDTH),
        output: Linear::sharing(layout, "output", embedding.table),
        hidden: Linear::new(layout, "hidden", 4 * WIDTH, WIDTH),
        norm: Norm::new(layout, "norm", WIDTH),
        v: layout.param("v".into(), (1, WIDTH), Init::Spread(0.3)),
        unbiased: Linear::unbiased(layout, "unbiased", WIDTH, WIDTH),
        rms_norm: Norm::rms(layout, "rms", WIDTH).with_epsilon(0.1).with_scale(0.5),
        biased: Scoring {
            scale: 0.3,
            bias: Some(RelativeBias::new(layout, "bias".into(), 1, buckets)),
        },
        dropout: layout.dropout(0.3),
        embedding,
        aligned,
    };
    // Exact in every precision, so that rounding moves no value across the kink of a ReLU.
    let values = jittered(layout)?.to_dtype(DType::BF16)?.to_dtype(DType::F32)?;
    let layout = Arc::new(std::mem::take(layout));
    let mut weights =
        Weights::new(layout.clone(), tensor_on(&backend.device(), values.to_vec1()?)?, backend);
    let by_param = |all: &Tensor| -> Result<Vec<Vec<f32>>> {
        let all = backend.read(std::slice::from_ref(all))?;
        Ok(layout.params().map(|(_, param)| all[param.range()].to_vec()).collect())
    };
    match kernel {
        Kernel::History | Kernel::TopK => {
            parts.search(kernel, &mut Graph::inference(&weights)?, backend)
        }
        Kernel::Optimizer => by_param(&optimize(&mut weights)?),
        _ => {
            let (mut graph, mut gradient) =
                (Graph::training(&weights, 1, 7)?, weights.values().zeros_like()?);
            let output = parts.forward(kernel, &mut graph)?;
            let shown =
                if kernel == Kernel::Attention { parts.weights(&mut graph)? } else { vec![] };
            graph.backward(&output, &random(4, output.elem_count()), &mut gradient)?;
            Ok([vec![backend.read(&[output])?], by_param(&gradient)?, shown].concat())
        }
    }
}

impl Parts {
    fn forward(&self, kernel: Kernel, graph: &mut Graph) -> Result<Tensor> {
        let mask = graph.mask(self.dropout, &dropout_keys(ROWS));
        let tokens: Vec<u32> = (0..ROWS).map(|row| (row * row % WORDS) as u32).collect();
        if kernel == Kernel::Embedding {
            return graph.embed(&self.embedding, &tokens, Some((Sinusoids::Paper, &tokens)), mask);
        }
        let (narrow, wide) = (self.narrow.get(graph)?, self.wide.get(graph)?);
        let spans = [(0..1, 0..37), (1..36, 37..38), (36..41, 40..59)];
        let spans = spans.map(|(queries, keys)| Span { queries, keys });
        let outputs = match kernel {
            Kernel::Arrange => {
                let (dropped, first) =
                    (graph.dropout(&narrow, mask)?, graph.take_columns(&wide, 3..3 + WIDTH)?);
                let windows = graph.windows(&narrow, &[NO_ROW, 5, 5, 0], 2)?;
                vec![graph.sum(&dropped, &first)?, graph.take_columns(&windows, 9..9 + WIDTH)?]
            }
            Kernel::Linear => {
                let few = graph.first_rows(&wide, 9)?;
                let shifted = graph.linear(&self.aligned, &few)?;
                let rectified =
                    graph.linear_activated(&self.aligned, &few, Activation::Relu, None)?;
                vec![
                    graph.take_columns(&shifted, 0..WIDTH)?,
                    graph.take_columns(&rectified, 3 * WIDTH..4 * WIDTH)?,
                    graph.linear_activated(&self.hidden, &wide, Activation::Relu, mask.clone())?,
                    graph.linear_activated(&self.hidden, &wide, Activation::Tanh, mask.clone())?,
                    graph.linear_added(&self.hidden, &wide, &narrow, mask)?,
                    graph.linear(&self.unbiased, &narrow)?,
                ]
            }
            Kernel::Norm => {
                vec![graph.norm(&self.norm, &narrow)?, graph.norm(&self.rms_norm, &narrow)?]
            }
            Kernel::Gate => {
                let both = graph.take_columns(&wide, 0..2 * WIDTH)?;
                vec![
                    graph.glu_added(&both, &narrow, mask)?,
                    graph.activated(&narrow, Activation::Swish, None)?,
                    graph.activated(&narrow, Activation::Gelu, None)?,
                    graph.gated(&both, Activation::GeluTanh)?,
                ]
            }
            Kernel::Cell => {
                let (x, h) = (
                    graph.take_columns(&wide, 0..3 * WIDTH)?,
                    graph.take_columns(&wide, WIDTH..4 * WIDTH)?,
                );
                let next = graph.cell(CellKind::Gru, &x, &h, &narrow)?;
                let (state, h) =
                    (graph.join_columns(&[&next, &narrow])?, graph.join_columns(&[&h, &next])?);
                vec![graph.cell(CellKind::Lstm, &wide, &h, &state)?]
            }
            Kernel::Attention => {
                let (queries, x) = (graph.first_rows(&narrow, 41)?, graph.first_rows(&wide, 41)?);
                let within = |causal| Attention::within(WIDTH, 1, &[0..35, 35..41], causal);
                vec![
                    graph.attend(within(true), &[&x])?,
                    graph.attend(within(false).scored(&self.biased), &[&x])?,
                    graph
                        .attend(Attention::across(WIDTH, 2, spans.to_vec()), &[&queries, &wide])?,
                ]
            }
            Kernel::Additive => {
                let queries = graph.first_rows(&narrow, 41)?;
                vec![graph.attend_additively(self.v, &spans, [&queries, &narrow, &wide])?]
            }
            _ => {
                let (x, objective) = (
                    graph.first_rows(&narrow, 14)?,
                    Objective { label_smoothing: 0.1, consistency: 0.5 },
                );
                vec![graph.loss(&self.output, &x, &tokens[..14], objective)?]
            }
        };
        graph.stack_rows(&outputs)
    }

    /// What search shows of attention.
    fn weights(&self, graph: &mut Graph) -> Result<Vec<Vec<f32>>> {
        let (narrow, wide) = (self.narrow.get(graph)?, self.wide.get(graph)?);
        let attention = Attention::across(WIDTH, 2, vec![Span { queries: 0..3, keys: 2..39 }]);
        let queries = graph.first_rows(&narrow, 3)?;
        graph.attention_weights(&attention, &[&queries, &wide])
    }

    /// The ops that have no backward pass.
    fn search(&self, kernel: Kernel, graph: &mut Graph, backend: Backend) -> Result<Vec<Vec<f32>>> {
        let (narrow, wide) = (self.narrow.get(graph)?, self.wide.get(graph)?);
        if kernel == Kernel::TopK {
            let x = graph.first_rows(&narrow, 3)?;
            let mut rows = graph.predict(&self.output, &x, Some(6))?;
            rows.extend(graph.predict(&self.output, &x, None)?);
            let all =
                rows.into_iter().map(|row| row.likeliest.into_iter().chain([(0, row.first_token)]));
            let split = |(token, log_prob)| (token as f32, log_prob);
            let all = all.flat_map(|row| <[_; 2]>::from(row.map(split).unzip()));
            return Ok(all.chain([graph.log_probs_of(&self.output, &x, &[5, 0, 306])?]).collect());
        }
        let (wide, mut history) = (graph.take_columns(&wide, 0..3 * WIDTH)?, History::default());
        let plain = Scoring::scaled(WIDTH / 2);
        let step = |time: u32| {
            let projected = graph.take_rows(&wide, &[time, time + 10, time + 20])?;
            let (heads, scoring) =
                if time.is_multiple_of(2) { (1, &self.biased) } else { (2, &plain) };
            let mixed = graph.attend_to_history(&mut history, projected, heads, scoring)?;
            history.select(&[2, 0, 0]);
            backend.read(&[mixed])
        };
        (0..4).map(step).collect()
    }
}

/// The moving average of the weights after a step of each method.
fn optimize(weights: &mut Weights) -> Result<Tensor> {
    let (mut moments, mut average) = (Moments::new(weights)?, weights.values().zeros_like()?);
    for (step, method) in [(1, Method::AdamW), (2, Method::Muon)] {
        let mut gradient = [tensor_on(average.device(), random(step, weights.layout.size()))?];
        let norm = sum_gradients(weights.backend, &mut gradient)?;
        let update = Update {
            method,
            step,
            learning_rate: 0.2,
            betas: [0.9, 0.98],
            muon_momentum: 0.95,
            muon_steps: 5,
            weight_decay: 0.1,
            clip_norm: 100.0 / step as f32,
        };
        moments.update(weights, (&mut gradient[0], &norm), update)?;
        blend(&mut average, weights, 0.7)?;
    }
    Ok(average)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_backend_passes_with_room_to_spare() {
        for (backend, _) in testing::training_backends() {
            for Comparison { name, error, tolerance } in compare_kernels(backend).unwrap() {
                assert!(error.clone().unwrap() < tolerance / 2.0, "{name} on {backend}: {error:?}");
            }
        }
    }
}

//! The loss over a sample of the vocabulary (Jean et al. 2015, section 3), for training on a CPU.
//!
//! The sampled rows of the output layer are copied into a small layer of their own, and the
//! ordinary loss runs on that.

use std::sync::Arc;

use candle_core::{Device, Result, Tensor, bail};
use serde::{Deserialize, Serialize};

use super::{LossOp, Objective, cpu::Chunk};
use crate::ops::cpu::{Matrix, View, math};
use crate::ops::graph::{Leaves, Reference};
use crate::ops::tape::{Backward, Context, CpuOp};
use crate::ops::{Graph, Layout, Linear, Weights, tensor_on};

/// The words that stand for the whole vocabulary in one step.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct WordSample {
    /// In ascending order.
    pub words: Vec<u32>,
    /// What is added to each one's logit: minus the logarithm of its chance to be drawn. The
    /// softmax's denominator is then right on average.
    pub corrections: Vec<f32>,
}

struct SampledLossOp {
    whole: Linear,
    sample: WordSample,
    /// That of the small layer, which `loss` refers to.
    layout: Arc<Layout>,
    loss: LossOp,
}

impl Graph<'_> {
    /// As [`Self::weighted_loss`], among the words of `sample`, which holds all the targets.
    pub fn sampled_loss(
        &mut self,
        (layer, sample): (&Linear, &WordSample),
        x: &Tensor,
        targets: &[u32],
        weights: Option<Vec<f32>>,
        objective: Objective,
    ) -> Result<Tensor> {
        let place = |target| sample.words.binary_search(target).ok().map(|place| place as u32);
        let Some(targets) = targets.iter().map(place).collect() else {
            bail!("a target is not among the sampled words")
        };
        let mut layout = Layout::default();
        let small = Linear::new(&mut layout, "sampled", layer.weight.cols, sample.words.len());
        let loss = LossOp { layer: small, targets, objective, weights };
        let (sample, layout) = (sample.clone(), Arc::new(layout));
        self.apply(SampledLossOp { whole: *layer, sample, layout, loss }, &[x])
    }
}

impl Reference for SampledLossOp {
    fn reference(&self, inputs: &[&Tensor], params: &Leaves) -> Result<Tensor> {
        let (x, WordSample { words, corrections }) = (inputs[0], &self.sample);
        let words = Tensor::new(&words[..], x.device())?;
        let corrections = Tensor::new(&corrections[..], x.device())?.to_dtype(x.dtype())?;
        let logits = self.whole.logits_in_candle(x, params)?.index_select(&words, 1)?;
        self.loss.of_logits(&logits.broadcast_add(&corrections)?)
    }
}

impl CpuOp for SampledLossOp {
    type Saved = (Weights, Vec<Chunk>);
    const NEEDS_INPUTS: bool = false;

    fn forward(&self, context: Context, inputs: &[View]) -> (Matrix, Self::Saved) {
        let (mut values, mut scratch) = (Vec::with_capacity(self.layout.size()), Vec::new());
        for &word in &self.sample.words {
            values.extend_from_slice(context.row(self.whole.weight, word as usize, &mut scratch));
        }
        let biases = self.whole.bias.map(|bias| context.vector(bias));
        for (&word, correction) in self.sample.words.iter().zip(&self.sample.corrections) {
            values.push(correction + biases.map_or(0.0, |biases| biases[word as usize]));
        }
        let values = tensor_on(&Device::Cpu, values).expect("no copy is made");
        let weights = Weights::new(self.layout.clone(), values, context.weights.backend);
        let (output, chunks) =
            self.loss.forward(Context { weights: &weights, values: None, ..context }, inputs);
        (output, (weights, chunks))
    }

    fn backward(&self, context: Context, (weights, chunks): Self::Saved, pass: Backward) {
        let mut d_small = vec![0.0; self.layout.size()];
        let Backward { inputs, output, d_output, d_inputs, d_params, pending } = pass;
        self.loss.backward(
            Context { weights: &weights, values: None, ..context },
            chunks,
            Backward { inputs, output, d_output, d_inputs, d_params: &mut d_small, pending },
        );
        let Linear { weight, bias } = self.whole;
        let (d_rows, d_biases) = d_small.split_at(self.loss.layer.weight.range().end);
        for ((&word, d_row), d_bias) in
            self.sample.words.iter().zip(d_rows.chunks_exact(weight.cols)).zip(d_biases)
        {
            if !weight.is_frozen {
                math::add(&mut d_params[weight.range()][word as usize * weight.cols..], d_row);
            }
            if let Some(bias) = bias {
                d_params[bias.range()][word as usize] += d_bias;
            }
        }
    }
}

/// A GPU has no kernel for it, and trains on the whole vocabulary.
#[cfg(feature = "cuda")]
impl crate::ops::cuda::CudaOp for SampledLossOp {
    const KERNEL: crate::ops::Kernel = crate::ops::Kernel::Loss;
    type Saved = std::convert::Infallible;

    fn forward(
        &self,
        _: &crate::ops::cuda::Session,
        _: &[&Tensor],
    ) -> Result<(Tensor, Self::Saved)> {
        bail!("the sampled softmax runs on the CPU only")
    }

    fn backward(
        &self,
        _: &crate::ops::cuda::Session,
        saved: Self::Saved,
        _: crate::ops::cuda::Backward,
    ) -> Result<()> {
        match saved {}
    }
}

#[cfg(all(test, not(feature = "cuda")))]
mod tests {
    use super::*;
    use crate::ops::testing::{Input, check};

    #[test]
    fn matches_the_reference() {
        let words: Vec<u32> = (0..401).step_by(3).collect();
        let corrections = words.iter().map(|word| (word % 7) as f32 / 3.0).collect();
        let sample = WordSample { words, corrections };
        let targets: Vec<u32> = (0..38).map(|row| row % 19 * 21).collect();
        for (has_bias, consistency) in [(true, 0.0), (false, 1.5)] {
            let mut layout = Layout::default();
            let x = Input::new(&mut layout, 38, 19);
            let new = if has_bias { Linear::new } else { Linear::unbiased };
            let layer = new(&mut layout, "output", 19, 401);
            check(layout, |graph| {
                let (x, objective) =
                    (x.get(graph)?, Objective { label_smoothing: 0.1, consistency });
                graph.sampled_loss((&layer, &sample), &x, &targets, None, objective)
            });
        }
    }
}

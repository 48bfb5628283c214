//! The output layer, the log-softmax and the choice of the likeliest tokens, as one op.

mod cpu;
mod reference;

use candle_core::{Result, Tensor};

use super::cpu::Host;
use super::{Graph, Linear};

/// One row's prediction.
#[derive(Debug, Clone, Default)]
pub struct Prediction {
    /// Tokens with their log-probabilities.
    pub likeliest: Vec<(u32, f32)>,
    /// The log-probability of token 0, whether or not it is among them.
    pub first_token: f32,
}

impl Graph<'_> {
    /// For each row of `x`, the `count` likeliest tokens, best first and the lower id first
    /// at a tie. With no count, every token in the order of ids. Not for training.
    pub fn predict(
        &self,
        layer: &Linear,
        x: &Tensor,
        count: Option<usize>,
    ) -> Result<Vec<Prediction>> {
        match self.cpu_context() {
            Some(context) => Ok(cpu::predict(context, layer, Host::new(x)?.view(), count)),
            None => {
                reference::predict(&self.param(layer.weight)?, &self.param(layer.bias)?, x, count)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use candle_core::Device;

    use super::*;
    use crate::ops::testing::{assert_close, jittered, random};
    use crate::ops::{Backend, Isa, Layout, Precision, Weights};

    #[test]
    fn matches_the_reference() {
        for (vocabulary, count) in [(3, Some(5)), (1301, Some(1)), (1301, Some(10)), (700, None)] {
            let mut layout = Layout::default();
            let layer = Linear::new(&mut layout, "output", 19, vocabulary);
            let (values, layout) = (jittered(&layout), Arc::new(layout));
            let x = Tensor::from_vec(random(9, 37 * 19), (37, 19), &Device::Cpu).unwrap();
            let predict = |backend| -> (Vec<u32>, Vec<f32>) {
                let weights = Weights::new(layout.clone(), values.clone(), backend);
                let graph = Graph::inference(&weights).unwrap().splitting_everything();
                let rows = graph.predict(&layer, &x, count).unwrap().into_iter();
                rows.flat_map(|row| row.likeliest.into_iter().chain([(0, row.first_token)])).unzip()
            };
            let (tokens, log_probs) = predict(Backend::Reference);
            for isa in Isa::supported() {
                let (fast_tokens, fast_log_probs) = predict(Backend::cpu(isa, Precision::F32));
                assert_eq!(fast_tokens, tokens);
                assert_close(&fast_log_probs, &log_probs, 1e-6, isa.name());
            }
        }
    }
}

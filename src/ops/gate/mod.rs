//! An activation, alone or as the gate of other values.

mod activation;
mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
mod reference;

use candle_core::{Result, Tensor};

pub use activation::Activation;

use super::{Graph, Mask};

/// `residual + dropout(values · activation(gates))`. Inputs: `[rows, values | gates]`, and the
/// residual if there is one.
struct Gate {
    activation: Activation,
    /// Otherwise the input is all gates, and every value is 1.
    has_values: bool,
    mask: Option<Mask>,
}

impl Gate {
    /// The columns of the output, from those of the input.
    fn width(&self, cols: usize) -> usize {
        if self.has_values { cols / 2 } else { cols }
    }
}

impl Graph<'_> {
    /// The gated linear unit (Dauphin et al. 2017): `residual + dropout(a · sigmoid(b))`, where
    /// `x` is `[rows, a | b]`.
    pub fn glu_added(
        &mut self,
        x: &Tensor,
        residual: &Tensor,
        mask: Option<Mask>,
    ) -> Result<Tensor> {
        self.apply(Gate { activation: Activation::Sigmoid, has_values: true, mask }, &[x, residual])
    }

    /// `a · activation(b)`, where `x` is `[rows, a | b]` (Shazeer 2020).
    pub fn gated(&mut self, x: &Tensor, activation: Activation) -> Result<Tensor> {
        self.apply(Gate { activation, has_values: true, mask: None }, &[x])
    }

    /// `dropout(activation(x))`
    pub(super) fn activated(
        &mut self,
        x: &Tensor,
        activation: Activation,
        mask: Option<Mask>,
    ) -> Result<Tensor> {
        self.apply(Gate { activation, has_values: false, mask }, &[x])
    }
}

#[cfg(test)]
mod tests {
    use super::Activation::*;
    use crate::ops::Layout;
    use crate::ops::testing::{Input, check, dropout_keys};

    #[test]
    fn both_gates_match_the_reference() {
        for (rows, width) in [(1, 1), (9, 37)] {
            let mut layout = Layout::default();
            let [x, residual] = [2 * width, width].map(|cols| Input::new(&mut layout, rows, cols));
            let dropout = layout.dropout(0.3);
            check(layout, |graph| {
                let (x, residual) = (x.get(graph)?, residual.get(graph)?);
                let gated =
                    graph.glu_added(&x, &residual, graph.mask(dropout, &dropout_keys(rows)))?;
                let swished = graph.activated(&gated, Swish, None)?;
                graph.glu_added(&x, &swished, None)
            });
        }
    }

    #[test]
    fn every_activation_matches_the_reference_alone_and_as_a_gate() {
        for activation in [Relu, Tanh, Sigmoid, Swish, Gelu, GeluTanh] {
            let mut layout = Layout::default();
            let (x, dropout) = (Input::new(&mut layout, 5, 74), layout.dropout(0.3));
            check(layout, |graph| {
                let x = x.get(graph)?;
                let (x, mask) = (graph.sum(&x, &x)?, graph.mask(dropout, &dropout_keys(5)));
                let (alone, gated) =
                    (graph.activated(&x, activation, mask)?, graph.gated(&x, activation)?);
                graph.join_columns(&[&alone, &gated])
            });
        }
    }
}

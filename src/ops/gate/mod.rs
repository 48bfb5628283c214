//! Values scaled by a sigmoid gate.

mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
mod reference;

use candle_core::{Result, Tensor};

use super::{Graph, Mask};

enum Gate {
    /// Inputs: `[rows, values | gates]` and the residual.
    Glu(Option<Mask>),
    /// `x · sigmoid(x)` (Ramachandran et al. 2017): each value is its own gate.
    Swish,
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
        self.apply(Gate::Glu(mask), &[x, residual])
    }

    pub(super) fn swish(&mut self, x: &Tensor) -> Result<Tensor> {
        self.apply(Gate::Swish, &[x])
    }
}

#[cfg(test)]
mod tests {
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
                let swished = graph.swish(&gated)?;
                graph.glu_added(&x, &swished, None)
            });
        }
    }
}

use candle_core::{Result, Tensor};

use super::Gate;
use crate::ops::dropout;
use crate::ops::graph::{Leaves, Reference};

impl Reference for Gate {
    fn reference(&self, inputs: &[&Tensor], _: &Leaves) -> Result<Tensor> {
        let (x, cols) = (inputs[0], inputs[0].dim(1)?);
        let width = self.width(cols);
        let mut y = self.activation.reference(&x.narrow(1, cols - width, width)?)?;
        if self.has_values {
            y = (y * x.narrow(1, 0, width)?)?;
        }
        let y = dropout::reference(y, &self.mask)?;
        inputs.get(1).map_or(Ok(y.clone()), |&residual| residual + y)
    }
}

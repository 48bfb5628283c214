use candle_core::{Result, Tensor};
use candle_nn::Module;

use super::LinearOp;
use crate::ops::dropout;
use crate::ops::graph::{Leaves, Reference};

impl Reference for LinearOp {
    fn reference(&self, inputs: &[&Tensor], params: &Leaves) -> Result<Tensor> {
        let bias = self.layer.bias.map(|bias| params[bias].clone());
        let y =
            candle_nn::Linear::new(params[self.layer.weight].clone(), bias).forward(inputs[0])?;
        let y = self.activation.map_or(Ok(y.clone()), |activation| activation.reference(&y))?;
        let y = dropout::reference(y, &self.mask)?;
        inputs.get(1).map_or(Ok(y.clone()), |&residual| residual + y)
    }
}

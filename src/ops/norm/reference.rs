use candle_core::{Result, Tensor};

use super::{EPSILON, Norm};
use crate::ops::graph::{Leaves, Reference};

impl Reference for Norm {
    fn reference(&self, inputs: &[&Tensor], params: &Leaves) -> Result<Tensor> {
        let centred = inputs[0].broadcast_sub(&inputs[0].mean_keepdim(1)?)?;
        let deviation = (centred.sqr()?.mean_keepdim(1)? + f64::from(EPSILON))?.sqrt()?;
        let normal = centred.broadcast_div(&deviation)?;
        normal.broadcast_mul(&params[self.gain])?.broadcast_add(&params[self.bias])
    }
}

use candle_core::{Result, Tensor};

use super::Norm;
use crate::ops::graph::{Leaves, Reference};

impl Reference for Norm {
    fn reference(&self, inputs: &[&Tensor], params: &Leaves) -> Result<Tensor> {
        let mut x = inputs[0].clone();
        if self.bias.is_some() {
            x = x.broadcast_sub(&x.mean_keepdim(1)?)?;
        }
        let deviation = (x.sqr()?.mean_keepdim(1)? + f64::from(self.epsilon))?.sqrt()?;
        let mut y = x.broadcast_div(&deviation)?.broadcast_mul(&params[self.gain])?;
        if let Some(bias) = self.bias {
            y = y.broadcast_add(&params[bias])?;
        }
        y * f64::from(self.scale)
    }
}

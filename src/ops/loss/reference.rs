use candle_core::{Result, Tensor};
use candle_nn::ops::log_softmax;

use super::LossOp;
use crate::ops::Linear;
use crate::ops::graph::{Leaves, Reference};

impl Linear {
    pub(super) fn logits_in_candle(&self, x: &Tensor, params: &Leaves) -> Result<Tensor> {
        let logits = x.matmul(&params[self.weight].t()?)?;
        self.bias.map_or(Ok(logits.clone()), |bias| logits.broadcast_add(&params[bias]))
    }
}

impl Reference for LossOp {
    fn reference(&self, inputs: &[&Tensor], params: &Leaves) -> Result<Tensor> {
        self.of_logits(&self.layer.logits_in_candle(inputs[0], params)?)
    }
}

impl LossOp {
    pub(super) fn of_logits(&self, logits: &Tensor) -> Result<Tensor> {
        let log_probs = log_softmax(logits, 1)?;
        let targets = Tensor::new(self.targets.as_slice(), logits.device())?.unsqueeze(1)?;
        let weighted_sum = |rows: Tensor| match &self.weights {
            Some(weights) => {
                let weights = Tensor::new(&weights[..rows.dim(0)?], rows.device())?;
                (weights.to_dtype(rows.dtype())? * rows)?.sum_all()
            }
            None => rows.sum_all(),
        };
        let surprise = weighted_sum(log_probs.gather(&targets, 1)?.squeeze(1)?)?.neg()?;
        let smoothing = f64::from(self.objective.label_smoothing);
        let mut objective =
            ((&surprise * (1.0 - smoothing))? - (weighted_sum(log_probs.mean(1)?)? * smoothing)?)?;
        if self.objective.consistency > 0.0 {
            let halves = log_probs.chunk(2, 0)?;
            let terms = ((halves[0].exp()? - halves[1].exp()?)? * (&halves[0] - &halves[1])?)?;
            let divergence = weighted_sum(terms.sum(1)?)?;
            objective = (objective + (divergence * f64::from(self.objective.consistency))?)?;
        }
        Tensor::stack(&[objective, surprise], 0)?.reshape((1, 2))
    }
}

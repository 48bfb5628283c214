use candle_core::{Result, Tensor};

use super::AdditiveOp;
use crate::ops::Kernel;
use crate::ops::attention::Spans;
use crate::ops::cuda::{Backward, CudaOp, Session, Slice};

impl CudaOp for AdditiveOp {
    const KERNEL: Kernel = Kernel::Additive;
    type Saved = (Spans, [Slice; 3]);

    fn forward(&self, gpu: &Session, inputs: &[&Tensor]) -> Result<(Tensor, Self::Saved)> {
        let slices = [0, 1, 2].map(|index| Slice(inputs[index].clone()));
        let ([queries, keys, values], spans) = (&slices, Spans::new(gpu, &self.spans, 1)?);
        let output = Slice(gpu.empty((inputs[0].dim(0)?, inputs[2].dim(1)?))?);
        let arguments =
            (&spans.table, queries, keys, values, gpu.param(self.v)?, &spans.weights, &output);
        gpu.launch("attend_additively", self.spans.len(), arguments)?;
        Ok((output.0, (spans, slices)))
    }

    fn backward(&self, gpu: &Session, saved: Self::Saved, pass: Backward) -> Result<()> {
        let ((Spans { table, weights, .. }, [queries, keys, values]), v) =
            (saved, gpu.param(self.v)?);
        let mut sums = |index: usize| pass.d_inputs[index].sums(gpu).map(Slice);
        let (d_queries, d_keys, d_values) = (sums(0)?, sums(1)?, sums(2)?);
        let (d_output, d_scores) = (Slice(pass.d_output), gpu.empty(weights.shape())?);
        let d_v = gpu.empty((self.spans.len(), self.v.cols))?;
        gpu.launch(
            "attend_additively_backward",
            self.spans.len(),
            (
                table, queries, keys, values, v, weights, d_output, d_scores, d_queries, d_keys,
                d_values, &d_v,
            ),
        )?;
        gpu.add_column_sums(&d_v, &self.v.of(pass.d_params)?)
    }
}

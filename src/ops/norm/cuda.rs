use candle_core::{Result, Tensor};

use super::Norm;
use crate::ops::Kernel;
use crate::ops::cuda::{Backward, CudaOp, Session, warps};

impl CudaOp for Norm {
    const KERNEL: Kernel = Kernel::Norm;
    /// The input and its moments.
    type Saved = (Tensor, Tensor);

    fn forward(&self, gpu: &Session, inputs: &[&Tensor]) -> Result<(Tensor, Self::Saved)> {
        let (x, (rows, cols)) = (inputs[0], inputs[0].dims2()?);
        let (gain, bias) =
            (gpu.param(self.gain)?, self.bias.map(|bias| gpu.param(bias)).transpose()?);
        let (output, moments) = (gpu.empty((rows, cols))?, gpu.empty((rows, 2))?);
        gpu.launch(
            "norm_rows",
            warps(rows),
            (x, gain, bias, rows, cols, self.epsilon, self.scale, &moments, &output),
        )?;
        Ok((output, (x.clone(), moments)))
    }

    fn backward(&self, gpu: &Session, (x, moments): Self::Saved, pass: Backward) -> Result<()> {
        let (d_y, (rows, cols), gain) = (&pass.d_output, x.dims2()?, gpu.param(self.gain)?);
        let d_x = pass.d_inputs[0].sink(gpu)?;
        let arguments = (&x, gain, &moments, d_y, rows, cols, self.bias.is_some(), self.scale, d_x);
        gpu.launch("norm_rows_backward", warps(rows), arguments)?;
        // `Norm::new` puts the bias right after the gain.
        let count = if self.bias.is_some() { 2 * cols } else { cols };
        let d_both = pass.d_params.narrow(0, self.gain.range().start, count)?;
        gpu.launch_summing("norm_parameters_backward", (rows, &d_both), |d_both| {
            (d_both, &x, &moments, d_y, cols, self.scale)
        })
    }
}

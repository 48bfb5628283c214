use candle_core::{Result, Tensor};

use super::Gate;
use crate::ops::Kernel;
use crate::ops::cuda::{Backward, CudaOp, Session, threads};

impl CudaOp for Gate {
    const KERNEL: Kernel = Kernel::Gate;
    /// The input.
    type Saved = Tensor;

    fn forward(&self, gpu: &Session, inputs: &[&Tensor]) -> Result<(Tensor, Tensor)> {
        let (x, residual) = (inputs[0], inputs.get(1).copied());
        let (rows, cols) = (x.dim(0)?, self.width(x.dim(1)?));
        let (output, mask) = (gpu.empty((rows, cols))?, gpu.mask(&self.mask)?);
        gpu.launch(
            "gate",
            threads(rows * cols),
            (x, x.dim(1)?, residual, rows, cols, self.activation as u32, mask, &output),
        )?;
        Ok((output, x.clone()))
    }

    fn backward(&self, gpu: &Session, x: Tensor, pass: Backward) -> Result<()> {
        let (d_y, d_x) = (pass.d_output, pass.d_inputs[0].sink(gpu)?);
        let ((rows, cols), mask) = (d_y.dims2()?, gpu.mask(&self.mask)?);
        gpu.launch(
            "gate_backward",
            threads(rows * cols),
            (&x, x.dim(1)?, &d_y, rows, cols, self.activation as u32, mask, d_x),
        )?;
        pass.d_inputs.get_mut(1).map_or(Ok(()), |d_residual| d_residual.add(gpu, d_y))
    }
}

use candle_core::{Result, Tensor};

use super::{Linear, LinearOp};
use crate::ops::Kernel;
use crate::ops::cuda::{Backward, CudaOp, Operand, Session, threads};

impl Linear {
    /// For a kernel that always adds a bias: zeros if there is none.
    pub(in crate::ops) fn bias_on(&self, gpu: &Session) -> Result<Tensor> {
        self.bias.map_or_else(|| gpu.zeros(self.weight.rows), |bias| gpu.param(bias))
    }

    /// Where a kernel adds the gradient of the bias: a buffer that nobody reads if there is none.
    pub(in crate::ops) fn d_bias_on(&self, gpu: &Session, d_params: &Tensor) -> Result<Tensor> {
        self.bias.map_or_else(|| gpu.empty(self.weight.rows), |bias| bias.of(d_params))
    }
}

impl LinearOp {
    /// As in gate/kernels.cuh.
    fn activation_code(&self) -> u32 {
        self.activation.map_or(0, |activation| activation as u32)
    }
}

impl CudaOp for LinearOp {
    const KERNEL: Kernel = Kernel::Linear;
    /// The input as an operand, and the output of an activation.
    type Saved = (Tensor, Option<Tensor>);

    fn forward(&self, gpu: &Session, inputs: &[&Tensor]) -> Result<(Tensor, Self::Saved)> {
        let (x, bias) =
            (gpu.operand(inputs[0])?, self.layer.bias.map(|bias| gpu.param(bias)).transpose()?);
        let (rows, cols, residual) = (x.dim(0)?, self.layer.weight.rows, inputs.get(1).copied());
        let y = gpu.empty((rows, cols))?;
        gpu.multiply(&x, &gpu.weight(self.layer.weight)?.t()?, (&y, false))?;
        let arguments =
            (&y, bias, residual, rows, cols, self.activation_code(), gpu.mask(&self.mask)?);
        gpu.launch("linear_finish", threads(rows * cols), arguments)?;
        Ok((y.clone(), (x, self.activation.map(|_| y))))
    }

    fn backward(&self, gpu: &Session, (x, y): Self::Saved, pass: Backward) -> Result<()> {
        let (d_y, mask) = (pass.d_output, gpu.mask(&self.mask)?);
        let (d_product, d_bias) =
            (gpu.empty_operand(d_y.shape())?, self.layer.d_bias_on(gpu, pass.d_params)?);
        gpu.launch_summing("linear_undo", (d_y.dim(0)?, &d_bias), |d_bias| {
            (d_bias, &d_y, y, self.activation_code(), mask, Operand(&d_product))
        })?;
        let (d_x, adds) = pass.d_inputs[0].sink(gpu)?;
        gpu.multiply(&d_product, &gpu.weight(self.layer.weight)?, (&d_x, adds))?;
        gpu.multiply(&d_product.t()?, &x, (&self.layer.weight.of(pass.d_params)?, true))?;
        pass.d_inputs.get_mut(1).map_or(Ok(()), |d_residual| d_residual.add(gpu, d_y))
    }
}

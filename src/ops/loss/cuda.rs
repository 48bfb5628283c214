//! Takes the tokens in chunks, so that the logits have a bounded size. The last chunk's are kept
//! for the backward pass, and usually it is the only one.

use std::ops::Range;

use candle_core::{Result, Tensor};

use super::LossOp;
use crate::ops::Kernel;
use crate::ops::cuda::{Backward, CudaOp, Operand, Session};

/// `Chunk` of kernels.cuh.
type Chunk = (Tensor, Tensor, Tensor, usize, usize, usize, usize, f32, f32);

pub struct Saved {
    x: Tensor,
    targets: Tensor,
    /// Each chunk's tokens and tallies.
    chunks: Vec<(Range<usize>, Tensor)>,
    last_logits: Option<Tensor>,
}

impl LossOp {
    /// Under R-Drop, each token has a row in both halves of the input.
    fn copies(&self) -> usize {
        if self.objective.consistency > 0.0 { 2 } else { 1 }
    }

    /// For each copy of `tokens`, its rows of `input` and of `chunk`.
    fn parts(
        &self,
        tokens: &Range<usize>,
        input: &Tensor,
        chunk: &Tensor,
    ) -> Result<Vec<[Tensor; 2]>> {
        let (gap, count) = (self.targets.len() / self.copies(), tokens.len());
        let part = |copy| {
            Ok([
                input.narrow(0, copy * gap + tokens.start, count)?,
                chunk.narrow(0, copy * count, count)?,
            ])
        };
        (0..self.copies()).map(part).collect()
    }

    fn project(&self, gpu: &Session, x: &Tensor, tokens: &Range<usize>) -> Result<Tensor> {
        let weight = gpu.weight(self.layer.weight)?.t()?;
        let logits = gpu.logits_room((self.copies() * tokens.len(), weight.dim(1)?), |shape| {
            gpu.empty(shape)
        })?;
        for [x, logits] in self.parts(tokens, x, &logits)? {
            gpu.multiply(&x, &weight, (&logits, false))?;
        }
        Ok(logits)
    }

    fn chunk(
        &self,
        gpu: &Session,
        logits: &Tensor,
        targets: &Tensor,
        tokens: &Range<usize>,
    ) -> Result<Chunk> {
        Ok((
            logits.clone(),
            self.layer.bias_on(gpu)?,
            targets.narrow(0, tokens.start, tokens.len())?,
            tokens.len(),
            self.targets.len() / self.copies(),
            logits.dim(1)?,
            logits.stride()[0],
            self.objective.label_smoothing,
            self.objective.consistency,
        ))
    }
}

impl CudaOp for LossOp {
    const KERNEL: Kernel = Kernel::Loss;
    type Saved = Saved;

    fn forward(&self, gpu: &Session, inputs: &[&Tensor]) -> Result<(Tensor, Saved)> {
        let (x, targets, totals) =
            (gpu.operand(inputs[0])?, gpu.upload(&self.targets)?, gpu.zeros((1, 2))?);
        let (count, mut chunks, mut last_logits) =
            (self.targets.len() / self.copies(), Vec::new(), None);
        let most = (gpu.most_logits / (self.copies() * self.layer.weight.rows)).max(1);
        for tokens in (0..count).step_by(most).map(|first| first..count.min(first + most)) {
            drop(last_logits);
            let (logits, rows) = (self.project(gpu, &x, &tokens)?, self.copies() * tokens.len());
            let (tallies, losses) = (gpu.empty((rows, 2))?, gpu.empty((rows, 2))?);
            let chunk = self.chunk(gpu, &logits, &targets, &tokens)?;
            gpu.launch("cross_entropy", rows, (chunk, &tallies, &losses))?;
            gpu.add_column_sums(&losses, &totals)?;
            chunks.push((tokens, tallies));
            last_logits = Some(logits);
        }
        Ok((totals, Saved { x, targets, chunks, last_logits }))
    }

    fn backward(&self, gpu: &Session, saved: Saved, pass: Backward) -> Result<()> {
        let Saved { x, targets, chunks, mut last_logits } = saved;
        let (weight, (d_x, adds)) = (gpu.weight(self.layer.weight)?, pass.d_inputs[0].sink(gpu)?);
        let (d_weight, d_bias) =
            (self.layer.weight.of(pass.d_params)?, self.layer.d_bias_on(gpu, pass.d_params)?);
        for (tokens, tallies) in chunks.into_iter().rev() {
            let logits = last_logits.take().map_or_else(|| self.project(gpu, &x, &tokens), Ok)?;
            let d_logits = gpu.logits_room(logits.dims2()?, |shape| gpu.empty_operand(shape))?;
            let chunk = self.chunk(gpu, &logits, &targets, &tokens)?;
            gpu.launch_summing("cross_entropy_backward", (logits.dim(0)?, &d_bias), |d_bias| {
                (d_bias, chunk, tallies, &pass.d_output, Operand(&d_logits))
            })?;
            for [d_x, d_logits] in self.parts(&tokens, &d_x, &d_logits)? {
                gpu.multiply(&d_logits, &weight, (&d_x, adds))?;
            }
            for [x, d_logits] in self.parts(&tokens, &x, &d_logits)? {
                gpu.multiply(&d_logits.t()?, &x, (&d_weight, true))?;
            }
        }
        Ok(())
    }
}

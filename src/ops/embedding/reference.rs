use candle_core::{Result, Tensor};

use super::EmbedOp;
use crate::ops::dropout;
use crate::ops::graph::{Leaves, Reference};

impl Reference for EmbedOp {
    fn reference(&self, _: &[&Tensor], params: &Leaves) -> Result<Tensor> {
        let table = &params[self.embedding.table];
        let indices = |rows: &[u32]| Tensor::new(rows, table.device());
        let mut x =
            (table.index_select(&indices(&self.tokens)?, 0)? * f64::from(self.embedding.scale))?;
        if let Some((sinusoids, rows)) = &self.positions {
            let sinusoids =
                Tensor::from_slice(&sinusoids.data, ((), sinusoids.cols), table.device())?;
            x = (x + sinusoids.index_select(&indices(rows)?, 0)?.to_dtype(table.dtype())?)?;
        }
        dropout::reference(x, &self.mask)
    }
}

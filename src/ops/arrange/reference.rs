use candle_core::{Result, Tensor};

use super::Arrange;
use crate::ops::dropout;
use crate::ops::graph::{Leaves, Reference};

impl Reference for Arrange {
    fn reference(&self, inputs: &[&Tensor], _: &Leaves) -> Result<Tensor> {
        let x = inputs[0];
        match self {
            Self::TakeRows(rows) => x.index_select(&Tensor::new(rows.as_slice(), x.device())?, 0),
            Self::TakeColumns(columns) => x.narrow(1, columns.start, columns.len())?.contiguous(),
            Self::StackRows => Tensor::cat(inputs, 0)?.contiguous(),
            Self::JoinColumns => Tensor::cat(inputs, 1)?.contiguous(),
            Self::Dropout(mask) => dropout::reference(x.clone(), mask),
            Self::Zeros(cols) => Tensor::zeros((x.dim(0)?, *cols), x.dtype(), x.device()),
        }
    }
}

//! What the kernels of one graph read: the weights, and small tables from the host.

use std::cell::{OnceCell, RefCell};

use candle_core::{Result, Tensor};
use rustc_hash::FxHashMap;

use super::{Cuda, Sink, threads};
use crate::ops::graph::Leaves;
use crate::ops::{Mask, Param, Weights};

/// `Mask` of common.cuh.
pub type DeviceMask = (Option<Tensor>, u32, u32, f32);

/// Tensor cores are fastest on rows that start at a multiple of 16 bytes.
const ROW_ALIGNMENT: usize = 8;

pub struct Session<'a> {
    pub cuda: Cuda,
    pub is_training: bool,
    pub(super) weights: &'a Weights,
    pub(super) leaves_on_host: OnceCell<Leaves>,
    /// Every layer asks for the same spans and dropout keys, which are sent once.
    tables: RefCell<FxHashMap<Vec<u32>, Tensor>>,
}

impl<'a> Session<'a> {
    pub fn new(cuda: Cuda, weights: &'a Weights, is_training: bool) -> Self {
        Self {
            cuda,
            is_training,
            weights,
            leaves_on_host: OnceCell::new(),
            tables: RefCell::default(),
        }
    }

    pub fn param(&self, param: Param) -> Result<Tensor> {
        param.of(self.weights.values())
    }

    /// A parameter in the precision of the products.
    pub fn weight(&self, param: Param) -> Result<Tensor> {
        param.of(&self.weights.on_gpu.rounded.get(|| self.operand(self.weights.values()))?)
    }

    /// `words` on the device.
    pub fn table(&self, words: &[u32]) -> Result<Tensor> {
        if let Some(known) = self.tables.borrow().get(words) {
            return Ok(known.clone());
        }
        let table = self.upload(words)?;
        self.tables.borrow_mut().insert(words.to_vec(), table.clone());
        Ok(table)
    }

    pub fn mask(&self, mask: &Option<Mask>) -> Result<DeviceMask> {
        let Some(Mask { row_keys, key, threshold, scale }) = mask else {
            return Ok((None, 0, 0, 1.0));
        };
        Ok((Some(self.table(&row_keys.0)?), *key, *threshold, *scale))
    }

    /// Room for `[rows, words]`, made by `allocate`, with each row aligned.
    pub fn logits_room(
        &self,
        (rows, words): (usize, usize),
        allocate: impl FnOnce((usize, usize)) -> Result<Tensor>,
    ) -> Result<Tensor> {
        allocate((rows, words.next_multiple_of(ROW_ALIGNMENT)))?.narrow(1, 0, words)
    }

    /// Masks `from` into `to`. Either may be a rectangle of a larger matrix.
    pub fn copy(&self, from: &Tensor, to: Sink, mask: &Option<Mask>) -> Result<()> {
        let ((rows, cols), strides) = (from.dims2()?, [from.stride()[0], to.0.stride()[0]]);
        let arguments = (from, strides[0], to, strides[1], rows, cols, self.mask(mask)?);
        self.launch("copy_block", threads(rows * cols), arguments)
    }
}

impl std::ops::Deref for Session<'_> {
    type Target = Cuda;

    fn deref(&self) -> &Cuda {
        &self.cuda
    }
}

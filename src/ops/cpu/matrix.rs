//! Row-major matrices in host memory, and the way in and out of candle's CPU storage.

use std::cell::Cell;
use std::ops::{Deref, DerefMut, Range};

use candle_core::{CpuStorage, Device, InplaceOp1, Layout, Result, Storage, Tensor, bail};

pub struct Matrix {
    pub data: Vec<f32>,
    pub cols: usize,
}

impl Matrix {
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { data: vec![0.0; rows * cols], cols }
    }

    pub fn view(&self) -> View<'_> {
        View::new(&self.data, self.cols)
    }

    /// Hands the memory to candle, without a copy.
    pub fn into_tensor(self) -> Result<Tensor> {
        let shape = (self.data.len() / self.cols, self.cols);
        Tensor::from_vec(self.data, shape, &Device::Cpu)
    }
}

/// A rectangle inside a matrix.
#[derive(Clone, Copy)]
pub struct View<'a> {
    /// Starts at the rectangle's first element.
    pub data: &'a [f32],
    pub rows: usize,
    pub cols: usize,
    pub stride: usize,
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn new(data: &'a [f32], cols: usize) -> Self {
        Self { data, rows: data.len() / cols, cols, stride: cols }
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &'a [f32] {
        &self.data[row * self.stride..][..self.cols]
    }

    /// The part of `range` that lies inside; it may be empty.
    #[inline(always)]
    pub fn row_range(&self, range: Range<usize>) -> Self {
        let data = self.data.get(range.start * self.stride..).unwrap_or_default();
        Self { data, rows: range.end.min(self.rows).saturating_sub(range.start), ..*self }
    }

    /// The part of `range` that lies inside; it may be empty.
    #[inline(always)]
    pub fn column_range(&self, range: Range<usize>) -> Self {
        let cols = range.end.min(self.cols).saturating_sub(range.start);
        let data = self.data.get(range.start..).unwrap_or_default();
        Self { data, cols, rows: if cols == 0 { 0 } else { self.rows }, ..*self }
    }
}

/// Reads a contiguous f32 tensor in place.
pub struct Host<'a> {
    storage: Box<dyn Deref<Target = Storage> + 'a>,
    range: Range<usize>,
    cols: usize,
}

impl<'a> Host<'a> {
    pub fn new(tensor: &'a Tensor) -> Result<Self> {
        let (storage, layout) = tensor.storage_and_layout();
        let (Storage::Cpu(CpuStorage::F32(_)), Some((start, end))) =
            (&*storage, layout.contiguous_offsets())
        else {
            bail!("a CPU kernel needs a contiguous f32 tensor on the CPU")
        };
        let cols = tensor.dims().last().copied().unwrap_or(1);
        Ok(Self { storage: Box::new(storage), range: start..end, cols })
    }

    pub fn all(tensors: impl IntoIterator<Item = &'a Tensor>) -> Result<Vec<Self>> {
        tensors.into_iter().map(Self::new).collect()
    }

    pub fn view(&self) -> View<'_> {
        View::new(self, self.cols)
    }
}

impl Deref for Host<'_> {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        match &**self.storage {
            Storage::Cpu(CpuStorage::F32(values)) => &values[self.range.clone()],
            _ => unreachable!("checked in Host::new"),
        }
    }
}

/// Changes a tensor in place. candle lends out one storage at a time, and only inside a
/// callback, so this takes the vector out of the tensor and puts it back when dropped.
pub struct HostMut<'a> {
    tensor: &'a Tensor,
    values: Vec<f32>,
}

struct Swap(Cell<Vec<f32>>);

impl InplaceOp1 for Swap {
    fn name(&self) -> &'static str {
        "swap-storage"
    }

    fn cpu_fwd(&self, storage: &mut CpuStorage, layout: &Layout) -> Result<()> {
        match (storage, layout.contiguous_offsets()) {
            (CpuStorage::F32(values), Some((0, end)))
                if values.is_empty() || values.len() == end =>
            {
                *values = self.0.replace(std::mem::take(values));
                Ok(())
            }
            _ => bail!("only a whole f32 tensor can be changed in place"),
        }
    }
}

impl<'a> HostMut<'a> {
    pub fn new(tensor: &'a mut Tensor) -> Result<Self> {
        let swap = Swap(Cell::default());
        tensor.inplace_op1(&swap)?;
        Ok(Self { tensor, values: swap.0.into_inner() })
    }
}

impl Drop for HostMut<'_> {
    fn drop(&mut self) {
        let swap = Swap(std::mem::take(&mut self.values).into());
        self.tensor.inplace_op1(&swap).expect("the same swap worked in HostMut::new");
    }
}

impl Deref for HostMut<'_> {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.values
    }
}

impl DerefMut for HostMut<'_> {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.values
    }
}

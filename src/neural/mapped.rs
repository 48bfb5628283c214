//! Weights files mapped into memory, and the matrices in them.
//!
//! A mapped page counts as ours once it is touched, and the system maps its neighbours with it.
//! So parsers see the mapping, but numbers are copied out by plain reads.

use std::fs::File;
use std::ops::{Deref, Range};
use std::path::Path;
use std::sync::Arc;

use candle_core::DType;
use half::{bf16, f16};
use memmap2::Mmap;

use crate::model_folder::refuse_pointer;
use crate::ops::{Param, Source};
use crate::{Error, Result};

const SCANNED_BYTES: usize = 256 << 10;

/// A file's bytes. A clone shares them.
#[derive(Clone)]
pub enum MappedFile {
    OnDisk(Arc<(Mmap, File)>),
    BuiltIn(&'static [u8]),
}

impl MappedFile {
    #[allow(unsafe_code)]
    pub fn open(path: &Path) -> Result<Self> {
        let unreadable = |cause| Error::io("read", path, cause);
        let file = File::open(path).map_err(unreadable)?;
        // SAFETY: we, and the hub's clients, replace weights files only by renaming.
        let map = unsafe { Mmap::map(&file) }.map_err(unreadable)?;
        refuse_pointer(path, &map).map(|()| Self::OnDisk(Arc::new((map, file))))
    }

    /// Lets go of the pages that were touched. They come back if they are touched again.
    #[allow(unsafe_code)]
    pub fn release(&self) {
        #[cfg(unix)]
        if let Self::OnDisk(opened) = self {
            // SAFETY: the mapping is shared and read-only, so its content stays the file's.
            let _ = unsafe { opened.0.unchecked_advise(memmap2::UncheckedAdvice::DontNeed) };
        }
    }

    /// Where a part of these bytes starts.
    fn offset_of(&self, part: &[u8]) -> usize {
        part.as_ptr().addr() - self.as_ptr().addr()
    }

    fn copy(&self, start: usize, output: &mut [u8]) {
        #[cfg(unix)]
        if let Self::OnDisk(opened) = self
            && std::os::unix::fs::FileExt::read_exact_at(&opened.1, output, start as u64).is_ok()
        {
            return;
        }
        output.copy_from_slice(&self[start..][..output.len()]);
    }

    /// Hands over a part of these bytes, piece by piece.
    pub fn scan(&self, part: &[u8], mut take: impl FnMut(&[u8])) {
        let mut buffer = vec![0; SCANNED_BYTES.min(part.len())];
        for piece in part.chunks(SCANNED_BYTES) {
            self.copy(self.offset_of(piece), &mut buffer[..piece.len()]);
            take(&buffer[..piece.len()]);
        }
    }
}

impl Deref for MappedFile {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::OnDisk(opened) => &opened.0,
            Self::BuiltIn(bytes) => bytes,
        }
    }
}

/// A matrix, or a vector as one row. A clone shares the file.
#[derive(Clone)]
pub struct Matrix {
    pub shape: [usize; 2],
    /// In numbers. PyTorch stores a transposed matrix as it lies in memory.
    strides: [usize; 2],
    dtype: DType,
    file: MappedFile,
    place: Range<usize>,
}

impl Matrix {
    /// `None` unless it has one or two dimensions, holds floats, and lies within `storage`, which
    /// is a part of `file`.
    pub fn new(
        shape: &[usize],
        strides: &[usize],
        dtype: DType,
        file: &MappedFile,
        storage: &[u8],
    ) -> Option<Self> {
        let (shape, strides) = match (shape, strides) {
            (&[cols], &[step]) => ([1, cols], [0, step]),
            (&[rows, cols], &[row_step, step]) => ([rows, cols], [row_step, step]),
            _ => return None,
        };
        let reach = |axis: usize| shape[axis].checked_sub(1)?.checked_mul(strides[axis]);
        let numbers = reach(0)?.checked_add(reach(1)?)?.checked_add(1)?;
        let bytes = storage.get(..numbers.checked_mul(dtype.size_in_bytes())?)?;
        let start = file.offset_of(bytes);
        let is_float = matches!(dtype, DType::F32 | DType::F16 | DType::BF16);
        (is_float && shape[0].checked_mul(shape[1])? <= numbers).then(|| Self {
            shape,
            strides,
            dtype,
            file: file.clone(),
            place: start..start + bytes.len(),
        })
    }

    fn bytes(&self) -> &[u8] {
        &self.file[self.place.clone()]
    }

    /// Fills `output` with whole rows, from `first` on.
    pub fn read_rows(&self, first: usize, output: &mut [f32]) {
        let (cols, size) = (self.shape[1], self.dtype.size_in_bytes());
        let start = first * self.strides[0] * size;
        if self.strides[1] != 1 || (self.strides[0] != cols && output.len() > cols) {
            for (index, number) in output.chunks_mut(1).enumerate() {
                let offset = index / cols * self.strides[0] + index % cols * self.strides[1];
                widen(self.dtype, &self.bytes()[start + offset * size..], number);
            }
            return;
        }
        assert!(start + output.len() * size <= self.place.len(), "the rows lie outside it");
        if self.dtype == DType::F32 {
            return self.file.copy(self.place.start + start, bytemuck::cast_slice_mut(output));
        }
        let mut bytes = vec![0; output.len() * size];
        self.file.copy(self.place.start + start, &mut bytes);
        widen(self.dtype, &bytes, output);
    }

    pub fn read_row(&self, row: usize, output: &mut [f32]) {
        self.read_rows(row, &mut output[..self.shape[1]]);
    }

    pub fn has_values_of(&self, other: &Self) -> bool {
        let form = |matrix: &Self| (matrix.shape, matrix.strides, matrix.dtype);
        let (ours, theirs) = (self.bytes(), other.bytes());
        let pieces = |both: (&[u8], &[u8])| {
            let mut is_same = true;
            self.file
                .scan(both.0, |ours| other.file.scan(both.1, |theirs| is_same = ours == theirs));
            is_same
        };
        form(self) == form(other)
            && (std::ptr::eq(ours, theirs)
                || ours.chunks(SCANNED_BYTES).zip(theirs.chunks(SCANNED_BYTES)).all(pieces))
    }
}

/// A matrix for each parameter.
impl Source for Vec<Matrix> {
    fn read(&self, param: Param, first_row: usize, output: &mut [f32]) {
        self[param.index].read_rows(first_row, output);
    }
}

/// Fills `output` from the start of `bytes`, which hold f16, bf16 or else f32.
fn widen(dtype: DType, bytes: &[u8], output: &mut [f32]) {
    fn fill<const N: usize>(bytes: &[u8], output: &mut [f32], read: impl Fn([u8; N]) -> f32) {
        output.iter_mut().zip(bytes.as_chunks().0).for_each(|(value, &bytes)| *value = read(bytes));
    }
    match dtype {
        DType::F16 => fill(bytes, output, |bytes| f16::from_le_bytes(bytes).to_f32_const()),
        DType::BF16 => fill(bytes, output, |bytes| bf16::from_le_bytes(bytes).to_f32()),
        _ => fill(bytes, output, f32::from_le_bytes),
    }
}

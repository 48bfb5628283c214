//! Products of sentence-sized matrices, for which packing would cost more than it saves.

use std::ops::Range;

use bytemuck::{Pod, cast_slice, cast_slice_mut, pod_read_unaligned};

use crate::ops::cpu::math::{self, LANES};
use crate::ops::cpu::{Fma, Isa, PORTABLE_ROWS, View};

/// What one AVX2 register holds.
type Half = [f32; LANES / 2];

/// The left operand. It is read one value at a time, so transposing it is free.
#[derive(Clone, Copy)]
pub struct Strided<'a> {
    data: &'a [f32],
    rows: usize,
    row_stride: usize,
    col_stride: usize,
}

impl<'a> Strided<'a> {
    #[inline(always)]
    pub fn plain(view: View<'a>) -> Self {
        Self { data: view.data, rows: view.rows, row_stride: view.stride, col_stride: 1 }
    }

    #[inline(always)]
    pub fn transposed(view: View<'a>) -> Self {
        Self { data: view.data, rows: view.cols, row_stride: 1, col_stride: view.stride }
    }
}

/// `sums += left · right`, where the rows of `sums` are `stride` apart.
#[inline(always)]
pub fn add_product(isa: Isa, left: Strided, right: View, sums: &mut [f32], stride: usize) {
    let (depth, whole) = (right.rows, right.cols - right.cols % LANES);
    if depth == 0 || left.rows == 0 {
        return;
    }
    if whole < right.cols {
        for (row, k) in (0..left.rows).flat_map(|row| (0..depth).map(move |k| (row, k))) {
            let factor = left.data[row * left.row_stride + k * left.col_stride];
            math::add_scaled(
                isa.fma(),
                &mut sums[row * stride + whole..],
                factor,
                &right.row(k)[whole..],
            );
        }
    }
    #[cfg(target_arch = "x86_64")]
    {
        use crate::ops::cpu::Level;
        // SAFETY: each is called only if the CPU has its instructions.
        unsafe {
            if isa.level() >= Level::Avx512 {
                return add_in_avx512(left, right, sums, stride);
            } else if isa.level() >= Level::Avx2 {
                return add_in_avx2(left, right, sums, stride);
            }
        }
    }
    let step = |mut sums: Half, factor: f32, line: Half| {
        for (sum, value) in sums.iter_mut().zip(line) {
            *sum = Fma::PORTABLE.mul_add(factor, value, *sum);
        }
        sums
    };
    for top in (0..left.rows).step_by(PORTABLE_ROWS) {
        add_block::<_, PORTABLE_ROWS, 2>((left, top), (right, 0..whole), (sums, stride), step);
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn add_in_avx2(left: Strided, right: View, sums: &mut [f32], stride: usize) {
    use std::arch::x86_64::{_mm256_fmadd_ps, _mm256_set1_ps};
    let step = |sums, factor, line| _mm256_fmadd_ps(_mm256_set1_ps(factor), line, sums);
    let (mut top, whole) = (0, right.cols - right.cols % LANES);
    // Six rows of sums fill the registers.
    while top + 4 < left.rows {
        add_block::<_, 6, 2>((left, top), (right, 0..whole), (sums, stride), step);
        top += 6;
    }
    if top < left.rows {
        add_block::<_, 4, 2>((left, top), (right, 0..whole), (sums, stride), step);
    }
}

#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Whole(std::arch::x86_64::__m512);
// SAFETY: it is 64 bytes of plain numbers.
#[cfg(target_arch = "x86_64")]
unsafe impl bytemuck::Zeroable for Whole {}
// SAFETY: as above.
#[cfg(target_arch = "x86_64")]
unsafe impl Pod for Whole {}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f")]
fn add_in_avx512(left: Strided, right: View, sums: &mut [f32], stride: usize) {
    use std::arch::x86_64::{_mm512_fmadd_ps, _mm512_set1_ps};
    let step = |Whole(sums), factor, Whole(line)| {
        Whole(_mm512_fmadd_ps(_mm512_set1_ps(factor), line, sums))
    };
    let [pairs, whole] = [2 * LANES, LANES].map(|width| right.cols - right.cols % width);
    for top in (0..left.rows).step_by(6).filter(|_| pairs > 0) {
        add_block::<_, 6, 2>((left, top), (right, 0..pairs), (sums, stride), step);
    }
    for top in (0..left.rows).step_by(8).filter(|_| pairs < whole) {
        add_block::<_, 8, 1>((left, top), (right, pairs..whole), (sums, stride), step);
    }
}

/// `ROWS` rows from `top` on, in the columns `cols`, which it takes `VECTORS` of `V` at a time.
/// `step(sums, factor, line)` multiplies and adds.
#[inline(always)]
fn add_block<V: Pod, const ROWS: usize, const VECTORS: usize>(
    (left, top): (Strided, usize),
    (right, cols): (View, Range<usize>),
    (sums, stride): (&mut [f32], usize),
    step: impl Fn(V, f32, V) -> V,
) {
    let (depth, lanes) = (right.rows, size_of::<V>() / size_of::<f32>());
    let width = VECTORS * lanes;
    assert!((left.rows - 1) * left.row_stride + (depth - 1) * left.col_stride < left.data.len());
    assert!((depth - 1) * right.stride + cols.end <= right.data.len());
    // Past the last row, that row is computed again and not stored.
    let mut starts = [left.data.as_ptr(); ROWS];
    for (row, start) in starts.iter_mut().enumerate() {
        *start = start.wrapping_add((top + row).min(left.rows - 1) * left.row_stride);
    }
    for col in (0..cols.len() / width).map(|index| cols.start + index * width) {
        let mut block = [[V::zeroed(); VECTORS]; ROWS];
        let (mut line, mut offset) = (right.data[col..].as_ptr(), 0usize);
        for _ in 0..depth {
            // SAFETY: the line is one of `depth`, and `col + width <= cols.end`: see the second
            // assertion. Any bits make a `V`.
            let vectors = unsafe { line.cast::<[V; VECTORS]>().read_unaligned() };
            for (block, start) in block.iter_mut().zip(starts) {
                // SAFETY: it is in a row below `left.rows`, within `depth`: see the first assertion.
                let factor = unsafe { start.wrapping_add(offset).read() };
                for vector in 0..VECTORS {
                    block[vector] = step(block[vector], factor, vectors[vector]);
                }
            }
            (line, offset) =
                (line.wrapping_add(right.stride), offset.wrapping_add(left.col_stride));
        }
        for (row, block) in block.into_iter().enumerate() {
            if top + row < left.rows {
                let sums = sums[(top + row) * stride + col..][..width].chunks_exact_mut(lanes);
                for (sums, vector) in sums.zip(block) {
                    let total = step(pod_read_unaligned(cast_slice(sums)), 1.0, vector);
                    cast_slice_mut(sums).copy_from_slice(bytemuck::bytes_of(&total));
                }
            }
        }
    }
}

//! Products of sentence-sized matrices, for which packing would cost more than it saves.

use crate::ops::cpu::View;
use crate::ops::cpu::math::LANES;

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
pub fn add_product(left: Strided, right: View, sums: &mut [f32], stride: usize) {
    let depth = right.rows;
    if depth == 0 || left.rows == 0 {
        return;
    }
    let whole = right.cols - right.cols % LANES;
    let mut top = 0;
    // Six rows of sums fill the registers of AVX2.
    while top + 4 < left.rows {
        add_rows::<6>(left, top, right, sums, stride);
        top += 6;
    }
    if top < left.rows {
        add_rows::<4>(left, top, right, sums, stride);
    }
    if whole < right.cols {
        for (row, k) in (0..left.rows).flat_map(|row| (0..depth).map(move |k| (row, k))) {
            let factor = left.data[row * left.row_stride + k * left.col_stride];
            crate::ops::cpu::math::add_scaled(
                &mut sums[row * stride + whole..],
                factor,
                &right.row(k)[whole..],
            );
        }
    }
}

/// The rows from `top` on, in the columns that make whole vectors.
#[inline(always)]
fn add_rows<const ROWS: usize>(
    left: Strided,
    top: usize,
    right: View,
    sums: &mut [f32],
    stride: usize,
) {
    let depth = right.rows;
    assert!((left.rows - 1) * left.row_stride + (depth - 1) * left.col_stride < left.data.len());
    assert!((depth - 1) * right.stride + right.cols <= right.data.len());
    // Past the last row, that row is computed again and not stored.
    let mut starts = [0; ROWS];
    for (row, start) in starts.iter_mut().enumerate() {
        *start = (top + row).min(left.rows - 1) * left.row_stride;
    }
    for col in (0..right.cols - right.cols % LANES).step_by(LANES) {
        let mut block = [[0.0f32; LANES]; ROWS];
        for k in 0..depth {
            // SAFETY: `k < depth` and `col + LANES <= right.cols`: see the second assertion.
            let line =
                unsafe { &*right.data.as_ptr().add(k * right.stride + col).cast::<[f32; LANES]>() };
            for (block, start) in block.iter_mut().zip(starts) {
                // SAFETY: the row is below `left.rows` and `k < depth`: see the first assertion.
                let factor = unsafe { *left.data.get_unchecked(start + k * left.col_stride) };
                for lane in 0..LANES {
                    block[lane] = factor.mul_add(line[lane], block[lane]);
                }
            }
        }
        for (row, block) in block.iter().enumerate() {
            if top + row < left.rows {
                let sums = &mut sums[(top + row) * stride + col..][..LANES];
                for lane in 0..LANES {
                    sums[lane] += block[lane];
                }
            }
        }
    }
}

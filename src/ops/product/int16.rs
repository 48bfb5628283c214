//! Products in 16-bit integers, for CPUs that have AVX2 and no bf16. One instruction multiplies
//! sixteen pairs, where f32 has eight.
//!
//! Each row or column of an operand is scaled to the length [`LENGTH`]. By the Cauchy-Schwarz
//! inequality no sum can then overflow 32 bits, however deep the product is. Up to a depth of
//! several thousand, the rounding is finer than that of bf16.

use std::arch::asm;
use std::arch::x86_64::*;
use std::mem::{MaybeUninit, transmute};

use super::{BLOCK, Outer, Tile, avx2};
use crate::ops::cpu::{Cpu, View, math};

/// A little under 2¹⁵, to leave room for rounding.
const LENGTH: f32 = 32_000.0;
/// Sums of squares start here, so that a row of zeros has a scale too.
const LEAST_SQUARES: f32 = 1e-30;
/// The numbers in a tile's sixteen words. Word `i` holds numbers `i` and `i + 16`.
const TILE_DEPTH: usize = 32;

/// What one unit is worth at each outer index of `parts`, padded to whole blocks.
pub fn scales(cpu: Cpu, parts: &[View], outer: Outer) -> Vec<f32> {
    let count = if outer == Outer::Rows { parts[0].rows } else { parts[0].cols };
    let mut scales = vec![LEAST_SQUARES; count.next_multiple_of(BLOCK)];
    let depth = parts.iter().map(|part| part.rows * part.cols).sum::<usize>() / count.max(1);
    let shares = cpu.shares(count, depth);
    let squares = crate::ops::cpu::split_rows(&mut scales, 1, &shares);
    cpu.map(
        shares.into_iter().zip(squares).collect(),
        #[inline(always)]
        |(share, squares), _| {
            for part in parts {
                // SAFETY: `Backend::cpu` gives int16 only to a CPU with AVX2 and FMA.
                unsafe {
                    match outer {
                        Outer::Rows => add_row_squares(part.row_range(share.clone()), squares),
                        Outer::Columns => {
                            add_column_squares(part.column_range(share.clone()), squares)
                        }
                    }
                }
            }
        },
    );
    scales.iter_mut().for_each(|scale| *scale = scale.sqrt() / LENGTH);
    scales
}

#[target_feature(enable = "avx2,fma")]
fn add_row_squares(matrix: View, squares: &mut [f32]) {
    for (row, total) in squares.iter_mut().enumerate() {
        let (whole, rest) = matrix.row(row).as_chunks::<16>();
        let mut sums = [_mm256_set1_ps(LEAST_SQUARES); 2];
        for [low, high] in whole.iter().map(vectors) {
            sums = [_mm256_fmadd_ps(low, low, sums[0]), _mm256_fmadd_ps(high, high, sums[1])];
        }
        let eight = _mm256_add_ps(sums[0], sums[1]);
        let four = _mm_add_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps::<1>(eight));
        let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
        *total += _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)));
        *total += if rest.is_empty() { 0.0 } else { math::dot(rest, rest) };
    }
}

#[target_feature(enable = "avx2,fma")]
fn add_column_squares(matrix: View, squares: &mut [f32]) {
    for row in 0..matrix.rows {
        for (sum, &value) in squares.iter_mut().zip(matrix.row(row)) {
            *sum = value.mul_add(value, *sum);
        }
    }
}

#[inline(always)]
fn vectors(values: &[f32; 16]) -> [__m256; 2] {
    avx2::load(bytemuck::cast_ref(values))
}

/// `piece` has up to [`BLOCK`] outer indices, whose scales are `scales`, and the depth of one tile.
#[target_feature(enable = "avx2,fma")]
pub fn write_pair(
    piece: &View,
    (outer, transposed): (Outer, bool),
    scales: &[f32; BLOCK],
    out: &mut [MaybeUninit<Tile>; 2],
) {
    if (piece.rows, piece.cols) != (BLOCK, TILE_DEPTH) {
        let mut padded = [0.0; BLOCK * TILE_DEPTH];
        for (row, padded) in padded.chunks_mut(TILE_DEPTH).enumerate().take(piece.rows) {
            padded[..piece.cols].copy_from_slice(piece.row(row));
        }
        return write_pair(&View::new(&padded, TILE_DEPTH), (outer, transposed), scales, out);
    }
    let sixteen = |row: usize, half: usize| {
        vectors(piece.data[row * piece.stride + 16 * half..].first_chunk().expect("it is whole"))
    };
    for (half, (out, scales)) in out.iter_mut().zip(scales.as_chunks::<16>().0).enumerate() {
        let factors = scales.map(f32::recip);
        let line = |line: usize| match outer {
            Outer::Rows => {
                let (row, factor) = (16 * half + line, _mm256_set1_ps(factors[line]));
                words(sixteen(row, 0), sixteen(row, 1), [factor; 2])
            }
            Outer::Columns => {
                words(sixteen(line, half), sixteen(line + 16, half), vectors(&factors))
            }
        };
        let mut upright = MaybeUninit::<Tile>::uninit();
        let lines = if transposed { &mut upright } else { &mut *out }.as_mut_ptr();
        for index in 0..16 {
            // SAFETY: it is one of the tile's sixteen lines.
            unsafe { lines.cast::<[u32; 16]>().add(index).write(line(index)) };
        }
        if transposed {
            // SAFETY: all its lines have just been written.
            let words = unsafe { upright.assume_init_ref() }.0.as_flattened();
            avx2::whole_tile(View::new(bytemuck::cast_slice(words), 16), true, out);
        }
    }
}

/// Rounds `low` and `high` into the two halves of sixteen words.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn words(low: [__m256; 2], high: [__m256; 2], factors: [__m256; 2]) -> [u32; 16] {
    let eight = |part: usize| {
        let low = _mm256_cvtps_epi32(_mm256_mul_ps(low[part], factors[part]));
        let high = _mm256_cvtps_epi32(_mm256_mul_ps(high[part], factors[part]));
        _mm256_blend_epi16::<0xaa>(low, _mm256_slli_epi32::<16>(high))
    };
    // SAFETY: both types are 64 bytes of plain numbers.
    unsafe { transmute([eight(0), eight(1)]) }
}

/// Adds both products of each word to its `i32` sum. All three hold the bits of integers.
#[inline]
#[target_feature(enable = "avx2")]
pub fn multiply_add(left: __m256, right: __m256, mut sums: __m256) -> __m256 {
    // With intrinsics the compiler may regroup the integer sums, and then run out of registers.
    // SAFETY: these two instructions of AVX2 touch only the registers named.
    unsafe {
        asm!(
            "vpmaddwd {products}, {left}, {right}",
            "vpaddd {sums}, {sums}, {products}",
            left = in(ymm_reg) left,
            right = in(ymm_reg) right,
            sums = inout(ymm_reg) sums,
            products = out(ymm_reg) _,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    sums
}

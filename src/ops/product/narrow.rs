//! int8 products for CPUs with AVX2 and no VNNI, with narrow sums.
//!
//! `vpmaddubsw` multiplies unsigned bytes by signed ones, and adds neighbours into 16 bits.
//! Widening each result takes a second multiplication, so here they are added up in 16 bits for a
//! whole tile: 32 products in each half of a word. The scales are chosen so that this is exact:
//!
//! - The right operand is stored plus 128, and two neighbours on the left have magnitudes of at
//!   most 128 together. So the instruction never saturates.
//! - A sum starts at minus what those 128s will add, and may wrap around on its way. It ends as a
//!   dot product of two vectors whose lengths are at most [`LEFT_LENGTH`] and [`RIGHT_LENGTH`],
//!   which fits by the Cauchy-Schwarz inequality.
//!
//! The left operand has a scale for each tile of each row, so an outlier among the activations
//! costs only 63 others their precision. The right has one for each row.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::avx2::{Lookahead, load, rows_of, sums_of};
use super::quantise::{Quantised, TILE_DEPTH, TileScale};
use super::{BLOCK, Block, Side, TilePair};
use crate::ops::cpu::View;

const LEFT_LENGTH: f32 = 160.0;
const RIGHT_LENGTH: f32 = 204.0;
const _: () = assert!(LEFT_LENGTH * RIGHT_LENGTH <= i16::MAX as f32);
/// Rounding lengthens 32 numbers by at most half the root of 32.
const ROUNDING: f32 = 2.9;
/// Below this, the squares of a tile's values could vanish.
const SMALLEST_SCALE: f32 = 1e-15;

const ROWS: usize = 4;

type Floats = [__m256; TILE_DEPTH / 8];

/// Fills the block with the products, times the left operand's scales.
#[target_feature(enable = "avx2,fma")]
pub fn multiply(
    left: &[TilePair],
    scales: &[[TileScale; BLOCK]],
    right: &[TilePair],
    rows: usize,
    block: &mut Block,
) {
    let passes = rows.div_ceil(ROWS).min(BLOCK / ROWS);
    block.0[..passes * ROWS].fill([0.0; BLOCK]);
    let lines = 16usize.div_ceil(passes);
    for ((left, scales), right) in left.iter().zip(scales).zip(right) {
        for pass in 0..passes {
            let top = pass * ROWS;
            let (left, scales) = (&rows_of(left)[top..][..ROWS], &scales[top..][..ROWS]);
            for (half, right) in right.iter().enumerate() {
                Lookahead { pass, lines }.fetch(right);
                let mut sums = [[_mm256_setzero_si256(); 2]; ROWS];
                for (sums, scale) in sums.iter_mut().zip(scales) {
                    *sums = [_mm256_set1_epi32(scale.first_sums); 2];
                }
                for (word, line) in right.0.iter().enumerate() {
                    let right = load(line);
                    for (sums, left) in sums.iter_mut().zip(left) {
                        let left = _mm256_set1_epi32(left[word].cast_signed());
                        for (sum, right) in sums.iter_mut().zip(right) {
                            let pairs = _mm256_maddubs_epi16(_mm256_castps_si256(right), left);
                            *sum = in_order(_mm256_add_epi16(*sum, pairs));
                        }
                    }
                }
                for (row, (sums, scale)) in sums.into_iter().zip(scales).enumerate() {
                    let scale = _mm256_set1_ps(scale.unit);
                    for (total, sum) in sums_of(block, top + row, half).iter_mut().zip(sums) {
                        let wide = _mm256_madd_epi16(sum, _mm256_set1_epi16(1));
                        *total = _mm256_fmadd_ps(_mm256_cvtepi32_ps(wide), scale, *total);
                    }
                }
            }
        }
    }
}

/// Keeps the compiler from regrouping a sum, after which it would run out of registers.
#[inline]
#[target_feature(enable = "avx2")]
fn in_order(mut sum: __m256i) -> __m256i {
    // SAFETY: it is no instruction.
    unsafe {
        std::arch::asm!("/* {} */", inout(ymm_reg) sum, options(pure, nomem, nostack, preserves_flags));
    }
    sum
}

#[target_feature(enable = "avx2,fma")]
pub fn quantise(matrix: View, side: Side) -> Quantised {
    let (tiles, panels) = (matrix.cols.div_ceil(TILE_DEPTH), matrix.rows.div_ceil(BLOCK));
    let mut result = Quantised { width: 16 * tiles, ..Quantised::default() };
    result.words.reserve_exact(matrix.rows * result.width);
    match side {
        Side::Left => result.tile_scales.resize(panels * tiles, [TileScale::default(); BLOCK]),
        Side::Right => result.scales.resize(panels * BLOCK, 0.0),
    }
    let mut units = vec![0.0; tiles];
    for row in 0..matrix.rows {
        let pieces = matrix.row(row).chunks(TILE_DEPTH);
        for (unit, values) in units.iter_mut().zip(pieces.clone()) {
            *unit = smallest_unit(&padded(values), side);
        }
        if side == Side::Right {
            result.scales[row] = units.iter().copied().fold(0.0, f32::max);
            units.fill(result.scales[row]);
        }
        for (tile, (&unit, values)) in units.iter().zip(pieces).enumerate() {
            let mut bytes = round(&padded(values), unit);
            if side == Side::Left {
                result.tile_scales[row / BLOCK * tiles + tile][row % BLOCK] =
                    TileScale { unit, first_sums: first_sums(bytes) };
            } else {
                let offset = _mm256_set1_epi8(i8::MIN);
                bytes = [_mm256_xor_si256(bytes[0], offset), _mm256_xor_si256(bytes[1], offset)];
            }
            // SAFETY: both types are 64 bytes of plain numbers.
            result.words.extend_from_slice(&unsafe { transmute::<[__m256i; 2], [f32; 16]>(bytes) });
        }
    }
    result
}

#[inline(always)]
fn padded(values: &[f32]) -> Floats {
    let whole = values.first_chunk().copied().unwrap_or_else(|| {
        let mut whole = [0.0; TILE_DEPTH];
        whole[..values.len()].copy_from_slice(values);
        whole
    });
    // SAFETY: both types are 256 bytes of plain numbers.
    unsafe { transmute::<[f32; TILE_DEPTH], Floats>(whole) }
}

/// The finest scale that keeps one tile of one row within the bounds of its side.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn smallest_unit(values: &Floats, side: Side) -> f32 {
    let neighbours = |vector| _mm256_permute_ps::<0b10_11_00_01>(vector);
    let other_half = |vector| _mm256_permute2f128_ps::<1>(vector, vector);
    let (mut squares, mut largest) = (_mm256_setzero_ps(), _mm256_setzero_ps());
    for &vector in values {
        squares = _mm256_fmadd_ps(vector, vector, squares);
        let mut size = _mm256_andnot_ps(_mm256_set1_ps(-0.0), vector);
        if side == Side::Left {
            size = _mm256_add_ps(size, neighbours(size));
        }
        largest = _mm256_max_ps(largest, size);
    }
    // Lanes 0, 1, 4 and 5 go into the low halves of words, and the others into the high halves.
    squares = _mm256_add_ps(squares, neighbours(squares));
    squares = _mm256_add_ps(squares, other_half(squares));
    let length = if side == Side::Left { LEFT_LENGTH } else { RIGHT_LENGTH } - ROUNDING;
    let mut unit = _mm256_max_ps(
        _mm256_mul_ps(largest, _mm256_set1_ps(1.0 / 127.0)),
        _mm256_mul_ps(_mm256_sqrt_ps(squares), _mm256_set1_ps(1.0 / length)),
    );
    unit = _mm256_max_ps(unit, other_half(unit));
    unit = _mm256_max_ps(unit, neighbours(unit));
    unit = _mm256_max_ps(unit, _mm256_permute_ps::<0b01_00_11_10>(unit));
    _mm256_cvtss_f32(unit).max(SMALLEST_SCALE)
}

/// Four neighbours make a word. The words come out shuffled, but alike on both sides.
#[inline]
#[target_feature(enable = "avx2")]
fn round(values: &Floats, unit: f32) -> [__m256i; 2] {
    let per_unit = _mm256_set1_ps(1.0 / unit);
    let whole = |index: usize| _mm256_cvtps_epi32(_mm256_mul_ps(values[index], per_unit));
    let halves = |first: usize| _mm256_packs_epi32(whole(first), whole(first + 1));
    [_mm256_packs_epi16(halves(0), halves(2)), _mm256_packs_epi16(halves(4), halves(6))]
}

/// Minus 128 times the sum of the bytes, for each half of a word.
#[inline]
#[target_feature(enable = "avx2")]
fn first_sums([low, high]: [__m256i; 2]) -> i32 {
    let offsets = |bytes| _mm256_maddubs_epi16(_mm256_set1_epi8(i8::MIN), bytes);
    let eight = _mm256_add_epi16(offsets(low), offsets(high));
    let four = _mm_add_epi16(_mm256_castsi256_si128(eight), _mm256_extracti128_si256::<1>(eight));
    let two = _mm_add_epi16(four, _mm_shuffle_epi32::<0b11_10>(four));
    let one = _mm_add_epi16(two, _mm_shuffle_epi32::<0b01>(two));
    _mm_cvtsi128_si32(_mm_sub_epi16(_mm_setzero_si128(), one))
}

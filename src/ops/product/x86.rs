//! Product kernels and tile packing in AVX-512.

use std::arch::x86_64::*;
use std::marker::PhantomData;
use std::mem::{MaybeUninit, transmute};

use super::registers::multiply;
use super::{Block, Outer, Tile, TilePair};
use crate::ops::cpu::View;

#[target_feature(enable = "avx512f")]
pub fn avx512_f32(left: &[TilePair], right: &[TilePair], rows: usize, block: &mut Block) {
    let step =
        |sums, left, right| _mm512_fmadd_ps(_mm512_set1_ps(f32::from_bits(left)), right, sums);
    // Search often has few rows, and a last four take half the time of eight.
    let in_eights = (rows + 3) / 8 * 8;
    // SAFETY: `__m512` is 64 bytes of plain numbers.
    unsafe {
        multiply::<_, 8>((left, right), 0..in_eights, block, step);
        multiply::<_, 4>((left, right), in_eights..rows, block, step);
    }
}

#[target_feature(enable = "avx512f,avx512bf16")]
pub fn avx512_bf16(left: &[TilePair], right: &[TilePair], rows: usize, block: &mut Block) {
    // SAFETY: both types are 64 bytes of plain numbers.
    let pairs = |words| unsafe { transmute::<__m512, __m512bh>(words) };
    let step = |sums, left, right| {
        _mm512_dpbf16_ps(sums, pairs(_mm512_set1_ps(f32::from_bits(left))), pairs(right))
    };
    // SAFETY: `__m512` is 64 bytes of plain numbers.
    unsafe { multiply::<_, 8>((left, right), 0..rows, block, step) }
}

/// Adds 128 to every right value, which the driver takes out again.
#[target_feature(enable = "avx512f,avx512vnni")]
pub fn avx512_int8(left: &[TilePair], right: &[TilePair], rows: usize, block: &mut Block) {
    let step = |sums, left: u32, right| {
        let unsigned = _mm512_xor_si512(right, _mm512_set1_epi8(i8::MIN));
        _mm512_dpbusd_epi32(sums, unsigned, _mm512_set1_epi32(left.cast_signed()))
    };
    // SAFETY: `__m512i` is 64 bytes of plain numbers.
    unsafe { multiply::<_, 8>((left, right), 0..rows, block, step) }
}

/// Reads sixteen columns of a matrix, with zeros beyond its edges.
#[derive(Clone, Copy)]
struct Stripe<'a> {
    start: *const f32,
    stride: usize,
    rows: usize,
    columns: __mmask16,
    matrix: PhantomData<View<'a>>,
}

impl<'a> Stripe<'a> {
    #[inline(always)]
    fn new(matrix: &View<'a>, first: usize) -> Self {
        let View { data, rows, cols, stride } = *matrix;
        assert!(rows == 0 || (rows - 1) * stride + cols <= data.len());
        let columns = ((1u32 << cols.saturating_sub(first).min(16)) - 1) as u16;
        Self {
            start: data.as_ptr().wrapping_add(first),
            stride,
            rows,
            columns,
            matrix: PhantomData,
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn row(self, row: usize) -> __m512 {
        if row >= self.rows {
            return _mm512_setzero_ps();
        }
        // SAFETY: the mask lets through only elements of the matrix, which `new` found in bounds.
        unsafe { _mm512_maskz_loadu_ps(self.columns, self.start.wrapping_add(row * self.stride)) }
    }
}

#[target_feature(enable = "avx512f")]
pub fn word_tile(piece: View, transposed: bool, out: &mut MaybeUninit<Tile>) {
    let (stripe, mut lines) = (Stripe::new(&piece, 0), [_mm512_setzero_ps(); 16]);
    for (row, line) in lines.iter_mut().enumerate() {
        *line = stripe.row(row);
    }
    store(lines, transposed, out);
}

/// Rounds up to 32 by 32 values to bf16, and pairs the neighbours along the depth.
#[target_feature(enable = "avx512f,avx512bw,avx512bf16")]
pub fn bf16_pair(piece: &View, outer: Outer, transposed: bool, out: &mut [MaybeUninit<Tile>; 2]) {
    // SAFETY: both types are 64 bytes of plain numbers.
    let round =
        |low, high| unsafe { transmute::<__m512bh, __m512i>(_mm512_cvtne2ps_pbh(high, low)) };
    let stripes = [Stripe::new(piece, 0), Stripe::new(piece, 16)];
    // Word i takes half-words i and i + 16.
    let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    let partners = _mm512_slli_epi32::<16>(_mm512_add_epi32(lanes, _mm512_set1_epi32(16)));
    let interleave = _mm512_or_si512(lanes, partners);
    for (half, out) in out.iter_mut().enumerate() {
        let mut lines = [_mm512_setzero_ps(); 16];
        if outer == Outer::Rows {
            for (row, line) in lines.iter_mut().enumerate() {
                let row = 16 * half + row;
                *line = _mm512_castsi512_ps(round(stripes[0].row(row), stripes[1].row(row)));
            }
            store(lines, transposed, out);
        } else {
            for (word, line) in lines.iter_mut().enumerate() {
                let both = round(stripes[half].row(2 * word), stripes[half].row(2 * word + 1));
                *line = _mm512_castsi512_ps(_mm512_permutexvar_epi16(interleave, both));
            }
            store(lines, transposed, out);
        }
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn store(mut lines: [__m512; 16], transposed: bool, out: &mut MaybeUninit<Tile>) {
    if transposed {
        // Interleaving the upper half of the lines with the lower, four times over, transposes.
        let low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
        let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
        for _ in 0..4 {
            let before = lines;
            for line in 0..8 {
                lines[2 * line] = _mm512_permutex2var_ps(before[line], low, before[line + 8]);
                lines[2 * line + 1] = _mm512_permutex2var_ps(before[line], high, before[line + 8]);
            }
        }
    }
    for (row, line) in lines.into_iter().enumerate() {
        // SAFETY: a tile is sixteen aligned lines of 64 bytes.
        unsafe { _mm512_store_ps(out.as_mut_ptr().cast::<f32>().add(16 * row), line) };
    }
}

//! The f32 and int16 kernel and the transposition for AVX2, whose sixteen registers and small
//! first-level cache suit other loops than those of `registers`.

use std::arch::x86_64::*;
use std::mem::{MaybeUninit, transmute};

use super::{BLOCK, Block, Tile, TilePair, int16};
use crate::ops::cpu::{View, prefetch};

/// Twelve sums, two vectors of the right operand and a word of the left nearly fill the registers.
const MOST_ROWS: usize = 6;
/// This many tiles of both operands stay in the first-level cache while all rows pass over them.
const TILES_AT_ONCE: usize = 4;

/// Sixteen words as two vectors.
#[inline(always)]
pub fn load(words: &[u32; 16]) -> [__m256; 2] {
    // SAFETY: both types are 64 bytes of plain numbers.
    unsafe { transmute(*words) }
}

/// The sixteen sums of a block's row that belong to one tile of the right operand.
#[inline(always)]
pub fn sums_of(block: &mut Block, row: usize, half: usize) -> &mut [__m256; 2] {
    // SAFETY: a block is aligned to 64 bytes, so this is an aligned stretch of sixteen f32.
    unsafe { &mut *block.0[row][16 * half..][..16].as_mut_ptr().cast() }
}

/// A left operand's words, by row.
#[inline(always)]
pub fn rows_of(pair: &TilePair) -> &[[u32; 16]; BLOCK] {
    // SAFETY: two tiles are 32 lines of sixteen words, with nothing between them.
    unsafe { &*pair.as_ptr().cast() }
}

/// Large weights come from memory. Each pass over a tile asks for some lines of a later one, so
/// that the requests are spread evenly over the arithmetic.
#[derive(Clone, Copy)]
pub struct Lookahead {
    pub pass: usize,
    pub lines: usize,
}

impl Lookahead {
    #[inline(always)]
    pub fn fetch(self, tile: &Tile) {
        let later = std::ptr::from_ref(tile).wrapping_add(2 * TILES_AT_ONCE).cast::<[u32; 16]>();
        for line in self.pass * self.lines..((self.pass + 1) * self.lines).min(16) {
            prefetch(later.wrapping_add(line), 1);
        }
    }
}

#[target_feature(enable = "avx2,fma")]
pub fn multiply<const IS_INT16: bool>(
    left: &[TilePair],
    right: &[TilePair],
    rows: usize,
    block: &mut Block,
) {
    block.0[..rows].fill([0.0; BLOCK]);
    let passes = rows.div_ceil(MOST_ROWS);
    let lines = 16usize.div_ceil(passes);
    for (left, right) in left.chunks(TILES_AT_ONCE).zip(right.chunks(TILES_AT_ONCE)) {
        let mut top = 0;
        for pass in 0..passes {
            // Even shares, since few sums would wait for each other.
            let (count, ahead) = ((rows - top).div_ceil(passes - pass), Lookahead { pass, lines });
            match count {
                1 => add_rows::<1, IS_INT16>(left, right, top, ahead, block),
                2 => add_rows::<2, IS_INT16>(left, right, top, ahead, block),
                3 => add_rows::<3, IS_INT16>(left, right, top, ahead, block),
                4 => add_rows::<4, IS_INT16>(left, right, top, ahead, block),
                5 => add_rows::<5, IS_INT16>(left, right, top, ahead, block),
                _ => add_rows::<MOST_ROWS, IS_INT16>(left, right, top, ahead, block),
            }
            top += count;
        }
    }
}

#[inline]
#[target_feature(enable = "avx2,fma")]
fn add_rows<const ROWS: usize, const IS_INT16: bool>(
    left: &[TilePair],
    right: &[TilePair],
    top: usize,
    ahead: Lookahead,
    block: &mut Block,
) {
    assert!(top < BLOCK && top + ROWS <= BLOCK);
    let multiply_add = |left, right, sums| match IS_INT16 {
        true => int16::multiply_add(left, right, sums),
        false => _mm256_fmadd_ps(left, right, sums),
    };
    for half in 0..2 {
        let mut sums = [[_mm256_setzero_ps(); 2]; ROWS];
        for (row, sums) in sums.iter_mut().enumerate() {
            *sums = *sums_of(block, top + row, half);
        }
        for (left, right) in left.iter().zip(right) {
            let left = &rows_of(left)[top..][..ROWS];
            ahead.fetch(&right[half]);
            for (word, line) in right[half].0.iter().enumerate() {
                let [low, high] = load(line);
                for (sums, left) in sums.iter_mut().zip(left) {
                    let left = _mm256_set1_ps(f32::from_bits(left[word]));
                    *sums = [multiply_add(left, low, sums[0]), multiply_add(left, high, sums[1])];
                }
            }
        }
        for (row, sums) in sums.into_iter().enumerate() {
            *sums_of(block, top + row, half) = sums;
        }
    }
}

/// `piece` has sixteen rows and columns.
#[target_feature(enable = "avx2")]
pub fn whole_tile(piece: View, transposed: bool, out: &mut MaybeUninit<Tile>) {
    assert!(piece.data.len() >= 15 * piece.stride + 16);
    let (from, to) = (piece.data.as_ptr(), out.as_mut_ptr().cast::<f32>());
    if !transposed {
        for row in 0..16 {
            // SAFETY: the row is inside `piece`, as asserted, and the line inside the tile.
            unsafe { to.add(16 * row).copy_from_nonoverlapping(from.add(row * piece.stride), 16) };
        }
        return;
    }
    for top in [0, 8] {
        for col in [0, 4, 8, 12] {
            // Four columns of the rows `row` and `row + 4`.
            // SAFETY: these are inside `piece`, as asserted.
            let [a, b, c, d] = [0, 1, 2, 3].map(|row| unsafe {
                let first = from.add((top + row) * piece.stride + col);
                _mm256_loadu2_m128(first.add(4 * piece.stride), first)
            });
            let low = [_mm256_unpacklo_ps(a, b), _mm256_unpacklo_ps(c, d)];
            let high = [_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d)];
            let columns = [
                _mm256_shuffle_ps::<0x44>(low[0], low[1]),
                _mm256_shuffle_ps::<0xee>(low[0], low[1]),
                _mm256_shuffle_ps::<0x44>(high[0], high[1]),
                _mm256_shuffle_ps::<0xee>(high[0], high[1]),
            ];
            for (line, column) in (col..).zip(columns) {
                // SAFETY: it is one half of one of the tile's sixteen lines.
                unsafe { _mm256_storeu_ps(to.add(16 * line + top), column) };
            }
        }
    }
}

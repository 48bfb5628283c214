//! Converts a matrix to the product's precision and lays it out as tiles, padded with zeros.

use std::mem::MaybeUninit;
use std::ops::Range;

use super::quantise::{Quantised, TILE_DEPTH, TileScale, quantise};
use super::{BLOCK, Tile, TilePair};
#[cfg(target_arch = "x86_64")]
use super::{avx2, int16, x86};
use crate::ops::cpu::{Cpu, Isa, Precision, View, prefetch, split_rows};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Side {
    Left,
    Right,
}

/// Which index of a matrix is the outer one. The product sums over the other.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outer {
    Rows,
    Columns,
}

/// An operand, as one panel of tiles for each [`BLOCK`] outer indices.
#[derive(Default)]
pub struct Packed {
    pairs: Vec<TilePair>,
    outer: usize,
    tiles: usize,
    tile_depth: usize,
    /// For int8, as in [`Quantised`]. Int16 has the first alone.
    scales: Vec<f32>,
    sums: Vec<i32>,
    tile_scales: Vec<[TileScale; BLOCK]>,
}

/// All or part of a [`Packed`].
#[derive(Clone, Copy)]
pub struct Panels<'a> {
    pairs: &'a [TilePair],
    stride: usize,
    tile_depth: usize,
    pub(super) outer: usize,
    pub(super) tiles: usize,
    pub(super) scales: &'a [f32],
    pub(super) sums: &'a [i32],
    tile_scales: &'a [[TileScale; BLOCK]],
}

impl Packed {
    pub fn new(cpu: Cpu, matrix: View, side: Side, outer: Outer) -> Self {
        if cpu.precision != Precision::Int8 {
            return Self::lay_out(cpu, &[matrix], side, outer);
        }
        assert!(outer == Outer::Rows, "int8 is for forward passes only");
        let Quantised { words, width, scales, sums, tile_scales } = quantise(cpu, matrix, side);
        let tiled = Self::lay_out(cpu, &[View::new(&words, width)], side, outer);
        Self { scales, sums, tile_scales, tile_depth: TILE_DEPTH, ..tiled }
    }

    /// As [`Self::new`] with [`Outer::Rows`], for a matrix that is never in memory as a whole.
    /// `read(first, rows)` fills some of its rows.
    pub fn streamed(
        cpu: Cpu,
        [rows, cols]: [usize; 2],
        side: Side,
        read: impl Fn(usize, &mut [f32]),
    ) -> Self {
        let (mut all, mut buffer) = (Self { outer: rows, ..Self::default() }, Vec::new());
        for first in (0..rows).step_by(BLOCK) {
            buffer.resize(BLOCK.min(rows - first) * cols, 0.0);
            read(first, &mut buffer);
            let panel = Self::new(cpu.serial(), View::new(&buffer, cols), side, Outer::Rows);
            (all.tiles, all.tile_depth) = (panel.tiles, panel.tile_depth);
            all.pairs.reserve_exact((rows - first).div_ceil(BLOCK) * panel.tiles);
            all.pairs.extend(panel.pairs);
            all.scales.extend(panel.scales);
            all.sums.extend(panel.sums);
            all.tile_scales.extend(panel.tile_scales);
        }
        all
    }

    /// Matrices one above the other, with their columns as the outer index. Each is padded to
    /// whole tiles, so the other operand must be cut at the same rows.
    pub fn stacked(cpu: Cpu, parts: &[View], side: Side) -> Self {
        Self::lay_out(cpu, parts, side, Outer::Columns)
    }

    /// `parts` follow each other along the depth.
    fn lay_out(cpu: Cpu, parts: &[View], side: Side, outer: Outer) -> Self {
        let tile_depth =
            if matches!(cpu.precision, Precision::Bf16 | Precision::Int16) { 32 } else { 16 };
        let sizes = |part: &View| match outer {
            Outer::Rows => (part.rows, part.cols),
            Outer::Columns => (part.cols, part.rows),
        };
        // For each tile along the depth, its part and where in that it starts.
        let starts: Vec<(&View, usize)> = (parts.iter())
            .flat_map(|part| (0..sizes(part).1).step_by(tile_depth).map(move |start| (part, start)))
            .collect();
        let (count, tiles) = (sizes(&parts[0]).0, starts.len());
        let (panels, depth) = (count.div_ceil(BLOCK), tiles * tile_depth);
        let must_transpose = (side == Side::Left) != (outer == Outer::Rows);
        let scales = match cpu.precision {
            #[cfg(target_arch = "x86_64")]
            Precision::Int16 => int16::scales(cpu, parts, outer),
            _ => Vec::new(),
        };
        let mut pairs: Vec<TilePair> = Vec::with_capacity(panels * tiles);
        let shares = cpu.shares(panels, BLOCK * depth);
        let parts = split_rows(&mut pairs.spare_capacity_mut()[..panels * tiles], tiles, &shares);
        cpu.map(
            shares.iter().cloned().zip(parts).collect(),
            #[inline(always)]
            |(share, part): (Range<usize>, &mut [MaybeUninit<TilePair>]), _| {
                let mut fill = |panel: usize, tile: usize| {
                    let across = panel * BLOCK..(panel + 1) * BLOCK;
                    let (matrix, start) = starts[tile];
                    let along = start..start + tile_depth;
                    let piece = match outer {
                        Outer::Rows => matrix.row_range(across).column_range(along),
                        Outer::Columns => matrix.row_range(along).column_range(across),
                    };
                    let pair = &mut part[(panel - share.start) * tiles + tile];
                    prefetch(pair.as_ptr().wrapping_add(1), 1);
                    write_pair(
                        cpu,
                        &piece,
                        (outer, must_transpose),
                        scales.as_chunks().0.get(panel),
                        pair,
                    );
                };
                // Either way, the matrix is read from top to bottom.
                if outer == Outer::Rows {
                    share.clone().for_each(|panel| (0..tiles).for_each(|tile| fill(panel, tile)));
                } else {
                    (0..tiles).for_each(|tile| share.clone().for_each(|panel| fill(panel, tile)));
                }
            },
        );
        // SAFETY: the shares cover every panel, and `write_pair` filled every pair.
        unsafe { pairs.set_len(panels * tiles) };
        Self { pairs, outer: count, tiles, tile_depth, scales, ..Self::default() }
    }

    pub fn all(&self) -> Panels<'_> {
        let Self { outer, tiles, tile_depth, .. } = *self;
        let (pairs, scales, sums) = (&self.pairs[..], &self.scales[..], &self.sums[..]);
        let tile_scales = &self.tile_scales[..];
        Panels { pairs, stride: tiles, tile_depth, outer, tiles, scales, sums, tile_scales }
    }
}

impl<'a> Panels<'a> {
    /// Only these outer indices. The range starts at a multiple of [`BLOCK`].
    pub fn outer_range(self, range: Range<usize>) -> Self {
        assert!(range.start.is_multiple_of(BLOCK) && range.end <= self.outer);
        let first_tile = range.start / BLOCK * self.stride;
        Self {
            pairs: &self.pairs[first_tile..],
            tile_scales: self.tile_scales.get(first_tile..).unwrap_or_default(),
            outer: range.len(),
            scales: self.scales.get(range.start..).unwrap_or_default(),
            sums: self.sums.get(range.start..).unwrap_or_default(),
            ..self
        }
    }

    /// Only this part of the depth. The range starts and ends where a tile does, or at the end.
    pub fn depth_range(self, range: Range<usize>) -> Self {
        assert!(range.start.is_multiple_of(self.tile_depth) && self.tile_scales.is_empty());
        let pairs = &self.pairs[range.start / self.tile_depth..];
        Self { pairs, tiles: range.len().div_ceil(self.tile_depth), ..self }
    }

    #[inline(always)]
    pub(super) fn panel(&self, first: usize) -> &'a [TilePair] {
        &self.pairs[first / BLOCK * self.stride..][..self.tiles]
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(super) fn panel_scales(&self, first: usize) -> &'a [[TileScale; BLOCK]] {
        &self.tile_scales[first / BLOCK * self.stride..][..self.tiles]
    }
}

/// `piece` has up to [`BLOCK`] outer indices, and the depth of one tile. Int16 has `scales`.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
fn write_pair(
    cpu: Cpu,
    piece: &View,
    (outer, transposed): (Outer, bool),
    scales: Option<&[f32; BLOCK]>,
    out: &mut MaybeUninit<TilePair>,
) {
    // SAFETY: an uninitialised array is an array of uninitialised elements.
    let out: &mut [MaybeUninit<Tile>; 2] = unsafe { &mut *out.as_mut_ptr().cast() };
    #[cfg(target_arch = "x86_64")]
    if cpu.precision == Precision::Bf16 {
        assert!(cpu.isa.has_bf16());
        // SAFETY: the CPU has these instructions, as just checked.
        return unsafe { x86::bf16_pair(piece, outer, transposed, out) };
    }
    #[cfg(target_arch = "x86_64")]
    if let Some(scales) = scales {
        // SAFETY: `Backend::cpu` gives int16 only to a CPU with AVX2 and FMA.
        return unsafe { int16::write_pair(piece, (outer, transposed), scales, out) };
    }
    for (half, out) in [0..16, 16..BLOCK].into_iter().zip(out) {
        let half =
            if outer == Outer::Rows { piece.row_range(half) } else { piece.column_range(half) };
        write_tile(cpu.isa, half, transposed, out);
    }
}

#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
fn write_tile(isa: Isa, piece: View, transposed: bool, out: &mut MaybeUninit<Tile>) {
    #[cfg(target_arch = "x86_64")]
    if isa.level() >= crate::ops::cpu::Level::Avx512 {
        // SAFETY: the CPU has these instructions, as just checked.
        return unsafe { x86::word_tile(piece, transposed, out) };
    }
    #[cfg(target_arch = "x86_64")]
    if isa.level() == crate::ops::cpu::Level::Avx2 && (piece.rows, piece.cols) == (16, 16) {
        // SAFETY: the CPU has these instructions, as just checked.
        return unsafe { avx2::whole_tile(piece, transposed, out) };
    }
    let tile = out.write(Tile([[0; 16]; 16]));
    for row in 0..piece.rows {
        let words: &[u32] = bytemuck::cast_slice(piece.row(row));
        if transposed {
            tile.0.iter_mut().zip(words).for_each(|(line, &word)| line[row] = word);
        } else {
            tile.0[row].iter_mut().zip(words).for_each(|(slot, &word)| *slot = word);
        }
    }
}

/// Puts the transpose of `matrix` in `out`, its rows padded with zeros to a multiple of 16.
#[inline(always)]
pub fn transpose<'a>(isa: Isa, matrix: View, out: &'a mut Vec<f32>) -> View<'a> {
    let stride = matrix.rows.next_multiple_of(16);
    out.resize(matrix.cols.next_multiple_of(16) * stride, 0.0);
    for top in (0..matrix.rows).step_by(16) {
        for col in (0..matrix.cols).step_by(16) {
            let mut tile = MaybeUninit::uninit();
            let piece = matrix.row_range(top..top + 16).column_range(col..col + 16);
            write_tile(isa, piece, true, &mut tile);
            // SAFETY: `write_tile` fills the whole tile.
            for (line, words) in unsafe { tile.assume_init_ref() }.0.iter().enumerate() {
                out[(col + line) * stride + top..][..16]
                    .copy_from_slice(bytemuck::cast_slice(words));
            }
        }
    }
    View { data: out, rows: matrix.cols, cols: stride, stride }
}

//! Dropout (Srivastava et al. 2014) from a counter-based generator.
//!
//! Whether a value is dropped depends only on the seed, the step, the site in the model, the
//! sentence's place in the whole batch, the position and the channel. So the backward pass
//! recomputes a mask, a resumed run repeats it, and splitting a batch changes no gradient.

use std::sync::Arc;

use candle_core::{Result, Tensor};

/// Mixes numbers into one that looks random. The finaliser is SplitMix64's (Steele et al. 2014).
pub fn hash(parts: &[u64]) -> u64 {
    parts.iter().fold(0, |state: u64, part| {
        let bits = (state ^ part).wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ (bits >> 31)
    })
}

/// One site of dropout in a model; [`super::Layout::dropout`] makes them.
#[derive(Debug, Clone, Copy)]
pub struct Dropout {
    pub(super) rate: f32,
    pub(super) site: u64,
}

/// For each row of an activation, a number that stands for its sentence and position.
#[derive(Clone)]
pub struct DropoutKeys(pub(super) Arc<[u32]>);

impl DropoutKeys {
    pub fn new(sentences_and_positions: impl Iterator<Item = (u64, usize)>) -> Self {
        let key = |(sentence, position)| hash(&[sentence, position as u64]) as u32;
        Self(sentences_and_positions.map(key).collect())
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        Self(rows.iter().map(|&row| self.0[row as usize]).collect())
    }
}

/// The factors, 0 or 1 / (1 - rate), for one activation.
#[derive(Clone)]
pub struct Mask {
    pub(super) row_keys: DropoutKeys,
    pub(super) key: u32,
    pub(super) threshold: u32,
    /// What a kept value is multiplied by.
    pub(super) scale: f32,
}

impl Mask {
    pub(super) fn new(dropout: Dropout, step_seed: u64, row_keys: &DropoutKeys) -> Self {
        Self {
            row_keys: row_keys.clone(),
            key: hash(&[step_seed, dropout.site]) as u32,
            threshold: (f64::from(dropout.rate) * 2f64.powi(32)) as u32,
            scale: 1.0 / (1.0 - dropout.rate),
        }
    }

    /// Masks the stretch of `row` that starts at column `first`.
    #[inline(always)]
    pub(super) fn apply(&self, row: usize, first: usize, values: &mut [f32]) {
        const STRIDE: u32 = 0x9e37_79b9;
        let start =
            (self.row_keys.0[row] ^ self.key).wrapping_add(STRIDE.wrapping_mul(first as u32));
        let (threshold, scale) = (self.threshold, self.scale);
        let mut counter = start;
        for value in values {
            // MurmurHash3's finaliser (Appleby), without its last shift, which moves only low bits.
            let bits = (counter ^ (counter >> 16)).wrapping_mul(0x85eb_ca6b);
            let bits = (bits ^ (bits >> 13)).wrapping_mul(0xc2b2_ae35);
            *value *= if bits < threshold { 0.0 } else { scale };
            counter = counter.wrapping_add(STRIDE);
        }
    }
}

/// Applies a mask in plain candle.
pub(super) fn reference(x: Tensor, mask: &Option<Mask>) -> Result<Tensor> {
    let Some(mask) = mask else { return Ok(x) };
    let (rows, cols) = x.dims2()?;
    let mut factors = vec![1.0; rows * cols];
    factors.chunks_mut(cols).enumerate().for_each(|(row, factors)| mask.apply(row, 0, factors));
    &x * Tensor::from_vec(factors, (rows, cols), x.device())?.to_dtype(x.dtype())?
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dropped(site: u64, step_seed: u64) -> Vec<bool> {
        let row_keys = DropoutKeys::new((0..400).map(|row| (row / 20, row as usize % 20)));
        let mask = Mask::new(Dropout { rate: 0.3, site }, step_seed, &row_keys);
        let mut values = vec![1.0; 400 * 128];
        values.chunks_mut(128).enumerate().for_each(|(row, values)| mask.apply(row, 0, values));
        values.iter().map(|&value| value == 0.0).collect()
    }

    #[test]
    fn masks_have_the_rate_and_are_independent() {
        let first = dropped(0, 0);
        let both = |other: &[bool]| {
            first.iter().zip(other).filter(|(a, b)| **a && **b).count() as f32 / other.len() as f32
        };
        assert!((both(&first) - 0.3).abs() < 0.01);
        for other in [&dropped(1, 0), &dropped(0, 1), &first[1..], &first[128..]] {
            assert!((both(other) - 0.09).abs() < 0.01);
        }
    }
}

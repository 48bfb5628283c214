//! Looks tokens up in a table, adds sinusoidal positions and applies dropout.

mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
mod reference;

use candle_core::{Result, Tensor, bail};

use super::cpu::Matrix;
use super::{Graph, Init, Layout, Mask, Param};

#[derive(Debug, Clone, Copy)]
pub struct Embedding {
    /// `[vocabulary, width]`
    pub table: Param,
    pub scale: f32,
}

impl Embedding {
    /// The table starts small, as an output layer that shares it needs, and look-ups are scaled
    /// up to unit variance (Vaswani et al. 2017, section 3.4).
    pub fn new(layout: &mut Layout, name: &str, vocabulary: usize, width: usize) -> Self {
        let scale = (width as f32).sqrt();
        Self {
            table: layout.freezable(
                name.to_owned(),
                (vocabulary, width),
                Init::Spread(1.0 / scale),
            ),
            scale,
        }
    }
}

/// Sines in the first half of the columns, and cosines after.
#[derive(Debug, Clone, Copy)]
pub enum Sinusoids {
    /// Vaswani et al. 2017, section 3.5.
    Paper,
    /// fairseq's frequencies fall to exactly 1/10,000, and its positions count from `offset`.
    Fairseq { offset: u32 },
}

struct EmbedOp {
    embedding: Embedding,
    tokens: Vec<u32>,
    /// The sinusoids in use, and for each token its row among them.
    positions: Option<(Matrix, Vec<u32>)>,
    mask: Option<Mask>,
}

impl Graph<'_> {
    /// `dropout(table[token] * scale + sinusoid(position))`, as `[tokens, width]`.
    pub fn embed(
        &mut self,
        embedding: &Embedding,
        tokens: &[u32],
        positions: Option<(Sinusoids, &[u32])>,
        mask: Option<Mask>,
    ) -> Result<Tensor> {
        let Param { rows, cols, .. } = embedding.table;
        if let Some(token) = tokens.iter().find(|&&token| token as usize >= rows) {
            bail!("token {token} is outside the vocabulary of {rows}");
        }
        let positions = positions.map(|(kind, positions)| {
            let first = positions.iter().copied().min().unwrap_or(0);
            let last = positions.iter().copied().max().unwrap_or(0);
            (
                sinusoids(kind, first..=last, cols),
                positions.iter().map(|position| position - first).collect(),
            )
        });
        self.apply(EmbedOp { embedding: *embedding, tokens: tokens.to_vec(), positions, mask }, &[])
    }
}

/// The paper's sinusoids at each of the first `positions`, which are at least one.
pub fn sinusoid_table(positions: usize, width: usize) -> Vec<f32> {
    sinusoids(Sinusoids::Paper, 0..=positions as u32 - 1, width).data
}

fn sinusoids(kind: Sinusoids, positions: std::ops::RangeInclusive<u32>, width: usize) -> Matrix {
    // Frequency number `slowest` would be 1/10,000.
    let (sines, slowest, offset) = match kind {
        Sinusoids::Paper => (width.div_ceil(2), width as f64 / 2.0, 0),
        Sinusoids::Fairseq { offset } => (width / 2, ((width / 2).max(2) - 1) as f64, offset),
    };
    let frequencies: Vec<f64> = (0..sines).map(|i| 1e-4f64.powf(i as f64 / slowest)).collect();
    let mut data = Vec::new();
    for position in positions.map(|position| f64::from(position + offset)) {
        let angles = frequencies.iter().map(|frequency| (frequency * position) as f32);
        let waves = angles.clone().map(f32::sin).chain(angles.map(f32::cos));
        data.extend(waves.chain([0.0]).take(width));
    }
    Matrix { data, cols: width }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ops::testing::{check, dropout_keys};

    #[test]
    fn matches_the_reference_with_repeated_tokens() {
        for width in [1, 21, 64] {
            let mut layout = Layout::default();
            let (embedding, dropout) =
                (Embedding::new(&mut layout, "table", 11, width), layout.dropout(0.2));
            check(layout, |graph| {
                let mask = graph.mask(dropout, &dropout_keys(5));
                graph.embed(
                    &embedding,
                    &[3, 10, 3, 0, 3],
                    Some((Sinusoids::Paper, &[4, 5, 6, 4, 900])),
                    mask,
                )
            });
        }
    }

    #[test]
    fn matches_the_reference_on_a_large_vocabulary() {
        let mut layout = Layout::default();
        let embedding = Embedding::new(&mut layout, "table", 50_000, 3);
        check(layout, |graph| graph.embed(&embedding, &[49_999, 0, 31_337, 49_999], None, None));
    }

    #[test]
    fn sinusoids_follow_the_paper() {
        let expected = [2f32.sin(), 0.02f32.sin(), 2f32.cos(), 0.02f32.cos()];
        assert_eq!(sinusoids(Sinusoids::Paper, 2..=2, 4).data, expected);
    }

    #[test]
    fn fairseqs_sinusoids_start_later_and_end_slower() {
        let expected = [3f32.sin(), 3e-4f32.sin(), 3f32.cos(), 3e-4f32.cos(), 0.0];
        assert_eq!(sinusoids(Sinusoids::Fairseq { offset: 2 }, 1..=1, 5).data, expected);
    }
}

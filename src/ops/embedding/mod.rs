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
            table: layout.param(name.to_owned(), (vocabulary, width), Init::Spread(1.0 / scale)),
            scale,
        }
    }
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
        positions: Option<&[u32]>,
        mask: Option<Mask>,
    ) -> Result<Tensor> {
        let Param { rows, cols, .. } = embedding.table;
        if let Some(token) = tokens.iter().find(|&&token| token as usize >= rows) {
            bail!("token {token} is outside the vocabulary of {rows}");
        }
        let positions = positions.map(|positions| {
            let first = positions.iter().copied().min().unwrap_or(0);
            let last = positions.iter().copied().max().unwrap_or(0);
            (
                sinusoids(first..=last, cols),
                positions.iter().map(|position| position - first).collect(),
            )
        });
        self.apply(EmbedOp { embedding: *embedding, tokens: tokens.to_vec(), positions, mask }, &[])
    }
}

/// What [`Graph::embed`] adds at each of the first `positions`, which are at least one.
pub fn sinusoid_table(positions: usize, width: usize) -> Vec<f32> {
    sinusoids(0..=positions as u32 - 1, width).data
}

/// Vaswani et al. 2017, section 3.5, with the sines in the first half and the cosines after.
fn sinusoids(positions: std::ops::RangeInclusive<u32>, width: usize) -> Matrix {
    let sines = width.div_ceil(2);
    let frequencies: Vec<f64> =
        (0..sines).map(|i| 1e-4f64.powf(2.0 * i as f64 / width as f64)).collect();
    let mut data = Vec::new();
    for position in positions {
        let angles = frequencies.iter().map(|frequency| (frequency * f64::from(position)) as f32);
        data.extend(angles.clone().map(f32::sin).chain(angles.map(f32::cos)).take(width));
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
                graph.embed(&embedding, &[3, 10, 3, 0, 3], Some(&[4, 5, 6, 4, 900]), mask)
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
        assert_eq!(sinusoids(2..=2, 4).data, expected);
    }
}

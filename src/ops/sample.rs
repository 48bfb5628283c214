//! Made-up inputs and weights, to compare the backends on.

use candle_core::{Device, Result, Tensor};

use super::{DropoutKeys, Embedding, Graph, Init, Layout, hash};

/// Seeded values between -1 and 1.
pub fn random(seed: u64, count: usize) -> Vec<f32> {
    (0..count as u64)
        .map(|index| (hash(&[seed, index]) >> 40) as f32 / (1 << 23) as f32 - 1.0)
        .collect()
}

pub fn dropout_keys(rows: usize) -> DropoutKeys {
    DropoutKeys::new((0..rows).map(|row| (0, row)))
}

/// An op's input, held as a parameter so that its gradient is checked with the others.
pub struct Input(Embedding);

impl Input {
    pub fn new(layout: &mut Layout, rows: usize, cols: usize) -> Self {
        let name = format!("input {}", layout.params().count());
        let table = layout.param(name, (rows, cols), Init::Spread(1.0));
        Self(Embedding { table, scale: 1.0 })
    }

    pub fn get(&self, graph: &mut Graph) -> Result<Tensor> {
        let rows: Vec<u32> = (0..self.0.table.rows as u32).collect();
        graph.embed(&self.0, &rows, None, None)
    }
}

/// Weights that are all off their starting values, so that no gain is 1 and no bias is 0.
pub fn jittered(layout: &Layout) -> Result<Tensor> {
    let noise = Tensor::new(random(3, layout.size()), &Device::Cpu)?;
    layout.initial_values(1, &Device::Cpu)? + (noise * 0.1)?
}

/// The distance between the two, as a share of the length of `expected`.
pub fn relative_error(actual: &[f32], expected: &[f32]) -> f32 {
    if actual.len() != expected.len() {
        return f32::INFINITY;
    }
    let distance = actual.iter().zip(expected).map(|(a, b)| (a - b).powi(2)).sum::<f32>().sqrt();
    let length = expected.iter().map(|b| b * b).sum::<f32>().sqrt();
    if distance <= 1e-6 { 0.0 } else { distance / length }
}

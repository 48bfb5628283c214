//! AdamW (Loshchilov and Hutter 2019) and what surrounds it, each one pass over a flat tensor.

mod cpu;
mod reference;

use candle_core::{Result, Tensor};

use super::cpu::Cpu;
use super::{Backend, Weights};

const EPSILON: f32 = 1e-8;

/// The optimizer's state. Unlike candle's, it can be saved.
pub struct AdamW {
    /// Running means of the gradient and of its square, laid out as the weights are.
    pub mean: Tensor,
    pub square: Tensor,
}

#[derive(Debug, Clone, Copy)]
pub struct Update {
    /// Counts from 1.
    pub step: u64,
    pub learning_rate: f32,
    pub betas: [f32; 2],
    /// For matrices only: gains and biases are left alone.
    pub weight_decay: f32,
    /// What the gradient is multiplied by first; this is how it is clipped.
    pub gradient_scale: f32,
}

impl Update {
    /// What undoes each mean's start at zero.
    fn corrections(&self) -> [f32; 2] {
        self.betas.map(|beta| (1.0 / (1.0 - f64::from(beta).powf(self.step as f64))) as f32)
    }

    fn shrink(&self, rows: usize) -> f32 {
        if rows > 1 { 1.0 - self.learning_rate * self.weight_decay } else { 1.0 }
    }
}

fn all_threads(backend: Backend) -> Option<Cpu> {
    let Backend::Cpu(isa, precision) = backend else { return None };
    Some(Cpu::new(isa, precision, rayon::current_num_threads()))
}

impl AdamW {
    pub fn new(weights: &Weights) -> Result<Self> {
        Ok(Self { mean: weights.values().zeros_like()?, square: weights.values().zeros_like()? })
    }

    /// Moves the weights, and leaves `gradient` zero for the next step.
    pub fn update(
        &mut self,
        weights: &mut Weights,
        gradient: &mut Tensor,
        update: Update,
    ) -> Result<()> {
        let (layout, cpu) = (weights.layout.clone(), all_threads(weights.backend));
        weights.change(|values| match cpu {
            Some(cpu) => cpu::update(
                cpu,
                &layout,
                [values, gradient, &mut self.mean, &mut self.square],
                update,
            ),
            None => reference::update(
                &layout,
                [values, gradient, &mut self.mean, &mut self.square],
                update,
            ),
        })
    }
}

/// Moves all the gradients into the first, leaving the others zero. Gives the norm of the sum.
pub fn sum_gradients(backend: Backend, gradients: &mut [Tensor]) -> Result<f32> {
    match all_threads(backend) {
        Some(cpu) => cpu::sum_gradients(cpu, gradients),
        None => reference::sum_gradients(gradients),
    }
}

/// Moves `average` towards the weights by `share` of the way.
pub fn blend(average: &mut Tensor, weights: &Weights, share: f32) -> Result<()> {
    match all_threads(weights.backend) {
        Some(cpu) => cpu::blend(cpu, average, weights.values(), share),
        None => reference::blend(average, weights.values(), share),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use candle_core::{Device, Var};
    use candle_nn::Optimizer;

    use super::*;
    use crate::ops::testing::{assert_close, jittered, random, to_vec};
    use crate::ops::{Isa, Layout, Linear, Precision};

    const UPDATE: Update = Update {
        step: 0,
        learning_rate: 0.01,
        betas: [0.9, 0.98],
        weight_decay: 0.1,
        gradient_scale: 0.5,
    };

    fn noise(seed: u64, size: usize) -> Tensor {
        Tensor::new(random(seed, size), &Device::Cpu).unwrap()
    }

    /// The weights, their average and the norms, over three steps of two gradients each.
    fn three_steps(backend: Backend) -> [Vec<f32>; 3] {
        let mut layout = Layout::default();
        Linear::new(&mut layout, "layer", 301, 257);
        let (size, values) = (layout.size(), jittered(&layout));
        let mut average = values.copy().unwrap();
        let mut weights = Weights::new(Arc::new(layout), values, backend);
        let (mut optimizer, mut norms) = (AdamW::new(&weights).unwrap(), Vec::new());
        for step in 1..=3 {
            let mut gradients = [noise(step, size), noise(step + 9, size)];
            norms.push(sum_gradients(backend, &mut gradients).unwrap());
            optimizer.update(&mut weights, &mut gradients[0], Update { step, ..UPDATE }).unwrap();
            blend(&mut average, &weights, 0.3).unwrap();
            assert!(gradients.iter().flat_map(to_vec).all(|left| left == 0.0));
        }
        [to_vec(weights.values()), to_vec(&average), norms]
    }

    #[test]
    fn matches_the_reference() {
        let expected = three_steps(Backend::Reference);
        for isa in Isa::supported() {
            for (actual, expected) in
                three_steps(Backend::cpu(isa, Precision::F32)).iter().zip(&expected)
            {
                assert_close(actual, expected, 1e-5, isa.name());
            }
        }
    }

    #[test]
    fn the_reference_matches_candles_optimizer() {
        let mut layout = Layout::default();
        let matrix = Linear::new(&mut layout, "layer", 301, 257).weight.range();
        let (size, values) = (layout.size(), Var::from_tensor(&jittered(&layout)).unwrap());
        let settings = candle_nn::ParamsAdamW {
            lr: 0.01,
            beta1: 0.9,
            beta2: 0.98,
            eps: 1e-8,
            weight_decay: 0.1,
        };
        let mut optimizer = candle_nn::AdamW::new(vec![values.clone()], settings).unwrap();
        for step in 1..=3 {
            let gradient = ((noise(step, size) + noise(step + 9, size)).unwrap() * 0.5).unwrap();
            optimizer
                .backward_step(&(values.as_tensor() * gradient).unwrap().sum_all().unwrap())
                .unwrap();
        }
        let [ours, ..] = three_steps(Backend::Reference);
        assert_close(&ours[matrix.clone()], &to_vec(&values)[matrix], 1e-5, "weights");
    }
}

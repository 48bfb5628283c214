//! AdamW (Loshchilov and Hutter 2019), Muon (Jordan et al. 2024) and what surrounds them, on
//! flat tensors.
//!
//! Muon moves a hidden matrix along its Nesterov momentum, with all singular values made about
//! equal. Every other parameter gets AdamW.

mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
mod reference;

use candle_core::{Result, Tensor};

use serde::{Deserialize, Serialize};

#[cfg(feature = "cuda")]
use super::Kernel;
use super::cpu::Cpu;
use super::{Backend, Param, Weights, values_of};

const EPSILON: f32 = 1e-8;

/// `X ← aX + (bA + cA²)X` with `A = XXᵀ` pulls every singular value towards 1.
const NEWTON_SCHULZ: [f32; 3] = [3.4445, -4.775, 2.0315];

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    AdamW,
    Muon,
}

/// The optimizer's state. Unlike candle's, it can be saved.
pub struct Moments {
    /// Running means of the gradient and of its square, laid out as the weights are.
    pub mean: Tensor,
    pub square: Tensor,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Update {
    pub method: Method,
    /// Counts from 1.
    pub step: u64,
    pub learning_rate: f32,
    pub betas: [f32; 2],
    pub muon_momentum: f32,
    /// Of the Newton-Schulz iteration.
    pub muon_steps: usize,
    /// For matrices only: gains and biases are left alone.
    pub weight_decay: f32,
    /// A longer gradient is scaled down to this length; 0 for no limit.
    pub clip_norm: f32,
}

impl Update {
    fn gradient_scale(&self, norm: f32) -> f32 {
        if self.clip_norm > 0.0 && norm > self.clip_norm { self.clip_norm / norm } else { 1.0 }
    }

    /// What undoes each mean's start at zero.
    fn corrections(&self) -> [f32; 2] {
        self.betas.map(|beta| (1.0 / (1.0 - f64::from(beta).powf(self.step as f64))) as f32)
    }

    fn takes_muon(&self, param: Param) -> bool {
        self.method == Method::Muon && param.is_hidden
    }

    /// Makes Muon's step as large as AdamW's tends to be, so that they share a rate (Liu et al. 2025).
    fn muon_rate(&self, param: Param) -> f32 {
        self.learning_rate * 0.2 * (param.rows.max(param.cols) as f32).sqrt()
    }

    fn shrink(&self, rows: usize) -> f32 {
        if rows > 1 { 1.0 - self.learning_rate * self.weight_decay } else { 1.0 }
    }
}

fn all_threads(backend: Backend) -> Option<Cpu> {
    let Backend::Cpu(isa, precision) = backend else { return None };
    Some(Cpu::new(isa, precision, rayon::current_num_threads()))
}

impl Moments {
    pub fn new(weights: &Weights) -> Result<Self> {
        Ok(Self { mean: weights.values().zeros_like()?, square: weights.values().zeros_like()? })
    }

    /// Moves the weights, and leaves `gradient` zero for the next step. `norm` is what
    /// [`sum_gradients`] gave. On a GPU, nothing moves if that is not finite.
    pub fn update(
        &mut self,
        weights: &mut Weights,
        (gradient, norm): (&mut Tensor, &Tensor),
        update: Update,
    ) -> Result<()> {
        let (layout, backend) = (weights.layout.clone(), weights.backend);
        #[cfg(feature = "cuda")]
        weights.on_gpu.forget_values();
        #[cfg(feature = "cuda")]
        if let Some(gpu) = backend.cuda_running(Kernel::Optimizer) {
            let tensors =
                [&mut weights.values().clone(), gradient, &mut self.mean, &mut self.square];
            return gpu.timed(Kernel::Optimizer, || {
                cuda::update(gpu, (&layout, &weights.on_gpu.plan), tensors, (update, norm))
            });
        }
        let norm = values_of(norm)?[0];
        if !norm.is_finite() && !weights.is_on_cpu() {
            return backend.clear(gradient);
        }
        let step = (update, update.gradient_scale(norm));
        weights.change(|values| {
            let tensors = [values, gradient, &mut self.mean, &mut self.square];
            match all_threads(backend) {
                Some(cpu) => cpu::update(cpu, &layout, tensors, step),
                None => reference::update(&layout, tensors, step),
            }
        })
    }
}

/// Moves all the gradients into the first, leaving the others zero. Gives the norm of the sum as
/// `[1]`, which stays on the device so that nothing waits for it.
pub fn sum_gradients(backend: Backend, gradients: &mut [Tensor]) -> Result<Tensor> {
    #[cfg(feature = "cuda")]
    if let Some(gpu) = backend.cuda_running(Kernel::Optimizer) {
        return gpu.timed(Kernel::Optimizer, || cuda::sum_gradients(gpu, gradients));
    }
    let norm = match all_threads(backend) {
        Some(cpu) => cpu::sum_gradients(cpu, gradients)?,
        None => reference::sum_gradients(gradients)?,
    };
    Tensor::new(&[norm], gradients[0].device())
}

/// Moves `average` towards the weights by `share` of the way.
pub fn blend(average: &mut Tensor, weights: &Weights, share: f32) -> Result<()> {
    #[cfg(feature = "cuda")]
    if let Some(gpu) = weights.backend.cuda_running(Kernel::Optimizer) {
        return cuda::blend(gpu, average, weights.values(), share);
    }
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
    use crate::ops::testing::{assert_close, jittered, random, to_vec, training_backends, weights};
    use crate::ops::{Layout, Linear};

    const UPDATE: Update = Update {
        method: Method::AdamW,
        step: 0,
        learning_rate: 0.01,
        betas: [0.9, 0.98],
        muon_momentum: 0.9,
        muon_steps: 4,
        weight_decay: 0.1,
        clip_norm: 10.0,
    };

    fn noise(seed: u64, size: usize) -> Tensor {
        Tensor::new(random(seed, size), &Device::Cpu).unwrap()
    }

    fn two_layers(layout: &mut Layout) -> Linear {
        Linear::new(layout, "tall", 37, 601);
        Linear::new(layout, "also tall", 37, 601);
        Linear::new(layout, "wide", 901, 50)
    }

    /// The weights, their average and the norms, over three steps of two gradients each.
    fn three_steps(backend: Backend, method: Method) -> [Vec<f32>; 3] {
        let mut layout = Layout::default();
        two_layers(&mut layout);
        let (size, values) = (layout.size(), jittered(&layout));
        let mut weights = weights(&Arc::new(layout), &values, backend);
        let mut average = weights.values().copy().unwrap();
        let (mut optimizer, mut norms) = (Moments::new(&weights).unwrap(), Vec::new());
        for step in 1..=3 {
            let mut gradients = vec![noise(step, size), noise(step + 9, size)];
            if !backend.device().is_cpu() {
                let sum = (&gradients[0] + &gradients[1]).unwrap();
                gradients = vec![sum.to_device(&backend.device()).unwrap()];
            }
            let norm = sum_gradients(backend, &mut gradients).unwrap();
            norms.extend(to_vec(&norm));
            optimizer
                .update(&mut weights, (&mut gradients[0], &norm), Update { step, method, ..UPDATE })
                .unwrap();
            blend(&mut average, &weights, 0.3).unwrap();
            assert!(gradients.iter().flat_map(to_vec).all(|left| left == 0.0));
        }
        [to_vec(weights.values()), to_vec(&average), norms]
    }

    #[test]
    fn matches_the_reference() {
        for method in [Method::AdamW, Method::Muon] {
            let expected = three_steps(Backend::Reference, method);
            for (backend, tolerance) in training_backends() {
                for (actual, expected) in three_steps(backend, method).iter().zip(&expected) {
                    assert_close(
                        actual,
                        expected,
                        tolerance / 10.0,
                        &format!("{method:?} {backend:?}"),
                    );
                }
            }
        }
    }

    #[test]
    fn newton_schulz_evens_out_singular_values() {
        let diagonal = Tensor::new(&[[3f32, 0.0, 0.0], [0.0, -0.05, 0.0]], &Device::Cpu).unwrap();
        let evened = to_vec(&reference::orthogonalise(&diagonal, 5).unwrap());
        assert!((evened[0] - 1.0).abs() < 0.35 && (evened[4] + 1.0).abs() < 0.35, "{evened:?}");
    }

    #[test]
    fn the_reference_matches_candles_optimizer() {
        let mut layout = Layout::default();
        let matrix = two_layers(&mut layout).weight.range();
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
            let gradient = (noise(step, size) + noise(step + 9, size)).unwrap();
            let norm =
                to_vec(&gradient).iter().map(|slope| f64::from(slope * slope)).sum::<f64>().sqrt();
            let gradient = (gradient * (10.0 / norm)).unwrap();
            optimizer
                .backward_step(&(values.as_tensor() * gradient).unwrap().sum_all().unwrap())
                .unwrap();
        }
        let [ours, ..] = three_steps(Backend::Reference, Method::AdamW);
        assert_close(&ours[matrix.clone()], &to_vec(&values)[matrix], 1e-5, "weights");
    }
}

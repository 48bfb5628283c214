//! Holds an op to its reference, and the reference to finite differences.

use std::sync::Arc;

use candle_core::{DType, Device, Result, Tensor};

use super::*;

/// Seeded values between -1 and 1.
pub fn random(seed: u64, count: usize) -> Vec<f32> {
    (0..count as u64)
        .map(|index| (hash(&[seed, index]) >> 40) as f32 / (1 << 23) as f32 - 1.0)
        .collect()
}

pub fn to_vec(tensor: &Tensor) -> Vec<f32> {
    tensor.flatten_all().unwrap().to_dtype(DType::F32).unwrap().to_vec1().unwrap()
}

/// The distance between the two, as a share of the length of `expected`.
#[track_caller]
pub fn assert_close(actual: &[f32], expected: &[f32], tolerance: f32, what: &str) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    let distance = actual.iter().zip(expected).map(|(a, b)| (a - b).powi(2)).sum::<f32>().sqrt();
    let length = expected.iter().map(|b| b * b).sum::<f32>().sqrt();
    assert!(distance <= tolerance * length + 1e-6, "{what}: off by {distance} of {length}");
}

/// Every backend that trains on this CPU, with the error to expect of it.
pub fn training_backends() -> Vec<(Backend, f32)> {
    let exact = Isa::supported().map(|isa| (Backend::cpu(isa, Precision::F32), 1e-4));
    let rounded = Isa::supported().filter(|isa| isa.has_bf16());
    exact.chain(rounded.map(|isa| (Backend::cpu(isa, Precision::Bf16), 6e-2))).collect()
}

pub fn places(rows: usize) -> Places {
    Places::new((0..rows).map(|row| (0, row)))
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
pub fn jittered(layout: &Layout) -> Tensor {
    let noise = Tensor::new(random(3, layout.size()), &Device::Cpu).unwrap();
    (layout.initial_values(1, &Device::Cpu).unwrap() + (noise * 0.1).unwrap()).unwrap()
}

pub fn check(layout: Layout, model: impl Fn(&mut Graph) -> Result<Tensor>) {
    let values = jittered(&layout);
    let layout = Arc::new(layout);
    let run = |values: &Tensor, backend, threads| {
        let weights = Weights::new(layout.clone(), values.clone(), backend);
        let mut graph = Graph::training(&weights, threads, 7).unwrap().splitting_everything();
        let output = model(&mut graph).unwrap();
        // It starts at one, since an op must add to a gradient and not overwrite it.
        let mut gradient = values.ones_like().unwrap();
        graph.backward(&output, &random(4, output.elem_count()), &mut gradient).unwrap();
        (output, (gradient - 1.0).unwrap())
    };

    let precise = values.to_dtype(DType::F64).unwrap();
    let (output, gradient) = run(&precise, Backend::Reference, 1);
    let inner = |a: &Tensor, b: &[f32]| -> f64 {
        let a = a.flatten_all().unwrap().to_vec1::<f64>().unwrap();
        a.iter().zip(b).map(|(a, &b)| a * f64::from(b)).sum()
    };
    for (name, param) in layout.params() {
        let mut direction = vec![0.0; layout.size()];
        direction[param.range()].copy_from_slice(&random(5, param.range().len()));
        let nudge =
            Tensor::new(direction.as_slice(), &Device::Cpu).unwrap().to_dtype(DType::F64).unwrap();
        let at = |distance: f64| {
            let moved = (&precise + (&nudge * distance).unwrap()).unwrap();
            let weights = Weights::new(layout.clone(), moved, Backend::Reference);
            let output = model(&mut Graph::training(&weights, 1, 7).unwrap()).unwrap();
            inner(&output, &random(4, output.elem_count()))
        };
        let (measured, derived) = ((at(1e-7) - at(-1e-7)) / 2e-7, inner(&gradient, &direction));
        assert!(
            (measured - derived).abs() < 1e-4 * (1.0 + derived.abs()),
            "{name}: {measured} {derived}"
        );
    }

    let (output, gradient) = (to_vec(&output), to_vec(&gradient));
    for (backend, tolerance) in training_backends() {
        for threads in [1, 3] {
            let (fast_output, fast_gradient) = run(&values, backend, threads);
            let what = format!("{backend:?} on {threads} threads");
            assert_close(&to_vec(&fast_output), &output, tolerance, &what);
            let fast_gradient = to_vec(&fast_gradient);
            for (name, param) in layout.params() {
                let (actual, expected) = (&fast_gradient[param.range()], &gradient[param.range()]);
                assert_close(actual, expected, tolerance, &format!("gradient of {name}, {what}"));
            }
        }
    }
}

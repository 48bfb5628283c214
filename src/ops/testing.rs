//! Holds an op to its reference, and the reference to finite differences.

use std::sync::Arc;

use candle_core::{DType, Device, Result, Tensor};

pub use super::sample::{Input, dropout_keys, random};
use super::*;

pub fn to_vec(tensor: &Tensor) -> Vec<f32> {
    let is_precise = tensor.dtype() == DType::F64;
    values_of(&if is_precise { tensor.to_dtype(DType::F32).unwrap() } else { tensor.clone() })
        .unwrap()
}

/// The distance between the two, as a share of the length of `expected`.
#[track_caller]
pub fn assert_close(actual: &[f32], expected: &[f32], tolerance: f32, what: &str) {
    let error = sample::relative_error(actual, expected);
    assert!(error <= tolerance, "{what}: off by {error}");
}

/// The backends to test, with the error to expect of each: the GPU's in a CUDA build, and otherwise
/// every one that trains on this CPU.
pub fn training_backends() -> Vec<(Backend, f32)> {
    let mut backends = Vec::new();
    for (precision, tolerance) in [
        (Precision::F32, 1e-4),
        (Precision::Tf32, 3e-2),
        (Precision::Bf16, 6e-2),
        (Precision::F16, 3e-2),
        (Precision::Int16, 1e-2),
    ] {
        let on_cpu = Isa::supported()
            .filter(|_| !cfg!(feature = "cuda"))
            .map(|isa| Backend::cpu(isa, precision));
        let on_gpu = cfg!(feature = "cuda").then(|| {
            let gpu = DeviceChoice::Cuda(None).open(0).unwrap();
            Backend::unchecked(&gpu, precision).unwrap()
        });
        let found = on_cpu.chain(on_gpu).filter(|backend| backend.precision() == precision);
        backends.extend(found.map(|backend| (backend, tolerance)));
    }
    backends
}

pub fn exact_backends() -> Vec<Backend> {
    let all = training_backends().into_iter().map(|(backend, _)| backend);
    all.filter(|backend| backend.precision() == Precision::F32).collect()
}

pub fn jittered(layout: &Layout) -> Tensor {
    sample::jittered(layout).unwrap()
}

/// Puts `values` on the backend's device.
pub fn weights(layout: &Arc<Layout>, values: &Tensor, backend: Backend) -> Weights {
    Weights::new(layout.clone(), values.to_device(&backend.device()).unwrap(), backend)
}

pub fn check(layout: Layout, model: impl Fn(&mut Graph) -> Result<Tensor>) {
    let values = jittered(&layout);
    let layout = Arc::new(layout);
    let run = |values: &Tensor, backend, threads| {
        let weights = weights(&layout, values, backend);
        let mut graph = Graph::training(&weights, threads, 7).unwrap().splitting_everything();
        let output = model(&mut graph).unwrap();
        // It starts at one, since an op must add to a gradient and not overwrite it.
        let mut gradient = values.ones_like().unwrap().to_device(&backend.device()).unwrap();
        graph.backward(&output, &random(4, output.elem_count()), &mut gradient).unwrap();
        if !gradient.device().is_cpu() {
            gradient = tensor_on(&Device::Cpu, to_vec(&gradient)).unwrap();
        }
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
        let counts: &[usize] = if backend.device().is_cpu() { &[1, 3] } else { &[1] };
        for &threads in counts {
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

/// For the paths that only inference takes.
pub fn check_inference(layout: Layout, model: impl Fn(&mut Graph) -> Result<Tensor>) {
    let (values, layout) = (jittered(&layout), Arc::new(layout));
    let run = |backend, threads| {
        let weights = weights(&layout, &values, backend);
        let mut graph = Graph::inference(&weights).unwrap().splitting_everything().on(threads);
        to_vec(&model(&mut graph).unwrap())
    };
    let expected = run(Backend::Reference, 1);
    for backend in exact_backends() {
        let counts: &[usize] = if backend.device().is_cpu() { &[1, 2, 7] } else { &[1] };
        for &threads in counts {
            let what = format!("{backend:?} on {threads} threads");
            assert_close(&run(backend, threads), &expected, 1e-5, &what);
        }
    }
}

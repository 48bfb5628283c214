//! One launch clips and moves every parameter. Muon then takes all the matrices of one shape
//! through batched products.

use std::collections::BTreeMap;

use candle_core::{Result, Tensor};

use super::{EPSILON, Method, NEWTON_SCHULZ, Update};
use crate::ops::cuda::{Cached, Cuda, Sink, THREADS, matrix, threads};
use crate::ops::{Layout, Param};

/// As in kernels.cuh.
const STRETCH: usize = 4096;
const STRETCH_WORDS: usize = 4;
const HIDDEN_WORDS: usize = 2;
const MOST_NORM_BLOCKS: usize = 1024;

/// How the parameters are shared among blocks.
struct Plan {
    stretches: usize,
    /// The hidden matrices of each shape, with their first stretches.
    groups: BTreeMap<(usize, usize), Vec<(Param, usize)>>,
}

impl Plan {
    fn new(layout: &Layout) -> Self {
        let mut plan = Self { stretches: 0, groups: BTreeMap::new() };
        for (_, param) in layout.params() {
            if param.is_hidden {
                plan.groups
                    .entry((param.rows, param.cols))
                    .or_default()
                    .push((param, plan.stretches));
            }
            plan.stretches += param.range().len().div_ceil(STRETCH);
        }
        plan
    }

    /// Every `Stretch` of kernels.cuh, then every `Hidden`.
    fn words(&self, layout: &Layout) -> Vec<u32> {
        let stretches = layout.params().flat_map(|(_, param)| {
            param.range().step_by(STRETCH).flat_map(move |start| {
                [
                    start,
                    STRETCH.min(param.range().end - start),
                    (param.rows > 1).into(),
                    param.is_hidden.into(),
                ]
            })
        });
        let hidden =
            self.groups.values().flatten().flat_map(|&(param, first)| [param.range().start, first]);
        stretches.chain(hidden).map(|number| number as u32).collect()
    }
}

pub fn update(
    gpu: Cuda,
    (layout, table): (&Layout, &Cached),
    tensors: [&mut Tensor; 4],
    (update, norm): (Update, &Tensor),
) -> Result<()> {
    let ([values, gradient, mean, square], plan) =
        (tensors.map(|tensor| &*tensor), Plan::new(layout));
    let (table, squares) =
        (table.get((), || gpu.upload(&plan.words(layout)))?, gpu.empty(plan.stretches)?);
    let ([mean_correction, square_correction], [beta1, beta2]) =
        (update.corrections(), update.betas);
    let (rate, uses_muon) = (update.learning_rate * mean_correction, update.method == Method::Muon);
    let rule = (
        update.clip_norm,
        rate,
        beta1,
        beta2,
        square_correction,
        EPSILON,
        update.shrink(2),
        update.muon_momentum,
        uses_muon,
    );
    gpu.launch(
        "update",
        plan.stretches,
        (&table, rule, norm, values, gradient, mean, square, &squares),
    )?;

    let mut start = plan.stretches * STRETCH_WORDS;
    for (&(rows, cols), matrices) in plan.groups.iter().filter(|_| uses_muon) {
        let (count, stretches) = (matrices.len(), (rows * cols).div_ceil(STRETCH));
        let group =
            (table.narrow(0, start, count * HIDDEN_WORDS)?, (rows * cols) as u64, stretches);
        start += count * HIDDEN_WORDS;
        let mut x = gpu.empty_operand((count, rows, cols))?;
        gpu.launch(
            "muon_gather",
            count * stretches,
            (&group, gradient, &squares, EPSILON, matrix(&x)),
        )?;
        for _ in 0..update.muon_steps {
            x = newton_schulz(gpu, &x)?;
        }
        let (shrink, rate) = (update.shrink(rows), update.muon_rate(matrices[0].0));
        gpu.launch(
            "muon_apply",
            count * stretches,
            (&group, matrix(&x), shrink, rate, norm, values),
        )?;
    }
    Ok(())
}

/// One step for `[matrices, rows, cols]`, with the square matrices on the shorter side.
fn newton_schulz(gpu: Cuda, x: &Tensor) -> Result<Tensor> {
    let multiply = |left: &Tensor, right: &Tensor| {
        let product = gpu.empty_operand((left.dim(0)?, left.dim(1)?, right.dim(2)?))?;
        gpu.multiply(left, right, &Sink::writing(&product)).map(|()| product)
    };
    let ((count, rows, cols), [a, b, c]) = (x.dims3()?, NEWTON_SCHULZ);
    let gram = if rows <= cols { multiply(x, &x.t()?)? } else { multiply(&x.t()?, x)? };
    let (factor, side) = (multiply(&gram, &gram)?, rows.min(cols));
    let arguments = (matrix(&gram), matrix(&factor), count * side, side, a, b, c);
    gpu.launch("muon_factor", threads(gram.elem_count()), arguments)?;
    if rows <= cols { multiply(&factor, x) } else { multiply(x, &factor) }
}

pub fn sum_gradients(gpu: Cuda, gradients: &mut [Tensor]) -> Result<Tensor> {
    let [gradient] = gradients else { candle_core::bail!("a GPU keeps one gradient") };
    let count = gradient.elem_count();
    let blocks = count.div_ceil(16 * THREADS).min(MOST_NORM_BLOCKS);
    let (parts, norm) = (gpu.empty(blocks)?, gpu.empty(1)?);
    gpu.launch("sum_squares", blocks, (&*gradient, count as u64, &parts))?;
    gpu.launch("finish_norm", 1, (parts, blocks, &norm)).map(|()| norm)
}

pub fn blend(gpu: Cuda, average: &Tensor, values: &Tensor, share: f32) -> Result<()> {
    let count = values.elem_count();
    gpu.launch("blend", threads(count), (average, values, count as u64, share))
}

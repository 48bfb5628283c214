use std::ops::Range;

use candle_core::{Result, Tensor};

use super::{EPSILON, NEWTON_SCHULZ, Update};
use crate::ops::Layout;
use crate::ops::cpu::{Cpu, Host, HostMut, Matrix, math, split_rows};
use crate::ops::product::{Outer, Packed, Product, Side};

/// Several loops over this many numbers still find them in the first-level cache.
const STRETCH: usize = 2048;
/// A mean that gets no gradient would decay into denormal numbers, which are slow.
const NEGLIGIBLE: f32 = 1e-30;

/// For each thread, its range and that part of every tensor.
fn share_out<'a>(cpu: Cpu, tensors: &'a mut [HostMut]) -> Vec<(Range<usize>, Vec<&'a mut [f32]>)> {
    let shares = cpu.shares(tensors[0].len(), 1);
    let mut tasks: Vec<_> = shares.iter().map(|share| (share.clone(), Vec::new())).collect();
    for tensor in tensors {
        tasks
            .iter_mut()
            .zip(split_rows(tensor, 1, &shares))
            .for_each(|(task, part)| task.1.push(part));
    }
    tasks
}

pub fn update(
    cpu: Cpu,
    layout: &Layout,
    tensors: [&mut Tensor; 4],
    (update, scale): (Update, f32),
) -> Result<()> {
    let mut tensors = tensors.into_iter().map(HostMut::new).collect::<Result<Vec<_>>>()?;
    cpu.map(
        share_out(cpu, &mut tensors),
        #[inline(always)]
        |(share, mut parts), fma| {
            let [values, gradient, mean, square] = &mut parts[..] else {
                unreachable!("four tensors")
            };
            let ([mean_correction, square_correction], [beta1, beta2]) =
                (update.corrections(), update.betas);
            let rate = update.learning_rate * mean_correction;
            for (_, param) in layout.params().filter(|(_, param)| !update.takes_muon(*param)) {
                let inside = |index: usize| index.clamp(share.start, share.end) - share.start;
                let (range, shrink) = (
                    inside(param.range().start)..inside(param.range().end),
                    update.shrink(param.rows),
                );
                let moments = mean[range.clone()].iter_mut().zip(&mut square[range.clone()]);
                let weights = values[range.clone()].iter_mut().zip(&mut gradient[range]);
                for ((value, gradient), (mean, square)) in weights.zip(moments) {
                    let slope = std::mem::take(gradient) * scale;
                    let moved = fma.mul_add(slope - *mean, 1.0 - beta1, *mean);
                    *mean = if moved.abs() < NEGLIGIBLE { 0.0 } else { moved };
                    *square = math::larger(
                        fma.mul_add(slope * slope - *square, 1.0 - beta2, *square),
                        NEGLIGIBLE,
                    );
                    *value = *value * shrink
                        - rate * *mean / ((*square * square_correction).sqrt() + EPSILON);
                }
            }
        },
    );
    muon(cpu, layout, &mut tensors, (update, scale));
    Ok(())
}

/// Each matrix is a task of its own.
fn muon(cpu: Cpu, layout: &Layout, tensors: &mut [HostMut], (update, clipping): (Update, f32)) {
    let [values, gradient, mean, _] = tensors else { unreachable!("four tensors") };
    let params: Vec<_> =
        layout.params().map(|(_, param)| param).filter(|&param| update.takes_muon(param)).collect();
    let ranges: Vec<_> = params.iter().map(|param| param.range()).collect();
    let [values, gradient, mean] = [values, gradient, mean].map(|all| split_rows(all, 1, &ranges));
    cpu.map(
        params.into_iter().zip(values).zip(gradient).zip(mean).collect(),
        #[inline(always)]
        |(((param, values), gradient), mean), fma| {
            let mut ahead = Matrix::zeros(param.rows, param.cols);
            for ((ahead, gradient), mean) in ahead.data.iter_mut().zip(gradient).zip(mean) {
                let slope = std::mem::take(gradient) * clipping;
                let moved = fma.mul_add(slope - *mean, 1.0 - update.muon_momentum, *mean);
                *mean = if moved.abs() < NEGLIGIBLE { 0.0 } else { moved };
                *ahead = fma.mul_add(slope - moved, 1.0 - update.muon_momentum, moved);
            }
            let scale = 1.0 / (math::dot(&ahead.data, &ahead.data).sqrt() + EPSILON);
            for value in &mut ahead.data {
                *value *= scale;
            }
            let direction =
                (0..update.muon_steps).fold(ahead, |x, _| newton_schulz(cpu.serial(), &x));
            let (shrink, rate) = (update.shrink(param.rows), update.muon_rate(param));
            for (value, direction) in values.iter_mut().zip(direction.data) {
                *value = *value * shrink - rate * direction;
            }
        },
    );
}

/// One step, with the square matrices on the shorter side of `x`.
fn newton_schulz(cpu: Cpu, x: &Matrix) -> Matrix {
    let ([a, b, c], is_wide) = (NEWTON_SCHULZ, x.view().rows <= x.cols);
    let multiply = |left: &Matrix, right: &Matrix, outer: [Outer; 2]| {
        let left = Packed::new(cpu, left.view(), Side::Left, outer[0]);
        let right = Packed::new(cpu, right.view(), Side::Right, outer[1]);
        Product { cpu, left: left.all(), right: right.all() }.plain()
    };
    let gram = multiply(x, x, [if is_wide { Outer::Rows } else { Outer::Columns }; 2]);
    let mut factor = multiply(&gram, &gram, [Outer::Rows; 2]);
    for (factor, gram) in factor.data.iter_mut().zip(&gram.data) {
        *factor = *factor * c + gram * b;
    }
    factor.data.iter_mut().step_by(gram.cols + 1).for_each(|diagonal| *diagonal += a);
    let (left, right) = if is_wide { (&factor, x) } else { (x, &factor) };
    multiply(left, right, [Outer::Rows, Outer::Columns])
}

pub fn sum_gradients(cpu: Cpu, gradients: &mut [Tensor]) -> Result<f32> {
    let mut gradients = gradients.iter_mut().map(HostMut::new).collect::<Result<Vec<_>>>()?;
    let squares = cpu.map(
        share_out(cpu, &mut gradients),
        #[inline(always)]
        |(_, mut parts), _| {
            let (sums, others) = parts.split_first_mut().expect("at least one gradient");
            let mut squares = 0.0;
            for (start, sums) in (0..).step_by(STRETCH).zip(sums.chunks_mut(STRETCH)) {
                for other in others.iter_mut() {
                    for (sum, value) in sums.iter_mut().zip(&mut other[start..]) {
                        *sum += std::mem::take(value);
                    }
                }
                squares += f64::from(math::dot(sums, sums));
            }
            squares
        },
    );
    Ok(squares.iter().sum::<f64>().sqrt() as f32)
}

pub fn blend(cpu: Cpu, average: &mut Tensor, values: &Tensor, share: f32) -> Result<()> {
    let host = Host::new(values)?;
    let values = &*host;
    cpu.map_rows(
        &mut HostMut::new(average)?,
        1,
        #[inline(always)]
        |range, average, fma| {
            for (average, value) in average.iter_mut().zip(&values[range]) {
                *average = fma.mul_add(value - *average, share, *average);
            }
        },
    );
    Ok(())
}

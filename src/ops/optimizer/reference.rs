use candle_core::{Result, Tensor};

use super::{EPSILON, NEWTON_SCHULZ, Update};
use crate::ops::{Layout, values_of};

pub fn update(
    layout: &Layout,
    [values, gradient, mean, square]: [&mut Tensor; 4],
    (update, scale): (Update, f32),
) -> Result<()> {
    let [mean_correction, square_correction] = update.corrections().map(f64::from);
    let mut moved = [Vec::new(), Vec::new(), Vec::new()];
    for (_, param) in layout.params() {
        let part = |all: &Tensor| all.narrow(0, param.range().start, param.range().len());
        let (slope, mut mean, mut square) =
            ((part(gradient)? * f64::from(scale))?, part(mean)?, part(square)?);
        let step = if update.takes_muon(param) {
            blend(&mut mean, &slope, 1.0 - update.muon_momentum)?;
            let mut ahead = mean.clone();
            blend(&mut ahead, &slope, 1.0 - update.muon_momentum)?;
            let direction =
                orthogonalise(&ahead.reshape((param.rows, param.cols))?, update.muon_steps)?;
            direction.flatten_all()? * f64::from(update.muon_rate(param))
        } else {
            blend(&mut mean, &slope, 1.0 - update.betas[0])?;
            blend(&mut square, &slope.sqr()?, 1.0 - update.betas[1])?;
            let spread = ((&square * square_correction)?.sqrt()? + f64::from(EPSILON))?;
            (&mean / spread)? * (mean_correction * f64::from(update.learning_rate))
        };
        moved[0].push(((part(values)? * f64::from(update.shrink(param.rows)))? - step?)?);
        moved[1].push(mean);
        moved[2].push(square);
    }
    for (all, parts) in [values, mean, square].into_iter().zip(moved) {
        *all = Tensor::cat(&parts, 0)?;
    }
    *gradient = gradient.zeros_like()?;
    Ok(())
}

pub fn orthogonalise(matrix: &Tensor, steps: usize) -> Result<Tensor> {
    let [a, b, c] = NEWTON_SCHULZ.map(f64::from);
    let mut x = matrix.broadcast_div(&(matrix.sqr()?.sum_all()?.sqrt()? + f64::from(EPSILON))?)?;
    for _ in 0..steps {
        let gram = x.matmul(&x.t()?)?;
        x = ((&x * a)? + ((&gram * b)? + (gram.matmul(&gram)? * c)?)?.matmul(&x)?)?;
    }
    Ok(x)
}

pub fn sum_gradients(gradients: &mut [Tensor]) -> Result<f32> {
    for other in 1..gradients.len() {
        gradients[0] = (&gradients[0] + &gradients[other])?;
        gradients[other] = gradients[0].zeros_like()?;
    }
    Ok(values_of(&gradients[0].sqr()?.sum_all()?.sqrt()?)?[0])
}

pub fn blend(average: &mut Tensor, values: &Tensor, share: f32) -> Result<()> {
    *average = (&*average + ((values - &*average)? * f64::from(share))?)?;
    Ok(())
}

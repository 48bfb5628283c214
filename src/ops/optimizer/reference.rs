use candle_core::{Result, Tensor};

use super::{EPSILON, Update};
use crate::ops::Layout;

pub fn update(
    layout: &Layout,
    [values, gradient, mean, square]: [&mut Tensor; 4],
    update: Update,
) -> Result<()> {
    let scaled = (&*gradient * f64::from(update.gradient_scale))?;
    blend(mean, &scaled, 1.0 - update.betas[0])?;
    blend(square, &scaled.sqr()?, 1.0 - update.betas[1])?;
    let [mean_correction, square_correction] = update.corrections().map(f64::from);
    let direction = ((&*mean * mean_correction)?
        / ((&*square * square_correction)?.sqrt()? + f64::from(EPSILON))?)?;
    let shrinks = layout
        .params()
        .flat_map(|(_, param)| param.range().map(move |_| update.shrink(param.rows)));
    let shrunk = (&*values * Tensor::from_iter(shrinks, values.device())?)?;
    *values = (shrunk - (direction * f64::from(update.learning_rate))?)?;
    *gradient = gradient.zeros_like()?;
    Ok(())
}

pub fn sum_gradients(gradients: &mut [Tensor]) -> Result<f32> {
    for other in 1..gradients.len() {
        gradients[0] = (&gradients[0] + &gradients[other])?;
        gradients[other] = gradients[0].zeros_like()?;
    }
    gradients[0].sqr()?.sum_all()?.sqrt()?.to_scalar()
}

pub fn blend(average: &mut Tensor, values: &Tensor, share: f32) -> Result<()> {
    *average = (&*average + ((values - &*average)? * f64::from(share))?)?;
    Ok(())
}

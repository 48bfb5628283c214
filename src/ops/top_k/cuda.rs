use candle_core::{Result, Tensor};

use super::{Prediction, reference};
use crate::ops::cuda::Session;
use crate::ops::{Kernel, Linear};

pub fn predict(
    gpu: &Session,
    layer: &Linear,
    x: &Tensor,
    count: Option<usize>,
) -> Result<Vec<Prediction>> {
    if !gpu.runs(Kernel::TopK) {
        let leaves = gpu.leaves_on_host()?;
        return reference::predict(
            &leaves[layer.weight],
            layer.bias.map(|bias| leaves[bias].clone()),
            &gpu.to_host(x)?,
            count,
        );
    }
    let (weight, bias) = (gpu.weight(layer.weight)?.t()?, layer.bias_on(gpu)?);
    let (x, words, mut predictions) = (gpu.operand(x)?, layer.weight.rows, Vec::new());
    let (all_rows, most) = (x.dim(0)?, (gpu.most_logits / words).max(1));
    for first in (0..all_rows).step_by(most) {
        let rows = most.min(all_rows - first);
        let logits = gpu.logits_room((rows, words), |shape| gpu.empty(shape))?;
        gpu.multiply(&x.narrow(0, first, rows)?, &weight, (&logits, false))?;
        let (stride, count) = (logits.stride()[0], count.map(|count| count.min(words)));
        let width = count.map_or(words, |count| 1 + 2 * count);
        let output = gpu.empty((rows, width))?;
        match count {
            Some(count) => {
                gpu.launch("top_k", rows, (logits, stride, &bias, words, count, &output))?
            }
            None => gpu.launch("log_softmax", rows, (logits, stride, &bias, words, &output))?,
        }
        predictions.extend(gpu.download(&output)?.chunks(width).map(|row| Prediction {
            likeliest: match count {
                Some(_) => row[1..].chunks(2).map(|pair| (pair[0].to_bits(), pair[1])).collect(),
                None => (0..).zip(row.iter().copied()).collect(),
            },
            first_token: row[0],
        }));
    }
    Ok(predictions)
}

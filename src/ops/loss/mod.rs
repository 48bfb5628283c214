//! The output layer and its loss as one op, so that the logits never exist all at once.

mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
mod reference;
mod sampled;

use candle_core::{Result, Tensor};

use super::{Graph, Linear};
pub use sampled::WordSample;

#[derive(Debug, Clone, Copy, Default)]
pub struct Objective {
    /// The share of the target's probability that is spread evenly over the vocabulary
    /// (Szegedy et al. 2016, section 7).
    pub label_smoothing: f32,
    /// R-Drop (Liang et al. 2021). Above zero, the second half of the rows is the first half
    /// under other dropout masks, and each pair adds this much of KL(p‖q) + KL(q‖p).
    pub consistency: f32,
}

struct LossOp {
    layer: Linear,
    targets: Vec<u32>,
    objective: Objective,
    /// What each token's loss is multiplied by; none is 1.
    weights: Option<Vec<f32>>,
}

impl Graph<'_> {
    /// From `[tokens, width]` to `[1, 2]`: the objective and the plain negative log-likelihood,
    /// each summed over the tokens.
    pub fn loss(
        &mut self,
        layer: &Linear,
        x: &Tensor,
        targets: &[u32],
        objective: Objective,
    ) -> Result<Tensor> {
        self.weighted_loss(layer, x, targets, None, objective)
    }

    /// As [`Self::loss`], with a factor for each token. Under R-Drop, partners have the same one.
    pub fn weighted_loss(
        &mut self,
        layer: &Linear,
        x: &Tensor,
        targets: &[u32],
        weights: Option<Vec<f32>>,
        objective: Objective,
    ) -> Result<Tensor> {
        self.apply(LossOp { layer: *layer, targets: targets.to_vec(), objective, weights }, &[x])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ops::Layout;
    use crate::ops::testing::{Input, check};

    #[test]
    fn weights_of_either_sign_match_the_reference() {
        for (label_smoothing, consistency) in [(0.0, 0.0), (0.2, 1.5)] {
            let mut layout = Layout::default();
            let (x, layer) =
                (Input::new(&mut layout, 38, 9), Linear::new(&mut layout, "a", 9, 150));
            let targets: Vec<u32> = (0..38).map(|row| row % 19 * 7).collect();
            let weights: Vec<f32> =
                targets.iter().map(|&token| 1.5 - token as f32 / 60.0).collect();
            check(layout, |graph| {
                let (x, objective) = (x.get(graph)?, Objective { label_smoothing, consistency });
                graph.weighted_loss(&layer, &x, &targets, Some(weights.clone()), objective)
            });
        }
    }

    #[test]
    fn matches_the_reference() {
        for (rows, width, vocabulary) in [(2, 3, 2), (38, 19, 401), (700, 8, 131), (4, 3, 50_000)] {
            for (label_smoothing, consistency) in [(0.0, 0.0), (0.1, 0.0), (0.2, 1.5)] {
                let mut layout = Layout::default();
                let x = Input::new(&mut layout, rows, width);
                let layer = Linear::new(&mut layout, "output", width, vocabulary);
                let targets: Vec<u32> =
                    (0..rows).map(|row| (row * 37 % vocabulary) as u32).collect();
                check(layout, |graph| {
                    let x = x.get(graph)?;
                    graph.loss(&layer, &x, &targets, Objective { label_smoothing, consistency })
                });
            }
        }
    }
}

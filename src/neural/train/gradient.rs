//! The gradient of one batch.
//!
//! A small model's ops are too short to share well among threads. So its batch is cut into
//! lanes, each a whole forward and backward pass with a gradient of its own, and only the threads
//! that are left over work inside the ops.

use candle_core::Tensor;
use rayon::prelude::*;

use super::batches::pieces;
use super::settings::Settings;
use crate::Result;
use crate::neural::models::{Architecture, Example};
use crate::ops::{Graph, Objective, Weights, sum_gradients};

/// With fewer target tokens, a lane spends more time on its gradient's memory than on arithmetic.
const FEWEST_LANE_TOKENS: usize = 192;
/// The lanes' gradients together hold at most this many numbers.
const MOST_LANE_VALUES: usize = 1 << 26;
/// On a CPU, larger pieces only take more memory.
const MOST_CPU_PIECE_TOKENS: usize = 2304;

pub struct Gradient {
    lanes: Vec<Tensor>,
    objective: Objective,
    /// How many pieces each lane takes in turn.
    rounds: usize,
}

pub struct Measured {
    /// The negative log-likelihood, summed over the target tokens.
    pub loss: f64,
    pub target_tokens: usize,
    pub norm: f32,
}

impl Gradient {
    pub fn new(weights: &Weights, settings: &Settings) -> Result<Self> {
        // Liang et al.'s α weighs the mean of the two divergences against the sum of the losses.
        let objective = Objective {
            label_smoothing: settings.label_smoothing as f32,
            consistency: settings.r_drop as f32 / 2.0,
        };
        let (tokens, threads) =
            (settings.batch_tokens * passes(objective), rayon::current_num_threads());
        let (mut lanes, mut rounds) = (1, settings.accumulate);
        if weights.values().device().is_cpu() {
            let most = (tokens / FEWEST_LANE_TOKENS).min(MOST_LANE_VALUES / weights.layout.size());
            lanes = threads / threads.div_ceil(most.max(1));
            rounds *= tokens.div_ceil(lanes * MOST_CPU_PIECE_TOKENS);
        }
        let lanes = (0..lanes).map(|_| weights.values().zeros_like()).collect::<Result<_, _>>()?;
        Ok(Self { lanes, objective, rounds })
    }

    /// Finds the gradient of the mean loss of a target token.
    pub fn compute(
        &mut self,
        model: (&Architecture, &Weights),
        batch: &[Example],
        dropout_seed: u64,
    ) -> Result<Measured> {
        let ((architecture, weights), objective) = (model, self.objective);
        let target_tokens: usize = batch.iter().map(|example| example.target.len()).sum();
        let scale = 1.0 / (target_tokens * passes(objective)) as f32;
        let threads = rayon::current_num_threads().div_ceil(self.lanes.len());
        let pieces = pieces(batch, self.lanes.len() * self.rounds);
        let run_lane = |(gradient, pieces): (&mut Tensor, &[&[Example]])| {
            let mut losses = Vec::new();
            for piece in pieces.iter().filter(|piece| !piece.is_empty()) {
                let mut graph = Graph::training(weights, threads, dropout_seed)?;
                let loss = architecture.loss(&mut graph, piece, objective)?;
                graph.backward(&loss, &[scale, 0.0], gradient)?;
                losses.push(loss.flatten_all()?.to_vec1::<f32>()?[1]);
            }
            Ok(losses)
        };
        // Inside the pool, threads hand work to each other without waking the caller.
        let losses: Result<Vec<_>> = rayon::scope(|_| {
            self.lanes.par_iter_mut().zip(pieces.par_chunks(self.rounds)).map(run_lane).collect()
        });
        let loss =
            losses?.concat().into_iter().map(f64::from).sum::<f64>() / passes(objective) as f64;
        Ok(Measured { loss, target_tokens, norm: sum_gradients(weights.backend, &mut self.lanes)? })
    }

    /// What [`Gradient::compute`] found. The optimizer sets it to zero again.
    pub fn values(&mut self) -> &mut Tensor {
        &mut self.lanes[0]
    }
}

fn passes(objective: Objective) -> usize {
    if objective.consistency > 0.0 { 2 } else { 1 }
}

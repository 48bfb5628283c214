//! Everything that a run needs to go on exactly where it stopped, in one atomic file.

use std::path::Path;
use std::sync::Arc;

use candle_core::{Device, Tensor};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::neural::stored::Identity;
use crate::neural::tensor_file;
use crate::ops::{Backend, Layout, Moments, Weights};

const GROUPS: [&str; 4] = ["weights/", "average/", "mean/", "square/"];

/// Where a run stands. The data order, the dropout masks and the schedule follow from it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct TrainingState {
    pub step: u64,
    /// Pairs trained on, over all passes.
    pub pairs: u64,
    pub target_tokens: u64,
    /// All the time that counts against the budget, and three parts of it.
    pub seconds: f64,
    pub preparing_seconds: f64,
    pub train_seconds: f64,
    pub validating_seconds: f64,
    pub last_validation_seconds: f64,
    pub validated_step: u64,
    pub validated_pairs: u64,
    pub validated_progress: f64,
    /// The scores of the saved model.
    pub best: Option<Scores>,
    pub lowest_loss: Option<f64>,
    /// Validations in a row that improved neither score.
    pub stale: u32,
    /// Summed since the last row of the log.
    pub unlogged_loss: f64,
    pub unlogged_tokens: u64,
    /// Rows beyond this are from steps that a resumed run takes again.
    pub log_bytes: u64,
    /// The longest source that the saved model will translate in one piece.
    pub source_limit: usize,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Scores {
    pub bleu: f64,
    pub loss: f64,
}

#[derive(Serialize, Deserialize)]
struct Notes {
    model: Identity,
    at: TrainingState,
}

pub struct Checkpoint {
    model: Identity,
    pub at: TrainingState,
    pub weights: Weights,
    /// A moving average of the weights, which is what gets validated and saved.
    pub average: Tensor,
    pub optimizer: Moments,
}

impl Checkpoint {
    pub fn start(model: Identity, weights: Weights) -> Result<Self> {
        let (average, optimizer) = (weights.values().copy()?, Moments::new(&weights)?);
        Ok(Self { model, at: TrainingState::default(), weights, average, optimizer })
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let tensors =
            [self.weights.values(), &self.average, &self.optimizer.mean, &self.optimizer.square];
        let groups: Vec<_> = GROUPS.into_iter().zip(tensors).collect();
        tensor_file::write(
            path,
            &self.weights.layout,
            &groups,
            &Notes { model: self.model.clone(), at: self.at.clone() },
        )
    }

    pub fn read(
        path: &Path,
        (expected, layout): (Identity, Arc<Layout>),
        device: &Device,
        backend: Backend,
    ) -> Result<Self> {
        let (Notes { model, at }, [values, average, mean, square]) =
            tensor_file::read(path, &layout, GROUPS, device)?;
        model.check(path, &expected)?;
        Ok(Self {
            model,
            at,
            weights: Weights::new(layout, values, backend),
            average,
            optimizer: Moments { mean, square },
        })
    }
}

/// Where the run stands, without its tensors.
pub fn read_state(path: &Path) -> Result<TrainingState> {
    tensor_file::read_notes(path).map(|Notes { at, .. }| at)
}

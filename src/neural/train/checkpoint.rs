//! Everything that a run needs to go on exactly where it stopped, in one atomic file.

use std::path::Path;
use std::sync::Arc;

use candle_core::{Device, Tensor};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::neural::stored::Identity;
use crate::neural::tensor_file;
use crate::ops::{Backend, Layout, Moments, Weights};
use crate::{Error, Result};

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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    frozen: Option<u64>,
}

pub struct Checkpoint {
    model: Identity,
    /// Under LoRA, a hash of the model that is adapted. Its weights are not in the checkpoint.
    frozen: Option<u64>,
    pub at: TrainingState,
    pub weights: Weights,
    /// A moving average of the weights, which is what gets validated and saved.
    pub average: Tensor,
    pub optimizer: Moments,
}

impl Checkpoint {
    pub fn start(model: Identity, weights: Weights) -> Result<Self> {
        let (average, optimizer) = (weights.values().copy()?, Moments::new(&weights)?);
        let frozen = hash_of_frozen(&weights.layout)?;
        Ok(Self { model, frozen, at: TrainingState::default(), weights, average, optimizer })
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let tensors =
            [self.weights.values(), &self.average, &self.optimizer.mean, &self.optimizer.square];
        let groups: Vec<_> = GROUPS.into_iter().zip(tensors).collect();
        tensor_file::write(
            path,
            &self.weights.layout,
            &groups,
            &Notes { model: self.model.clone(), at: self.at.clone(), frozen: self.frozen },
        )
    }

    pub fn read(
        path: &Path,
        (expected, layout): (Identity, Arc<Layout>),
        device: &Device,
        backend: Backend,
    ) -> Result<Self> {
        let (Notes { model, at, frozen }, [values, average, mean, square]) =
            tensor_file::read(path, &layout, GROUPS, device)?;
        model.check(path, &expected)?;
        if frozen != hash_of_frozen(&layout)? {
            return Err(Error::new(format!(
                "cannot resume: {} holds adapters for other weights than --init has now",
                path.display()
            ))
            .remedy(
                "put back the model that the run began with, or start a new run in another --out",
            ));
        }
        Ok(Self {
            model,
            frozen,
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

fn hash_of_frozen(layout: &Layout) -> Result<Option<u64>> {
    let (Some(base), mut hash) = (layout.frozen(), Xxh3::new()) else { return Ok(None) };
    base.for_each_piece(&mut |values| {
        hash.update(bytemuck::cast_slice(values));
        Ok(())
    })?;
    Ok(Some(hash.digest()))
}

//! Trains a neural model inside a run folder: this file prepares, and `trainer` loops.
//!
//! The `corpora` are tokenised once into a `cache`, which informs the weights' `start`, and from
//! which a thread `feed`s `batches`. A `word_sampler` can narrow the softmax. Each
//! step takes a `gradient` at the rate that the `schedule` gives, alone or with a `team` of MPI
//! ranks. `validation` chooses the model to keep, and a `checkpoint` lets the run go on.
//! Minimum `risk` and `dual` learning turn each batch into another, of weighted examples.

mod batches;
mod cache;
mod checkpoint;
mod corpora;
mod dual;
mod feed;
mod gradient;
mod log;
mod mixture;
mod risk;
mod schedule;
mod settings;
mod shortlist;
mod start;
mod team;
mod tensorboard;
mod trainer;
mod trial;
mod validation;
mod word_sampler;

use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use candle_core::Device;

use batches::Batches;
use cache::TokenCache;
use checkpoint::Checkpoint;
pub use corpora::{SAMPLE_PAIRS, TrainingCorpus, TrainingText};
pub use dual::Partner;
pub use settings::{Decay, Goal, InitialWeights, Keep, RiskMetric, TrainerSettings};
pub use shortlist::update as update_shortlist;
pub use team::Team;
pub use tensorboard::EVENTS_FILE;
use trainer::Trainer;
pub use trial::{TIMED_STEPS, TrialModel};
pub use validation::ValidationSet;
use word_sampler::WordSampler;

use super::generation::Generation;
use super::models::{Architecture, Network, Shape};
use super::stored;
use super::system::System;
use crate::events;
use crate::model_folder::{CONFIG_FILE, RUN_MODEL};
use crate::ops::{self, Backend, Weights};
use crate::text::subword::Vocabulary;
use crate::{Error, Result, files};

pub const CHECKPOINT_FILE: &str = "checkpoint.safetensors";
pub const LOG_FILE: &str = "log.jsonl";
pub const CACHE_FILE: &str = "tokens.cache";

/// Weights, average, two moments and a gradient would not fit any one machine beyond this.
const MOST_PARAMETERS: usize = 1 << 32;

pub struct Job<'a> {
    pub folder: &'a Path,
    pub shape: Shape,
    pub settings: &'a TrainerSettings,
    pub text: Text,
    pub seed: u64,
    pub train: TrainingText<'a>,
    pub valid: &'a [ValidationSet],
    /// For dual learning.
    pub partner: Option<&'a Partner>,
    pub device: &'a Device,
    /// The other ranks, if this process leads some.
    pub team: Option<&'a Rc<Team>>,
    /// The budget counts from here.
    pub started: Instant,
}

pub struct Text {
    pub vocabulary: usize,
    pub joint_vocabulary: bool,
    pub bpe_dropout: f64,
    pub source_factors: usize,
    pub pretokenized: bool,
    pub max_tokens: usize,
    /// Empty unless each source begins with the tag of one of these.
    pub target_languages: Vec<String>,
}

pub struct Outcome {
    pub parameters: usize,
    pub steps: u64,
    pub seconds: f64,
    pub valid_bleu: Option<f64>,
}

struct Prepared {
    architecture: Architecture,
    vocabulary: Arc<Vocabulary>,
    generation: Option<Generation>,
    batches: Batches,
    sampler: Option<WordSampler>,
    state: Checkpoint,
}

/// Goes on from the folder's checkpoint, if it has one. `init` is the model to fine-tune, and is
/// used up: its weights are trained in place, which saves a copy. LoRA needs it to resume, too.
pub fn train(job: &Job, init: Option<System<Network>>) -> Result<Outcome> {
    if job.settings.lora_rank > 0 && (!job.device.is_cpu() || job.team.is_some()) {
        return Err(Error::usage("LoRA trains on the CPU only, and in one process")
            .remedy("pass --device cpu and leave out mpirun, or leave out train.lora_rank"));
    }
    if job.settings.lora_rank > 0 && crate::runtime::caller().wants_plain_candle {
        return Err(Error::usage("LoRA has no reference in plain candle")
            .remedy("leave out --kernels candle"));
    }
    let mut trainer = Trainer::new(job, prepare(job, init)?)?;
    trainer.run()?;
    let Checkpoint { at, weights, .. } = &trainer.state;
    let valid_bleu = at.best.map(|best| best.bleu);
    let outcome = Outcome {
        parameters: weights.layout.model_size(),
        steps: at.step,
        seconds: at.seconds,
        valid_bleu,
    };
    drop(trainer);
    // It is made again if the run is ever extended, so failing to remove it costs only space.
    let _ = std::fs::remove_file(job.folder.join(CACHE_FILE));
    Ok(outcome)
}

/// What to raise for the finished run in `folder` to go on: a line for each limit that it reached.
pub fn spent_limits(settings: &TrainerSettings, folder: &Path) -> Result<Vec<String>> {
    Ok(schedule::spent_limits(settings, &checkpoint::read_state(&folder.join(CHECKPOINT_FILE))?))
}

pub fn backend(settings: &TrainerSettings, device: &Device) -> Result<Backend> {
    Backend::choose(device, settings.precision.into())
}

fn prepare(job: &Job, init: Option<System<Network>>) -> Result<Prepared> {
    let (checkpoint, model_folder) = (job.folder.join(CHECKPOINT_FILE), job.folder.join(RUN_MODEL));
    let is_resumed = checkpoint.exists();
    if !is_resumed && model_folder.join(CONFIG_FILE).exists() {
        return Err(Error::new(format!("cannot resume: {} is missing", checkpoint.display()))
            .remedy(format!(
                "to train the model further, pass --init {} and another --out",
                job.folder.display()
            )));
    }
    let vocabulary = match &init {
        _ if is_resumed => Arc::new(Vocabulary::load(&model_folder, job.text.joint_vocabulary)?),
        Some(model) => Arc::new(model.vocabulary.learning(job.train.sampled_sources())),
        None => Arc::new(job.train.learn_vocabulary(&job.text)?),
    };
    let generation = match is_resumed {
        true => Generation::load(&model_folder)?,
        false => init.as_ref().and_then(|model| model.generation.clone()),
    };
    let mut architecture = stored::architecture(job.shape.clone(), &vocabulary);
    let inherited_limit = init.as_ref().map_or(0, |model| model.max_tokens);
    let mut first_weights = init.map(|model| model.network.weights);
    if let Some(base) = first_weights.take_if(|_| job.settings.lora_rank > 0) {
        if !base.layout.has_shapes_of(&architecture.layout) {
            return Err(Error::new(
                "cannot resume: --init now has other sizes than the run's model",
            )
            .remedy("put back the model that the run began with"));
        }
        architecture = architecture.adapting(base, job.settings.lora_rank);
    }
    let identity = stored::Identity::new(&job.shape, &vocabulary);
    let layout = architecture.layout.clone();
    let backend = backend(job.settings, job.device)?.suited_to(&layout)?;
    if layout.size() > MOST_PARAMETERS {
        return Err(Error::usage(format!("the model would have {} parameters", layout.size()))
            .remedy(format!("choose sizes that give at most {MOST_PARAMETERS}")));
    }
    let cache = job.folder.join(CACHE_FILE);
    let corpus =
        job.train.tokenise(&cache, (&vocabulary, identity.vocabulary), job.text.max_tokens)?;
    let quotas = job.train.quotas(&corpus);
    events::note(format_args!(
        "{:.2}M parameters, {} subwords; training on {backend}",
        layout.model_size() as f64 / 1e6,
        vocabulary.target().size(),
    ));
    if layout.frozen().is_some() {
        events::note(format_args!("LoRA trains {} of them", layout.size()));
    }

    let mut state;
    if is_resumed {
        state = Checkpoint::read(&checkpoint, (identity, layout), job.device, backend)?;
        // The budget may have grown.
        state.at.validated_progress =
            state.at.validated_progress.min(schedule::progress(job.settings, &state.at));
        events::note(format_args!("resuming after step {}", state.at.step));
    } else {
        files::create_folder(&model_folder)?;
        stored::save_vocabulary(&vocabulary, generation.as_ref(), &model_folder)?;
        let values = match first_weights {
            Some(weights) => weights.values().clone(),
            None if job.settings.initial_weights == InitialWeights::Informed => {
                let mut values = ops::values_of(&layout.initial_values(job.seed, &Device::Cpu)?)?;
                start::inform(&mut values, &architecture, &corpus);
                ops::tensor_on(job.device, values)?
            }
            None => layout.initial_values(job.seed, job.device)?,
        };
        state = Checkpoint::start(identity, Weights::new(layout, values, backend))?;

        state.at.source_limit = source_limit(job, &corpus, inherited_limit);
        state.at.preparing_seconds = job.started.elapsed().as_secs_f64();
        state.at.seconds = state.at.preparing_seconds;
        if (f64::MIN_POSITIVE..2.0 * state.at.seconds).contains(&(60.0 * job.settings.max_minutes))
        {
            let spent = state.at.seconds;
            events::warn(format_args!(
                "preparing took {spent:.1} s, which leaves little of --max-minutes to train in"
            ));
        }
        // From here on, a saved model always has a checkpoint beside it.
        state.write(&checkpoint)?;
    }
    let (size, sizes) = (job.settings.sampled_softmax, architecture.vocabularies);
    let is_sampled = (1..sizes.target).contains(&size) && job.device.is_cpu();
    Ok(Prepared {
        sampler: is_sampled.then(|| WordSampler::new(&corpus.counts(sizes).target, size)),
        architecture,
        vocabulary,
        generation,
        batches: Batches::new(corpus, quotas, job.seed),
        state,
    })
}

/// A model drops words from sentences far longer than any that it has seen, so `translate`
/// splits those. Below `ALWAYS_WHOLE` tokens, splitting would do more harm.
fn source_limit(job: &Job, corpus: &TokenCache, inherited: usize) -> usize {
    const ALWAYS_WHOLE: usize = 48;
    (corpus.longest_source() * 5 / 4).max(ALWAYS_WHOLE).min(job.text.max_tokens + 1).max(inherited)
}

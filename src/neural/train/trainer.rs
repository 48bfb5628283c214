//! The training loop: step, log, validate, save.

use std::rc::Rc;
use std::time::Instant;

use candle_core::Tensor;
use serde_json::json;

use super::checkpoint::{Checkpoint, Scores};
use super::feed::{Batch, Feed};
use super::gradient::{Descent, Gradient};
use super::log::Log;
use super::team::Team;
use super::word_sampler::WordSampler;
use super::{CHECKPOINT_FILE, Goal, Job, Keep, Prepared, risk, schedule, validation};
use crate::cancellation::Deferred;
use crate::events::{self, Progress};
use crate::model_folder::{CONFIG_FILE, RUN_MODEL};
use crate::neural::generation::Generation;
use crate::neural::models::{Architecture, Example, Network};
use crate::neural::stored;
use crate::neural::system::System;
use crate::ops::{self, Weights};
use crate::{Error, Result};

/// The moving average changes slowly, so it is enough to update it this often.
const STEPS_PER_BLEND: u64 = 4;
const BAR_LENGTH: f64 = 1e4;

pub struct Trainer<'a> {
    job: &'a Job<'a>,
    architecture: Architecture,
    vocabulary: std::sync::Arc<crate::text::subword::Vocabulary>,
    generation: Option<Generation>,
    feed: Feed,
    team: Option<Rc<Team>>,
    gradient: Gradient,
    sampler: Option<WordSampler>,
    log: Log,
    pub state: Checkpoint,
    /// When `state.at.seconds` was last brought up to date.
    clock: Instant,
    checkpointed: Instant,
}

impl<'a> Trainer<'a> {
    pub fn new(
        job: &'a Job,
        Prepared { architecture, vocabulary, generation, batches, sampler, state }: Prepared,
    ) -> Result<Self> {
        let team = job.team.cloned();
        if let Some(team) = &team {
            team.start(&architecture, job.settings, &state)?;
        }
        Ok(Self {
            sampler,
            feed: Feed::start(batches, job, vocabulary.clone(), &state.at)?,
            gradient: Gradient::new(&state.weights, job.settings, team.clone())?,
            log: Log::open(job.folder, state.at.log_bytes)?,
            clock: Instant::now(),
            checkpointed: Instant::now(),
            job,
            architecture,
            vocabulary,
            generation,
            team,
            state,
        })
    }

    pub fn run(&mut self) -> Result<()> {
        let (settings, signal) = (self.job.settings, Deferred::begin());
        let bar = Progress::new("training", settings.has_budget().then_some(BAR_LENGTH as u64));
        bar.skip_to((self.progress() * BAR_LENGTH) as u64);
        while self.progress() < 1.0 && !self.is_out_of_patience() {
            let loss = self.step().map_err(|error| self.save_if_cut_off(error))?;
            let at = &self.state.at;
            let rate = at.target_tokens as f64 / at.train_seconds;
            let status = format!("step {}, loss {loss:.3}, {rate:.0} tokens/s", at.step);
            bar.set((self.progress() * BAR_LENGTH) as u64, status);

            let is_validation_due =
                schedule::is_validation_due(settings, at, self.feed.corpus_size);
            if is_validation_due {
                self.validate()?;
            }
            if is_validation_due || self.is_checkpoint_due() {
                self.checkpoint()?;
            }
            if signal.requested() {
                return Err(self.save_and_stop()?);
            }
        }
        if self.state.at.validated_step < self.state.at.step {
            self.validate()?;
            self.checkpoint()?;
        }
        if self.is_out_of_patience() {
            events::note(format_args!(
                "stopping early: no gain in {} validations",
                settings.patience
            ));
        }
        self.team.as_ref().map_or(Ok(()), |team| team.compare(&self.state.weights))
    }

    fn progress(&self) -> f64 {
        schedule::progress(self.job.settings, &self.state.at)
    }

    fn is_out_of_patience(&self) -> bool {
        (1..=self.state.at.stale).contains(&self.job.settings.patience)
    }

    fn is_checkpoint_due(&self) -> bool {
        let (settings, minutes) =
            (self.job.settings, self.checkpointed.elapsed().as_secs_f64() / 60.0);
        self.state.at.step.is_multiple_of(settings.checkpoint_every)
            || (settings.checkpoint_minutes > 0.0 && minutes >= settings.checkpoint_minutes)
    }

    /// Charges the time since the last call to the budget, and gives it.
    fn lap(&mut self) -> f64 {
        let seconds = std::mem::replace(&mut self.clock, Instant::now()).elapsed().as_secs_f64();
        self.state.at.seconds += seconds;
        seconds
    }

    /// What the objective makes of a batch of pairs, and its risk if that is what is minimised.
    fn examples(&self, pairs: Vec<Example>, seed: u64) -> Result<(Vec<Example>, Option<f64>)> {
        let (job, learner) = (self.job, || self.model_of(self.state.weights.values()));
        Ok(match (job.settings.objective, job.partner) {
            (Goal::Risk, _) => {
                let (examples, risk) = risk::examples(&learner(), job, &pairs, seed)?;
                (examples, Some(risk))
            }
            (_, Some(partner)) => (partner.examples(&learner(), job, pairs, seed)?, None),
            _ => (pairs, None),
        })
    }

    /// One update. Gives the loss of a target token, or the risk.
    fn step(&mut self) -> Result<f64> {
        let (settings, step) = (self.job.settings, self.state.at.step + 1);
        let Batch { examples: pairs, seed } = self.feed.next();
        let pair_count = pairs.len();
        let (batch, risk) = self.examples(pairs, seed)?;
        let learning_rate = schedule::learning_rate(settings, &self.state.at);
        let update = settings.update(step, learning_rate);
        let sample = self.sampler.as_ref().map(|sampler| sampler.draw(&batch, seed));
        let descent = &Descent { dropout_seed: seed, sample, update };
        let model = (&self.architecture, &mut self.state.weights, &mut self.state.optimizer);
        let descend = || self.gradient.descend(model, &batch, descent);
        let mut found = match &self.team {
            Some(team) => team.descend(&batch, descent, descend)?,
            None => descend()?,
        };
        if !found.loss.is_finite() || !found.norm.is_finite() {
            return Err(self.diverged(step));
        }
        found.loss = risk.map_or(found.loss, |risk| risk * found.target_tokens as f64);
        // Early on, the average looks back over a tenth of the run, and so forgets the start.
        let horizon = settings.average_steps.min(step / 10);
        if horizon <= STEPS_PER_BLEND || step.is_multiple_of(STEPS_PER_BLEND) {
            let share = (STEPS_PER_BLEND as f32 / horizon as f32).min(1.0);
            ops::blend(&mut self.state.average, &self.state.weights, share)?;
        }

        let seconds = self.lap();
        let at = &mut self.state.at;
        at.step = step;
        at.pairs += pair_count as u64;
        at.target_tokens += found.target_tokens as u64;
        at.train_seconds += seconds;
        at.unlogged_loss += found.loss;
        at.unlogged_tokens += found.target_tokens as u64;
        if step == 1 || step.is_multiple_of(settings.log_every) || self.progress() >= 1.0 {
            self.log_training(learning_rate, found.norm)?;
        }
        Ok(found.loss / found.target_tokens as f64)
    }

    fn log_training(&mut self, learning_rate: f64, gradient_norm: f32) -> Result<()> {
        let at = &mut self.state.at;
        self.log.append(json!({
            "step": at.step,
            "loss": std::mem::take(&mut at.unlogged_loss) / std::mem::take(&mut at.unlogged_tokens) as f64,
            "target_tokens": at.target_tokens,
            "train_seconds": at.train_seconds,
            "passes": at.pairs as f64 / self.feed.corpus_size as f64,
            "learning_rate": learning_rate,
            "gradient_norm": gradient_norm,
        }))
    }

    fn averaged_model(&self) -> System<Network> {
        self.model_of(&self.state.average)
    }

    fn model_of(&self, values: &Tensor) -> System<Network> {
        let (architecture, backend) = (self.architecture.clone(), self.state.weights.backend);
        let weights = Weights::new(architecture.layout.clone(), values.clone(), backend);
        System {
            network: Network::new(architecture, weights),
            vocabulary: self.vocabulary.clone(),
            pretokenized: self.job.text.pretokenized,
            max_tokens: self.state.at.source_limit,
            target_languages: self.job.text.target_languages.clone(),
            // Validation keeps to a pretrained model's rules for search.
            generation: self.generation.clone(),
        }
    }

    /// Saves the model if it is the best so far, or if there is nothing to judge it by.
    fn validate(&mut self) -> Result<()> {
        let (model, progress) = (self.averaged_model(), self.progress());
        if !ops::values_of(&self.state.average)?.into_iter().all(f32::is_finite) {
            return Err(self.diverged(self.state.at.step));
        }
        let is_best = self.job.valid.is_empty() || {
            let scores = validation::score(
                &model,
                self.job.valid,
                self.job.settings.valid_beam,
                self.job.text.max_tokens,
            )?;
            self.judge(scores)?
        };
        if is_best {
            stored::save(&model, &self.job.folder.join(RUN_MODEL))?;
        }
        let seconds = self.lap();
        let at = &mut self.state.at;
        (at.validated_step, at.validated_pairs, at.validated_progress) =
            (at.step, at.pairs, progress);
        at.last_validation_seconds = seconds;
        at.validating_seconds += seconds;
        Ok(())
    }

    /// Logs the scores. They are the best if BLEU is, and the loss breaks a tie. Gives whether to
    /// save the model.
    fn judge(&mut self, Scores { bleu, loss }: Scores) -> Result<bool> {
        if !loss.is_finite() {
            return Err(self.diverged(self.state.at.step));
        }
        let at = &mut self.state.at;
        let keeps_last = self.job.settings.keep == Keep::Last;
        let is_best =
            !keeps_last && at.best.is_none_or(|best| (bleu, -loss) > (best.bleu, -best.loss));
        let is_lowest = at.lowest_loss.is_none_or(|lowest| loss < lowest);
        at.best = if is_best || keeps_last { Some(Scores { bleu, loss }) } else { at.best };
        at.lowest_loss = if is_lowest { Some(loss) } else { at.lowest_loss };
        at.stale = if is_best || is_lowest { 0 } else { at.stale + 1 };
        let mark = if is_best { " (best)" } else { "" };
        events::note(format_args!(
            "step {}: validation loss {loss:.3}, BLEU {bleu:.2}{mark}",
            at.step
        ));
        self.log.append(json!({
            "step": at.step,
            "valid_loss": loss,
            "valid_bleu": bleu,
            "target_tokens": at.target_tokens,
            "train_seconds": at.train_seconds,
        }))?;
        Ok(is_best || keeps_last)
    }

    fn checkpoint(&mut self) -> Result<()> {
        self.state.at.log_bytes = self.log.bytes;
        self.state.write(&self.job.folder.join(CHECKPOINT_FILE))?;
        self.lap();
        self.checkpointed = Instant::now();
        Ok(())
    }

    fn save_and_stop(&mut self) -> Result<Error> {
        self.checkpoint()?;
        if self.state.at.best.is_none() {
            stored::save(&self.averaged_model(), &self.job.folder.join(RUN_MODEL))?;
        }
        Ok(Error::interrupted(format!("saved a checkpoint at step {}", self.state.at.step)).remedy(
            format!(
                "to go on, run: vertere train --out {} --resume --threads {}",
                self.job.folder.display(),
                rayon::current_num_threads()
            ),
        ))
    }

    /// A step that loses the other ranks changes nothing, so the one before it can be saved.
    fn save_if_cut_off(&mut self, error: Error) -> Error {
        match error.has_lost_ranks().then(|| self.save_and_stop()) {
            Some(Ok(note) | Err(note)) => error.remedy(note),
            None => error,
        }
    }

    fn diverged(&self, step: u64) -> Error {
        let model = self.job.folder.join(RUN_MODEL);
        let kept = match model.join(CONFIG_FILE).exists() {
            true => format!("the best model so far is kept in {}", model.display()),
            false => "no model had been saved yet".to_owned(),
        };
        Error::new(format!("the loss is not finite at step {step}"))
            .remedy(kept)
            .remedy("train again with a lower train.learning_rate or more train.warmup_steps")
    }
}

//! A few timed steps of a Transformer on made-up sentences, for `vertere doctor --report`.

use std::time::{Duration, Instant};

use super::gradient::{Descent, Gradient};
use super::settings::TrainerSettings;
use crate::Result;
use crate::neural::models::{Architecture, Example, Shape, TransformerSettings, Vocabularies};
use crate::neural::seq2seq::END;
use crate::ops::{Backend, Moments, Update, Weights, hash};

pub const TIMED_STEPS: u32 = 3;

/// The sizes of the configs of these names.
#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum TrialModel {
    Base,
    Tiny,
}

pub struct Trial {
    pub parameters: usize,
    pub target_tokens: usize,
    pub step: Duration,
    /// From one more step, with a wait around every op. Empty on the CPU.
    pub ops: Vec<(&'static str, Duration)>,
}

impl TrialModel {
    fn architecture(self) -> Architecture {
        let (width, feed_forward, heads, layers, words) = match self {
            Self::Base => (512, 2048, 8, 6, 32_000),
            Self::Tiny => (128, 256, 4, 4, 9728),
        };
        let settings = TransformerSettings {
            width,
            feed_forward,
            heads,
            encoder_layers: layers,
            decoder_layers: layers,
            dropout: 0.1,
            ..TransformerSettings::default()
        };
        let vocabularies = Vocabularies::plain(words, words, true);
        Architecture::new(Shape::Transformer(settings), vocabularies)
    }

    /// Takes steps with AdamW on batches of about `tokens` a side.
    pub fn run(self, backend: Backend, tokens: usize) -> Result<Trial> {
        let architecture = self.architecture();
        let batch = batch(tokens, architecture.vocabularies.target);
        let values = architecture.layout.initial_values(1, &backend.device())?;
        let mut weights = Weights::new(architecture.layout.clone(), values, backend);
        let settings = TrainerSettings { batch_tokens: tokens, ..TrainerSettings::default() };
        let (mut optimizer, mut gradient) =
            (Moments::new(&weights)?, Gradient::new(&weights, &settings, None)?);
        let mut update = Update { weight_decay: 0.0, ..settings.update(0, 1e-5) };
        let mut step = || {
            update.step += 1;
            let descent = Descent { dropout_seed: update.step, sample: None, update };
            gradient
                .descend((&architecture, &mut weights, &mut optimizer), &batch, &descent)
                .map(drop)
        };
        // The first loads kernels and fills the pool of memory.
        step()?;
        let started = Instant::now();
        (0..TIMED_STEPS).try_for_each(|_| step())?;
        Ok(Trial {
            step: started.elapsed() / TIMED_STEPS,
            ops: if backend.device().is_cpu() { Vec::new() } else { backend.time_ops(step)? },
            parameters: architecture.layout.size(),
            target_tokens: batch.iter().map(|example| example.target.len()).sum(),
        })
    }
}

/// Sentences of 10 to 50 tokens, with words about as skewed as Zipf's law has them.
fn batch(tokens: usize, words: usize) -> Vec<Example> {
    let sentence = |place: u64, side: u64| {
        let word = |position| {
            let share = (hash(&[place, side, position]) >> 40) as f64 / f64::from(1 << 24);
            (words as f64).powf(share) as u32
        };
        (0..9 + place * 17 % 41).map(word).chain([END]).collect()
    };
    let example = |place| Example::new(sentence(place, 0), sentence(place, 1), place);
    (0..(tokens as u64 / 30).max(1)).map(example).collect()
}

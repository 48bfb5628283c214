//! Training a model into a folder.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use super::{Arch, Device};
use crate::corpus::ReadOptions;
use crate::model_folder::RUN_MODEL;
use crate::ops::DeviceChoice;
use crate::run::{self, Config, Earlier, Hardware};
use crate::runtime::{Caller, Runtime};
use crate::{Cancellation, Error, Event, Result};

/// A training run, as `vertere train` makes one. What is not set is fitted to the corpus and the
/// budget.
///
/// ```
/// use vertere::{Arch, Training, Translator};
///
/// let folder = tempfile::tempdir()?;
/// let corpus = folder.path().join("corpus.tsv");
/// std::fs::write(&corpus, "the house\tdas Haus\nthe book\tdas Buch\na book\tein Buch\n")?;
///
/// let trained = Training::new(folder.path().join("run"))
///     .train([&corpus])
///     .arch(Arch::Phrase)
///     .set("data.hold_out", 0)
///     .on_event(|event| eprintln!("{event}"))
///     .run()?;
/// assert_eq!(Translator::load(trained.model)?.translate("a house")?.text, "ein Haus");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Training {
    out: PathBuf,
    config_file: Option<PathBuf>,
    /// Dotted keys with their values, checked when the run starts.
    values: Vec<(&'static str, Result<toml::Value>)>,
    /// Each is `KEY=VALUE`, and outranks `values`.
    pub(crate) assignments: Vec<String>,
    pub(crate) read: ReadOptions,
    earlier: Earlier,
    device: DeviceChoice,
    threads: usize,
    caller: Caller,
}

/// What a finished run achieved.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Trained {
    /// The folder of the best model, for [`super::Translator::load`].
    pub model: PathBuf,
    /// All the time that training took, over every resumption.
    pub seconds: f64,
    /// The pairs of the corpus that it learned from.
    pub training_pairs: usize,
    /// `None` if there was no validation text.
    pub valid_bleu: Option<f64>,
    /// The size of a neural model.
    pub parameters: Option<usize>,
    /// The updates of a neural model.
    pub steps: Option<u64>,
}

impl Training {
    /// `out` is the folder for the model, the checkpoint and the log.
    pub fn new(out: impl AsRef<Path>) -> Self {
        Self {
            out: out.as_ref().to_owned(),
            config_file: None,
            values: Vec::new(),
            assignments: Vec::new(),
            read: ReadOptions::default(),
            earlier: Earlier::Refuse,
            device: DeviceChoice::Auto,
            threads: 0,
            caller: Caller::default(),
        }
    }

    /// A TOML file of settings, which the other methods override.
    pub fn config(self, file: impl AsRef<Path>) -> Self {
        Self { config_file: Some(file.as_ref().to_owned()), ..self }
    }

    /// The training corpus: two line-aligned files, or one that holds both sides.
    pub fn train(self, files: impl IntoIterator<Item: AsRef<Path>>) -> Self {
        self.with_files("data.train", files)
    }

    /// The validation corpus; by default, a part held out of the training corpus.
    pub fn valid(self, files: impl IntoIterator<Item: AsRef<Path>>) -> Self {
        self.with_files("data.valid", files)
    }

    /// The kind of system; a Transformer by default.
    pub fn arch(self, arch: Arch) -> Self {
        self.with("arch", Some(arch.inner()))
    }

    /// A budget of time, to which the learning rate fits itself.
    pub fn max_minutes(self, minutes: f64) -> Self {
        self.with("train.max_minutes", Some(minutes))
    }

    /// A budget of updates.
    pub fn max_steps(self, steps: u64) -> Self {
        self.with("train.max_steps", Some(steps))
    }

    /// Starts from this neural model's weights and vocabulary, and leaves it as it is.
    pub fn init(self, model: impl AsRef<Path>) -> Self {
        self.with("init", Some(model.as_ref()))
    }

    /// Any key of the config, as in `set("rnn.attention", "none")`. It outranks the other methods.
    pub fn set(mut self, key: &str, value: impl Display) -> Self {
        self.assignments.push(format!("{key}={value}"));
        self
    }

    /// Goes on with the run that is in the folder, from its last checkpoint.
    pub fn resume(self) -> Self {
        Self { earlier: Earlier::Resume, ..self }
    }

    /// Replaces the run that is in the folder, which is otherwise an error.
    pub fn overwrite(self) -> Self {
        Self { earlier: Earlier::Overwrite, ..self }
    }

    /// Where a neural model computes.
    pub fn device(self, device: Device) -> Self {
        Self { device: device.inner(), ..self }
    }

    /// How many CPU threads to use; by default, or with 0, one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Hears of progress, notes and warnings, on any of the run's threads. Without a listener,
    /// nothing is said.
    pub fn on_event(mut self, listener: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        self.caller.listener = Some(Arc::new(listener));
        self
    }

    /// Lets `cancellation` stop the run, with an error for which [`Error::is_cancelled`] holds.
    /// A neural run finishes its step and saves a checkpoint to [`Self::resume`] from. A
    /// phrase-based one stops at the end of a stage.
    pub fn cancellation(mut self, cancellation: Cancellation) -> Self {
        self.caller.cancellation = cancellation;
        self
    }

    /// Trains to the end. It never joins other MPI ranks, as the command does.
    pub fn run(&self) -> Result<Trained> {
        Runtime::start(self.threads, self.caller.clone())?
            .run(|| self.run_on(Hardware { device: &self.device.open(0)?, team: None }))
    }

    pub(crate) fn run_on(&self, hardware: Hardware) -> Result<Trained> {
        const ORIGIN: &str = "the arguments";
        let file = self.config_file.as_deref().map(Config::from_file);
        let mut config = file.transpose()?.unwrap_or_default();
        for (key, value) in &self.values {
            config.set(key, value.clone()?, ORIGIN)?;
        }
        let read = toml::Value::try_from(&self.read).map_err(Error::usage)?;
        config.merge(toml::Table::from_iter([("data".to_owned(), read)]), ORIGIN)?;
        self.assignments.iter().try_for_each(|assignment| config.assign(assignment))?;

        let run::Summary { seconds, training_pairs, valid_bleu, parameters, steps, .. } =
            run::train(&config, &self.out, self.earlier, hardware)?;
        Ok(Trained {
            model: self.out.join(RUN_MODEL),
            seconds,
            training_pairs,
            valid_bleu,
            parameters,
            steps,
        })
    }

    /// Sets a dotted key, unless there is no value.
    pub(crate) fn with(mut self, key: &'static str, value: Option<impl Serialize>) -> Self {
        let wrong = |cause| Error::usage(format!("wrong value for {key}: {cause}"));
        self.values.extend(value.map(|value| (key, toml::Value::try_from(value).map_err(wrong))));
        self
    }

    fn with_files(self, key: &'static str, files: impl IntoIterator<Item: AsRef<Path>>) -> Self {
        let files: Vec<_> = files.into_iter().map(|file| file.as_ref().to_owned()).collect();
        self.with(key, Some(files))
    }
}

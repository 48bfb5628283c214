//! A training run of any architecture: from the user's settings and files to a finished folder.

mod config;
mod defaults;
mod folder;
mod settings;
mod survey;

use std::path::Path;
use std::time::{Duration, Instant};

use candle_core::Device;
use serde::{Deserialize, Serialize};

pub use config::Config;
pub use folder::summary;
use folder::{RunFolder, SUMMARY_FILE};
pub use settings::Settings;
use survey::Survey;

use crate::console::{self, counted};
use crate::model_folder::{Arch, ModelFolder, RUN_MODEL};
use crate::neural::{self, Network, Shape, System};
use crate::ops::Precision;
use crate::{Error, Result, files, phrase, text};

/// A resumed run may change these. The corpus is compared by its text, not by its files' names.
const FREE_ON_RESUME: [&str; 8] = [
    "train.max_minutes",
    "train.max_steps",
    "train.patience",
    "train.checkpoint_every",
    "train.checkpoint_minutes",
    "train.log_every",
    "data.train",
    "data.valid",
];

/// What to do about a run that is in the folder already.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Earlier {
    Refuse,
    Resume,
    Overwrite,
}

/// `summary.json`, which marks a run as finished.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Summary {
    pub arch: Arch,
    /// All the time that training took, over every resumption.
    pub seconds: f64,
    pub training_pairs: usize,
    pub valid_bleu: Option<f64>,
    pub parameters: Option<usize>,
    pub steps: Option<u64>,
}

pub fn run(config: &Config, out: &Path, earlier: Earlier, device: &Device) -> Result<Summary> {
    let started = Instant::now();
    // A new folder is made only once the input is known to be good.
    let existing = out.exists().then(|| RunFolder::lock(out)).transpose()?;
    let stored = stored_settings(existing.as_ref(), earlier)?;
    let (base, init) = match &stored {
        Some(stored) if out.join(neural::train::CHECKPOINT_FILE).exists() => (stored.clone(), None),
        Some(stored) => (
            stored.clone(),
            stored.init.as_deref().map(|model| load_init(model, device)).transpose()?,
        ),
        None => first_settings(config, out, device)?,
    };
    let mut settings = with_absolute_paths(config.laid_over(&base)?);
    settings.text.pretokenized = settings.text.pretokenized.or(base.text.pretokenized);
    if settings.data.train.is_empty() {
        let cause = if earlier == Earlier::Resume {
            format!("{} holds no run to resume, and ", out.display())
        } else {
            String::new()
        };
        return Err(Error::usage(format!("{cause}there is no training corpus"))
            .remedy("pass --train SOURCE TARGET, or --train with one file that holds both"));
    }
    let changes =
        stored.as_ref().map(|stored| allowed_changes(stored, &settings, out)).transpose()?;
    for key in config.keys().filter(|key| !settings.uses(key)) {
        console::warn(format_args!("{key} has no effect on this architecture"));
    }

    // The number of heads is checked again below, once it is fitted to the width.
    let mut unfitted = settings.clone();
    unfitted.transformer.heads =
        if config.has("transformer.heads") { settings.transformer.heads } else { 1 };
    unfitted.check()?;
    let survey = Survey::new(&config.laid_over(&base)?)?;
    if stored.is_none() {
        let fitted = defaults::fit(
            config,
            &base,
            &survey,
            neural::train::backend(&settings.train, device)?,
        )?;
        let pretokenized =
            settings.text.pretokenized.unwrap_or_else(|| detect_pretokenized(&survey));
        settings = with_absolute_paths(fitted);
        settings.text.pretokenized = Some(pretokenized);
    }
    settings.check()?;
    check_it_ends(&settings, &survey)?;

    let folder = existing.map_or_else(|| RunFolder::lock(out), Ok)?;
    if let Some(changes) = changes {
        folder.check_same_corpus(&survey)?;
        if let Some(summary) = summary(out)?.filter(|_| changes.is_empty()) {
            console::note(format_args!("{} has finished already", out.display()));
            return Ok(summary);
        }
        changes.iter().for_each(console::note);
        folder.remove(SUMMARY_FILE)?;
    } else {
        // Another run may have come and gone while the corpus was read.
        stored_settings(
            Some(&folder),
            if earlier == Earlier::Overwrite { earlier } else { Earlier::Refuse },
        )?;
        folder.clear()?;
    }
    folder.record(&settings, &survey)?;
    console::note(format_args!(
        "{} for training, {} for validation",
        counted(survey.count, "pair"),
        survey.valid.len()
    ));

    let run = Run { settings: &settings, survey: &survey, folder: out, started };
    let trained = match settings.shape() {
        Some(shape) => run.neural(shape, init.as_ref(), device),
        None => run.phrase(),
    };
    // A setting that failed at once should not make its correction need --overwrite.
    let is_false_start =
        |error: &Error| error.kind() != crate::error::Kind::Interrupted && stored.is_none();
    let summary = trained.or_else(|error| {
        if is_false_start(&error) && !folder.holds_work() {
            folder.clear()?;
        }
        Err(error)
    })?;
    folder.write_json(SUMMARY_FILE, &summary)?;
    let score =
        summary.valid_bleu.map(|bleu| format!(", validation BLEU {bleu:.2}")).unwrap_or_default();
    let model = out.join(RUN_MODEL);
    console::note(format_args!(
        "trained in {:.0} s{score}; the model is in {}",
        summary.seconds,
        model.display()
    ));
    Ok(summary)
}

/// The settings of the run to resume, if there is one.
fn stored_settings(folder: Option<&RunFolder>, earlier: Earlier) -> Result<Option<Settings>> {
    let Some(folder) =
        folder.filter(|folder| folder.holds_a_run() && earlier != Earlier::Overwrite)
    else {
        return Ok(None);
    };
    let stored = if earlier == Earlier::Resume { folder.settings()? } else { None };
    let occupied = || {
        Error::new(format!("{} holds an earlier run", folder.path.display())).remedy(
            "pass --resume to go on with it or --overwrite to replace it, or choose another --out",
        )
    };
    stored.map(Some).ok_or_else(occupied)
}

fn load_init(model: &Path, device: &Device) -> Result<System<Network>> {
    let folder = ModelFolder::open(model)?;
    if folder.arch == Arch::Phrase {
        return Err(Error::usage(format!(
            "{} is phrase-based, and --init takes a neural model",
            model.display()
        )));
    }
    neural::load(&folder, device, Precision::F32)
}

/// The defaults of a new run: those of the model to fine-tune, if there is one.
fn first_settings(
    config: &Config,
    out: &Path,
    device: &Device,
) -> Result<(Settings, Option<System<Network>>)> {
    let mut base = Settings::default();
    let Some(path) = config.laid_over(&base)?.init else { return Ok((base, None)) };
    let model = load_init(&path, device)?;
    if ModelFolder::open(&path)?.path.canonicalize().ok() == out.join(RUN_MODEL).canonicalize().ok()
    {
        return Err(Error::usage("--init names the model that --out would replace")
            .remedy("choose another --out"));
    }
    match model.network.architecture.shape.clone() {
        Shape::Transformer(sizes) => (base.arch, base.transformer) = (Arch::Transformer, sizes),
        Shape::Rnn(sizes) => (base.arch, base.rnn) = (Arch::Rnn, sizes),
    }
    base.init = Some(path.clone());
    base.text.pretokenized = Some(model.pretokenized);
    base.text.joint_vocabulary = model.vocabulary.is_joint();
    base.text.vocabulary = model.vocabulary.target().size();
    let is_fixed = |key: &str| {
        let is_size = (key.starts_with("transformer.") || key.starts_with("rnn."))
            && !key.ends_with(".dropout");
        is_size || ["arch", "text.vocabulary", "text.joint_vocabulary"].contains(&key)
    };
    let differences = Config::of(&base)?.differences(&Config::of(&config.laid_over(&base)?)?);
    if let Some((key, its, given)) = differences.iter().find(|(key, ..)| is_fixed(key)) {
        return Err(Error::usage(format!("{key} is {given}, but {its} in {}", path.display()))
            .remedy("with --init, the architecture and the vocabulary are the model's: leave that setting out"));
    }
    Ok((base, Some(model)))
}

/// So that the stored config works from any folder.
fn with_absolute_paths(mut settings: Settings) -> Settings {
    let corpora = settings.data.train.iter_mut().chain(&mut settings.data.valid);
    let language_model = settings.phrase.lm_text.iter_mut().chain(&mut settings.phrase.lm_arpa);
    for path in corpora.chain(&mut settings.init).chain(language_model) {
        if let Some(absolute) = std::path::absolute(&*path).ok().filter(|_| path.exists()) {
            *path = absolute;
        }
    }
    settings
}

/// A line for each change of budget or bookkeeping; an error for any other change.
fn allowed_changes(stored: &Settings, now: &Settings, out: &Path) -> Result<Vec<String>> {
    let differences = Config::of(stored)?.differences(&Config::of(now)?);
    let (free, fixed): (Vec<_>, Vec<_>) =
        differences.into_iter().partition(|(key, ..)| FREE_ON_RESUME.contains(&key.as_str()));
    let describe =
        |(key, then, now): &(String, String, String)| format!("{key} was {then}, and is now {now}");
    if fixed.is_empty() {
        return Ok(free
            .iter()
            .filter(|(key, ..)| key.starts_with("train."))
            .map(describe)
            .collect());
    }
    // Another architecture brings every key of its table with it.
    let shown = fixed.iter().filter(|(key, ..)| stored.arch == now.arch || key == "arch");
    let error = Error::usage(format!("cannot resume {} with other settings", out.display()));
    Err(shown
        .map(describe)
        .fold(error, Error::remedy)
        .remedy("leave them out, or start a new run in another --out"))
}

fn detect_pretokenized(survey: &Survey) -> bool {
    let some = survey.sample.iter().step_by(survey.sample.len().div_ceil(5000).max(1));
    let (sources, targets): (Vec<&str>, Vec<&str>) =
        some.map(|pair| (pair.source.as_str(), pair.target.as_str())).unzip();
    let found = text::looks_pretokenized(&sources) && text::looks_pretokenized(&targets);
    let verdict = if found { "tokenised already, so it is left as it is" } else { "like raw text" };
    console::note(format_args!("the corpus looks {verdict} (text.pretokenized = {found})"));
    found
}

fn check_it_ends(settings: &Settings, survey: &Survey) -> Result<()> {
    let can_stop_early = settings.train.patience > 0 && !survey.valid.is_empty();
    let needs_budget = settings.train.schedule == neural::train::Decay::Linear || !can_stop_early;
    if settings.arch != Arch::Phrase && needs_budget && !settings.train.has_budget() {
        return Err(
            Error::usage("nothing would end this run").remedy("pass --max-minutes or --max-steps")
        );
    }
    Ok(())
}

struct Run<'a> {
    settings: &'a Settings,
    survey: &'a Survey,
    folder: &'a Path,
    started: Instant,
}

impl Run<'_> {
    fn phrase(&self) -> Result<Summary> {
        let Self { settings, survey, folder, started } = *self;
        let seconds = Some(60.0 * settings.train.max_minutes).filter(|&seconds| seconds > 0.0);
        let budget = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let outcome = phrase::train(phrase::Job {
            train: &survey.pairs()?.collect::<Result<Vec<_>>>()?,
            valid: &survey.valid,
            settings: &settings.phrase,
            pretokenized: settings.text.pretokenized == Some(true),
            seed: settings.seed,
            read: &settings.data.read,
            deadline: budget.and_then(|budget| started.checked_add(budget)),
            folder: &folder.join(RUN_MODEL),
        })?;
        let row = |(round, bleu)| {
            format!("{}\n", serde_json::json!({"round": round, "valid_bleu": bleu}))
        };
        let log: String = outcome.rounds.iter().enumerate().map(row).collect();
        files::write(&folder.join(neural::train::LOG_FILE), log)?;
        Ok(Summary {
            arch: settings.arch,
            seconds: started.elapsed().as_secs_f64(),
            training_pairs: survey.count,
            valid_bleu: outcome.valid_bleu,
            parameters: None,
            steps: None,
        })
    }

    fn neural(
        &self,
        shape: Shape,
        init: Option<&System<Network>>,
        device: &Device,
    ) -> Result<Summary> {
        let Self { settings, survey, folder, started } = *self;
        let outcome = neural::train::train(&neural::train::Job {
            folder,
            shape,
            settings: &settings.train,
            text: neural::train::Text {
                vocabulary: settings.text.vocabulary,
                joint_vocabulary: settings.text.joint_vocabulary,
                bpe_dropout: settings.text.bpe_dropout,
                pretokenized: settings.text.pretokenized == Some(true),
                max_tokens: settings.data.max_tokens,
            },
            seed: settings.seed,
            train: neural::train::TrainingText {
                read: &|| survey.pairs(),
                count: survey.count,
                fingerprint: crate::ops::hash(&[
                    survey.train_fingerprint,
                    survey.valid_fingerprint,
                ]),
                sample: &survey.sample,
            },
            valid: &survey.valid,
            init,
            device,
            started,
        })?;
        Ok(Summary {
            arch: settings.arch,
            seconds: outcome.seconds,
            training_pairs: survey.count,
            valid_bleu: outcome.valid_bleu,
            parameters: Some(outcome.parameters),
            steps: Some(outcome.steps),
        })
    }
}

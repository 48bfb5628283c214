//! One system of an experiment, from its entry in the config to its part of the report.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use candle_core::Device;
use toml::{Table, Value};

use super::data::Data;
use super::plan::{Entry, Plan};
use super::record::{Digest, Record, Translation};

use crate::model_folder::{Arch, ModelFolder};
use crate::neural::train::LOG_FILE;
use crate::ops::Precision;
use crate::report::System;
use crate::train::{self, Config, Earlier, Settings};
use crate::translator::{Options, translate_lines};
use crate::{Error, Result, console, files, interrupt, translate};

const OUTPUT_FILE: &str = "test.hyp";
/// The training settings that name files, as table and key.
const FILE_KEYS: [(&str, &str); 4] =
    [("data", "train"), ("data", "valid"), ("phrase", "lm_text"), ("phrase", "lm_arpa")];
const ALIGNED_EXAMPLES: usize = 3;
/// Long enough to show reordering, and short enough for several maps to fit side by side.
const EXAMPLE_WORDS: usize = 10;

pub struct Runner<'a> {
    entry: &'a Entry,
    data: &'a Data,
    folder: PathBuf,
    origin: Origin<'a>,
}

enum Origin<'a> {
    Training(Config),
    Model(&'a Path),
    Output(Vec<String>),
}

pub struct Finished {
    pub system: System,
    pub is_phrase_based: bool,
}

impl<'a> Runner<'a> {
    /// Checks all that can be checked without training or translating.
    pub fn new(entry: &'a Entry, plan: &Plan, data: &'a Data, out: &Path) -> Result<Self> {
        let origin = match (&entry.model, &entry.output) {
            (Some(model), _) => ModelFolder::open(model).map(|_| Origin::Model(model))?,
            (_, Some(output)) => Origin::Output(data.read_beside_test_set(output)?),
            _ => {
                let config = training_config(entry, plan, &data.table)?;
                if !config.has("data.train") {
                    let cause =
                        format!("{}: there is no data.train for {:?}", plan.origin, entry.name);
                    return Err(Error::usage(cause).remedy("add it, or give the system a model"));
                }
                // A system may start from an earlier one, which has yet to be trained.
                let is_ours = |model: &Path| {
                    plan.systems
                        .iter()
                        .any(|other| model.starts_with(out.join(other.folder_name())))
                };
                if !config.laid_over(&Settings::default())?.init.as_deref().is_some_and(is_ours) {
                    recipe(&config)?;
                }
                Origin::Training(config)
            }
        };
        let folder = out.join(entry.folder_name());
        if !matches!(origin, Origin::Output(_)) {
            Record::read(&folder)?;
        }
        Ok(Self { entry, data, folder, origin })
    }

    /// None unless it is trained here.
    pub fn training_settings(&self) -> Option<Result<Settings>> {
        let Origin::Training(config) = &self.origin else { return None };
        Some(config.laid_over(&Settings::default()))
    }

    pub fn run(&self, device: &Device) -> Result<Finished> {
        let name = self.entry.name.clone();
        let run = match &self.origin {
            Origin::Output(lines) => {
                let system = System { name, output: lines.clone(), ..System::default() };
                return Ok(Finished { system, is_phrase_based: false });
            }
            Origin::Model(path) => path,
            Origin::Training(config) => {
                self.train(config, &recipe(config)?, device)?;
                self.folder.as_path()
            }
        };
        let model = ModelFolder::open(run)?;
        let mut digest = Digest::default();
        digest.add_path(&model.path)?;
        let size_bytes = Some(digest.file_bytes);
        let Translation { seconds, lines, alignments, .. } =
            self.translation(&model, digest, device)?;
        let summary = train::summary(run)?;
        let curve = match (&summary, model.arch) {
            (Some(run), Arch::Phrase) => {
                run.valid_bleu.map(|bleu| [run.seconds, bleu]).into_iter().collect()
            }
            _ => learning_curve(run),
        };
        let system = System {
            name,
            size_bytes,
            train_seconds: summary.map(|run| run.seconds),
            sentences_per_second: Some(lines.len() as f64 / seconds),
            output: lines,
            curve,
            alignments,
        };
        let is_phrase_based =
            model.arch == Arch::Phrase && model.details::<serde_json::Value>()?["unit"] == "phrase";
        Ok(Finished { system, is_phrase_based })
    }

    fn announce(&self, step: impl std::fmt::Display) {
        console::note(format_args!("== {}: {step}", self.entry.name));
    }

    fn train(&self, config: &Config, recipe: &str, device: &Device) -> Result<()> {
        let earlier = if self.recover(recipe)? {
            if train::summary(&self.folder)?.is_some() {
                self.announce("trained already");
                return Ok(());
            }
            self.announce("resuming the training");
            Earlier::Resume
        } else {
            Record::new(Some(recipe.to_owned())).write(&self.folder)?;
            self.announce("training");
            Earlier::Refuse
        };
        let trained = train::run(config, &self.folder, earlier, device);
        // A signal during the last validation lets that run finish, but must still stop us.
        if interrupt::was_requested() {
            let name = &self.entry.name;
            return Err(Error::interrupted(format!(
                "stopped at {name}: run the same command again to go on"
            )));
        }
        trained.map(drop)
    }

    /// Whether the folder now holds a run of `recipe`; if not, it is cleared for one. A slip in the
    /// config should not cost a trained model, so one is kept aside, and comes back if it is wanted.
    fn recover(&self, recipe: &str) -> Result<bool> {
        let (current, previous) = (&self.folder, &files::with_suffix(&self.folder, ".previous"));
        let follows = |folder| {
            Ok::<_, Error>(
                Record::read(folder)?.map(|record| record.recipe.as_deref() == Some(recipe)),
            )
        };
        let (is_current, is_previous) = (follows(current)?, follows(previous)?);
        if is_current == Some(true) {
            return Ok(true);
        }
        let moving = &files::with_suffix(current, ".moving");
        if is_previous == Some(true) {
            rename(previous, moving)?;
        }
        if is_current.is_some() {
            let is_finished = |run| matches!(train::summary(run), Ok(Some(_)));
            if ModelFolder::open(current).is_ok()
                && (is_finished(current) || !is_finished(previous))
            {
                if is_previous == Some(false) {
                    remove_folder(previous)?;
                }
                rename(current, previous)?;
                let place = previous.display();
                self.announce(format_args!(
                    "its settings or data changed; the old run is in {place}"
                ));
            } else {
                remove_folder(current)?;
            }
        }
        if is_previous == Some(true) {
            rename(moving, current)?;
        }
        Ok(is_previous == Some(true))
    }

    /// `digest` holds the model's files.
    fn translation(
        &self,
        model: &ModelFolder,
        mut digest: Digest,
        device: &Device,
    ) -> Result<Translation> {
        self.data.sources.iter().for_each(|source| digest.add_text(source));
        digest.add_text(&self.entry.beam.map_or(0, usize::from).to_string());
        // The speeds in one table must come from the same conditions.
        digest.add_text(&format!(
            "{} {:?} {}",
            env!("CARGO_PKG_VERSION"),
            device.location(),
            rayon::current_num_threads()
        ));
        let made_from = digest.finish();
        let mut record = Record::read(&self.folder)?.unwrap_or_else(|| Record::new(None));
        let is_current = |found: &Translation| {
            let count = self.data.sources.len();
            let fits = found.lines.len() == count && found.alignments.iter().all(|a| a.0 < count);
            found.made_from == made_from && fits
        };
        let translation = match record.translation.take().filter(is_current) {
            Some(translation) => {
                self.announce("translated already");
                translation
            }
            None => self.translate(model, made_from, device)?,
        };
        let text: String = translation.lines.iter().map(|line| format!("{line}\n")).collect();
        record.translation = Some(translation.clone());
        record.write(&self.folder)?;
        files::write(&self.folder.join(OUTPUT_FILE), text)?;
        Ok(translation)
    }

    fn translate(
        &self,
        model: &ModelFolder,
        made_from: String,
        device: &Device,
    ) -> Result<Translation> {
        self.announce(format_args!(
            "translating {}",
            console::counted(self.data.sources.len(), "sentence")
        ));
        let translator = translate::load(std::slice::from_ref(model), device, Precision::F32)?;
        let best = |sources: &[&str], alignment| {
            let options =
                Options { beam: self.entry.beam.map(usize::from), alignment, ..Options::default() };
            let found = translate_lines(&*translator, sources, &options);
            found.map(|lines| lines.into_iter().map(|mut hypotheses| hypotheses.swap_remove(0)))
        };
        let sources: Vec<_> = self.data.sources.iter().map(String::as_str).collect();
        let started = Instant::now();
        let lines = best(&sources, false)?.map(|hypothesis| hypothesis.text).collect();
        let seconds = started.elapsed().as_secs_f64();

        let mut examples: Vec<_> = (0..sources.len()).collect();
        examples.sort_by_cached_key(|&line| {
            sources[line].split_whitespace().count().abs_diff(EXAMPLE_WORDS)
        });
        examples.truncate(ALIGNED_EXAMPLES);
        let aligned = best(&examples.iter().map(|&line| sources[line]).collect::<Vec<_>>(), true)?;
        let alignments = (examples.into_iter().zip(aligned))
            .filter_map(|(line, hypothesis)| Some((line, hypothesis.alignment?)))
            .collect();
        Ok(Translation { made_from, seconds, lines, alignments })
    }
}

/// The entry's own settings, over those for every system, over those of its `config` file.
pub fn training_config(entry: &Entry, plan: &Plan, data: &Table) -> Result<Config> {
    let file = entry.config.as_deref().map(Config::from_file).transpose()?.unwrap_or_default();
    let layered = |shared: &Table| {
        let mut config = file.clone();
        config.merge(shared.clone(), &plan.origin)?;
        config
            .merge(entry.own.clone(), format_args!("{}, system {:?}", plan.origin, entry.name))?;
        Ok::<_, Error>(config)
    };
    let mut shared = plan.shared.clone();
    shared.insert("data".to_owned(), data.clone().into());
    let mut settings = layered(&shared)?.laid_over(&Settings::default())?;
    // A change to what only other architectures use must not make this system train again.
    for (name, table) in shared.iter_mut() {
        if let Some(table) = table.as_table_mut() {
            table.retain(|key, _| settings.uses(&format!("{name}.{key}")));
        }
    }
    let config = layered(&shared)?;
    if !config.has("transformer.heads") {
        // Training fits them to the width.
        settings.transformer.heads = 1;
    }
    settings.check().map_err(|error| error.remedy(format!("in the system {:?}", entry.name)))?;
    Ok(config)
}

/// Files count by their content, so moving the corpus or the experiment changes nothing.
fn recipe(config: &Config) -> Result<String> {
    let (mut table, mut digest) = (config.to_table(), Digest::default());
    for (name, key) in FILE_KEYS {
        let files = match table.get_mut(name).and_then(|inner| inner.as_table_mut()?.remove(key)) {
            Some(Value::Array(files)) => files,
            one_or_none => one_or_none.into_iter().collect(),
        };
        digest.add_text(key);
        files
            .iter()
            .filter_map(Value::as_str)
            .try_for_each(|file| digest.add_path(Path::new(file)))?;
    }
    if let Some(Value::String(model)) = table.remove("init") {
        digest.add_path(&ModelFolder::open(Path::new(&model))?.path)?;
    }
    digest.add_text(&table.to_string());
    Ok(digest.finish())
}

/// Empty for a model folder, which has no log.
fn learning_curve(run: &Path) -> Vec<[f64; 2]> {
    let point = |line: &str| {
        let row: serde_json::Value = serde_json::from_str(line).ok()?;
        Some([row["train_seconds"].as_f64()?, row["valid_bleu"].as_f64()?])
    };
    fs::read_to_string(run.join(LOG_FILE)).unwrap_or_default().lines().filter_map(point).collect()
}

fn remove_folder(folder: &Path) -> Result<()> {
    fs::remove_dir_all(folder).map_err(|cause| Error::io("remove", folder, cause))
}

fn rename(from: &Path, to: &Path) -> Result<()> {
    fs::rename(from, to).map_err(|cause| Error::io("move", from, cause))
}

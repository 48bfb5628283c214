//! The folder of a run: its lock, and the records that let it be resumed or repeated.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Summary;
use super::config::Config;
use super::config::HEADING;
use super::settings::RunSettings;
use super::survey::Survey;
use crate::model_folder::{self, RUN_MODEL, damaged};
use crate::neural::train::{CACHE_FILE, CHECKPOINT_FILE, EVENTS_FILE, LOG_FILE};
use crate::{Error, Result, files};

const CONFIG_FILE: &str = "config.toml";
const CORPUS_FILE: &str = "corpus.json";
pub const SUMMARY_FILE: &str = "summary.json";
/// In the order in which they are removed: what is left at any moment is still a run.
const RUN_FILES: [&str; 7] =
    [SUMMARY_FILE, CHECKPOINT_FILE, RUN_MODEL, EVENTS_FILE, LOG_FILE, CACHE_FILE, CONFIG_FILE];

/// Tells whether a resumed run has the same text, wherever its files now are.
#[derive(PartialEq, Serialize, Deserialize)]
struct CorpusRecord {
    train: (usize, u64),
    valid: (usize, u64),
}

impl CorpusRecord {
    fn of(survey: &Survey) -> Self {
        Self {
            train: (survey.count, survey.train_fingerprint),
            valid: (survey.valid_pairs().count(), survey.valid_fingerprint),
        }
    }
}

pub struct RunFolder {
    pub path: PathBuf,
    _lock: File,
}

impl RunFolder {
    pub fn lock(path: &Path) -> Result<Self> {
        if path.join(model_folder::CONFIG_FILE).exists() {
            return Err(Error::new(format!("{} holds a model already", path.display()))
                .remedy("choose another --out"));
        }
        let in_the_way = RUN_FILES.iter().find(|name| path.join(name).exists());
        if let Some(name) = in_the_way.filter(|_| !path.join(CORPUS_FILE).exists()) {
            return Err(Error::new(format!(
                "{} is not a run, but holds a {name} that a run would replace",
                path.display()
            ))
            .remedy("choose another --out"));
        }
        Ok(Self { path: path.to_owned(), _lock: files::lock_folder(path)? })
    }

    pub fn holds_a_run(&self) -> bool {
        RUN_FILES.iter().any(|name| self.path.join(name).exists())
    }

    /// Whether it holds anything that took time to make.
    pub fn holds_work(&self) -> bool {
        let model = Path::new(RUN_MODEL).join(model_folder::CONFIG_FILE);
        [Path::new(CHECKPOINT_FILE), &model].iter().any(|name| self.path.join(name).exists())
    }

    pub fn clear(&self) -> Result<()> {
        RUN_FILES.iter().try_for_each(|name| self.remove(name))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        let path = self.path.join(name);
        match if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) } {
            Err(cause) if cause.kind() != ErrorKind::NotFound => {
                Err(Error::io("remove", &path, cause))
            }
            _ => Ok(()),
        }
    }

    pub fn settings(&self) -> Result<Option<RunSettings>> {
        let path = self.path.join(CONFIG_FILE);
        path.exists()
            .then(|| Config::from_file(&path)?.laid_over(&RunSettings::of_first_release()))
            .transpose()
    }

    pub fn record(&self, settings: &RunSettings, survey: &Survey) -> Result<()> {
        self.write_json(CORPUS_FILE, &CorpusRecord::of(survey))?;
        files::write(
            &self.path.join(CONFIG_FILE),
            format!("{HEADING}\n{}", Config::of(settings)?.to_table()),
        )
    }

    pub fn check_same_corpus(&self, survey: &Survey) -> Result<()> {
        let (then, now): (CorpusRecord, _) =
            (read_json(&self.path.join(CORPUS_FILE))?, CorpusRecord::of(survey));
        for (part, then, now) in
            [("training", then.train, now.train), ("validation", then.valid, now.valid)]
        {
            if then != now {
                let how = match then.0 == now.0 {
                    true => "its text has changed".to_owned(),
                    false => format!("it had {} pairs, and now has {}", then.0, now.0),
                };
                return Err(Error::new(format!("cannot resume {} with another {part} corpus: {how}", self.path.display()))
                    .remedy("give the files that it began with, or fine-tune it into another --out with --init"));
            }
        }
        Ok(())
    }

    pub fn write_json(&self, name: &str, value: &impl Serialize) -> Result<()> {
        files::write(
            &self.path.join(name),
            serde_json::to_string_pretty(value).map_err(Error::new)? + "\n",
        )
    }
}

/// What the run in `folder` achieved, if it has finished.
pub fn summary(folder: &Path) -> Result<Option<Summary>> {
    let path = folder.join(SUMMARY_FILE);
    path.exists().then(|| read_json(&path)).transpose()
}

fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = fs::read(path).map_err(|cause| Error::io("read", path, cause))?;
    serde_json::from_slice(&bytes).map_err(|cause| damaged(path, cause))
}

//! An output file that takes its name only when it is whole. Until then it is `NAME.partial`,
//! and `NAME.partial.json` says how much of that is safely on disk, and of which job.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{Error, Result, files};

/// How far a job has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Position {
    /// A hash of the models and the settings.
    pub job: u64,
    pub lines: usize,
    /// A hash of those lines of the input.
    pub input: u64,
    pub output_bytes: u64,
}

impl Position {
    pub fn pass(&mut self, line: &str) {
        self.lines += 1;
        self.input = xxh3_64_with_seed(line.as_bytes(), self.input);
    }
}

pub struct Partial {
    file: File,
    path: PathBuf,
    record: PathBuf,
    final_path: PathBuf,
}

impl Partial {
    pub fn paths(final_path: &Path) -> [PathBuf; 2] {
        [".partial", ".partial.json"].map(|suffix| files::with_suffix(final_path, suffix))
    }

    /// Leaves what an earlier job wrote as it is.
    pub fn open(final_path: &Path) -> Result<Self> {
        let [path, record] = Self::paths(final_path);
        let file = (File::options().write(true).create(true).truncate(false).open(&path))
            .map_err(|cause| Error::io("write", final_path, cause))?;
        if !files::try_lock(&file) {
            return Err(Error::new(format!("another job is writing {}", final_path.display()))
                .remedy("wait for it to end, or name another --output"));
        }
        Ok(Self { file, path, record, final_path: final_path.to_owned() })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn is_empty(&self) -> bool {
        fs::metadata(&self.path).is_ok_and(|found| found.len() == 0)
    }

    /// Where an earlier job stopped, if its output is still there.
    pub fn earlier_position(&self) -> Option<Position> {
        let position: Position = serde_json::from_slice(&fs::read(&self.record).ok()?).ok()?;
        (position.output_bytes <= self.file.metadata().ok()?.len()).then_some(position)
    }

    /// Drops whatever was written after `position`.
    pub fn rewind(&mut self, position: Position) -> Result<()> {
        self.save(position)?;
        let cut = self.file.set_len(position.output_bytes);
        cut.and_then(|()| self.file.seek(SeekFrom::End(0)))
            .map(drop)
            .map_err(|cause| self.error(cause))
    }

    /// Adds the bytes that take the job to `position`.
    pub fn append(&mut self, bytes: &[u8], position: Position) -> Result<()> {
        let written = self.file.write_all(bytes).and_then(|()| self.file.sync_data());
        written.map_err(|cause| self.error(cause))?;
        self.save(position)
    }

    pub fn finish(self) -> Result<()> {
        files::replace(&self.final_path, &self.path).map_err(|cause| self.error(cause))?;
        fs::remove_file(&self.record).map_err(|cause| Error::io("remove", &self.record, cause))
    }

    fn save(&self, position: Position) -> Result<()> {
        files::write(&self.record, serde_json::to_vec(&position).map_err(Error::new)?)
    }

    fn error(&self, cause: io::Error) -> Error {
        Error::io("write", &self.path, cause)
    }
}

/// A job that fails before its first line leaves nothing behind.
impl Drop for Partial {
    fn drop(&mut self) {
        if self.is_empty() {
            let _ = (fs::remove_file(&self.path), fs::remove_file(&self.record));
        }
    }
}

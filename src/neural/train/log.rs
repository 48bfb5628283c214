//! `log.jsonl`: one JSON object a line.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::PathBuf;

use crate::{Error, Result};

pub struct Log {
    path: PathBuf,
    file: File,
    pub bytes: u64,
}

impl Log {
    /// Drops all beyond `keep` bytes.
    pub fn open(path: PathBuf, keep: u64) -> Result<Self> {
        let open = || {
            let file = OpenOptions::new().create(true).append(true).open(&path)?;
            let bytes = file.metadata()?.len().min(keep);
            file.set_len(bytes).map(|()| (file, bytes))
        };
        let (file, bytes) = open().map_err(|cause| Error::io("write", &path, cause))?;
        Ok(Self { path, file, bytes })
    }

    pub fn append(&mut self, row: serde_json::Value) -> Result<()> {
        let line = format!("{row}\n");
        self.bytes += line.len() as u64;
        self.file.write_all(line.as_bytes()).map_err(|cause| Error::io("write", &self.path, cause))
    }
}

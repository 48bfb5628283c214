//! A folder of one commit, so that files that belong together come from the same one.

use std::path::PathBuf;

use super::address::{Repository, stays_in_cache};
use super::environment::Environment;
use super::fetch::{Fetched, Fetcher};
use crate::{Error, Result};

pub struct Snapshot {
    /// In the cache.
    pub folder: PathBuf,
    fetcher: Fetcher,
    commit: String,
    /// The folder's path in the repository: empty, or with a final slash.
    prefix: String,
    is_online: bool,
}

impl Repository {
    /// Fetches the file `first` of `folder`, which settles the commit. `None` if there is none.
    pub fn snapshot(self, folder: &str, first: &str) -> Result<Option<Snapshot>> {
        let prefix = if folder.is_empty() { String::new() } else { format!("{folder}/") };
        let (fetcher, first) =
            (Fetcher::new(self, Environment::read()?), format!("{prefix}{first}"));
        let Some(Fetched { commit, is_online }) = fetcher.latest(&first)? else { return Ok(None) };
        let mut folder = fetcher.cache.file(&commit, &first);
        folder.pop();
        Ok(Some(Snapshot { folder, fetcher, commit, prefix, is_online }))
    }
}

impl Snapshot {
    /// Whether the folder has `file`. With no hub, a file that is not in the cache counts as absent.
    pub fn fetch(&self, file: &str) -> Result<bool> {
        let Fetcher { repository, cache, .. } = &self.fetcher;
        // The name may come from a file of the repository, such as an index of shards.
        if !stays_in_cache(file) {
            return Err(Error::new(format!("{repository} names a file outside itself, {file}"))
                .remedy("the model cannot be used as it is"));
        }
        let (path, file) = (self.folder.join(file), format!("{}{file}", self.prefix));
        if path.exists() || !self.is_online || cache.is_known_absent(&self.commit, &file) {
            return Ok(path.exists());
        }
        if self.fetcher.download(&self.commit, &file, None)?.is_none() {
            // The marker only saves a request.
            let _ = cache.mark_absent(&self.commit, &file);
            return Ok(false);
        }
        if !path.exists() {
            return Err(Error::new(format!("{repository} changed during the download"))
                .remedy("run the command again"));
        }
        Ok(true)
    }

    /// Fetches the first of `files` that there is, unless the cache has one.
    pub fn require_one_of(&self, files: &[&str]) -> Result<()> {
        if files.iter().any(|file| stays_in_cache(file) && self.folder.join(file).exists()) {
            return Ok(());
        }
        for file in files {
            if self.fetch(file)? {
                return Ok(());
            }
        }
        let (address, files) = (&self.fetcher.repository, files.join(" or "));
        Err(if self.is_online {
            Error::new(format!("{address} has no {files}"))
                .remedy("the model cannot run without it")
        } else {
            Error::new(format!("{files} of {address} is not in the cache"))
                .remedy("run again when the hub can be reached, with HF_HUB_OFFLINE unset")
        })
    }

    /// Makes this the commit that is used with no hub. Call it once every file is there, so that
    /// an update that fails leaves a whole model for offline use.
    pub fn adopt(&self) -> Result<()> {
        self.fetcher.adopt(&self.commit);
        Ok(())
    }
}

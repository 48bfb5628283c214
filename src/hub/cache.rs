//! One repository's folder in the cache, laid out as Python's `huggingface_hub` does it:
//!
//! ```text
//! models--ORG--NAME/blobs/ETAG              the content of a file
//!                   snapshots/COMMIT/FILE   a link to its blob
//!                   refs/REVISION           the commit that a branch or tag last named
//!                   .no_exist/COMMIT/FILE   says that the commit has no such file
//! .locks/models--ORG--NAME/ETAG.lock        held by whoever writes the blob
//! ```

use std::fs::{self, File};
use std::io;
#[cfg(unix)]
use std::os::unix::fs::symlink;
#[cfg(windows)]
use std::os::windows::fs::symlink_file as symlink;
use std::path::{Path, PathBuf};

use hf_hub::Repo;

use super::address::stays_in_cache;
use crate::{Error, Result};

pub struct Cache {
    folder: PathBuf,
    locks: PathBuf,
}

impl Cache {
    pub fn new(root: &Path, repo: &Repo) -> Self {
        let name = repo.folder_name();
        Self { folder: root.join(&name), locks: root.join(".locks").join(name) }
    }

    pub fn file(&self, commit: &str, file: &str) -> PathBuf {
        self.folder.join("snapshots").join(commit).join(file)
    }

    pub fn blob(&self, etag: &str) -> PathBuf {
        self.folder.join("blobs").join(etag)
    }

    pub fn commit_of(&self, revision: &str) -> Option<String> {
        let commit = fs::read_to_string(self.folder.join("refs").join(revision)).ok()?;
        Some(commit.trim().to_owned()).filter(|commit| stays_in_cache(commit))
    }

    pub fn set_commit(&self, revision: &str, commit: &str) -> io::Result<()> {
        self.replace(&self.folder.join("refs").join(revision), |new| fs::write(new, commit))
    }

    pub fn is_known_absent(&self, commit: &str, file: &str) -> bool {
        self.absence_marker(commit, file).is_file()
    }

    pub fn mark_absent(&self, commit: &str, file: &str) -> io::Result<()> {
        self.replace(&self.absence_marker(commit, file), |new| fs::write(new, ""))
    }

    fn absence_marker(&self, commit: &str, file: &str) -> PathBuf {
        self.folder.join(".no_exist").join(commit).join(file)
    }

    /// Makes the blob `etag` the `file` of `commit`: by a copy, on a disk that has no links.
    pub fn link(&self, etag: &str, commit: &str, file: &str) -> Result<()> {
        let path = self.file(commit, file);
        let up: PathBuf = file.split('/').map(|_| "..").collect();
        let target = up.join("..").join("blobs").join(etag);
        let copy = |new: &Path| fs::copy(self.blob(etag), new).map(drop);
        self.replace(&path, |new| symlink(target, new).or_else(|_| copy(new)))
            .map_err(|cause| Error::io("write", &path, cause))
    }

    /// The file to lock before writing the blob `etag`.
    pub fn open_lock(&self, etag: &str) -> Result<File> {
        let path = self.locks.join(format!("{etag}.lock"));
        fs::create_dir_all(&self.locks)
            .and_then(|()| File::options().append(true).create(true).open(&path))
            // In a cache that several users share, it may be another's.
            .or_else(|cause| File::open(&path).map_err(|_| cause))
            .map_err(|cause| Error::io("write", &path, cause))
    }

    /// Has `make` write under another name first, so that no other job sees half of it.
    fn replace(&self, path: &Path, make: impl FnOnce(&Path) -> io::Result<()>) -> io::Result<()> {
        fs::create_dir_all(path.parent().unwrap_or(&self.folder))?;
        let staging = tempfile::tempdir_in(&self.folder)?;
        let new = staging.path().join("new");
        make(&new)?;
        fs::rename(new, path)
    }
}

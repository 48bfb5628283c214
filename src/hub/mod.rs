//! Files of the Hugging Face hub, in the cache that its other clients use.
//!
//! An [`address`] names a repository. [`fetch`] decides between the hub and the [`cache`], and
//! tries again after a failure; [`download`] is one such try, through the [`client`] and its
//! [`network`]. A [`snapshot`] keeps the files of a model to one commit.

mod address;
mod cache;
mod client;
mod download;
mod environment;
mod failure;
mod fetch;
mod network;
mod snapshot;
mod url;

use std::path::{Path, PathBuf};

pub use address::Repository;
pub use snapshot::Snapshot;

use crate::{Error, Result};
use environment::Environment;

/// The file in the cache if `path` is an `hf://` address, and otherwise `path` itself.
pub fn local_path(path: &Path) -> Result<PathBuf> {
    let Some((repository, file)) = Repository::parse(path)? else { return Ok(path.to_owned()) };
    if file.is_empty() {
        return Err(address::bad_address(path));
    }
    let fetcher = fetch::Fetcher::new(repository, Environment::read()?);
    let fetched = fetcher.latest(&file)?.ok_or_else(|| {
        Error::new(format!("the hub has no file {}", path.display()))
            .remedy("check the spelling of the repository, the revision and the file")
    })?;
    fetcher.adopt(&fetched.commit);
    Ok(fetcher.cache.file(&fetched.commit, &file))
}

pub fn is_in_cache(path: &Path) -> bool {
    Environment::read().is_ok_and(|environment| path.starts_with(environment.cache))
}

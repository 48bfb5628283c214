//! `hf://` addresses, and the URLs that they stand for.

use std::fmt::{self, Display};
use std::path::Path;

use hf_hub::{Repo, RepoType};

use crate::{Error, Result};

const SCHEME: &str = "hf://";

/// `hf://ORG/NAME` for a model or `hf://datasets/ORG/NAME`, either with `@REVISION`.
#[derive(Clone)]
pub struct Repository {
    /// `ORG/NAME` or `datasets/ORG/NAME`.
    path: String,
    pub(super) repo: Repo,
}

impl Repository {
    /// The repository and what follows it; `None` if `path` is not an `hf://` address.
    pub fn parse(path: &Path) -> Result<Option<(Self, String)>> {
        let Some(address) = path.to_str().and_then(|path| path.strip_prefix(SCHEME)) else {
            return Ok(None);
        };
        let address = address.trim_end_matches('/').replace("%2F", "/");
        let parts: Vec<_> = address.split('/').collect();
        let (kind, prefix, parts) = match parts.split_first() {
            Some((&"datasets", parts)) => (RepoType::Dataset, "datasets/", parts),
            _ => (RepoType::Model, "", &parts[..]),
        };
        let [owner, name, after @ ..] = parts else { return Err(bad_address(path)) };
        let (name, revision) = name.split_once('@').unwrap_or((name, "main"));
        let (revision, file) = match (revision, after) {
            ("refs", [kind @ ("convert" | "pr"), which, file @ ..]) => {
                (format!("refs/{kind}/{which}"), file)
            }
            _ => (revision.to_owned(), after),
        };
        if !parts.iter().chain([&name, &revision.as_str()]).all(|part| stays_in_cache(part)) {
            return Err(bad_address(path));
        }
        let repo = Repo::with_revision(format!("{owner}/{name}"), kind, revision);
        Ok(Some((Self { path: format!("{prefix}{owner}/{name}"), repo }, file.join("/"))))
    }

    /// What follows the hub's own address in the URL of `file`.
    pub(super) fn url_path(&self, revision: &str, file: &str) -> String {
        let revision = percent_encode(revision).replace('/', "%2F");
        format!("/{}/resolve/{revision}/{}", percent_encode(&self.path), percent_encode(file))
    }
}

impl Display for Repository {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{SCHEME}{}", self.path)
    }
}

/// Whether joining `relative` to a folder gives a path inside that folder.
pub fn stays_in_cache(relative: &str) -> bool {
    relative.split(['/', '\\']).all(|part| !matches!(part, "" | "." | ".."))
}

fn percent_encode(path: &str) -> String {
    let encode = |byte: u8| {
        let is_safe = byte.is_ascii_alphanumeric() || b"/.-_~+=,@()".contains(&byte);
        if is_safe { char::from(byte).to_string() } else { format!("%{byte:02X}") }
    };
    path.bytes().map(encode).collect()
}

pub fn bad_address(path: &Path) -> Error {
    Error::usage(format!("{} is not an address on the hub", path.display()))
        .remedy("write hf://datasets/ORG/NAME/FILE, or hf://datasets/ORG/NAME@REVISION/FILE")
        .remedy("a model is hf://ORG/NAME, or hf://ORG/NAME@REVISION")
}

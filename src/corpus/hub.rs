//! Files of the Hugging Face hub, in the cache that its other clients use.
//!
//! `hf-hub` speaks the protocol. The environment variables, offline use, retries and the
//! check of a download's size are added here.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use hf_hub::api::sync::{ApiBuilder, ApiError};
use hf_hub::{Cache, Repo, RepoType};

use crate::console::{self, Progress};
use crate::{Error, Result};

const SCHEME: &str = "hf://";
const ATTEMPTS: u32 = 3;

/// `hf://ORG/NAME` for a model or `hf://datasets/ORG/NAME`, either with `@REVISION`.
pub struct Repository {
    address: String,
    repo: Repo,
}

/// The file in the cache if `path` is an `hf://` address, and otherwise `path` itself.
pub fn local_path(path: &Path) -> Result<PathBuf> {
    let Some((repository, file)) = Repository::parse(path)? else { return Ok(path.to_owned()) };
    if file.is_empty() {
        return Err(bad_address(path));
    }
    repository.fetch(&file)?.ok_or_else(|| {
        Error::new(format!("the hub has no file {}", path.display()))
            .remedy("check the spelling of the repository, the revision and the file")
    })
}

impl Repository {
    /// The repository and what follows it; `None` if `path` is not an `hf://` address.
    pub fn parse(path: &Path) -> Result<Option<(Self, String)>> {
        let Some(address) = path.to_str().filter(|path| path.starts_with(SCHEME)) else {
            return Ok(None);
        };
        let rest = address[SCHEME.len()..].trim_end_matches('/').replace("%2F", "/");
        let parts: Vec<_> = rest.split('/').collect();
        let (kind, parts) = match parts.split_first() {
            Some((&"datasets", parts)) => (RepoType::Dataset, parts),
            _ => (RepoType::Model, &parts[..]),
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
        Ok(Some((Self { address: format!("{SCHEME}{}", repo.url()), repo }, file.join("/"))))
    }

    /// Where `file` is in the cache, once it is up to date. `None` if the hub has no such file.
    pub fn fetch(&self, file: &str) -> Result<Option<PathBuf>> {
        let settings = Settings::from_environment()?;
        let (name, file) = (format!("{}/{file}", self.address), percent_encode(file));
        let cache = settings.cache.repo(self.repo.clone());
        // A commit never changes, and other clients keep no ref for one.
        let pinned = cache.pointer_path(self.repo.revision()).join(&file);
        if pinned.exists() {
            return Ok(Some(pinned));
        }
        if settings.is_offline {
            return cache.get(&file).map(Some).ok_or_else(|| {
                Error::new(format!("{name} is not in the cache, and HF_HUB_OFFLINE is set"))
                    .remedy("unset HF_HUB_OFFLINE to download it")
            });
        }
        let mut attempt = 1;
        loop {
            let cause = match self.download(&settings, &file) {
                Ok(path) => return Ok(Some(path)),
                Err(cause) => cause,
            };
            let error = Error::new(format!("cannot download {name}: {cause}"));
            match (status_of(&cause), cache.get(&file)) {
                (Some(404), _) => return Ok(None),
                (Some(401 | 403), _) => {
                    return Err(error
                        .remedy("the repository is private, gated or misspelt")
                        .remedy("set HF_TOKEN to a token that may read it"));
                }
                (_, Some(cached)) => {
                    console::warn(format_args!("{error}; using the copy in the cache"));
                    return Ok(Some(cached));
                }
                _ if attempt == ATTEMPTS => {
                    return Err(error.remedy(
                        "check the network, HF_ENDPOINT and the disk; a new run resumes the download",
                    ));
                }
                _ => std::thread::sleep(Duration::from_millis(200) * attempt),
            }
            attempt += 1;
        }
    }

    fn download(&self, settings: &Settings, file: &str) -> Result<PathBuf, ApiError> {
        let mut builder =
            ApiBuilder::from_cache(settings.cache.clone()).with_token(settings.token.clone());
        if let Some(endpoint) = &settings.endpoint {
            builder = builder.with_endpoint(endpoint.trim_end_matches('/').to_owned());
        }
        let api = builder.with_user_agent("vertere", env!("CARGO_PKG_VERSION")).build()?;
        let remote = api.repo(self.repo.clone());
        let latest = api.metadata(&remote.url(file))?;
        if !stays_in_cache(latest.commit_hash()) || !stays_in_cache(latest.etag()) {
            return Err(ApiError::InvalidHeader("etag or x-repo-commit"));
        }
        let cache = settings.cache.repo(self.repo.clone());
        let path = cache.pointer_path(latest.commit_hash()).join(file);
        let has_size = |path: &Path| fs::metadata(path).map(|found| found.len() as usize).ok();
        if has_size(&path) == Some(latest.size()) {
            // A cache that cannot be written to is still good to read.
            let _ = cache.create_ref(latest.commit_hash());
            return Ok(path);
        }
        let blob = cache.blob_path(latest.etag());
        let part = blob.with_extension("part");
        if has_size(&part) >= Some(latest.size()) {
            fs::remove_file(&part)?;
        }
        console::note(format_args!("downloading {}/{file}", self.address));
        let path = remote.download_with_progress(file, Download(None, 0))?;
        if has_size(&path) != Some(latest.size()) {
            fs::remove_file(&path)?;
            fs::remove_file(&blob)?;
            return Err(std::io::Error::other("what arrived has the wrong size").into());
        }
        Ok(path)
    }
}

/// The variables that Python's `huggingface_hub` documents, with its defaults.
struct Settings {
    cache: Cache,
    endpoint: Option<String>,
    token: Option<String>,
    is_offline: bool,
}

impl Settings {
    fn from_environment() -> Result<Self> {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let path = |name| variable(name).map(PathBuf::from);
        let caches = path("XDG_CACHE_HOME").or_else(|| Some(std::env::home_dir()?.join(".cache")));
        let home = path("HF_HOME").or_else(|| Some(caches?.join("huggingface")));
        let cache = path("HF_HUB_CACHE").or_else(|| Some(home.as_ref()?.join("hub")));
        let cache = cache.ok_or_else(|| {
            Error::new("there is no home folder for the hub's cache").remedy("set HF_HOME")
        })?;
        let token_file = path("HF_TOKEN_PATH").or_else(|| Some(home?.join("token")));
        let token = variable("HF_TOKEN").or_else(|| fs::read_to_string(token_file?).ok());
        let offline = variable("HF_HUB_OFFLINE").unwrap_or_default().to_lowercase();
        Ok(Self {
            cache: Cache::new(cache),
            endpoint: variable("HF_ENDPOINT"),
            token: token.map(|token| token.trim().to_owned()).filter(|token| !token.is_empty()),
            is_offline: matches!(offline.as_str(), "1" | "on" | "yes" | "true"),
        })
    }
}

/// The bar, and the bytes so far.
struct Download(Option<Progress>, u64);

impl hf_hub::api::Progress for Download {
    fn init(&mut self, size: usize, file: &str) {
        *self = Self(Some(Progress::new(file, Some(size as u64))), 0);
    }

    fn update(&mut self, size: usize) {
        self.1 += size as u64;
        if let Some(bar) = &self.0 {
            bar.set(self.1, indicatif::HumanBytes(self.1).to_string());
        }
    }

    fn finish(&mut self) {
        self.0 = None;
    }
}

fn status_of(error: &ApiError) -> Option<u16> {
    let ApiError::RequestError(cause) = error else { return None };
    if let ureq::Error::StatusCode(status) = **cause { Some(status) } else { None }
}

fn stays_in_cache(relative: &str) -> bool {
    relative.split(['/', '\\']).all(|part| !matches!(part, "" | "." | ".."))
}

/// `hf-hub` puts a file's name into the URL as it is.
fn percent_encode(file: &str) -> String {
    let encode = |byte: u8| {
        let is_safe = byte.is_ascii_alphanumeric() || b"/.-_~+=,@()".contains(&byte);
        if is_safe { char::from(byte).to_string() } else { format!("%{byte:02X}") }
    };
    file.bytes().map(encode).collect()
}

fn bad_address(path: &Path) -> Error {
    Error::usage(format!("{} is not an address on the hub", path.display()))
        .remedy("write hf://datasets/ORG/NAME/FILE, or hf://datasets/ORG/NAME@REVISION/FILE")
}

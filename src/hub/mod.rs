//! Files of the Hugging Face hub, in the cache that its other clients use.
//!
//! `hf-hub` speaks the protocol. The environment variables, offline use, retries, the
//! timeout and the check of a download's size are added here.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use hf_hub::api::sync::{ApiBuilder, ApiError};
use hf_hub::{Cache, CacheRepo, Repo, RepoType};

use crate::events::{self, Progress};
use crate::{Error, Result};

const SCHEME: &str = "hf://";
const ATTEMPTS: u32 = 3;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// `hf://ORG/NAME` for a model or `hf://datasets/ORG/NAME`, either with `@REVISION`.
#[derive(Clone)]
pub struct Repository {
    address: String,
    repo: Repo,
}

/// A folder of one commit, so that files that belong together come from the same one.
pub struct Snapshot {
    /// In the cache.
    pub folder: PathBuf,
    repository: Repository,
    /// The folder's path in the repository: empty, or with a final slash.
    prefix: String,
    is_online: bool,
    /// The commit that the revision named in the cache before. It goes on naming that until
    /// [`Self::adopt`], so that an update that fails leaves a whole model for offline use.
    earlier_commit: Option<String>,
}

struct Fetched {
    path: PathBuf,
    /// False if the cache had to do.
    is_online: bool,
}

/// The file in the cache if `path` is an `hf://` address, and otherwise `path` itself.
pub fn local_path(path: &Path) -> Result<PathBuf> {
    let Some((repository, file)) = Repository::parse(path)? else { return Ok(path.to_owned()) };
    if file.is_empty() {
        return Err(bad_address(path));
    }
    repository.fetch(&file, true)?.map(|found| found.path).ok_or_else(|| {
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

    /// Fetches the file `first` of `folder`, which settles the commit. `None` if there is none.
    pub fn snapshot(self, folder: &str, first: &str) -> Result<Option<Snapshot>> {
        let prefix = if folder.is_empty() { String::new() } else { format!("{folder}/") };
        let first = format!("{prefix}{first}");
        let earlier = self.cache()?.get(&percent_encode(&first));
        let earlier_commit = earlier.and_then(|path| commit_of(path.parent()?, &prefix));
        let Some(Fetched { path: mut folder, is_online }) = self.fetch(&first, true)? else {
            return Ok(None);
        };
        folder.pop();
        let snapshot = Snapshot { folder, repository: self, prefix, is_online, earlier_commit };
        snapshot.name_commit(snapshot.earlier_commit.as_deref())?;
        Ok(Some(snapshot))
    }

    fn cache(&self) -> Result<CacheRepo> {
        Ok(Environment::from_environment()?.cache.repo(self.repo.clone()))
    }

    /// Where `file` is in the cache, once it is up to date. `None` if the hub has no such file.
    fn fetch(&self, file: &str, may_be_old: bool) -> Result<Option<Fetched>> {
        let cached = |path| Some(Fetched { path, is_online: false });
        let settings = Environment::from_environment()?;
        let (name, file) = (format!("{}/{file}", self.address), percent_encode(file));
        let cache = settings.cache.repo(self.repo.clone());
        // A commit never changes, and other clients keep no ref for one.
        let pinned = cache.pointer_path(self.repo.revision()).join(&file);
        if pinned.exists() {
            return Ok(Some(Fetched { path: pinned, is_online: !settings.is_offline }));
        }
        if settings.is_offline {
            return cache.get(&file).map(cached).ok_or_else(|| {
                Error::new(format!("{name} is not in the cache, and HF_HUB_OFFLINE is set"))
                    .remedy("unset HF_HUB_OFFLINE to download it")
            });
        }
        let mut attempt = 1;
        loop {
            let cause = match self.download_unless_stalled(&settings, &file) {
                Ok(path) => return Ok(Some(Fetched { path, is_online: true })),
                Err(cause) => cause,
            };
            let error = Error::new(format!("cannot download {name}: {cause}"));
            match (status_of(&cause), cache.get(&file).filter(|_| may_be_old)) {
                (Some(404), _) => return Ok(None),
                (Some(401 | 403), _) => {
                    return Err(error
                        .remedy("the repository is private, gated or misspelt")
                        .remedy("set HF_TOKEN to a token that may read it"));
                }
                (_, Some(path)) => {
                    events::warn(format_args!("{error}; using the copy in the cache"));
                    return Ok(cached(path));
                }
                // A stalled attempt still holds the file's lock.
                _ if attempt == ATTEMPTS || is_stall(&cause) => {
                    return Err(error.remedy(
                        "check the network, HF_ENDPOINT and the disk; a new run resumes the download",
                    ));
                }
                _ => std::thread::sleep(Duration::from_millis(200) * attempt),
            }
            attempt += 1;
        }
    }

    /// `hf-hub` has no timeout, so it runs on a thread that is left behind when it falls silent.
    fn download_unless_stalled(
        &self,
        settings: &Environment,
        file: &str,
    ) -> Result<PathBuf, ApiError> {
        let (heartbeat, heartbeats) = mpsc::channel();
        let (repository, its_settings, its_file) =
            (self.clone(), settings.clone(), file.to_owned());
        let worker = std::thread::Builder::new().spawn(move || {
            let progress = Download { bar: None, bytes: 0, heartbeat: heartbeat.clone() };
            repository.download(&its_settings, &its_file, progress)
        })?;
        loop {
            match heartbeats.recv_timeout(settings.timeout) {
                Ok(()) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return worker.join().map_err(|_| io::Error::other("the download failed"))?;
                }
                Err(RecvTimeoutError::Timeout) => {
                    let cause = format!(
                        "nothing came for {:?} (HF_HUB_DOWNLOAD_TIMEOUT sets the seconds)",
                        settings.timeout
                    );
                    return Err(io::Error::new(io::ErrorKind::TimedOut, cause).into());
                }
            }
        }
    }

    fn download(
        &self,
        settings: &Environment,
        file: &str,
        progress: Download,
    ) -> Result<PathBuf, ApiError> {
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
        events::note(format_args!("downloading {}/{file}", self.address));
        let path = remote.download_with_progress(file, progress)?;
        if has_size(&path) != Some(latest.size()) {
            fs::remove_file(&path)?;
            fs::remove_file(&blob)?;
            return Err(io::Error::other("what arrived has the wrong size").into());
        }
        Ok(path)
    }
}

impl Snapshot {
    /// Whether the folder has `file`. With no hub, a file that is not in the cache counts as absent.
    pub fn fetch(&self, file: &str) -> Result<bool> {
        let (path, absence) = (self.folder.join(file), self.absence_marker(file));
        if path.exists() || !self.is_online || absence.exists() {
            return Ok(path.exists());
        }
        let fetched = self.repository.fetch(&format!("{}{file}", self.prefix), false);
        self.name_commit(self.earlier_commit.as_deref())?;
        if fetched?.is_none() {
            // The marker only saves a request.
            let _ = absence.parent().map(fs::create_dir_all);
            let _ = fs::write(absence, "");
            return Ok(false);
        }
        if !path.exists() {
            let address = &self.repository.address;
            return Err(Error::new(format!("{address} changed during the download"))
                .remedy("run the command again"));
        }
        Ok(true)
    }

    /// Fetches the first of `files` that there is, unless the cache has one.
    pub fn require_one_of(&self, files: &[&str]) -> Result<()> {
        if files.iter().any(|file| self.folder.join(file).exists()) {
            return Ok(());
        }
        for file in files {
            if self.fetch(file)? {
                return Ok(());
            }
        }
        let (address, files) = (&self.repository.address, files.join(" or "));
        Err(if self.is_online {
            Error::new(format!("{address} has no {files}"))
                .remedy("the model cannot run without it")
        } else {
            Error::new(format!("{files} of {address} is not in the cache"))
                .remedy("run again when the hub can be reached, with HF_HUB_OFFLINE unset")
        })
    }

    /// Makes this the commit that is used with no hub. Call it once every file is there.
    pub fn adopt(&self) -> Result<()> {
        let commit = commit_of(&self.folder, &self.prefix);
        self.name_commit(commit.as_deref().filter(|_| self.earlier_commit.is_some()))
    }

    /// `hf-hub` moves the revision to the latest commit after every file.
    fn name_commit(&self, commit: Option<&str>) -> Result<()> {
        let is_update = self.earlier_commit != commit_of(&self.folder, &self.prefix);
        if let Some(commit) = commit.filter(|_| is_update) {
            // A cache that cannot be written to is still good to read.
            let _ = self.repository.cache()?.create_ref(commit);
        }
        Ok(())
    }

    /// Where Python's client, too, notes that a commit lacks a file: `.no_exist` beside `snapshots`.
    fn absence_marker(&self, file: &str) -> PathBuf {
        let commit = self.folder.ancestors().nth(self.prefix.matches('/').count());
        let commit = commit.unwrap_or(&self.folder);
        let markers = commit.parent().unwrap_or(commit).with_file_name(".no_exist");
        markers.join(commit.file_name().unwrap_or_default()).join(&self.prefix).join(file)
    }
}

/// The commit whose folder `prefix` is at `folder` in the cache.
fn commit_of(folder: &Path, prefix: &str) -> Option<String> {
    Some(folder.ancestors().nth(prefix.matches('/').count())?.file_name()?.to_str()?.to_owned())
}

pub fn is_in_cache(path: &Path) -> bool {
    Environment::from_environment().is_ok_and(|settings| path.starts_with(settings.cache.path()))
}

/// The variables that Python's `huggingface_hub` documents.
#[derive(Clone)]
struct Environment {
    cache: Cache,
    endpoint: Option<String>,
    token: Option<String>,
    is_offline: bool,
    timeout: Duration,
}

impl Environment {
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
            timeout: variable("HF_HUB_DOWNLOAD_TIMEOUT")
                .and_then(|seconds| Duration::try_from_secs_f64(seconds.parse().ok()?).ok())
                .unwrap_or(DEFAULT_TIMEOUT),
        })
    }
}

struct Download {
    bar: Option<Progress>,
    bytes: u64,
    heartbeat: Sender<()>,
}

impl hf_hub::api::Progress for Download {
    fn init(&mut self, size: usize, file: &str) {
        (self.bar, self.bytes) = (Some(Progress::new(file, Some(size as u64))), 0);
        self.update(0);
    }

    fn update(&mut self, size: usize) {
        self.bytes += size as u64;
        if let (Ok(()), Some(bar)) = (self.heartbeat.send(()), &self.bar) {
            bar.set(self.bytes, indicatif::HumanBytes(self.bytes).to_string());
        }
    }

    fn finish(&mut self) {
        self.bar = None;
    }
}

fn is_stall(error: &ApiError) -> bool {
    matches!(error, ApiError::IoError(cause) if cause.kind() == io::ErrorKind::TimedOut)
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
        .remedy("a model is hf://ORG/NAME, or hf://ORG/NAME@REVISION")
}

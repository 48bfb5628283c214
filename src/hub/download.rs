//! One try at bringing a file from the hub into the cache. Only a whole, checked file gets there.

use std::fmt::{self, Display};
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::time::Duration;

use indicatif::DecimalBytes;
use ring::digest;

use super::address::{Repository, stays_in_cache};
use super::cache::Cache;
use super::client::Client;
use super::failure::Failure;
use crate::events::{self, Progress};
use crate::{Error, Result, cancellation};

const CHUNK_BYTES: usize = 1 << 18;
const LOCK_POLL: Duration = Duration::from_millis(50);

pub struct Download<'a> {
    pub client: &'a Client,
    pub cache: &'a Cache,
    pub repository: &'a Repository,
    /// Its path in the repository.
    pub file: &'a str,
}

/// What the hub says of a file.
struct Metadata {
    commit: String,
    /// Names the content: the SHA-256 of a large file, and git's hash of a small one.
    etag: String,
    /// Some mirrors do not say.
    size: Option<u64>,
}

impl Download<'_> {
    /// Returns the commit of `revision`, under which the cache now has the file.
    pub fn run(&self, revision: &str) -> Result<String, Failure> {
        let metadata = self.metadata(revision)?;
        let Metadata { commit, etag, .. } = &metadata;
        let is_cached = || metadata.has_size(&self.cache.file(commit, self.file));
        if is_cached() {
            return Ok(metadata.commit);
        }
        let _lock = self.lock(etag)?;
        if is_cached() {
            return Ok(metadata.commit);
        }
        // A blob is checked again, since deleting a damaged file deletes only the link to it.
        let blob = self.cache.blob(etag);
        if !metadata.has_size(&blob) || !has_hash(&blob, etag)? {
            let part = self.cache.blob(&format!("{etag}.incomplete"));
            self.receive(&metadata, &part)?;
            metadata.verify(&part)?;
            fs::rename(&part, &blob).map_err(|cause| Error::io("write", &blob, cause))?;
        }
        self.cache.link(etag, commit, self.file)?;
        Ok(metadata.commit)
    }

    fn metadata(&self, revision: &str) -> Result<Metadata, Failure> {
        let answer = self.client.head(&self.repository.url_path(revision, self.file))?;
        let etag = answer.first_header("x-linked-etag").or(answer.last_header("etag"));
        let etag = etag.map(|etag| etag.trim_start_matches("W/").trim_matches('"'));
        let size = answer.first_header("x-linked-size").or(answer.last_header("content-length"));
        Ok(Metadata {
            commit: file_name(answer.first_header("x-repo-commit"), "X-Repo-Commit")?,
            etag: file_name(etag, "ETag")?,
            size: size.and_then(|size| size.parse().ok()),
        })
    }

    /// Waits until no other job is downloading the blob. On a disk that has no locks, it does not.
    fn lock(&self, etag: &str) -> Result<File> {
        let (lock, mut has_waited) = (self.cache.open_lock(etag)?, false);
        while let Err(TryLockError::WouldBlock) = lock.try_lock() {
            if !std::mem::replace(&mut has_waited, true) {
                events::note(format_args!("waiting for another job to download {self}"));
            }
            cancellation::check()?;
            std::thread::sleep(LOCK_POLL);
        }
        Ok(lock)
    }

    /// Adds to `part` what it lacks.
    ///
    /// Some cluster disks grant a lock to all who ask. So `part` is never cut short or appended
    /// to: jobs that share it write the same bytes to the same places.
    fn receive(&self, metadata: &Metadata, part: &Path) -> Result<(), Failure> {
        let cannot_write = |cause: io::Error| Error::io("write", part, cause);
        let folder = part.parent().unwrap_or(part);
        fs::create_dir_all(folder).map_err(cannot_write)?;
        let output = File::options().write(true).create(true).truncate(false).open(part);
        let mut output = output.map_err(cannot_write)?;
        let mut done = 0;
        if let Some(size) = metadata.size {
            done = output.metadata().map_err(cannot_write)?.len();
            if done >= size {
                return Ok(());
            }
            require_space(folder, size - done)?;
        }
        events::note(match (metadata.size.map(DecimalBytes), DecimalBytes(done)) {
            (None, _) => format!("downloading {self}"),
            (Some(size), DecimalBytes(0)) => format!("downloading {self} ({size})"),
            (Some(size), done) => format!("downloading {self} ({size}, resuming at {done})"),
        });

        // By its commit, since the revision may have moved on.
        let url_path = self.repository.url_path(&metadata.commit, self.file);
        let answer = self.client.get(&url_path, done).map_err(|failure| match failure {
            Failure::Missing => Failure::Passing("the hub lists it, but does not send it".into()),
            other => other,
        })?;
        let range = answer.last_header("content-range").unwrap_or_default();
        if answer.response.status() == 200 {
            // A server that ignores ranges sends it all.
            done = 0;
        } else if !range.starts_with(&format!("bytes {done}-")) {
            return Err(discard(part, "range"));
        }
        output.seek(SeekFrom::Start(done)).map_err(cannot_write)?;

        let progress = Progress::new(self.file, metadata.size);
        progress.skip_to(done);
        // One byte too many shows that the size is wrong, without filling the disk.
        let most = metadata.size.map_or(u64::MAX, |size| (size - done).saturating_add(1));
        let mut body = answer.response.into_body().into_reader().take(most);
        let mut chunk = vec![0; CHUNK_BYTES];
        let broken = |cause: io::Error| Failure::Passing(self.client.describe(&cause.into()));
        while let length @ 1.. = body.read(&mut chunk).map_err(broken)? {
            output.write_all(&chunk[..length]).map_err(cannot_write)?;
            done += length as u64;
            progress.set(done, DecimalBytes(done).to_string());
            cancellation::check()?;
        }
        Ok(output.sync_all().map_err(cannot_write)?)
    }
}

/// The file's `hf://` address.
impl Display for Download<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.repository, self.file)
    }
}

impl Metadata {
    fn has_size(&self, path: &Path) -> bool {
        fs::metadata(path).is_ok_and(|found| self.size.is_none_or(|size| size == found.len()))
    }

    /// An etag as long as git's hash is not held against a file: a mirror may mean another hash.
    fn verify(&self, part: &Path) -> Result<(), Failure> {
        if !self.has_size(part) {
            Err(discard(part, "size"))
        } else if is_hex(&self.etag, digest::SHA256_OUTPUT_LEN) && !has_hash(part, &self.etag)? {
            Err(discard(part, "SHA-256"))
        } else {
            Ok(())
        }
    }
}

/// Deletes `part`, so that the next try starts afresh.
fn discard(part: &Path, fault: &str) -> Failure {
    match fs::remove_file(part) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
            Error::io("delete", part, cause).into()
        }
        _ => Failure::Passing(format!("what arrived has the wrong {fault}")),
    }
}

/// Whether `etag` is the SHA-256 or git's hash of the file at `path`.
fn has_hash(path: &Path, etag: &str) -> Result<bool> {
    let cannot_read = |cause: io::Error| Error::io("read", path, cause);
    let (mut file, mut chunk) = (File::open(path).map_err(cannot_read)?, vec![0; CHUNK_BYTES]);
    let mut hasher = digest::Context::new(&digest::SHA256);
    if is_hex(etag, digest::SHA1_OUTPUT_LEN) {
        hasher = digest::Context::new(&digest::SHA1_FOR_LEGACY_USE_ONLY);
        hasher.update(format!("blob {}\0", file.metadata().map_err(cannot_read)?.len()).as_bytes());
    }
    while let length @ 1.. = file.read(&mut chunk).map_err(cannot_read)? {
        cancellation::check()?;
        hasher.update(&chunk[..length]);
    }
    let hash: String = hasher.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    Ok(hash.eq_ignore_ascii_case(etag))
}

fn is_hex(text: &str, bytes: usize) -> bool {
    text.len() == 2 * bytes && text.bytes().all(|digit| digit.is_ascii_hexdigit())
}

fn require_space(folder: &Path, needed: u64) -> Result<()> {
    let Some(free) = free_bytes(folder).filter(|&free| free < needed) else { return Ok(()) };
    let (needed, free, folder) = (DecimalBytes(needed), DecimalBytes(free), folder.display());
    Err(Error::new(format!("it needs {needed}, and the disk of {folder} has {free} free"))
        .remedy("free some space, or set HF_HUB_CACHE to a folder on another disk"))
}

/// Some network disks do not say, or claim to have no blocks at all.
#[cfg(unix)]
fn free_bytes(folder: &Path) -> Option<u64> {
    let disk = rustix::fs::statvfs(folder).ok().filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

#[cfg(not(unix))]
fn free_bytes(_: &Path) -> Option<u64> {
    None
}

/// The value of `header`, which is to name a file or folder of the cache.
fn file_name(value: Option<&str>, header: &str) -> Result<String> {
    let is_plain = |name: &&str| stays_in_cache(name) && !name.contains(['/', '\\']);
    value.filter(is_plain).map(str::to_owned).ok_or_else(|| {
        Error::new(format!("the answer has no valid {header} header")).remedy(
            "check that HF_ENDPOINT is a hub, and that no proxy or login page answers for it",
        )
    })
}

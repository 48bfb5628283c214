//! One try at bringing a file from the hub into the cache. Only a whole, checked file gets there.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::Path;
use std::time::Duration;

use indicatif::DecimalBytes;
use ring::digest;

use super::cache::Cache;
use super::client::{Answer, Client};
use super::failure::Failure;
use crate::events::{self, Progress};
use crate::{Error, Result, cancellation};

const CHUNK_BYTES: usize = 1 << 18;
const LOCK_POLL: Duration = Duration::from_millis(50);

pub struct Download<'a> {
    pub client: &'a Client,
    pub cache: &'a Cache,
    pub url_path: String,
    /// Its path in the repository.
    pub file: &'a str,
    /// Its `hf://` address.
    pub name: &'a str,
}

/// What the hub says of a file.
struct Metadata {
    commit: String,
    /// Names the content: the SHA-256 of a large file, and git's hash of a small one.
    etag: String,
    size: u64,
}

impl Download<'_> {
    /// Returns the commit under which the cache now has the file.
    pub fn run(&self) -> Result<String, Failure> {
        let metadata = self.metadata()?;
        let Metadata { commit, etag, size } = &metadata;
        let is_cached = || size_of_file(&self.cache.file(commit, self.file)) == Some(*size);
        if is_cached() {
            return Ok(metadata.commit);
        }
        let lock = self.cache.open_lock(etag)?;
        let is_locked = self.wait_for(&lock)?;
        if is_cached() {
            return Ok(metadata.commit);
        }
        // A blob is checked again, since deleting a damaged file deletes only the link to it.
        let blob = self.cache.blob(etag);
        if size_of_file(&blob) != Some(*size) || !has_hash(&blob, &metadata)? {
            let part = self.cache.blob(&match is_locked {
                true => format!("{etag}.incomplete"),
                false => format!("{etag}.{:x}.incomplete", rand::random::<u64>()),
            });
            self.receive(&metadata, &part)?;
            verify(&part, &metadata)?;
            fs::rename(&part, &blob).map_err(|cause| Error::io("write", &blob, cause))?;
        }
        self.cache.link(etag, commit, self.file)?;
        Ok(metadata.commit)
    }

    /// Asks for the first byte, for the sake of the headers that come with it.
    fn metadata(&self) -> Result<Metadata, Failure> {
        let answer = self.client.get(&self.url_path, "0-0")?;
        let commit = file_name(answer.first_header("x-repo-commit"), "X-Repo-Commit")?;
        let etag = etag_of(&answer)?;
        let size = match answer.response.status().as_u16() {
            200 => answer.last_header("content-length"),
            // An empty file has no first byte.
            416 => Some("0"),
            _ => answer.last_header("content-range").and_then(|range| range.rsplit('/').next()),
        };
        let size = answer.first_header("x-linked-size").or(size);
        let size = size.and_then(|size| size.parse::<u64>().ok());
        let is_whole = answer.response.status() == 200;
        let mut body = answer.response.into_body().into_reader();
        let size = match size {
            Some(size) => {
                // Reading to the end frees the connection for the next request.
                let _ = io::copy(&mut body.take(2), &mut io::sink());
                size
            }
            None if is_whole => self.read_chunks(&mut body, |_| Ok(()))?,
            None => return Err(bad_header("Content-Range").into()),
        };
        Ok(Metadata { commit, etag, size })
    }

    /// Takes `lock`. False on a disk that has no locks, as some network disks do not.
    fn wait_for(&self, lock: &File) -> Result<bool> {
        let mut has_waited = false;
        loop {
            match lock.try_lock() {
                Ok(()) => return Ok(true),
                Err(TryLockError::Error(_)) => return Ok(false),
                Err(TryLockError::WouldBlock) => cancellation::check()?,
            }
            if !std::mem::replace(&mut has_waited, true) {
                events::note(format_args!("waiting for another job to download {}", self.name));
            }
            std::thread::sleep(LOCK_POLL);
        }
    }

    /// Adds to `part` what it lacks.
    fn receive(&self, metadata: &Metadata, part: &Path) -> Result<(), Failure> {
        let cannot_write = |cause: io::Error| Error::io("write", part, cause);
        let (size, folder) = (metadata.size, part.parent().unwrap_or(part));
        fs::create_dir_all(folder).map_err(cannot_write)?;
        let mut done = size_of_file(part).filter(|&done| done < size).unwrap_or(0);
        require_space(folder, size - done)?;
        let mut output =
            File::options().append(true).create(true).open(part).map_err(cannot_write)?;
        if size == 0 {
            return Ok(output.set_len(0).map_err(cannot_write)?);
        }
        let had = if done > 0 { format!(", from {}", DecimalBytes(done)) } else { String::new() };
        events::note(format_args!("downloading {} ({}{had})", self.name, DecimalBytes(size)));

        let answer = self.client.get(&self.url_path, &format!("{done}-"))?;
        if etag_of(&answer)? != metadata.etag {
            return Err(Failure::Passing("it changed during the download".to_owned()));
        }
        let range = answer.last_header("content-range").unwrap_or_default();
        if answer.response.status() == 200 {
            // The server ignores ranges, and sends it all.
            done = 0;
        } else if !range.starts_with(&format!("bytes {done}-")) {
            output.set_len(0).map_err(cannot_write)?;
            return Err(Failure::Passing("another part of it came than was asked for".to_owned()));
        }
        output.set_len(done).map_err(cannot_write)?;

        let progress = Progress::new(self.file, Some(size));
        progress.skip_to(done);
        // One byte too many shows that the size is wrong, without filling the disk.
        let mut body =
            answer.response.into_body().into_reader().take((size - done).saturating_add(1));
        self.read_chunks(&mut body, |chunk| {
            done += chunk.len() as u64;
            progress.set(done, DecimalBytes(done).to_string());
            output.write_all(chunk).map_err(cannot_write)
        })?;
        Ok(output.sync_all().map_err(cannot_write)?)
    }

    /// Hands on `body` as it arrives, and returns its length.
    fn read_chunks(
        &self,
        body: &mut impl Read,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<u64, Failure> {
        let (mut chunk, mut total) = (vec![0; CHUNK_BYTES], 0);
        loop {
            cancellation::check()?;
            let length = body
                .read(&mut chunk)
                .map_err(|cause| Failure::Passing(self.client.describe(&cause.into())))?;
            if length == 0 {
                return Ok(total);
            }
            take(&chunk[..length])?;
            total += length as u64;
        }
    }
}

/// Deletes `part` unless it is the file that the hub described.
fn verify(part: &Path, metadata: &Metadata) -> Result<(), Failure> {
    let fault = if size_of_file(part) != Some(metadata.size) {
        "size"
    } else if is_hex(&metadata.etag, digest::SHA256_OUTPUT_LEN) && !has_hash(part, metadata)? {
        "SHA-256"
    } else {
        return Ok(());
    };
    fs::remove_file(part).map_err(|cause| Error::io("delete", part, cause))?;
    Err(Failure::Passing(format!("what arrived has the wrong {fault}")))
}

/// Whether the etag is the hash of the file at `path`. A mirror's etag may be no hash at all.
fn has_hash(path: &Path, Metadata { etag, size, .. }: &Metadata) -> Result<bool> {
    let mut hasher = digest::Context::new(&digest::SHA256);
    if is_hex(etag, digest::SHA1_OUTPUT_LEN) {
        hasher = digest::Context::new(&digest::SHA1_FOR_LEGACY_USE_ONLY);
        hasher.update(format!("blob {size}\0").as_bytes());
    }
    let cannot_read = |cause: io::Error| Error::io("read", path, cause);
    let (mut file, mut chunk) = (File::open(path).map_err(cannot_read)?, vec![0; CHUNK_BYTES]);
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
    // Some network disks do not say, or claim to have no blocks at all.
    let disk = rustix::fs::statvfs(folder).ok().filter(|disk| disk.f_blocks > 0);
    match disk.map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize)) {
        Some(free) if free < needed => Err(Error::new(format!(
            "it needs {}, and the disk of {} has {} free",
            DecimalBytes(needed),
            folder.display(),
            DecimalBytes(free)
        ))
        .remedy("free some space, or set HF_HUB_CACHE to a folder on another disk")),
        _ => Ok(()),
    }
}

fn size_of_file(path: &Path) -> Option<u64> {
    fs::metadata(path).ok().map(|found| found.len())
}

fn etag_of(answer: &Answer) -> Result<String> {
    let etag = answer.first_header("x-linked-etag").or(answer.last_header("etag"));
    file_name(etag.map(|etag| etag.trim_start_matches("W/").trim_matches('"')), "ETag")
}

/// The value of `header`, which is to name a file or folder of the cache.
fn file_name(value: Option<&str>, header: &str) -> Result<String> {
    let is_plain = |name: &&str| !matches!(*name, "" | "." | "..") && !name.contains(['/', '\\']);
    value.filter(is_plain).map(str::to_owned).ok_or_else(|| bad_header(header))
}

fn bad_header(header: &str) -> Error {
    Error::new(format!("the answer has no valid {header} header"))
        .remedy("check that HF_ENDPOINT is a hub, and that no proxy or login page answers for it")
}

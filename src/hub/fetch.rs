//! Where a file comes from, the cache or the hub, and what follows when a download fails.

use std::time::{Duration, Instant};

use super::address::Repository;
use super::cache::Cache;
use super::client::{CHECK_THE_NETWORK, Client};
use super::download::Download;
use super::environment::Environment;
use super::failure::Failure;
use crate::{Error, Result, cancellation, events};

const ATTEMPTS: u32 = 3;
const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// For one file, in all. The hub counts requests over five minutes, so this is two such spans.
const LONGEST_RATE_LIMIT: Duration = Duration::from_secs(600);

pub struct Fetcher {
    pub repository: Repository,
    pub cache: Cache,
    client: Client,
}

pub struct Fetched {
    /// Under which the cache has the file.
    pub commit: String,
    /// False if the cache had to do.
    pub is_online: bool,
}

impl Fetcher {
    pub fn new(repository: Repository) -> Result<Self> {
        let environment = Environment::read()?;
        let cache = Cache::new(&environment.cache, &repository.repo);
        Ok(Self { repository, cache, client: Client::new(environment) })
    }

    /// Brings `file` up to date with the repository's revision. `None` if the hub has no such file.
    pub fn latest(&self, file: &str) -> Result<Option<Fetched>> {
        let (revision, is_offline) =
            (self.repository.repo.revision(), self.client.environment.is_offline);
        // A commit never changes, and no ref is kept for one.
        if self.cache.file(revision, file).exists() {
            return Ok(Some(Fetched { commit: revision.to_owned(), is_online: !is_offline }));
        }
        let earlier = self.cache.commit_of(revision);
        let earlier = earlier.filter(|commit| self.cache.file(commit, file).exists());
        match earlier {
            _ if !is_offline => self.download(revision, file, earlier),
            Some(commit) => Ok(Some(Fetched { commit, is_online: false })),
            None => Err(Error::new(format!(
                "{}/{file} is not in the cache, and HF_HUB_OFFLINE is set",
                self.repository
            ))
            .remedy("unset HF_HUB_OFFLINE to download it")),
        }
    }

    /// `earlier` is a commit whose copy in the cache will do if the hub fails.
    pub fn download(
        &self,
        revision: &str,
        file: &str,
        earlier: Option<String>,
    ) -> Result<Option<Fetched>> {
        let name = format!("{}/{file}", self.repository);
        let url_path = self.repository.url_path(revision, file);
        let download =
            Download { client: &self.client, cache: &self.cache, url_path, file, name: &name };
        let failed = |cause: &str| Error::new(format!("cannot download {name}: {cause}"));
        let (mut failures, mut waited) = (0, Duration::ZERO);
        loop {
            let error = match download.run() {
                Ok(commit) => return Ok(Some(Fetched { commit, is_online: true })),
                Err(Failure::Missing) => return Ok(None),
                Err(Failure::Denied { status }) => {
                    return Err(failed(&format!("the hub answered with status {status}"))
                        .remedy("the repository is private, gated or misspelt")
                        .remedy("set HF_TOKEN to a token that may read it"));
                }
                Err(Failure::Lasting(error)) if error.is_cancelled() => return Err(error),
                Err(Failure::Lasting(error)) => failed(&error.to_string()),
                Err(Failure::Passing(cause)) => {
                    failures += 1;
                    if earlier.is_none() && failures < ATTEMPTS {
                        sleep(RETRY_PAUSE * failures)?;
                        continue;
                    }
                    failed(&cause).remedy(CHECK_THE_NETWORK)
                }
                Err(Failure::RateLimited { wait }) => {
                    // With no word from the hub, the time waited doubles.
                    let wait = wait.unwrap_or(waited).max(Duration::from_secs(1));
                    waited = waited.saturating_add(wait);
                    if earlier.is_none() && waited <= LONGEST_RATE_LIMIT {
                        events::note(format_args!("the hub limits requests; waiting {wait:?}"));
                        sleep(wait)?;
                        continue;
                    }
                    failed(&format!("the hub limits requests, for another {wait:?}"))
                        .remedy("run again later, or set HF_TOKEN, which raises the limit")
                }
            };
            let Some(commit) = earlier else { return Err(error) };
            let message = error.to_string();
            let cause = message.lines().next().unwrap_or_default();
            events::warn(format_args!("{cause}; using the copy in the cache"));
            return Ok(Some(Fetched { commit, is_online: false }));
        }
    }

    /// Makes `commit` the one that the revision names when there is no hub.
    pub fn adopt(&self, commit: &str) {
        let revision = self.repository.repo.revision();
        if revision != commit && self.cache.commit_of(revision).as_deref() != Some(commit) {
            // A cache that cannot be written to is still good to read.
            let _ = self.cache.set_commit(revision, commit);
        }
    }
}

fn sleep(time: Duration) -> Result<()> {
    let started = Instant::now();
    while started.elapsed() < time {
        cancellation::check()?;
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

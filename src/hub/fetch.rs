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
    pub fn new(repository: Repository, environment: Environment) -> Self {
        let cache = Cache::new(&environment.cache, &repository.repo);
        Self { repository, cache, client: Client::new(environment) }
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
        let Self { repository, cache, client } = self;
        let download = Download { client, cache, repository, file };
        let failed = |cause: &str| Error::new(format!("cannot download {download}: {cause}"));
        let (mut failures, mut waited) = (0, Duration::ZERO);
        loop {
            let error = match download.run(revision) {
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

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;
    use std::path::Path;
    use std::sync::Arc;

    use super::*;
    use crate::Cancellation;
    use crate::runtime::{Caller, Runtime};

    /// Fetches from a hub that always gives `answer`, and cancels at the first event with `phrase`.
    fn cancel_at(phrase: &'static str, answer: &'static str) -> Result<Option<Fetched>> {
        let hub = TcpListener::bind("127.0.0.1:0").unwrap();
        let cache = tempfile::tempdir().unwrap();
        let environment = Environment {
            cache: cache.path().to_owned(),
            endpoint: format!("http://{}", hub.local_addr().unwrap()),
            token: None,
            is_offline: false,
            timeout: Duration::from_secs(30),
        };
        std::thread::spawn(move || {
            for mut stream in hub.incoming().flatten() {
                BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
                let _ = stream.write_all(answer.as_bytes());
            }
        });
        let cancellation = Cancellation::new();
        let mut caller = Caller { cancellation: cancellation.clone(), ..Caller::default() };
        caller.listener = Some(Arc::new(move |event| {
            if event.to_string().contains(phrase) {
                cancellation.cancel();
            }
        }));
        let (repository, file) = Repository::parse(Path::new("hf://o/n/file"))?.unwrap();
        Runtime::start(1, caller)?.run(|| Fetcher::new(repository, environment).latest(&file))
    }

    #[test]
    fn a_download_and_a_wait_can_be_cancelled() {
        let file = "HTTP/1.1 200 -\r\nconnection: close\r\nx-repo-commit: c\r\netag: e\r\n\
                    content-length: 4\r\n\r\ntext";
        assert!(cancel_at("never said", file).is_ok_and(|fetched| fetched.is_some()));
        assert!(cancel_at("file: 4 B", file).is_err_and(|error| error.is_cancelled()));
        let limit = "HTTP/1.1 429 -\r\nconnection: close\r\nretry-after: 500\r\n\r\n";
        assert!(cancel_at("waiting", limit).is_err_and(|error| error.is_cancelled()));
    }
}

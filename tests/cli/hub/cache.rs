//! What is in the cache is not downloaded again, whoever put it there.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use super::mock::{COMMIT, Request, Response, sha256};
use super::{CORPUS, Hub, OFFLINE, REPOSITORY, corpus};

/// What `git hash-object` gives for the corpus.
const GIT_HASH: &str = "cfdbc90ef9561cdc2a3221c16d7aa84561f113c1";

#[test]
fn a_file_is_downloaded_once_and_then_needs_no_hub() {
    let hub = Hub::start(|request: &Request| match request.path().split('/').nth(1).unwrap() {
        "outage" => Response::status(503),
        "busy" => Response::status(429).with("retry-after", 500),
        _ => corpus(request),
    });
    hub.fails("o/n/de/c.tsv", OFFLINE, "HF_HUB_OFFLINE");
    hub.works("o/n/de/c.tsv", &[]);
    hub.server.take_requests();
    hub.works("o/n/de/c.tsv", &[]);
    hub.works("o/n/de/c.tsv", OFFLINE);
    hub.works(&format!("o/n@{COMMIT}/de/c.tsv"), &[]);
    assert_eq!(hub.server.take_requests(), ["head /datasets/o/n/resolve/main/de/c.tsv"]);
    let link = hub.sandbox.path(&format!("{REPOSITORY}/snapshots/{COMMIT}/de/c.tsv"));
    assert_eq!(fs::read_link(link).unwrap(), *format!("../../../blobs/{}", sha256(CORPUS)));
    for trouble in ["outage", "busy"] {
        let endpoint = format!("{}/{trouble}", hub.server.url);
        let messages = hub.works("o/n/de/c.tsv", &[("HF_ENDPOINT", &endpoint)]);
        assert!(messages.contains("copy in the cache"), "{messages}");
    }
}

#[test]
fn a_blob_of_another_commit_or_client_is_reused_unless_it_is_damaged() {
    for etag in [sha256(CORPUS), GIT_HASH.to_owned()] {
        let blob = format!("{REPOSITORY}/blobs/{etag}");
        // Each revision is a commit of its own.
        let hub = Hub::start(move |request: &Request| {
            let commit = format!("commit-{}", request.path().split('/').nth(5).unwrap());
            corpus(request).with("etag", format!("W/\"{etag}\"")).with("x-repo-commit", commit)
        });
        fs::create_dir_all(hub.sandbox.path(REPOSITORY).join("blobs")).unwrap();
        hub.sandbox.write(&blob, CORPUS);
        hub.works("o/n@v1/c.tsv", &[]);
        hub.works("o/n@v2/c.tsv", &[]);
        assert_eq!(hub.server.requests_with("get "), 0);
        hub.sandbox.write(&blob, CORPUS.to_uppercase());
        hub.works("o/n@v3/c.tsv", &[]);
        assert_eq!(hub.server.requests_with("get "), 1);
    }
}

#[test]
fn jobs_that_start_together_share_one_download_under_the_lock_of_pythons_client() {
    let hub = Hub::start(corpus);
    let locks = hub.sandbox.path("hf/hub/.locks/datasets--o--n");
    fs::create_dir_all(&locks).unwrap();
    let lock = File::create(locks.join(sha256(CORPUS) + ".lock")).unwrap();
    lock.lock().unwrap();
    let jobs = [(); 3].map(|()| {
        let mut command = hub.command("o/n/c.tsv", &[]);
        let mut job = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let message = BufReader::new(job.stderr.as_mut().unwrap()).lines().next();
        assert!(message.unwrap().unwrap().contains("waiting for another job"));
        job
    });
    lock.unlock().unwrap();
    for job in jobs {
        assert_eq!(job.wait_with_output().unwrap().stdout, CORPUS.as_bytes());
    }
    assert_eq!(hub.server.requests_with("get "), 1);
}

#[test]
fn the_hub_cannot_name_a_place_outside_the_cache() {
    for header in ["etag", "x-repo-commit"] {
        let hub = Hub::start(move |request: &Request| corpus(request).with(header, "../../out"));
        hub.fails("o/n/c.tsv", &[], "the answer has no valid");
        assert!(!hub.sandbox.path("hf").exists());
    }
}

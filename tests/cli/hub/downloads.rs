//! Downloads that break off, stall, are garbled or have to wait.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use super::mock::{COMMIT, Request, Response, sha256};
use super::{CORPUS, Hub, OFFLINE, REPOSITORY, corpus};

/// A hub whose first answer to a GET is changed by `fault`.
fn faulty_once(fault: fn(Response) -> Response) -> Hub {
    let downloads = AtomicUsize::new(0);
    Hub::start(move |request: &Request| {
        match request.is_get() && downloads.fetch_add(1, SeqCst) == 0 {
            true => fault(corpus(request)),
            false => corpus(request),
        }
    })
}

#[test]
fn a_download_that_breaks_off_or_stalls_is_resumed() {
    let broken = faulty_once(|response| response.broken_off_after(5));
    let stalled = faulty_once(|response| Response { stalls: true, ..response.broken_off_after(5) });
    for hub in [broken, stalled] {
        let messages = hub.works("o/n/c.tsv", &[("HF_HUB_DOWNLOAD_TIMEOUT", "1")]);
        assert!(messages.contains("c.tsv (22 B, resuming at 5 B)"), "{messages}");
        assert_eq!(hub.server.requests_with("range: bytes=5-\n"), 1);
        assert_eq!(hub.server.requests_with("accept-encoding: identity\n"), 4);
    }
}

#[test]
fn the_timeout_is_for_silence_and_not_for_the_whole_download() {
    let hub = faulty_once(|response| Response { pause: Duration::from_millis(60), ..response });
    hub.works("o/n/c.tsv", &[("HF_HUB_DOWNLOAD_TIMEOUT", "1")]);
    assert_eq!(hub.server.requests_with("get "), 1);
    let silent = Hub::start(|request: &Request| {
        std::thread::sleep(Duration::from_secs(60));
        corpus(request)
    });
    silent.fails("o/n/c.tsv", &[("HF_HUB_DOWNLOAD_TIMEOUT", "0.1")], "nothing came for 100ms");
}

#[test]
fn an_earlier_run_is_resumed_whatever_it_left_and_however_the_range_is_answered() {
    let whole = |_: &Request| Response::status(200).with_body(CORPUS);
    let other_range = |request: &Request| corpus(request).with("content-range", "bytes 0-16/22");
    type Answer = fn(&Request) -> Response;
    let cases: [(&str, Answer, usize); 6] = [
        ("a dog", corpus, 1),
        ("a dog", whole, 1),
        ("a dog", other_range, 2),
        ("a cat", corpus, 2),
        (CORPUS, corpus, 0),
        (&CORPUS.repeat(2), corpus, 1),
    ];
    for (part, answer, downloads) in cases {
        let hub = Hub::start(move |request: &Request| match request.is_get() {
            true => answer(request),
            false => corpus(request),
        });
        fs::create_dir_all(hub.sandbox.path(REPOSITORY).join("blobs")).unwrap();
        hub.sandbox.write(&format!("{REPOSITORY}/blobs/{}.incomplete", sha256(CORPUS)), part);
        hub.works("o/n/c.tsv", &[]);
        assert_eq!(hub.server.requests_with("get "), downloads, "{part}");
    }
}

#[test]
fn a_file_of_the_wrong_size_or_hash_never_enters_the_cache() {
    for (body, phrase) in [
        (CORPUS[..5].to_owned(), "wrong size"),
        (CORPUS.repeat(2), "wrong size"),
        (CORPUS.to_uppercase(), "wrong SHA-256"),
    ] {
        let hub = Hub::start(move |request: &Request| match request.is_get() {
            true => corpus(request).with_body(&body),
            false => corpus(request),
        });
        hub.fails("o/n/c.tsv", &[], phrase);
        hub.fails(&format!("o/n@{COMMIT}/c.tsv"), OFFLINE, "not in the cache");
        assert_eq!(fs::read_dir(hub.sandbox.path(REPOSITORY).join("blobs")).unwrap().count(), 0);
    }
}

#[test]
fn a_mirror_need_not_give_a_size_or_a_hash() {
    let hub =
        Hub::start(|request: &Request| corpus(request).without("content-length").with("etag", "1"));
    hub.works("o/n/c.tsv", &[]);
}

#[test]
fn the_size_is_said_and_held_against_the_free_disk() {
    let messages = Hub::start(corpus).works("o/n/c.tsv", &[]);
    assert!(messages.contains("downloading hf://datasets/o/n/c.tsv (22 B)"), "{messages}");
    let hub = Hub::start(|request: &Request| corpus(request).with("content-length", 10u64.pow(18)));
    hub.fails("o/n/c.tsv", &[], "it needs 1.00 EB, and the disk of");
    assert_eq!(hub.server.requests_with("get "), 0);
}

#[test]
fn a_rate_limit_is_waited_out_unless_it_is_too_long() {
    let hub = faulty_once(|_| Response::status(429).with("ratelimit", "\"resolvers\";r=0;t=2"));
    let started = Instant::now();
    assert!(hub.works("o/n/c.tsv", &[]).contains("waiting 2s"));
    assert!(started.elapsed() >= Duration::from_secs(2));
    let hub = faulty_once(|_| Response::status(429).with("retry-after", 3600));
    hub.fails("o/n/c.tsv", &[], "limits requests, for another 3600s");
}

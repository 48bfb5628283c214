//! `hf://` addresses, against a stand-in for the hub on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::support::{Outcome, Sandbox};

const CORPUS: &str = "a dog\tein Hund\nyes\tja\n";
const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";

struct Hub {
    sandbox: Sandbox,
    endpoint: String,
    /// The head of each request, in lower case.
    requests: Arc<Mutex<Vec<String>>>,
}

impl Hub {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let requests = Arc::<Mutex<Vec<String>>>::default();
        let (log, own_address) = (requests.clone(), endpoint.clone());
        std::thread::spawn(move || {
            listener.incoming().for_each(|stream| serve(stream.unwrap(), &own_address, &log));
        });
        Self { sandbox: Sandbox::new(), endpoint, requests }
    }

    fn convert(&self, address: &str, variables: &[(&str, &str)]) -> Outcome {
        let mut command = self.sandbox.command(&format!("corpus convert hf://datasets/{address}"));
        command
            .env_clear()
            .env("HF_ENDPOINT", &self.endpoint)
            .env("HF_HOME", self.sandbox.path("hf"));
        command.envs(variables.iter().copied()).output().unwrap().into()
    }

    fn requests_with(&self, phrase: &str) -> usize {
        self.requests.lock().unwrap().iter().filter(|request| request.contains(phrase)).count()
    }
}

/// The file's name says how the hub behaves.
fn serve(mut stream: TcpStream, endpoint: &str, log: &Mutex<Vec<String>>) {
    let lines = BufReader::new(&stream).lines().map_while(Result::ok).take_while(|l| !l.is_empty());
    let request = lines.map(|line| line.to_lowercase() + "\n").collect::<String>();
    log.lock().unwrap().push(request.clone());
    let (_, range) = request.split_once("range: bytes=").unwrap();
    let (start, end) = range.lines().next().unwrap().split_once('-').unwrap();
    let (start, last) = (start.parse().unwrap(), end.parse().unwrap_or(CORPUS.len() - 1));
    let mut body = &CORPUS[start..=last];
    let mut headers = format!(
        "x-repo-commit: {COMMIT}\r\netag: \"abc\"\r\ncontent-range: bytes {start}-{last}/{}\r\n",
        CORPUS.len()
    );
    let mut length = body.len();
    let status = match request.split(' ').nth(1).unwrap().rsplit('/').next().unwrap() {
        "missing.tsv" => 404,
        "private.tsv" if !request.contains("authorization: bearer made-up") => 401,
        "large.tsv" => {
            headers += &format!("location: {endpoint}/storage/blob\r\nx-linked-etag: \"def\"\r\n");
            302
        }
        _ if request.contains("/outage/") => 503,
        "flaky.tsv" if start == 0 && length > 1 => {
            body = &body[..5];
            206
        }
        "short.tsv" if length > 1 => {
            (body, length) = (&body[..5], 5);
            206
        }
        _ => 206,
    };
    let head = format!("HTTP/1.1 {status} -\r\nconnection: close\r\ncontent-length: {length}\r\n");
    let _ = stream.write_all(format!("{head}{headers}\r\n{body}").as_bytes());
}

#[track_caller]
fn assert_fails(outcome: Outcome, phrase: &str) {
    assert!(outcome.status != Some(0) && outcome.stderr.contains(phrase), "{}", outcome.stderr);
}

#[test]
fn a_file_is_downloaded_once_into_the_standard_cache_and_then_needs_no_hub() {
    let hub = Hub::start();
    assert_fails(hub.convert("o/n/de/c.tsv", &[("HF_HUB_OFFLINE", "1")]), "HF_HUB_OFFLINE");
    for _ in 0..2 {
        assert_eq!(hub.convert("o/n/de/c.tsv", &[]).stdout, CORPUS);
    }
    assert_eq!(hub.requests_with("bytes=0-\n"), 1);
    assert_eq!(
        hub.sandbox.read(&format!("hf/hub/datasets--o--n/snapshots/{COMMIT}/de/c.tsv")),
        CORPUS
    );
    assert_eq!(hub.convert("o/n/de/c.tsv", &[("HF_HUB_OFFLINE", "1")]).stdout, CORPUS);
    assert_eq!(hub.convert(&format!("o/n@{COMMIT}/de/c.tsv"), &[]).stdout, CORPUS);
    assert_eq!(hub.requests_with("get "), hub.requests_with("/datasets/o/n/resolve/main/de/c.tsv"));
    let outage =
        hub.convert("o/n/de/c.tsv", &[("HF_ENDPOINT", &format!("{}/outage", hub.endpoint))]);
    assert!(outage.stdout == CORPUS && outage.stderr.contains("copy in the cache"));
}

#[test]
fn revisions_redirects_tokens_and_the_cache_variable_are_honoured() {
    let hub = Hub::start();
    assert_eq!(hub.convert("o/n@refs/convert/parquet/large.tsv", &[]).stdout, CORPUS);
    assert!(hub.requests_with("/resolve/refs%2fconvert%2fparquet/large.tsv") > 0);
    assert_fails(hub.convert("o/n/private.tsv", &[]), "HF_TOKEN");
    let variables = [("HF_TOKEN", "made-up"), ("HF_HUB_CACHE", "elsewhere")];
    assert_eq!(hub.convert("o/n/private.tsv", &variables).stdout, CORPUS);
    assert_eq!(hub.sandbox.read("elsewhere/datasets--o--n/refs/main"), COMMIT);
}

#[test]
fn a_broken_download_is_resumed_and_a_short_one_is_never_used() {
    let hub = Hub::start();
    assert_fails(hub.convert("o/n/short.tsv", &[]), "wrong size");
    assert_fails(hub.convert("o/n/short.tsv", &[("HF_HUB_OFFLINE", "1")]), "not in the cache");
    assert_eq!(hub.convert("o/n/flaky.tsv", &[]).stdout, CORPUS);
    assert_eq!(hub.requests_with("bytes=5-\n"), 1);
}

#[test]
fn wrong_addresses_are_named() {
    let hub = Hub::start();
    assert_fails(hub.convert("o/n/missing.tsv", &[]), "no file hf://datasets/o/n/missing.tsv");
    for address in ["o", "o/n", "o/n/../c.tsv", "o/n@/c.tsv"] {
        assert_fails(hub.convert(address, &[]), "hf://datasets/ORG/NAME/FILE");
    }
}

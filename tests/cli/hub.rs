//! `hf://` addresses, against stand-ins for the hub on loopback.

mod cache;
mod certificate;
mod downloads;
pub mod mock;
mod network;

use std::process::Command;

use crate::support::{Outcome, Sandbox};
use mock::{COMMIT, Handler, Request, Response, Server};

const CORPUS: &str = "a dog\tein Hund\nyes\tja\n";
const OFFLINE: &[(&str, &str)] = &[("HF_HUB_OFFLINE", "1")];
/// The cache's folder for `hf://datasets/o/n`.
const REPOSITORY: &str = "hf/hub/datasets--o--n";

fn corpus(request: &Request) -> Response {
    Response::file(request, CORPUS)
}

/// A hub, and a user of it whose cache starts empty.
struct Hub {
    server: Server,
    sandbox: Sandbox,
}

impl Hub {
    fn start(handler: impl Handler) -> Self {
        Self::at(Server::http("127.0.0.1", handler))
    }

    fn at(server: Server) -> Self {
        Self { server, sandbox: Sandbox::new() }
    }

    fn command(&self, address: &str, variables: &[(&str, &str)]) -> Command {
        let mut command = self.sandbox.command(&format!("corpus convert hf://datasets/{address}"));
        command.env_clear().env("HF_ENDPOINT", &self.server.url).env("HF_HOME", "hf");
        command.envs(variables.iter().copied());
        command
    }

    /// Expects the corpus, and returns the messages.
    #[track_caller]
    fn works(&self, address: &str, variables: &[(&str, &str)]) -> String {
        let outcome = Outcome::from(self.command(address, variables).output().unwrap());
        assert_eq!(outcome.stdout, CORPUS, "{}", outcome.stderr);
        outcome.stderr
    }

    /// Expects a message that holds `phrase`, and returns all of it.
    #[track_caller]
    fn fails(&self, address: &str, variables: &[(&str, &str)], phrase: &str) -> String {
        let Outcome { status, stderr, .. } =
            self.command(address, variables).output().unwrap().into();
        assert!(matches!(status, Some(1 | 2)) && stderr.contains(phrase), "{stderr}");
        stderr
    }
}

#[test]
fn revisions_and_names_are_encoded_in_the_url_and_not_in_the_cache() {
    let hub = Hub::start(corpus);
    hub.works("o/n@refs/convert/parquet/größe#1.tsv", &[]);
    assert_eq!(
        hub.server.take_requests()[0],
        "head /datasets/o/n/resolve/refs%2fconvert%2fparquet/gr%c3%b6%c3%9fe%231.tsv"
    );
    assert_eq!(hub.sandbox.read(&format!("{REPOSITORY}/snapshots/{COMMIT}/größe#1.tsv")), CORPUS);
}

#[test]
fn a_private_file_needs_a_token() {
    let hub = Hub::start(|request: &Request| match request.has("authorization: bearer made-up") {
        true => corpus(request),
        false => Response::status(401),
    });
    hub.fails("o/n/c.tsv", &[], "set HF_TOKEN");
    hub.fails("o/n/c.tsv", &[("HF_TOKEN", "two\nlines")], "check HF_TOKEN");
    hub.works("o/n/c.tsv", &[("HF_TOKEN", "made-up"), ("HF_HUB_CACHE", "elsewhere")]);
    assert_eq!(hub.sandbox.read("elsewhere/datasets--o--n/refs/main"), COMMIT);
}

#[test]
fn wrong_addresses_are_named() {
    let hub = Hub::start(|_: &Request| Response::status(404));
    hub.fails("o/n/missing.tsv", &[], "no file hf://datasets/o/n/missing.tsv");
    for address in ["o", "o/n", "o/n/../c.tsv", "o/n@/c.tsv"] {
        hub.fails(address, &[], "hf://datasets/ORG/NAME/FILE");
    }
    hub.fails("o/n/c.tsv", &[("HF_ENDPOINT", "no scheme")], "HF_ENDPOINT is not a URL");
}

#[test]
#[ignore = "needs the hub and Python's huggingface_hub"]
fn a_file_of_the_real_hub_comes_into_an_empty_cache_that_python_shares() {
    let sandbox = Sandbox::new();
    let vertere = |file: &str| {
        let address = format!("hf://google-t5/t5-small/{file}");
        let mut command =
            sandbox.command(&format!("evaluate {address} --ref {address} --corpus-format lines"));
        let outcome = Outcome::from(command.env("HF_HUB_CACHE", "cache").output().unwrap());
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
        outcome.stderr
    };
    let python = |file: &str, is_offline: &str| {
        let script = format!(
            "from huggingface_hub import hf_hub_download\n\
             print(open(hf_hub_download('google-t5/t5-small', '{file}')).read())"
        );
        let mut command =
            Command::new(std::env::var("VERTERE_PYTHON").expect("set VERTERE_PYTHON"));
        command.env("HF_HUB_CACHE", sandbox.path("cache")).env("HF_HUB_OFFLINE", is_offline);
        let outcome = Outcome::from(command.args(["-c", &script]).output().unwrap());
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
        outcome.stdout
    };
    assert!(vertere("config.json").contains("downloading"));
    assert!(python("config.json", "1").contains("translate English to German"));
    python("generation_config.json", "0");
    assert!(!vertere("generation_config.json").contains("downloading"));
}

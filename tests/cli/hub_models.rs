//! Models under `hf://` addresses, against a stand-in for the hub on loopback.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use crate::hub::mock::{Request, Response, Server};
use crate::marian;
use crate::support::{Outcome, Sandbox};

#[derive(Clone, Copy, Default, PartialEq)]
enum Weights {
    #[default]
    Whole,
    BrokenOff,
    Garbled,
}

#[derive(Default)]
struct State {
    weights: Weights,
    has_new_commit: bool,
}

/// Serves the sandbox's folder `NAME` as the repository `o/NAME`.
struct Hub {
    sandbox: Sandbox,
    server: Server,
    state: Arc<Mutex<State>>,
}

impl Hub {
    fn start() -> Self {
        let sandbox = Sandbox::new();
        marian::write(&sandbox.path("opus"), &[]);
        sandbox.write("in", "one two\n");
        let state = Arc::<Mutex<State>>::default();
        let (root, shared) = (sandbox.path(""), state.clone());
        let handler = move |request: &Request| serve(request, &root, &shared.lock().unwrap());
        Self { sandbox, server: Server::http("127.0.0.1", handler), state }
    }

    fn translate(&self, name: &str, variables: &[(&str, &str)]) -> Outcome {
        let mut command =
            self.sandbox.command(&format!("translate --input in --model hf://o/{name}"));
        command.env_clear().env("HF_ENDPOINT", &self.server.url).env("HF_HOME", "hf");
        command.envs(variables.iter().copied()).output().unwrap().into()
    }

    #[track_caller]
    fn fails(&self, name: &str, variables: &[(&str, &str)], phrase: &str) {
        let Outcome { status, stderr, .. } = self.translate(name, variables);
        assert!(status == Some(1) && stderr.contains(phrase), "{stderr}");
    }

    #[track_caller]
    fn works(&self, name: &str, variables: &[(&str, &str)]) {
        let local = self.sandbox.succeeds("translate --input in --model opus").stdout;
        let Outcome { stdout, stderr, .. } = self.translate(name, variables);
        assert_eq!(stdout, local, "{stderr}");
    }
}

fn serve(request: &Request, root: &Path, state: &State) -> Response {
    let parts: Vec<&str> = request.path().split('/').collect();
    let file: PathBuf = [parts[2]].iter().chain(&parts[5..]).collect();
    let Ok(content) = std::fs::read(root.join(&file)) else { return Response::status(404) };
    // An etag that is no known hash, so that a garbled file gets as far as the model.
    let response = Response::file(request, &content)
        .with("etag", format!("\"{:x}\"", xxhash_rust::xxh3::xxh3_64(&content)))
        .with("x-repo-commit", if state.has_new_commit { "decade" } else { "c0ffee" });
    let length = response.body.len();
    match state.weights {
        _ if !request.path().ends_with("tensors") => response,
        Weights::Whole => response,
        Weights::BrokenOff => response.broken_off_after(length / 4),
        Weights::Garbled => response.with_body(vec![0; length]),
    }
}

const OFFLINE: &[(&str, &str)] = &[("HF_HUB_OFFLINE", "1")];

#[test]
fn a_model_is_downloaded_once_and_then_costs_one_look_at_its_config() {
    let hub = Hub::start();
    hub.fails("opus", OFFLINE, "HF_HUB_OFFLINE");
    hub.works("opus@v2", &[]);
    let requests = hub.server.take_requests();
    assert!(requests[1..].iter().all(|request| request.contains("/c0ffee/")), "{requests:?}");
    hub.works("opus@v2", &[]);
    hub.works("opus@v2", OFFLINE);
    hub.works("opus@c0ffee", &[]);
    assert_eq!(hub.server.take_requests(), ["head /o/opus/resolve/v2/config.json"]);
}

#[test]
fn our_own_models_load_from_a_folder_of_a_repository() {
    let hub = Hub::start();
    hub.sandbox.succeeds("export --model opus --format f16 --out ours/half");
    let local = hub.sandbox.succeeds("translate --input in --model ours/half").stdout;
    assert_eq!(hub.translate("ours/half", &[]).stdout, local);
}

#[test]
fn a_model_in_shards_is_downloaded_with_no_file_that_it_does_not_need() {
    let hub = Hub::start();
    let tuned = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/format-2/pretrained-t5");
    let mut export = hub.sandbox.command("export --format transformers --out t5 --model");
    assert!(export.arg(tuned).output().unwrap().status.success());
    hub.sandbox.succeeds("export --model t5 --format f16 --out ours");
    hub.sandbox.write("in", ">>de<< Three two.\n");

    let whole = std::fs::read(hub.sandbox.path("t5/model.safetensors")).unwrap();
    let tensors = safetensors::SafeTensors::deserialize(&whole).unwrap().tensors();
    let mut holders = serde_json::Map::new();
    for (shard, part) in ["a.safetensors", "b.safetensors"].into_iter().zip(tensors.chunks(20)) {
        holders.extend(part.iter().map(|(name, _)| (name.clone(), shard.into())));
        hub.sandbox
            .write(&format!("t5/{shard}"), safetensors::serialize(part.to_vec(), None).unwrap());
    }
    std::fs::remove_file(hub.sandbox.path("t5/model.safetensors")).unwrap();
    let index = serde_json::json!({"weight_map": holders}).to_string();
    hub.sandbox.write("t5/model.safetensors.index.json", index);
    hub.sandbox.write("t5/spiece.model", "tokenizer.json is enough");

    for (name, variables) in [("t5", &[][..]), ("t5", OFFLINE), ("ours", &[])] {
        let Outcome { stdout, stderr, .. } = hub.translate(name, variables);
        assert_eq!(stdout, "Zwei drei.\n", "{stderr}");
    }
    assert_eq!(hub.server.requests_with("t5/resolve/c0ffee/spiece.model"), 0);
    assert!(hub.server.requests_with("t5/resolve/c0ffee/b.safetensors") > 0);
}

#[test]
fn missing_files_are_named() {
    let hub = Hub::start();
    hub.fails("absent", &[], "no model hf://o/absent");
    for (name, phrase) in [
        ("target.spm", "has no target.spm"),
        ("model.safetensors", "has no model.safetensors or pytorch_model.bin"),
    ] {
        marian::write(&hub.sandbox.path(name), &[]);
        std::fs::remove_file(hub.sandbox.path(name).join(name)).unwrap();
        hub.fails(name, &[], phrase);
    }
}

#[test]
fn a_broken_download_fails_and_is_never_used() {
    let hub = Hub::start();
    hub.state.lock().unwrap().weights = Weights::BrokenOff;
    hub.fails("opus", &[], "cannot download hf://o/opus/model.safetensors");
    hub.fails("opus", OFFLINE, "not in the cache");
    hub.state.lock().unwrap().weights = Weights::Whole;
    hub.works("opus", &[]);
}

#[test]
fn a_garbled_download_is_mended_as_its_error_says() {
    let hub = Hub::start();
    hub.state.lock().unwrap().weights = Weights::Garbled;
    hub.fails("opus", &[], "delete that file");
    hub.state.lock().unwrap().weights = Weights::Whole;
    let file = "hf/hub/models--o--opus/snapshots/c0ffee/model.safetensors";
    std::fs::remove_file(hub.sandbox.path(file)).unwrap();
    hub.works("opus", &[]);
}

#[test]
fn a_failed_update_leaves_the_old_commit_for_offline_use() {
    let hub = Hub::start();
    let commit = || hub.sandbox.read("hf/hub/models--o--opus/refs/main");
    hub.works("opus", &[]);
    *hub.state.lock().unwrap() = State { weights: Weights::BrokenOff, has_new_commit: true };
    hub.fails("opus", &[], "cannot download hf://o/opus/model.safetensors");
    hub.works("opus", OFFLINE);
    assert_eq!(commit(), "c0ffee");
    hub.state.lock().unwrap().weights = Weights::Whole;
    hub.works("opus", &[]);
    assert_eq!(commit(), "decade");
}

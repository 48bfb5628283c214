//! Runs that are stopped, killed, starved of disk or resumed wrongly, and damaged models.
#![cfg(unix)]

use std::io::Read;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};

use crate::support::{Outcome, Sandbox};
use crate::toy::{self, TRAIN, json_lines, weights};

const CHECKPOINT: &str = "run/checkpoint.safetensors";

fn start(sandbox: &Sandbox, arguments: &str) -> Child {
    sandbox.command(arguments).stderr(Stdio::piped()).spawn().unwrap()
}

fn wait_until(child: &mut Child, mut has_happened: impl FnMut() -> bool) {
    let started = Instant::now();
    while !has_happened() {
        if child.try_wait().unwrap().is_some() || started.elapsed() > Duration::from_secs(300) {
            let mut stderr = String::new();
            child
                .kill()
                .and_then(|()| child.stderr.take().unwrap().read_to_string(&mut stderr))
                .unwrap();
            panic!("the run ended or hung:\n{stderr}");
        }
        std::thread::sleep(Duration::from_micros(100));
    }
}

/// The last step in the log, which may be in the middle of a write.
fn logged_step(sandbox: &Sandbox) -> u64 {
    let log = std::fs::read_to_string(sandbox.path("run/log.jsonl")).unwrap_or_default();
    let step = |line| serde_json::from_str::<serde_json::Value>(line).ok()?["step"].as_u64();
    log.lines().rev().find_map(step).unwrap_or(0)
}

/// The checkpoint's weights, average and moments, without the header that holds timings.
fn checkpoint_values(sandbox: &Sandbox, run: &str) -> Vec<u8> {
    let bytes = std::fs::read(sandbox.path(run).join("checkpoint.safetensors")).unwrap();
    bytes[8 + u64::from_le_bytes(bytes[..8].try_into().unwrap()) as usize..].to_vec()
}

fn assert_same_run(sandbox: &Sandbox) {
    assert!(weights(sandbox, "run") == weights(sandbox, "unbroken"));
    assert!(checkpoint_values(sandbox, "run") == checkpoint_values(sandbox, "unbroken"));
    let untimed_log = |run: &str| {
        let mut rows = json_lines(&sandbox.read(&format!("{run}/log.jsonl")));
        rows.iter_mut().for_each(|row| row["train_seconds"] = 0.into());
        rows
    };
    assert_eq!(untimed_log("run"), untimed_log("unbroken"));
}

#[test]
fn a_signal_saves_and_the_resumed_run_is_the_same_bit_for_bit() {
    for arch in ["transformer", "rnn"] {
        let sandbox = toy::sandbox(arch);
        let train =
            format!("{TRAIN} --max-steps 300 --set train.log_every=7 --set text.bpe_dropout=0.02");
        sandbox.succeeds(&format!("{train} --out unbroken"));
        for (signal, step) in [("-INT", 1), ("-TERM", 70)] {
            let mut child = start(&sandbox, &format!("{train} --out run --resume"));
            wait_until(&mut child, || logged_step(&sandbox) >= step);
            // Twice, as `timeout` sends it.
            let id = child.id().to_string();
            Command::new("kill").args([signal, &id, &id]).status().unwrap();
            let Outcome { status, stderr, .. } = child.wait_with_output().unwrap().into();
            assert!(status == Some(130) && stderr.contains("--resume"), "{stderr}");
            sandbox.succeeds("translate --model run --input test.en --beam 1");
        }
        sandbox.succeeds("train --out run --resume --threads 2");
        assert_same_run(&sandbox);
        assert!(sandbox.succeeds("train --out run --resume").stderr.contains("finished already"));
    }
}

#[test]
fn twenty_kills_change_nothing() {
    let sandbox = toy::sandbox("transformer");
    let often =
        "--set train.log_every=1 --set train.checkpoint_every=3 --set train.validate_every=25";
    let train = format!("{TRAIN} --max-steps 400 --set train.patience=0 {often}");
    sandbox.succeeds(&format!("{train} --out unbroken"));
    let draft = sandbox.path(&format!("{CHECKPOINT}.partial"));
    let (mut random, mut cut_writes) = (rand::rngs::StdRng::seed_from_u64(9), 0);
    for kill in 0..20 {
        let step = logged_step(&sandbox) + random.random_range(1..10);
        let mut child = start(&sandbox, &format!("{train} --out run --resume"));
        if kill % 5 == 0 {
            // Anywhere in its preparation.
            std::thread::sleep(Duration::from_micros(random.random_range(0..30_000)));
        } else {
            wait_until(&mut child, || logged_step(&sandbox) >= step);
            wait_until(&mut child, || kill % 2 == 0 || draft.exists());
        }
        child.kill().unwrap();
        child.wait().unwrap();
        cut_writes += usize::from(draft.exists());
    }
    assert!(cut_writes > 0, "no kill fell inside a checkpoint's write");
    sandbox.succeeds(&format!("{train} --out run --resume"));
    assert_same_run(&sandbox);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_leaves_the_last_checkpoint_whole() {
    let sandbox = toy::sandbox("transformer");
    sandbox.succeeds(&format!("{TRAIN} --out run --max-steps 5"));
    let before = std::fs::read(sandbox.path(CHECKPOINT)).unwrap();
    // Every write to this device fails as on a full disk.
    std::os::unix::fs::symlink("/dev/full", sandbox.path(&format!("{CHECKPOINT}.partial")))
        .unwrap();
    sandbox.fails(
        "train --out run --resume --max-steps 9",
        1,
        &["checkpoint.safetensors", "free some space"],
    );
    assert!(std::fs::read(sandbox.path(CHECKPOINT)).unwrap() == before);
    assert!(sandbox.succeeds("train --out run --resume").stderr.contains("resuming after step 5"));
    assert_eq!(logged_step(&sandbox), 9);
}

#[test]
fn a_folder_in_use_or_with_a_run_is_refused() {
    let sandbox = toy::sandbox("rnn");
    let mut child = start(&sandbox, &format!("{TRAIN} --out run --max-steps 100000"));
    wait_until(&mut child, || logged_step(&sandbox) > 0);
    let refusals = ["", "--resume", "--overwrite"]
        .map(|flag| sandbox.run(&format!("{TRAIN} --out run {flag}")));
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(
        refusals
            .iter()
            .all(|outcome| outcome.status == Some(1) && outcome.stderr.contains("in use"))
    );
    sandbox.fails(
        &format!("{TRAIN} --out run --max-steps 1"),
        1,
        &["earlier run", "--resume", "--overwrite"],
    );
    sandbox.succeeds(&format!("{TRAIN} --out run --max-steps 1 --overwrite"));
    sandbox.fails(&format!("{TRAIN} --out run/model"), 1, &["holds a model"]);
}

#[test]
fn resuming_with_other_data_or_settings_says_what_differs() {
    let sandbox = toy::sandbox("rnn");
    sandbox.succeeds(&format!("{TRAIN} --out run --max-steps 2"));
    let resume = format!("{TRAIN} --out run --resume");
    sandbox.fails(
        &format!("{resume} --set rnn.hidden=8 --seed 5"),
        2,
        &["rnn.hidden was 24, and is now 8", "seed was 1"],
    );
    sandbox.fails(
        &format!("{resume} --train test.en test.de"),
        1,
        &["training corpus", "had 1412 pairs, and now has 40"],
    );
    sandbox.write("valid.de", sandbox.read("valid.de").replacen("eins", "zwei", 1));
    sandbox.fails(&resume, 1, &["validation corpus", "text has changed"]);
}

#[test]
fn a_loss_that_is_not_finite_stops_the_run_and_keeps_the_model() {
    let sandbox = toy::sandbox("transformer");
    sandbox.succeeds(&format!("{TRAIN} --out run --max-steps 3"));
    let best = weights(&sandbox, "run");
    sandbox.write(
        "run/config.toml",
        sandbox.read("run/config.toml").replace("learning_rate = 0.015", "learning_rate = 1e30"),
    );
    sandbox.fails(
        "train --out run --resume --max-steps 50",
        1,
        &["not finite at step 5", "best model so far is kept"],
    );
    assert!(weights(&sandbox, "run") == best);
}

#[test]
fn a_damaged_or_mismatched_model_is_named_as_such() {
    let sandbox = toy::sandbox("transformer");
    sandbox.succeeds(&format!("{TRAIN} --out run --max-steps 1 --set text.vocabulary=280"));
    sandbox.succeeds(&format!(
        "{TRAIN} --out wider --max-steps 1 --set text.vocabulary=280 --set transformer.width=16"
    ));
    sandbox.succeeds(&format!(
        "{TRAIN} --out english --max-steps 1 --set text.vocabulary=280 --train train.en train.en"
    ));
    let file = |name: &str| std::fs::read(sandbox.path(name)).unwrap();
    let edited =
        |from: &str, to: &str| sandbox.read("run/model/config.json").replace(from, to).into_bytes();
    let mut flipped = weights(&sandbox, "run");
    *flipped.last_mut().unwrap() ^= 1;
    for (name, content, phrase) in [
        ("model.safetensors", weights(&sandbox, "run")[..9000].to_vec(), "cut short"),
        ("model.safetensors", Vec::new(), "cut short"),
        ("model.safetensors", flipped, "checksum"),
        ("model.safetensors", weights(&sandbox, "wider"), "does not match the model's settings"),
        (
            "config.json",
            edited("\"heads\": 2", "\"heads\": 4"),
            "does not match the model's settings",
        ),
        ("model.safetensors", weights(&sandbox, "english"), "does not match the tokenizer"),
        ("tokenizer.json", file("run/model/tokenizer.json")[..500].to_vec(), "damaged"),
        ("config.json", edited("\"heads\": 2", "\"heads\": 0"), "damaged"),
        ("config.json", edited("\"format_version\": 2", "\"format_version\": 3"), "newer release"),
    ] {
        let path = format!("run/model/{name}");
        let whole = file(&path);
        sandbox.write(&path, content);
        sandbox.fails(
            "translate --model run --input test.en",
            1,
            &[if phrase.contains("match") { "model.safetensors" } else { name }, phrase],
        );
        sandbox.write(&path, whole);
    }
    sandbox.write(CHECKPOINT, &file(CHECKPOINT)[..100]);
    sandbox.fails(
        "train --out run --resume --max-steps 2",
        1,
        &["checkpoint.safetensors", "cut short"],
    );
}

#[test]
fn a_model_or_a_strangers_files_are_never_replaced_unasked() {
    let sandbox = toy::sandbox("rnn");
    sandbox.succeeds(&format!("{TRAIN} --out run --max-steps 2"));
    let model = weights(&sandbox, "run");
    std::fs::remove_file(sandbox.path(CHECKPOINT)).unwrap();
    sandbox.fails("train --out run --resume --max-steps 5", 1, &["is missing", "--init"]);
    assert!(weights(&sandbox, "run") == model);

    sandbox.write("config.toml", sandbox.read("toy.toml"));
    sandbox.fails("train config.toml --out . --overwrite", 1, &["is not a run", "config.toml"]);
    assert_eq!(sandbox.read("config.toml"), sandbox.read("toy.toml"));
}

#[test]
fn an_extended_run_goes_on_validating() {
    let sandbox = toy::sandbox("transformer");
    sandbox.succeeds(&format!("{TRAIN} --out run --max-steps 10"));
    sandbox.succeeds("train --out run --resume --max-steps 70");
    let log = json_lines(&sandbox.read("run/log.jsonl"));
    let validated = log.iter().filter(|row| row.get("valid_bleu").is_some());
    assert_eq!(
        validated.map(|row| row["step"].as_u64().unwrap()).collect::<Vec<_>>(),
        [10, 60, 70]
    );
}

#[test]
fn writing_through_a_link_keeps_the_link() {
    let sandbox = toy::sandbox("rnn");
    sandbox.write("real.tsv", "");
    std::os::unix::fs::symlink("real.tsv", sandbox.path("link.tsv")).unwrap();
    sandbox.succeeds("corpus convert test.en test.de -o link.tsv");
    assert!(sandbox.path("link.tsv").is_symlink() && sandbox.read("real.tsv").contains("eins"));
}

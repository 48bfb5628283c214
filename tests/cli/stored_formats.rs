//! Models and a checkpoint in each format version, with what they gave when they were made. Every
//! release must open them, so a failure here is mended in the code and never in `tests/format-*`.

use std::path::Path;

use crate::support::Sandbox;
use crate::toy::json_lines;

fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy_folder(&entry.path(), &to.join(entry.file_name())),
            false => drop(std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

pub fn fixtures(version: u32) -> Sandbox {
    let sandbox = Sandbox::new();
    copy_folder(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/format-{version}")),
        &sandbox.path(""),
    );
    sandbox
}

fn assert_translates_as_recorded(sandbox: &Sandbox, model: &str) {
    let found = json_lines(
        &sandbox.succeeds(&format!("translate --model {model} --input test.en --n-best 1")).stdout,
    );
    let recorded = json_lines(&sandbox.read(&format!("{model}.expected.jsonl")));
    assert_eq!(found.len(), recorded.len());
    let score = |line: &serde_json::Value| line["hypotheses"][0]["score"].as_f64().unwrap();
    for (found, recorded) in found.iter().zip(&recorded) {
        assert_eq!(found["text"], recorded["text"], "{model}");
        assert!((score(found) - score(recorded)).abs() < 1e-3, "{model}: {found} {recorded}");
    }
}

#[test]
fn a_model_of_each_architecture_translates_as_it_did() {
    let sandbox = fixtures(1);
    for model in ["transformer", "rnn", "phrase"] {
        assert_translates_as_recorded(&sandbox, model);
    }
}

#[test]
fn a_reordering_model_orders_as_it_did() {
    let sandbox = fixtures(1);
    let found = sandbox.succeeds("reorder apply --model reorder.json test.en.conllu").stdout;
    assert_eq!(found, sandbox.read("reorder.expected.txt"));
}

#[test]
fn an_interrupted_run_ends_as_it_would_have() {
    let sandbox = fixtures(1);
    let stderr = sandbox.succeeds("train --out run --resume --threads 1").stderr;
    assert!(stderr.contains("resuming after step 30"), "{stderr}");
    assert_translates_as_recorded(&sandbox, "run");
}

/// Its corpus has near-copies, too few pairs to hold out and a header that was read as a pair.
#[test]
fn a_run_goes_on_under_the_rules_that_it_began_with() {
    let sandbox = fixtures(1);
    let stderr = sandbox.succeeds("train --out held-out --resume --threads 1").stderr;
    assert!(stderr.contains("resuming after step 30"), "{stderr}");
    assert_translates_as_recorded(&sandbox, "held-out");
    let stderr = sandbox.succeeds("train --out held-out --resume --threads 1").stderr;
    assert!(stderr.contains("raise --max-steps, which is 36"), "{stderr}");
}

#[test]
fn the_config_of_an_earlier_run_gives_the_model_that_it_gave() {
    for run in ["run", "held-out"] {
        let sandbox = fixtures(1);
        sandbox.write("earlier.toml", sandbox.read(&format!("{run}/config.toml")));
        sandbox.succeeds(&format!("train earlier.toml --out {run} --overwrite --threads 1"));
        assert_translates_as_recorded(&sandbox, run);
    }
}

#[test]
fn a_model_with_each_feature_of_version_2_translates_as_it_did() {
    let sandbox = fixtures(2);
    for model in ["conv-f16-tags", "sentencepiece-swish", "compression", "hiero-labels", "direct"] {
        assert_translates_as_recorded(&sandbox, model);
    }
    for family in ["t5", "nllb", "bart"] {
        assert_translates_as_recorded(&sandbox, &format!("pretrained-{family}"));
    }
}

#[test]
fn a_model_with_factors_and_context_translates_as_it_did() {
    let sandbox = fixtures(2);
    std::fs::rename(sandbox.path("test.factored"), sandbox.path("test.en")).unwrap();
    assert_translates_as_recorded(&sandbox, "factors-context");
    let notes =
        sandbox.succeeds("translate --model factors-context --input test.en --context 1").stderr;
    assert!(!notes.contains("was trained with"), "{notes}");
}

#[test]
fn a_readers_saved_choices_count_as_they_did() {
    let sandbox = fixtures(1);
    let printed = sandbox
        .succeeds("evaluate judged.a judged.b --ref judged.a --judgements judgements.json")
        .stdout;
    assert!(printed.contains("judged.a wins 11, judged.b wins 0, 1 tie"), "{printed}");
}

#[test]
fn a_run_with_lora_goes_on_from_a_model_that_has_moved() {
    let sandbox = fixtures(2);
    let outcome = sandbox.succeeds("train --out lora --resume --init pretrained-t5 --threads 1");
    assert!(outcome.stderr.contains("resuming after step 10"), "{}", outcome.stderr);
    assert_translates_as_recorded(&sandbox, "lora");
}

#[test]
fn a_model_that_version_1_can_express_is_written_as_it_was() {
    let sandbox = fixtures(1);
    let before = sandbox.read("transformer/config.json");
    sandbox.succeeds("train --out run --resume --threads 1");
    assert_eq!(sandbox.read("run/model/config.json"), before);
}

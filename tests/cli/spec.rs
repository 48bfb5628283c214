//! A Transformer with a spec, from its config through training, resuming and fine-tuning.

use crate::toy::{self, TRAIN};

const RELATIVE: &str = "[transformer.spec]\nnorm_kind = 'rms'\nlinear_bias = false\nhead_size = 8\n\
                        positions = { relative = { buckets = 8, max_distance = 20 } }\n";
const LEARNED: &str = "--set transformer.spec.positions={learned={rows=18,offset=2}}";

#[test]
fn a_spec_lasts_through_resuming_and_fine_tuning() {
    let sandbox = toy::sandbox("transformer");
    sandbox.write("toy.toml", sandbox.read("toy.toml") + RELATIVE);
    sandbox.succeeds(&format!("{TRAIN} --max-steps 2 --out run"));
    let resumed = sandbox.succeeds("train --out run --resume --max-steps 3").stderr;
    assert!(resumed.contains("resuming after step 2"), "{resumed}");
    let tune = "train --init run --train valid.en valid.de --valid test.en test.de --out tuned";
    sandbox.succeeds(&format!("{tune} --max-steps 1"));
    sandbox.succeeds(&format!("{tune} --max-steps 2 --resume"));

    let [run, tuned]: [serde_json::Value; 2] = ["run", "tuned"].map(|run| {
        serde_json::from_str(&sandbox.read(&format!("{run}/model/config.json"))).unwrap()
    });
    assert_eq!(run["transformer"]["spec"]["positions"]["relative"]["buckets"], 8);
    assert_eq!(tuned["transformer"]["spec"], run["transformer"]["spec"]);
    assert_eq!(tuned["requires"][0], "spec");

    let other = "--set transformer.spec.norm_kind=layer";
    sandbox.fails(&format!("{tune} --overwrite {other}"), 2, &["spec.norm_kind", "the model's"]);
    sandbox.fails(&format!("train --out run --resume {other}"), 2, &["spec.norm_kind was"]);
    sandbox.fails("export --model run --format ctranslate2 --out served", 2, &["with a spec"]);
    assert!(!sandbox.path("served").exists());
}

#[test]
fn learned_positions_bound_the_sentences() {
    let sandbox = toy::sandbox("transformer");
    let train = format!("{TRAIN} {LEARNED} --max-steps 1 --out run");
    sandbox.fails(&train, 2, &["data.max_tokens", "at most 13"]);
    sandbox.succeeds(&format!("{train} --set data.max_tokens=13"));
    sandbox.write("long.en", "one two three four ".repeat(20) + "\n");
    let output = sandbox.succeeds("translate --model run --input long.en --min-length 100").stdout;
    assert_eq!(output.lines().count(), 1);
}

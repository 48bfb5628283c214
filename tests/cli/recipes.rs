//! Back-translation, distillation, reranking and fine-tuning as steps of an experiment.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::{Outcome, Sandbox};
use crate::toy;

const SHARED: &str = "[data]\ntrain = ['train.en', 'train.de']\nvalid = ['valid.en', 'valid.de']\n\
    test = ['test.en', 'test.de']\n";
const RUN: &str = "experiment x.toml --threads 2";

/// `mono.de` holds German that the parallel text does not.
fn sandbox() -> Sandbox {
    let sandbox = toy::sandbox("transformer");
    toy::write_pairs(&sandbox, "mono", 1500..1700);
    sandbox
}

fn write_system(sandbox: &Sandbox, keys: &str) {
    sandbox
        .write("x.toml", format!("{SHARED}[[system]]\nname = 's'\nconfig = 'toy.toml'\n{keys}\n"));
}

fn json(sandbox: &Sandbox, name: &str) -> Value {
    serde_json::from_str(&sandbox.read(&format!("runs/x/{name}"))).unwrap()
}

#[test]
fn back_translation_is_made_once_tagged_and_timed() {
    let sandbox = sandbox();
    sandbox.write("mono.de", format!("\n{}", sandbox.read("mono.de")));
    let keys = "train.max_steps = 5\nreverse.train = { max_steps = 400, validate_every = 400 }\nback_translation.text = 'mono.de'";
    write_system(&sandbox, keys);
    let notes = sandbox.succeeds(RUN).stderr;
    assert!(notes.contains("the 200 pairs of back-translation.source"), "{notes}");
    let (found, expected) =
        (sandbox.read("runs/x/s.reverse/back-translation.source"), sandbox.read("mono.en"));
    let right = found.lines().zip(expected.lines()).filter(|(found, expected)| found == expected);
    assert!(right.count() > 50, "{found}");
    assert!(sandbox.read("runs/x/s/config.toml").contains("tag = \"<bt>\""));
    let parts = [
        &json(&sandbox, "s/summary.json")["seconds"],
        &json(&sandbox, "s.reverse/summary.json")["seconds"],
        &json(&sandbox, "s.reverse/experiment.json")["back_translation"]["seconds"],
    ]
    .map(|seconds| seconds.as_f64().unwrap());
    let reported = json(&sandbox, "report.json")["systems"][0]["train_seconds"].as_f64().unwrap();
    assert!(parts[2] > 0.0 && (reported - parts.iter().sum::<f64>()).abs() < 1e-6);

    assert_eq!(sandbox.succeeds(RUN).stderr.matches("already").count(), 4);
    write_system(&sandbox, &format!("{keys}\nback_translation.weight = 0.5"));
    let notes = sandbox.succeeds(RUN).stderr;
    assert!(notes.contains("back-translated already") && notes.contains("s: training"), "{notes}");
    sandbox.write("mono.de", sandbox.read("test.de"));
    let notes = sandbox.succeeds(RUN).stderr;
    for note in
        ["model: trained already", "back-translating 40 lines", "mono.de holds 40 of the 40"]
    {
        assert!(notes.contains(note), "{notes}");
    }
}

#[test]
#[cfg(unix)]
fn an_interrupted_back_translation_ends_as_an_unbroken_one() {
    let sandbox = sandbox();
    toy::write_pairs(&sandbox, "mono", 1500..4000);
    write_system(
        &sandbox,
        "train.max_steps = 20\nback_translation = { text = 'mono.de', sample = true }",
    );
    let mut child =
        sandbox.command(RUN).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut notes = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(notes.any(|line| line.unwrap().contains("back-translating")));
    Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert!(sandbox.succeeds(RUN).stderr.contains("reverse model: trained already"));
    sandbox.succeeds(&format!("{RUN} --out whole"));
    assert!(toy::weights(&sandbox, "runs/x/s") == toy::weights(&sandbox, "whole/s"));
}

#[test]
fn a_student_learns_its_teachers_translations_and_is_validated_on_the_real_ones() {
    let sandbox = sandbox();
    // The teacher goes word by word, where the corpus has the words backwards.
    let digits = (0..8).map(toy::pair).map(|(english, german)| format!("{english}\t{german}\n"));
    sandbox.write("words.tsv", digits.collect::<String>());
    let teacher = "[[system]]\nname = 't'\narch = 'direct'\ndirect.dictionary = 'words.tsv'";
    let student = "[[system]]\nname = 's'\nconfig = 'toy.toml'\ndistillation.teacher = 'runs/x/t'\n\
        train = { max_steps = 400, validate_every = 400 }";
    sandbox.write("x.toml", format!("{SHARED}{teacher}\n{student}"));
    sandbox.succeeds(RUN);
    assert_eq!(sandbox.read("runs/x/s.distilled-1/distilled.source"), sandbox.read("train.en"));
    let [taught, learned] = ["t", "s"].map(|name| sandbox.read(&format!("runs/x/{name}/test.hyp")));
    let same = taught.lines().zip(learned.lines()).filter(|(taught, learned)| taught == learned);
    assert!(same.count() > 20, "{taught}{learned}");
    assert!(json(&sandbox, "s/summary.json")["valid_bleu"].as_f64().unwrap() < 50.0);

    let notes = sandbox.succeeds(RUN).stderr;
    assert!(notes.contains("teacher: translated already") && notes.contains("s: trained already"));
    sandbox.write("words.tsv", "one\teins\n");
    sandbox.write("x.toml", sandbox.read("x.toml").replace("400", "2"));
    assert!(sandbox.succeeds(RUN).stderr.contains("teacher: translating"));
    assert!(sandbox.read("runs/x/s.distilled-1/distilled.target").contains("two"));
}

#[test]
fn an_earlier_systems_model_is_reranked_as_the_command_would() {
    let sandbox = sandbox();
    let second =
        "[[system]]\nname = 'r'\nmodel = 'runs/x/s'\nrerank.n_best = 4\nreverse.model = 'back'";
    sandbox.succeeds("train toy.toml --train train.de train.en --valid valid.de valid.en --out back --max-steps 60");
    // Half trained, so that there is something to mend.
    write_system(&sandbox, &format!("train.max_steps = 25\n{second}"));
    sandbox.succeeds(RUN);
    sandbox.succeeds("translate --model runs/x/s --input test.en --n-best 4 --output lists");
    let by_hand =
        "rerank --input lists --reverse back --lm-text train.de --weights runs/x/r/rerank.json";
    assert_eq!(sandbox.succeeds(by_hand).stdout, sandbox.read("runs/x/r/test.hyp"));
    assert_ne!(sandbox.read("runs/x/r/test.hyp"), sandbox.read("runs/x/s/test.hyp"));
    assert!(sandbox.succeeds(RUN).stderr.contains("r: translated already"));
}

#[test]
fn mistakes_in_the_steps_stop_it_before_any_training() {
    let sandbox = sandbox();
    sandbox.write("blank", "\n \n");
    for (keys, status, complaint) in [
        ("back_translation.text = 'missing'", 1, "missing"),
        ("back_translation.text = 'blank'", 1, "no words in blank"),
        ("back_translation.txet = 'mono.de'", 2, "unknown field `txet`"),
        ("back_translation = { text = 'mono.de', weight = -1 }", 2, "weight is -1"),
        ("back_translation = { text = 'mono.de', tag = 'BT' }", 2, "angle brackets"),
        ("rerank = {}\nreverse.train.max_step = 3", 2, "did you mean train.max_steps?"),
        ("rerank = {}\nreverse.model = 'nowhere'", 1, "nowhere does not exist"),
        ("rerank = {}\nreverse.arch = 'phrase'", 2, "neural reverse model"),
        ("rerank = {}\ndata.valid = []", 2, "needs a validation set"),
        ("rerank.n_best = 1", 2, "rerank.n_best"),
        ("reverse.seed = 2", 2, "no back_translation, dual_learning or rerank"),
        ("distillation.teacher = 'nowhere'", 1, "nowhere does not exist"),
        ("distillation = { teacher = 'demo:de-en', to = 'de' }", 2, "leave out distillation.to"),
        ("distillation = { teacher = 'demo:de-en', from = 'de' }", 2, "distillation.from"),
        ("distillation.teacher = 'demo:de-en'\ntext.source_factors = 1", 2, "source factors"),
        (
            "distillation.teacher = 'demo:de-en'\nto = 'de'\ndata.target_language = 'de'\n\
             data.corpora = [{ train = ['train.de', 'train.en'], target_language = 'en' }]",
            2,
            "has them all",
        ),
        ("distillation.teacher = 't'\nback_translation.text = 'mono.de'", 2, "to the teacher"),
        ("to = 'de'", 2, "leave out to"),
    ] {
        write_system(&sandbox, keys);
        sandbox.fails(RUN, status, &[complaint]);
        assert!(!sandbox.path("runs/x/s").exists() && !sandbox.path("runs/x/s.reverse").exists());
    }
}

#[test]
fn the_demo_and_a_hub_model_are_tested_and_fine_tuned_by_name() {
    let sandbox = Sandbox::new();
    let cache = sandbox.path("hub/models--o--n");
    for folder in ["refs", "snapshots/abc"] {
        std::fs::create_dir_all(cache.join(folder)).unwrap();
    }
    std::fs::write(cache.join("refs/main"), "abc").unwrap();
    let demo = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("models/demo");
    let copy =
        |name| std::fs::copy(demo.join(name), cache.join("snapshots/abc").join(name)).unwrap();
    let size: u64 = ["config.json", "tokenizer.json", "model.safetensors"].map(copy).iter().sum();
    sandbox.write("train.tsv", "Die Katze schläft.\tThe cat sleeps.\nEs regnet.\tIt rains.\n");
    sandbox.write("test.tsv", "Ich habe einen Hund.\tI have a dog.\n");
    let mut config =
        "data = { train = 'train.tsv', test = 'test.tsv' }\ntrain.max_steps = 1\n".to_owned();
    let models = [("demo", "demo:de-en"), ("hub", "hf://o/n")];
    for (name, model) in models {
        config += &format!("[[system]]\nname = '{name}'\nmodel = '{model}'\n");
        config += &format!("[[system]]\nname = '{name} tuned'\ninit = '{model}'\n");
    }
    sandbox.write("x.toml", config);
    let run = || {
        let mut command = sandbox.command(RUN);
        command.env("HF_HUB_OFFLINE", "1").env("HF_HUB_CACHE", sandbox.path("hub"));
        let outcome = Outcome::from(command.output().unwrap());
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
        outcome.stderr
    };
    run();
    for (place, (name, model)) in models.into_iter().enumerate() {
        assert_eq!(sandbox.read(&format!("runs/x/{name}/test.hyp")), "I have a dog.\n");
        assert_eq!(json(&sandbox, "report.json")["systems"][2 * place]["size_bytes"], size);
        let stored = sandbox.read(&format!("runs/x/{name}-tuned/config.toml"));
        assert!(stored.contains(&format!("init = \"{model}\"")), "{stored}");
    }
    assert_eq!(run().matches("already").count(), 6);
}

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::Sandbox;

const DATA: &str = "[data]\ntrain = ['train.en', 'train.de']\ntest = ['test.en', 'test.de']\n";
const RNN: &str =
    "[[system]]\nname = 'Tiny RNN'\narch = 'rnn'\nrnn = { embedding = 16, hidden = 16 }\n";
const PHRASE: &str = "[[system]]\nname = 'phrases'\narch = 'phrase'\nphrase.tune_rounds = 1\n";

/// Runs of four number words; the first 40 are the test set.
fn numbers() -> Sandbox {
    let sandbox = Sandbox::new();
    let languages = [
        ("en", ["one", "two", "three", "four", "five"]),
        ("de", ["eins", "zwei", "drei", "vier", "fünf"]),
    ];
    for (language, words) in languages {
        let line =
            |n: usize| [1, 5, 25, 125].map(|place| words[n * 37 / place % 5]).join(" ") + "\n";
        sandbox.write(&format!("test.{language}"), (0..40).map(line).collect::<String>());
        sandbox.write(&format!("train.{language}"), (40..400).map(line).collect::<String>());
    }
    sandbox
}

fn table(sandbox: &Sandbox, out: &str) -> Value {
    serde_json::from_str(&sandbox.read(&format!("{out}/report.json"))).unwrap()
}

#[test]
fn a_second_run_does_only_what_has_changed() {
    let sandbox = numbers();
    let run = |steps: u32| {
        sandbox.write("x.toml", format!("train.max_steps = {steps}\n{DATA}{RNN}{PHRASE}"));
        sandbox.succeeds("experiment x.toml")
    };
    let first = run(20);
    assert!(first.stdout.ends_with("Report: runs/x/report.html\n"), "{}", first.stdout);
    let scores = table(&sandbox, "runs/x");
    assert_eq!(scores["baseline"], "phrases");
    assert!(scores["systems"][1]["bleu"]["score"].as_f64().unwrap() > 90.0, "{scores}");
    assert_eq!(scores["warnings"], serde_json::json!([]));
    let page = sandbox.read("runs/x/report.html");
    assert!(page.contains("Learning curves"));
    assert_eq!(page.matches(r#"class="heat""#).count(), 6);
    let translated = sandbox.succeeds("translate --model runs/x/tiny-rnn --input test.en").stdout;
    assert_eq!(sandbox.read("runs/x/tiny-rnn/test.hyp"), translated);

    let second = run(20);
    assert_eq!((second.stderr.matches("already").count(), second.stdout), (4, first.stdout));

    let third = run(21).stderr;
    assert!(third.contains("Tiny RNN: training") && third.contains("phrases: trained already"));
    assert!(sandbox.path("runs/x/tiny-rnn.previous/model/config.json").exists());

    assert!(
        run(20).stderr.contains("Tiny RNN: trained already"),
        "undoing a change restores the run"
    );
    assert!(run(21).stderr.contains("Tiny RNN: trained already"));

    let translations = |config: String| {
        sandbox.write("x.toml", config);
        sandbox.succeeds("experiment x.toml").stderr.matches(": translating").count()
    };
    assert_eq!(translations(sandbox.read("x.toml") + "beam = 3"), 1);
    sandbox.write("test.en", sandbox.read("test.en").replacen("two", "two two", 1));
    assert_eq!(translations(sandbox.read("x.toml")), 2);

    for (side, line) in [("en", "One one one one!\n"), ("de", "eins eins eins eins\n")] {
        sandbox.write(&format!("train.{side}"), sandbox.read(&format!("train.{side}")) + line);
    }
    let fourth = run(21).stderr;
    assert!(fourth.contains("phrases: training") && fourth.contains("holds 1 of the 40 test"));
}

#[test]
fn a_test_set_is_held_out_and_earlier_models_and_outputs_take_part() {
    let sandbox = numbers();
    sandbox.write("a.toml", format!("[data]\ntrain = ['train.en', 'train.de']\n{PHRASE}"));
    sandbox.succeeds("experiment a.toml --out a");
    assert_eq!(table(&sandbox, "a")["sentence_count"], 18);
    assert_eq!(sandbox.read("a/data/train.source").lines().count(), 360 - 18);

    let systems = "[[system]]\nname = 'copy'\noutput = 'test.de'\n[[system]]\nname = 'old'\nmodel = 'a/phrases'";
    sandbox.write("b.toml", format!("data.test = ['test.en', 'test.de']\n{systems}"));
    sandbox.succeeds("experiment b.toml --out b");
    let (trained, reused) = (table(&sandbox, "a"), table(&sandbox, "b"));
    assert_eq!(reused["baseline"], "old");
    assert_eq!(reused["systems"][0]["ter"]["score"], 0.0);
    assert!(trained["systems"][0]["train_seconds"].is_f64());
    assert_eq!(reused["systems"][1]["train_seconds"], trained["systems"][0]["train_seconds"]);
}

#[test]
#[cfg(unix)]
fn an_interrupted_experiment_goes_on_where_it_stopped() {
    let sandbox = numbers();
    sandbox.write("x.toml", format!("{DATA}{RNN}train.max_steps = 600\ntrain.patience = 0"));
    let mut command = sandbox.command("experiment x.toml");
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut notes = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(notes.any(|line| line.unwrap().contains("validation loss")));
    Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    let log = sandbox.read("runs/x/tiny-rnn/log.jsonl");

    assert!(sandbox.succeeds("experiment x.toml").stderr.contains("resuming the training"));
    let whole = sandbox.read("runs/x/tiny-rnn/log.jsonl");
    assert!(whole.starts_with(log.lines().next().unwrap()) && whole.contains("\"step\":600"));
}

#[test]
fn mistakes_stop_it_before_any_training() {
    let sandbox = numbers();
    for (last_system, status, complaint) in [
        ("rnn.hiden = 8", 2, "did you mean rnn.hidden?"),
        ("transformer.dropout = 2", 2, "transformer.dropout"),
        ("beam = 9999", 2, "beam"),
        ("model = 'nowhere'", 1, "nowhere does not exist"),
        ("output = 'train.de'", 1, "train.de has 360 lines but the test set has 40"),
    ] {
        sandbox.write("x.toml", format!("{DATA}{PHRASE}[[system]]\nname = 'last'\n{last_system}"));
        sandbox.fails("experiment x.toml --out out", status, &[complaint]);
        assert!(!sandbox.path("out/phrases").exists());
    }
    std::fs::create_dir(sandbox.path("out/phrases")).unwrap();
    sandbox.write("out/phrases/notes.txt", "mine");
    sandbox.write("x.toml", format!("{DATA}{PHRASE}"));
    sandbox.fails("experiment x.toml --out out", 1, &["was not made by an experiment"]);
}

#[test]
fn a_users_data_folder_is_left_alone() {
    let sandbox = numbers();
    std::fs::create_dir(sandbox.path("data")).unwrap();
    sandbox.write("data/train.en", "mine");
    sandbox.fails("experiment --out .", 1, &["was not made by an experiment"]);
    assert_eq!(sandbox.read("data/train.en"), "mine");
}

#[test]
fn a_system_may_start_from_another_and_its_own_data_is_checked() {
    let sandbox = numbers();
    let tuned = "[[system]]\nname = 'tuned'\ninit = 'runs/x/tiny-rnn'\ntrain.max_steps = 1\ndata.valid = ['test.en', 'test.de']";
    for steps in [2, 3] {
        sandbox.write("x.toml", format!("{DATA}{RNN}train.max_steps = {steps}\n{tuned}"));
        let stderr = sandbox.succeeds("experiment x.toml").stderr;
        assert!(stderr.contains("tuned: training"), "{stderr}");
        assert!(stderr.contains("validation data in test.en holds 40 of the 40"), "{stderr}");
    }
}

#[test]
#[ignore = "trains three systems, which takes about a minute"]
fn the_quick_start_needs_nothing_and_its_neural_systems_win() {
    let sandbox = Sandbox::new();
    let outcome = sandbox.succeeds("experiment");
    assert!(outcome.stdout.contains("Synthetic data") && !outcome.stderr.contains("warning"));
    assert!(sandbox.read("runs/quick-start/report.html").contains("Synthetic data"));
    let scores = table(&sandbox, "runs/quick-start");
    for neural in [1, 2].map(|system| &scores["systems"][system]["bleu"]) {
        assert!(
            neural["significant"] == true && neural["difference"].as_f64() > Some(0.0),
            "{scores}"
        );
    }
}

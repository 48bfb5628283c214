use std::process::Command;

use crate::support::{Outcome, Sandbox, real_data};

const FOUR_LINES: &str = "a <s> b\n| ||| </s>\n<unk> a\ncafé b\n";

fn perplexity(sandbox: &Sandbox, text: &str) -> serde_json::Value {
    let json = sandbox.succeeds(&format!("lm perplexity --model lm.arpa {text} --json")).stdout;
    serde_json::from_str(&json).unwrap()
}

fn numbers(lines: &str) -> Vec<f64> {
    lines.lines().map(|line| line.parse().unwrap()).collect()
}

#[test]
fn four_lines_train_and_markers_are_ordinary_words() {
    let sandbox = Sandbox::new();
    sandbox.write("text", FOUR_LINES);
    sandbox.write("test", "<s> </s> <unk> ||| cafe\u{301} new\n\n");
    for smoothing in ["kneser-ney", "stupid-backoff"] {
        sandbox.succeeds(&format!("lm train text --out lm.arpa --smoothing {smoothing}"));
        let found = perplexity(&sandbox, "test");
        assert_eq!((&found["tokens"], &found["unknown"]), (&8.into(), &1.into()));
        let scores = numbers(&sandbox.succeeds("lm score --model lm.arpa test").stdout);
        let expected = 10f64.powf(-(scores[0] + scores[1]) / 8.0);
        assert!((found["perplexity"].as_f64().unwrap() / expected - 1.0).abs() < 1e-5);
    }
}

#[test]
fn bad_input_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write("text", FOUR_LINES);
    sandbox.write("empty", "");
    sandbox.fails("lm train empty --out lm.arpa", 1, &["no words in empty"]);
    sandbox.fails("lm train text --out lm.arpa --order 0", 2, &["--order"]);
    sandbox.fails("lm train text --out ./text", 2, &["overwritten"]);
    sandbox.fails("lm score --model text text", 1, &["text is not a whole ARPA file"]);
}

#[test]
#[ignore = "needs Multi30k, and Python with kenlm"]
fn the_model_of_multi30k_is_kenlms() {
    let sandbox = Sandbox::new();
    let [train, test] = ["multi30k/tok/train.de", "multi30k/tok/test2016.de"].map(real_data);
    sandbox.succeeds(&format!("lm train {train} --out lm.arpa"));
    let found = perplexity(&sandbox, &test);
    assert!((found["perplexity"].as_f64().unwrap() / 47.06 - 1.0).abs() < 0.005, "{found}");

    let script = "import kenlm, sys\nmodel = kenlm.Model(sys.argv[1])\n\
                  for line in open(sys.argv[2], encoding='utf-8'): print(model.score(line))";
    let python = std::env::var("VERTERE_PYTHON").expect("set VERTERE_PYTHON");
    let mut command = Command::new(python);
    command.args(["-c", script]).arg(sandbox.path("lm.arpa")).arg(&test);
    let peer = Outcome::from(command.output().unwrap());
    assert_eq!(peer.status, Some(0), "{}", peer.stderr);
    let ours = numbers(&sandbox.succeeds(&format!("lm score --model lm.arpa {test}")).stdout);
    let theirs = numbers(&peer.stdout);
    assert_eq!((ours.len(), theirs.len()), (1000, 1000));
    assert!(ours.iter().zip(theirs).all(|(ours, theirs)| (ours - theirs).abs() < 1e-4));
}

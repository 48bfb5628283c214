use std::process::Command;

use serde_json::Value;

use crate::support::{Outcome, Sandbox, real_data};

fn test_set() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("ref", "The cat is on the mat.\nA dog barks at night.\n".repeat(20));
    sandbox.write("good", "The cat is on the mat.\nA dog barks all night.\n".repeat(20));
    sandbox.write("bad", "the cat sits on a mat\nDog barks.\n".repeat(20));
    sandbox
}

fn systems(sandbox: &Sandbox, arguments: &str) -> Value {
    let printed = sandbox.succeeds(&format!("evaluate --json {arguments}")).stdout;
    serde_json::from_str::<Value>(&printed).unwrap()["systems"].take()
}

#[test]
fn one_system_gets_three_scores_with_signatures() {
    let system = &systems(&test_set(), "good --ref ref")[0];
    assert_eq!(system["name"], "good");
    let bleu = 100.0 * (12.0 / 13.0 * 9.0 / 11.0 * 6.0 / 9.0 * 4.0 / 7.0_f64).powf(0.25);
    assert!((system["bleu"]["score"].as_f64().unwrap() - bleu).abs() < 1e-9);
    assert!((system["ter"]["score"].as_f64().unwrap() - 100.0 / 11.0).abs() < 1e-9);
    let signature = system["chrf"]["signature"].as_str().unwrap();
    assert!(signature.starts_with("nrefs:1|case:mixed|eff:yes|nc:6|nw:0|space:no|version:"));
}

#[test]
fn several_systems_are_tested_against_the_first_whatever_the_threads() {
    let sandbox = test_set();
    let scored = systems(&sandbox, "bad good bad --ref ref --threads 1");
    assert!(scored[0]["bleu"]["p_value"].is_null());
    assert_eq!(scored[1]["bleu"]["significant"], true);
    assert_eq!(scored[2]["bleu"]["p_value"], 1.0);
    assert_eq!(scored, systems(&sandbox, "bad good bad --ref ref --threads 3"));
    let table = sandbox.succeeds("evaluate bad good --ref ref").stdout;
    assert!(table.contains("baseline") && table.contains("* p<0.001"), "{table}");
}

#[test]
fn sentence_scores_come_a_row_each() {
    let rows = test_set().succeeds("evaluate good --ref ref --metrics ter --sentence-level").stdout;
    assert!(rows.starts_with("system\tline\tter\ngood\t1\t0.0000\ngood\t2\t20.0000\n"), "{rows}");
}

#[test]
fn empty_hypotheses_and_empty_files_score_zero() {
    let sandbox = test_set();
    sandbox.write("blank", "\n".repeat(40));
    sandbox.write("empty", "");
    for arguments in ["blank good --ref ref", "empty empty --ref empty", "blank --ref blank"] {
        let system = &systems(&sandbox, &format!("{arguments} --report r.html"))[0];
        assert_eq!([&system["bleu"]["score"], &system["chrf"]["score"]], [0.0, 0.0]);
        assert!(!sandbox.read("r.html").contains("NaN"), "{arguments}");
    }
}

#[test]
fn mistakes_are_named() {
    let sandbox = test_set();
    sandbox.write("short", "one\ntwo\n");
    sandbox.fails("evaluate good short --ref ref", 1, &["short has 2 lines", "ref has 40"]);
    sandbox.fails("evaluate good --ref ref --source short", 1, &["short has 2 lines"]);
    sandbox.fails("evaluate good --ref ref --metrics blue", 2, &["bleu"]);
    sandbox.fails("evaluate good bad --ref ref --name one", 2, &["1 name for 2 systems"]);
    sandbox.fails("evaluate good --ref ref --report ./good", 2, &["overwrite good"]);
}

#[test]
fn misleading_text_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("zh", "我们今天去公园。\n");
    sandbox.write("bpe", "un@@ done\n");
    let warnings = sandbox.succeeds("evaluate bpe --ref zh").stderr;
    assert!(warnings.contains("--tokenize zh") && warnings.contains("bpe still holds BPE marks"));
    assert_eq!(sandbox.succeeds("evaluate zh --ref zh --tokenize zh").stderr, "");
}

#[test]
#[ignore = "needs the WMT22 data"]
fn scores_and_signatures_equal_sacrebleus_on_wmt22() {
    let path = |name: &str| real_data(&format!("wmt22/{name}"));
    let expected = std::fs::read_to_string(path("expected.tsv")).unwrap();
    assert!(expected.lines().count() > 1);
    let sandbox = Sandbox::new();
    for row in expected.lines().skip(1) {
        let [hypothesis, references, metric, options, score, signature] =
            row.split('\t').collect::<Vec<_>>().try_into().unwrap();
        let references = references.split([',', ' ']).map(|name| format!(" --ref {}", path(name)));
        let options = options.split(',').map(|option| match option {
            "-" => String::new(),
            "lowercase" => " --lowercase".to_owned(),
            tokenizer => format!(" --tokenize {tokenizer}"),
        });
        let flags: String = references.chain(options).collect();
        let ours =
            &systems(&sandbox, &format!("{} --metrics {metric}{flags}", path(hypothesis)))[0];
        let error = ours[metric]["score"].as_f64().unwrap() - score.parse::<f64>().unwrap();
        assert!(error.abs() < 1e-6, "{row}: off by {error}");
        let settings = signature.trim_end_matches("2.6.0");
        assert!(ours[metric]["signature"].as_str().unwrap().starts_with(settings), "{row}");
    }
}

#[test]
#[ignore = "needs Python with sacrebleu"]
fn scores_equal_sacrebleus_on_odd_unicode() {
    let python = std::env::var("VERTERE_PYTHON").expect("set VERTERE_PYTHON");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/compare_metrics.py");
    let output = Command::new(python).args([script, env!("CARGO_BIN_EXE_vertere")]).output();
    let Outcome { status, stdout, stderr } = output.unwrap().into();
    assert_eq!(status, Some(0), "{stdout}{stderr}");
}

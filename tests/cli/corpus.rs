use std::collections::HashSet;
use std::io::Write;
use std::process::Stdio;

use rand::prelude::*;

use crate::support::{Outcome, Sandbox, real_data};

#[test]
fn any_pairs_survive_every_format_that_can_be_written() {
    let sandbox = Sandbox::new();
    let pieces =
        ["\"", "\"\"", ",", ";", "|", "<b>", "&amp;", "\\", " ", "ä", "日", "\u{2028}", "\r"];
    let random = &mut StdRng::seed_from_u64(1);
    let mut side = || -> String {
        let mut sentence = || {
            let middle: String = (0..4).map(|_| *pieces.choose(random).unwrap()).collect();
            let edge = *["x", "\""].choose(random).unwrap();
            format!("{edge}{}{edge}\n", middle.replace("|||", "|"))
        };
        (0..300).map(|_| sentence()).collect()
    };
    let (source, target) = (side(), side());
    sandbox.write("in.en", &source);
    sandbox.write("in.de", &target);
    for file in ["c.tsv", "c.csv", "c.bitext", "c.jsonl", "c.tmx", "c.tmx.gz"] {
        sandbox.succeeds(&format!("corpus convert in.en in.de -o {file}"));
        sandbox.succeeds(&format!("corpus convert {file} --langs en de -o out.en out.de"));
        assert_eq!(
            (&sandbox.read("out.en"), &sandbox.read("out.de")),
            (&source, &target),
            "{file}"
        );
    }
}

#[test]
fn standard_input_in_a_legacy_encoding_is_read_with_a_notice() {
    let sandbox = Sandbox::new();
    let convert = |flags: &str| -> Outcome {
        let mut command = sandbox.command(&format!("corpus convert - {flags}"));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        child.stdin.take().unwrap().write_all(b"girl\tM\xe4dchen\r\n").unwrap();
        child.wait_with_output().unwrap().into()
    };
    let detected = convert("");
    assert_eq!(detected.stdout, "girl\tMädchen\n");
    assert!(detected.stderr.contains("standard input as windows-1252"), "{}", detected.stderr);
    assert_eq!(convert("--encoding cp1251").stdout, "girl\tMдdchen\n");
}

#[test]
fn accents_are_composed_and_a_replaced_tab_is_reported() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "a ||| b\tc\n");
    sandbox.write("b", "Ma\u{308}dchen");
    let outcome = sandbox.succeeds("corpus convert a b");
    assert_eq!(outcome.stdout, "a ||| b c\tMädchen\n");
    assert!(outcome.stderr.contains("a tab became a space in 1 sentence"), "{}", outcome.stderr);
}

#[test]
fn blank_lines_at_the_end_of_one_side_are_let_pass() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "one\n\n \n");
    sandbox.write("b", "eins\n");
    let outcome = sandbox.succeeds("corpus convert a b");
    assert_eq!(outcome.stdout, "one\teins\n");
    assert!(outcome.stderr.contains("a ends in 2 blank lines"), "{}", outcome.stderr);
}

#[test]
fn a_failed_conversion_leaves_the_files_as_they_were() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "one\ntwo\nthree\n");
    sandbox.write("b", "eins\n");
    sandbox.write("out.tsv", "older");
    sandbox.fails("corpus convert a b -o out.tsv", 1, &["b has 1 line but a has 3"]);
    sandbox.fails("corpus convert a a -o ./a c", 2, &["overwritten"]);
    sandbox.fails("corpus convert a -o out.tsv", 1, &["both sides", "--corpus-format"]);
    sandbox.fails("corpus convert a a -o out.tmx", 2, &["--output-langs"]);
    sandbox.fails("corpus convert a a --encoding klingon", 2, &["klingon"]);
    assert_eq!(sandbox.read("out.tsv"), "older");
    assert_eq!(std::fs::read_dir(sandbox.path(".")).unwrap().count(), 3);
}

#[test]
fn clean_counts_each_reason() {
    let sandbox = Sandbox::new();
    let corpus = [
        "a dog\tein Hund",
        "no target\t",
        "yes\tja",
        "a b c d e f g h i\tj k l m n o p q",
        "a b\tc d e f g h i",
        "New York!\tnew york",
        "The cat sleeps.\tDie Katze schläft.",
        "a bird\tEin Vogel",
        "a dog\tein Hund",
        "a dog\tein Köter",
    ];
    sandbox.write("c.tsv", corpus.join("\n"));
    sandbox.write("test.en", "the cat sleeps .\n");
    sandbox.write("test.jsonl", r#"{"en": "one bird", "de": "ein Vogel"}"#);
    let outcome = sandbox.succeeds(
        "corpus clean c.tsv --min-words 2 --max-words 8 --exclude test.en test.jsonl --counts n",
    );
    assert_eq!(outcome.stdout, "a dog\tein Hund\na dog\tein Köter\n");
    let dropped = serde_json::json!({
        "empty": 1, "too_short": 1, "too_long": 1, "ratio": 1, "copy": 1, "overlap": 2, "duplicate": 1
    });
    let counts: serde_json::Value = serde_json::from_str(&sandbox.read("n")).unwrap();
    assert_eq!(counts, serde_json::json!({"read": 10, "kept": 2, "dropped": dropped}));
}

#[test]
fn split_is_seeded_complete_and_keeps_a_source_in_one_part() {
    let sandbox = Sandbox::new();
    let lines: Vec<_> = (0..200).map(|n| format!("source {}\ttarget {n}", n % 130)).collect();
    sandbox.write("c.tsv", lines.join("\n"));
    let split = |seed: u64| {
        sandbox.succeeds(&format!(
            "corpus split c.tsv --out o --valid 10% --test 15 --seed {seed} --overwrite"
        ));
        ["train", "valid", "test"].map(|part| sandbox.read(&format!("o/{part}.tsv")))
    };
    let parts = split(1);
    assert_eq!(parts.each_ref().map(|part| part.lines().count()), [165, 20, 15]);
    let written: HashSet<_> = parts.iter().flat_map(|part| part.lines()).collect();
    assert_eq!(written, lines.iter().map(String::as_str).collect());
    let sources =
        |part: &String| part.lines().map(|l| l.split('\t').next()).collect::<HashSet<_>>().len();
    assert_eq!(parts.iter().map(sources).sum::<usize>(), 130);
    assert_eq!(split(1), parts);
    assert_ne!(split(2), parts);
    sandbox.fails("corpus split c.tsv --out o --test 0", 1, &["exists already", "--overwrite"]);
    sandbox.fails("corpus split c.tsv --out other", 1, &["2000 of 200 pairs", "--valid"]);
}

#[test]
#[ignore = "needs the real data"]
fn the_real_corpora_are_read_with_no_flags() {
    for (files, pairs) in [
        ("multi30k/raw/train.en multi30k/raw/train.de", 29_000),
        ("ntrex/news.en ntrex/news.fr", 1_997),
        ("hansards/bitext.en-fr.gz", 311_108),
        ("tatoeba/train.de-en.tsv.gz", 164_064),
        ("translator-files/omegat-en-ca.tmx.gz", 8_005),
        ("translator-files/focus-ios.de.xliff", 258),
        ("translator-files/wtforms.de.po", 31),
    ] {
        let paths: Vec<_> = files.split(' ').map(real_data).collect();
        let outcome = Sandbox::new().succeeds(&format!("corpus convert {}", paths.join(" ")));
        assert_eq!(outcome.stdout.lines().count(), pairs, "{files}");
    }
}

#[test]
fn flags_that_contradict_the_files_are_not_obeyed_in_silence() {
    let sandbox = Sandbox::new();
    sandbox.write("a.en", "doors\n");
    sandbox.write("a.de", "Türen\n");
    sandbox.fails("corpus convert a.en a.de --langs de en", 2, &["a.de a.en"]);
    assert!(
        sandbox
            .succeeds("corpus convert a.en a.de --encoding latin1")
            .stderr
            .contains("looks like UTF-8")
    );

    sandbox.write("b.tsv", b"doors\tT\xfcren\nwalls\tW\xe4nde\n");
    let kept = sandbox.succeeds("corpus clean b.tsv --encoding latin1 --exclude a.de").stdout;
    assert_eq!(kept, "walls\tWände\n");
}

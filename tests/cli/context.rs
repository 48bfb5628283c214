//! Document context, contrastive scoring and source factors: each on a task that needs it.

use serde_json::{Value, json};

use crate::support::Sandbox;
use crate::toy::{self, TRAIN};

const NOUNS: [[&str; 3]; 3] =
    [["cat", "katze", "sie"], ["dog", "hund", "er"], ["car", "auto", "es"]];

/// Documents in which "it" is the noun of the line before.
fn documents() -> Sandbox {
    let sandbox = toy::sandbox("transformer");
    let (mut english, mut german) = (String::new(), String::new());
    for [noun, translation, pronoun] in NOUNS.iter().cycle().take(300) {
        english += &format!("the {noun}\nit runs\n\n");
        german += &format!("{translation}\n{pronoun} läuft\n\n");
    }
    for part in ["train", "valid"] {
        sandbox.write(&format!("{part}.en"), &english);
        sandbox.write(&format!("{part}.de"), &german);
    }
    sandbox
}

#[test]
fn a_pronoun_follows_its_context_and_no_further_than_a_boundary() {
    let sandbox = documents();
    let flags = "--max-steps 150 --set train.validate_every=150 --context 1";
    let notes = sandbox.succeeds(&format!("{TRAIN} --out run {flags}")).stderr;
    assert!(!notes.contains("pairs with an empty side in train"), "{notes}");
    let translate = |text: &str, flags: &str| {
        sandbox.write("in", text);
        sandbox.succeeds(&format!("translate --model run --input in {flags}")).stdout
    };
    let text = "the cat\nit runs\n\nthe dog\nit runs\n\nthe car\nit runs\n";
    assert_eq!(
        translate(text, "--context 1"),
        "katze\nsie läuft\n\nhund\ner läuft\n\nauto\nes läuft\n"
    );
    let twice = "the cat\nthe cat\n";
    assert_eq!(
        translate(twice, "--context 1 --beam 1 --no-repeat-ngram 1"),
        translate(twice, "--context 1 --beam 1")
    );
    let (alone, apart) = (translate(text, ""), "--context 1 --documents ids");
    sandbox.write("ids", "a\nb\nb\nc\nd\nd\ne\nf\n");
    assert_eq!(translate(text, apart), alone);
    sandbox.write("ids", "a\n");
    sandbox.fails(&format!("translate --model run --input in {apart}"), 1, &["ids has 1 line"]);
    sandbox.fails(&format!("{TRAIN} --out x {flags} --documents ids"), 1, &["ids has 1 line"]);

    sandbox.write("ids", (0..900).map(|line| format!("{line}\n")).collect::<String>());
    sandbox.fails(
        &format!("{TRAIN} --out run {flags} --documents ids --resume"),
        1,
        &["has changed"],
    );

    let items = NOUNS.map(|[noun, translation, pronoun]| {
        let wrong = NOUNS.iter().filter(|other| other[2] != pronoun).map(|it| format!("{} läuft", it[2]));
        json!({
            "source_context": format!("the {noun}"), "source": "it runs", "target_context": translation,
            "correct": format!("{pronoun} läuft"), "contrastive": wrong.collect::<Value>(),
        })
        .to_string()
    });
    sandbox.write("items", items.join("\n"));
    for (flags, accuracy) in [("", 100.0), ("--context 0", 100.0 / 3.0)] {
        let printed =
            sandbox.succeeds(&format!("score --model run --contrastive items --json {flags}"));
        let found: Value = serde_json::from_str(&printed.stdout).unwrap();
        assert_eq!((&found["accuracy"], &found["items"]), (&json!(accuracy), &json!(3)));
    }
}

#[test]
fn wrong_items_and_needless_context_are_named() {
    let sandbox = Sandbox::new();
    let good = r#"{"source": "Danke.", "correct": "Thank you.", "contrastive": ["It rains.", "Thank you."]}"#;
    sandbox.write("items", good);
    assert_eq!(
        sandbox.succeeds("score --contrastive items").stdout,
        "accuracy 0.00: 0 of 1 item\n"
    );
    for (line, complaint) in [
        (r#"{"source": "a", "correct": "b"}"#, "missing field `contrastive`"),
        (r#"{"source": "a", "correct": "b", "contrastive": []}"#, "no contrastive"),
        (
            r#"{"source": "a", "correct": "b", "contrastive": "c", "source_context": "d"}"#,
            "both sides",
        ),
    ] {
        sandbox.write("items", format!("{good}\n\n{line}\n"));
        sandbox.fails("score --contrastive items --context 1", 1, &["items, line 3", complaint]);
    }
    sandbox.write("in.html", "<p>Danke.</p>");
    sandbox.fails("translate --context 1 --input in.html", 2, &["plain text"]);
    sandbox.write("in", "Danke.\nBitte.\n");
    let outcome = sandbox.succeeds("translate --context 1 --input in");
    assert!(
        outcome.stderr.contains("trained with 0 sentences") && outcome.stdout.lines().count() == 2
    );
}

#[test]
fn a_factor_decides_between_two_translations_of_a_word() {
    let tree = |tags: [&str; 2]| {
        let word = |id: usize| {
            format!("{id}\twatch\t_\t{}\t_\t_\t{}\tdep:sub\t_\t_\n", tags[id - 1], id - 1)
        };
        word(1) + &word(2) + "\n"
    };
    let trees = [["NOUN", "VERB"], ["VERB", "NOUN"], ["VERB", "VERB"]].map(tree).concat();
    let german = "uhr sehen\nsehen uhr\nsehen sehen\n";
    for arch in ["transformer", "rnn", "conv"] {
        let sandbox = toy::sandbox(arch);
        sandbox.write("trees", &trees);
        let factored = sandbox.succeeds("corpus factors trees").stdout;
        assert!(factored.starts_with("watch|NOUN|dep watch|VERB|dep\n"), "{factored}");
        sandbox.write("in", &factored);
        for part in ["train", "valid"] {
            sandbox.write(&format!("{part}.en"), factored.repeat(20));
            sandbox.write(&format!("{part}.de"), german.repeat(20));
        }
        let flags = "--max-steps 80 --set train.validate_every=80 --set text.source_factors";
        sandbox.succeeds(&format!("{TRAIN} --out run {flags}=2"));
        assert_eq!(sandbox.succeeds("translate --model run --input in").stdout, german, "{arch}");
        let line =
            &toy::json_lines(&sandbox.succeeds("translate --model run --input in --json").stdout)
                [0];
        assert_eq!(line["hypotheses"][0]["alignment"]["source"], json!(["watch", "watch"]));
        sandbox.write("in", "watch|NOUN|dep\nwatch\n");
        for flags in ["", "--context 1"] {
            sandbox.fails(
                &format!("translate --model run --input in {flags}"),
                1,
                &["WORD|LABEL|LABEL", "line 2"],
            );
        }
        sandbox.fails(&format!("{TRAIN} --out x {flags}=3"), 1, &["pair 1", "corpus factors"]);
    }
}

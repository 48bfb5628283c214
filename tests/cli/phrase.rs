//! The phrase-based and word-based systems, from `train` to `translate` and `export`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::{Sandbox, real_data};

const TRAIN: &str = "train --arch phrase --train train.en train.fr";
const TUNED: &str = "--valid valid.en valid.fr --set phrase.tune_rounds=2 --set phrase.beam=20";
const FOUR_LINES: &str = "| a\t| x\n||| b\t||| y\n<s> a\t<s> x\n<unk> </s>\t<unk> </s>\n";

/// Raw cased text whose adjectives change places. No sentence has a green dog.
fn toy_corpus() -> Sandbox {
    let nouns = [("dog", "chien"), ("cat", "chat"), ("horse", "cheval"), ("wolf", "loup")];
    let colours = [("green", "vert"), ("red", "rouge"), ("black", "noir"), ("white", "blanc")];
    let verbs = [("sees", "voit"), ("follows", "suit"), ("likes", "aime")];
    let mut pairs = Vec::new();
    for (index, (noun, colour)) in
        nouns.iter().flat_map(|noun| colours.map(|colour| (noun, colour))).enumerate()
    {
        for verb in verbs {
            pairs.push([
                format!("The {} {}.", noun.0, verb.0),
                format!("Le {} {}.", noun.1, verb.1),
            ]);
            pairs.push([
                format!("Anna {} {}!", verb.0, colour.0),
                format!("Anna {} {}!", verb.1, colour.1),
            ]);
            if index > 0 {
                let [en, fr] =
                    [format!("{} {}", colour.0, noun.0), format!("{} {}", noun.1, colour.1)];
                pairs.push([
                    format!("The {en} {} Anna.", verb.0),
                    format!("Le {fr} {} Anna.", verb.1),
                ]);
                pairs.push([
                    format!("Anna {} the {en}!", verb.0),
                    format!("Anna {} le {fr}!", verb.1),
                ]);
            }
        }
    }
    let sandbox = Sandbox::new();
    for (side, language) in ["en", "fr"].into_iter().enumerate() {
        let lines = pairs.iter().map(|pair| format!("{}\n", pair[side]));
        sandbox.write(&format!("train.{language}"), lines.clone().collect::<String>());
        sandbox.write(&format!("valid.{language}"), lines.step_by(7).collect::<String>());
    }
    sandbox
}

fn translate(sandbox: &Sandbox, text: &str, flags: &str) -> String {
    sandbox.write("input", text);
    sandbox.succeeds(&format!("translate --model run --input input {flags}")).stdout
}

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn raw_text_is_reordered_recased_and_explained() {
    let sandbox = toy_corpus();
    sandbox.succeeds(&format!("{TRAIN} {TUNED} --out run"));
    assert_eq!(
        translate(
            &sandbox,
            "The green dog sees Anna.\n\nThe cat follows Zoë. Anna likes red!\n",
            ""
        ),
        "Le chien vert voit Anna.\n\nLe chat suit Zoë. Anna aime rouge!\n"
    );

    let line = json(&translate(&sandbox, "The red cat sees Zoë.\n", "--n-best 20"));
    let hypotheses = line["hypotheses"].as_array().unwrap();
    let texts: BTreeSet<_> = hypotheses.iter().map(|found| found["text"].as_str()).collect();
    assert_eq!((hypotheses.len(), texts.len()), (20, 20));
    assert!(hypotheses.is_sorted_by(|a, b| a["score"].as_f64() >= b["score"].as_f64()));
    let weights = &json(&sandbox.read("run/model/config.json"))["weights"];
    for found in hypotheses {
        let features = found["features"].as_object().unwrap().iter();
        let sum: f64 = features
            .map(|(name, value)| value.as_f64().unwrap() * weights[name].as_f64().unwrap())
            .sum();
        assert!((sum - found["score"].as_f64().unwrap()).abs() < 1e-3);
    }
    let copy = json!({"source": "Zoë", "target": "Zoë", "span": [4, 5], "copied": true});
    assert!(hypotheses[0]["phrases"].as_array().unwrap().contains(&copy), "{line}");

    let line = json(&translate(&sandbox, "The red cat sees Zoë.\n", "--json"));
    let alignment = &line["hypotheses"][0]["alignment"];
    assert_eq!(alignment["target"], json!(["le", "chat", "rouge", "voit", "Zoë", "."]));
    assert_eq!(alignment["links"], json!([[0, 0], [1, 2], [2, 1], [3, 3], [4, 4], [5, 5]]));
}

#[test]
fn tuning_reports_the_bleu_of_translate_and_is_the_same_on_any_threads() {
    let sandbox = toy_corpus();
    // Two sentences a line, and a word order that the default weights do not choose.
    let english = "The cat sees green dog. The dog likes red cat.
"
    .repeat(10);
    sandbox.write("valid.en", &english);
    sandbox.write(
        "valid.fr",
        "Le chat voit vert chien. Le chien aime rouge chat.
"
        .repeat(10),
    );
    sandbox.succeeds(&format!("{TRAIN} {TUNED} --out run --threads 1"));
    sandbox.succeeds(&format!("{TRAIN} {TUNED} --out again --threads 3"));
    for file in ["config.json", "words.json", "phrases.bin", "class-lm.bin"] {
        let [first, second] = ["run", "again"]
            .map(|run| std::fs::read(sandbox.path(&format!("{run}/model/{file}"))).unwrap());
        assert!(first == second, "{file}");
    }
    sandbox.write("output", translate(&sandbox, &english, ""));
    let scores = json(&sandbox.succeeds("evaluate output --ref valid.fr --json").stdout);
    let reported = &json(&sandbox.read("run/summary.json"))["valid_bleu"];
    assert_eq!(scores["systems"][0]["bleu"]["score"], *reported);
    let untuned = json(sandbox.read("run/log.jsonl").lines().next().unwrap());
    assert!(untuned["valid_bleu"].as_f64() < reported.as_f64(), "{untuned} {reported}");
}

#[test]
fn the_word_based_system_has_one_word_to_a_phrase_and_four_features() {
    let sandbox = toy_corpus();
    sandbox.succeeds(&format!("{TRAIN} {TUNED} --out run --set phrase.unit=word"));
    let line = json(&translate(&sandbox, "The red cat sees Anna.\n", "--json"));
    assert_eq!(line["text"], "Le chat rouge voit Anna.");
    let best = &line["hypotheses"][0];
    assert_eq!(best["phrases"].as_array().unwrap().len(), 6);
    let names: Vec<_> = best["features"].as_object().unwrap().keys().collect();
    assert_eq!(names, ["inverse", "words", "distortion", "lm"]);
}

fn four_lines() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("four.tsv", FOUR_LINES);
    let log = sandbox
        .succeeds("train --arch phrase --train four.tsv --out run --set text.pretokenized=true");
    assert!(log.stderr.contains("default values"), "{}", log.stderr);
    sandbox
}

#[test]
fn four_lines_train_and_markup_is_ordinary_words() {
    let sandbox = four_lines();
    let (sources, targets): (Vec<_>, Vec<_>) =
        FOUR_LINES.lines().filter_map(|line| line.split_once('\t')).unzip();
    assert_eq!(translate(&sandbox, &sources.join("\n"), "").trim_end(), targets.join("\n"));
    let long = json(&translate(&sandbox, &"| a ".repeat(500), "--json"));
    assert_eq!(long["text"], "| x ".repeat(500));
    assert_eq!(long["warnings"], json!([]));
}

#[test]
fn export_writes_tables_that_split_at_the_bars() {
    let sandbox = four_lines();
    sandbox.succeeds("export --model run --format moses --out moses");
    let (phrases, reordering) =
        (sandbox.read("moses/phrase-table"), sandbox.read("moses/reordering-table"));
    assert!(phrases.lines().is_sorted() && phrases.lines().count() == reordering.lines().count());
    let probabilities = |field: &str| {
        field
            .split(' ')
            .filter(|number| (0.0..=1.0).contains(&number.parse::<f64>().unwrap()))
            .count()
    };
    for (phrase, order) in phrases.lines().zip(reordering.lines()) {
        let [phrase, order] =
            [phrase, order].map(|line| line.split("|||").map(str::trim).collect::<Vec<_>>());
        assert_eq!((phrase.len(), &phrase[..2]), (4, &order[..2]));
        assert_eq!([phrase[2], order[2]].map(probabilities), [4, 6]);
    }
    let row = phrases.lines().find(|line| line.starts_with("&#124; a ||| &#124; x |||"));
    assert!(row.unwrap().ends_with("||| 0-0 1-1"), "{phrases}");
    assert!(sandbox.read("moses/lm.arpa").contains("&lt;s&gt; x"));
    sandbox.fails("export --model run --format arpa --out run/model/lm.bin", 2, &["overwrite"]);
}

#[test]
fn the_language_model_takes_extra_text_or_an_arpa_file() {
    let sandbox = toy_corpus();
    sandbox.write("extra.fr", "Le chat suit Zoë.\n\n".repeat(3));
    let lm_score = |flags: &str| {
        sandbox
            .succeeds(&format!("{TRAIN} --out run --overwrite --set phrase.tune_rounds=0 {flags}"));
        let line = json(&translate(&sandbox, "The cat follows Zoë.\n", "--json"));
        line["hypotheses"][0]["features"]["lm"].as_f64().unwrap()
    };
    let (plain, extended) = (lm_score(""), lm_score("--set phrase.lm_text=extra.fr"));
    assert!(extended > plain + 2.0, "{extended} {plain}");
    sandbox.succeeds("export --model run --format arpa --out extended.arpa");
    assert!((lm_score("--set phrase.lm_arpa=extended.arpa") - extended).abs() < 1e-4);

    sandbox.succeeds("lm train train.en --out english.arpa");
    let log =
        sandbox.succeeds(&format!("{TRAIN} {TUNED} --out other --set phrase.lm_arpa=english.arpa"));
    assert!(log.stderr.contains("english.arpa lacks"), "{}", log.stderr);
    sandbox.fails(
        &format!("{TRAIN} --out none --set phrase.lm_text=missing.fr"),
        1,
        &["missing.fr"],
    );
    sandbox.fails(&format!("{TRAIN} --out none --set phrase.beam=0"), 2, &["phrase.beam is 0"]);
}

#[test]
fn a_spent_budget_still_leaves_a_model() {
    let sandbox = toy_corpus();
    let log = sandbox.succeeds(&format!("{TRAIN} {TUNED} --out run --max-minutes 0.000001"));
    assert!(log.stderr.contains("the time is up"), "{}", log.stderr);
    assert_eq!(translate(&sandbox, "The cat sees.\n", ""), "Le chat voit.\n");
}

#[test]
fn a_script_without_spaces_goes_in_and_comes_out() {
    let sandbox = Sandbox::new();
    let animals = [("cats", "猫"), ("dogs", "狗"), ("horses", "马"), ("foxes", "狐狸")];
    let pairs = animals.iter().flat_map(|a| animals.map(|b| (a, b))).skip(1);
    let line = |(a, b): (&(&str, &str), (&str, &str))| {
        [format!("The {} see {}.\n", a.0, b.0), format!("{}看见{}。\n", a.1, b.1)]
    };
    for (side, name) in ["en", "zh"].into_iter().enumerate() {
        sandbox.write(name, pairs.clone().map(|pair| line(pair)[side].clone()).collect::<String>());
    }
    let unseen = line((&animals[0], animals[0]));
    for (files, from, to) in [("en zh", 0, 1), ("zh en", 1, 0)] {
        sandbox.succeeds(&format!("train --arch phrase --train {files} --out run --overwrite"));
        assert_eq!(translate(&sandbox, &unseen[from], ""), unseen[to]);
    }
}

#[test]
fn a_damaged_file_is_named() {
    let sandbox = four_lines();
    sandbox.write("input", "a\n");
    let fails_with = |file: &str, damage: &dyn Fn(&[u8]) -> Vec<u8>| {
        let name = format!("run/model/{file}");
        let whole = std::fs::read(sandbox.path(&name)).unwrap();
        sandbox.write(&name, damage(&whole));
        sandbox.fails("translate --model run --input input", 1, &[file, "damaged"]);
        sandbox.write(&name, whole);
    };
    for file in ["config.json", "words.json", "phrases.bin", "lm.bin", "bilingual-lm.bin"] {
        fails_with(file, &|whole| whole[..whole.len() / 2].to_vec());
    }
    for (from, to) in
        [("\"beam\": 100", "\"beam\": 0"), ("\"words\"", "\"wards\""), ("\"lm.bin", "\"../x")]
    {
        fails_with("config.json", &|whole| String::from_utf8_lossy(whole).replace(from, to).into());
    }
}

#[test]
#[ignore = "needs the real data"]
fn the_defaults_beat_moses_on_multi30k() {
    let sandbox = Sandbox::new();
    let [train, valid, test] = ["train", "valid", "test2016"]
        .map(|part| ["en", "de"].map(|side| real_data(&format!("multi30k/tok/{part}.{side}"))));
    sandbox.succeeds(&format!(
        "train --arch phrase --train {} --valid {} --out run",
        train.join(" "),
        valid.join(" ")
    ));
    sandbox.succeeds(&format!("translate --model run --input {} --output ours", test[0]));
    let moses = real_data("moses-test2016.de");
    let scores = sandbox.succeeds(&format!(
        "evaluate ours {moses} --ref {} --tokenize none --metrics bleu --json",
        test[1]
    ));
    let [ours, moses] = [0, 1]
        .map(|system| json(&scores.stdout)["systems"][system]["bleu"]["score"].as_f64().unwrap());
    assert!(ours > moses.max(35.0), "{ours} against {moses}");
}

#[test]
fn swapped_words_are_linked_even_in_a_tiny_vocabulary() {
    let sandbox = toy_corpus();
    for name in ["train.en", "train.fr"] {
        sandbox.write(name, sandbox.read(name).replace('.', " .").replace('!', " !"));
    }
    let links = sandbox.succeeds("align train.en train.fr").stdout;
    for (line, links) in sandbox.read("train.en").lines().zip(links.lines()) {
        assert_eq!(links.split(' ').count(), line.split(' ').count(), "{line}: {links}");
    }
    assert!(links.contains("1-2 2-1"));
}

#[test]
fn another_models_language_model_and_a_missing_text_are_refused() {
    let sandbox = toy_corpus();
    sandbox.succeeds(&format!("{TRAIN} --set data.hold_out=0 --out run"));
    sandbox.fails(
        &format!("{TRAIN} --out run --overwrite --set phrase.lm_text=typo"),
        1,
        &["typo"],
    );
    assert_eq!(translate(&sandbox, "The dog sees.\n", ""), "Le chien voit.\n");

    sandbox.succeeds(&format!("{TRAIN} --set data.hold_out=0 --set phrase.lm_order=2 --out other"));
    std::fs::copy(sandbox.path("other/model/lm.bin"), sandbox.path("run/model/lm.bin")).unwrap();
    sandbox.fails("translate --model run --input input", 1, &["lm.bin", "another model"]);
}

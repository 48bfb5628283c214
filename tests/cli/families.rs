//! T5, BART, NLLB and their kin. The tiny ones of `tests/format-2` were fine-tuned on the toy
//! language, and `export` turns them back into the layout of `transformers`.

use serde_json::{Value, json};

use crate::pretrained::run_peer;
use crate::stored_formats::fixtures;
use crate::support::{Outcome, Sandbox, real_data};
use crate::toy::{self, json_lines};

/// Holds `t5`, `nllb` or `bart` as `transformers` stores it.
fn with_original(family: &str) -> Sandbox {
    let sandbox = fixtures(2);
    sandbox.succeeds(&format!(
        "export --model pretrained-{family} --format transformers --out {family}"
    ));
    sandbox.write("in", "Three two.\n");
    sandbox
}

fn source_tokens(sandbox: &Sandbox, flags: &str) -> String {
    let scored = json_lines(&sandbox.succeeds(&format!("score in in --json {flags}")).stdout);
    let tokens = scored[0]["source_tokens"].as_array().unwrap().iter();
    tokens.map(|token| token.as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

fn best(sandbox: &Sandbox, flags: &str) -> Value {
    let stdout = sandbox.succeeds(&format!("translate --input in --json {flags}")).stdout;
    json_lines(&stdout)[0]["hypotheses"][0].clone()
}

#[test]
fn an_export_translates_as_the_tuned_model_does() {
    for (family, flags) in [("t5", "--to German"), ("nllb", "--from en --to de"), ("bart", "")] {
        let sandbox = with_original(family);
        let tuned = best(&sandbox, &format!("--model pretrained-{family}"));
        assert_eq!(best(&sandbox, &format!("--model {family} {flags}")), tuned);
        assert_eq!(tuned["text"], "Zwei drei.");
        let mode = |file| sandbox.path(family).join(file).metadata().unwrap().permissions();
        assert_eq!(mode("model.safetensors"), mode("config.json"));
        assert_eq!(tuned["alignment"]["source"], json!(["Three", "two", "."]));
        assert_eq!(tuned["alignment"]["target"], json!(["Zwei", "drei", "."]));

        // Rescoring gives the score of the search, in which a forced token is free.
        sandbox.write("out", "Zwei drei.\n");
        let scored = sandbox.succeeds(&format!("score --model {family} in out {flags}")).stdout;
        let difference =
            scored.trim().parse::<f64>().unwrap() - tuned["log_prob"].as_f64().unwrap();
        assert!(difference.abs() < 1e-4, "{family}: {difference}");
    }
    let command = "export --model demo:de-en --format transformers --out back";
    Sandbox::new().fails(command, 2, &["did not begin as a pretrained"]);
}

#[test]
fn t5_is_given_the_phrase_of_its_task() {
    let sandbox = with_original("t5");
    let tokens = |flags: &str| source_tokens(&sandbox, &format!("--model t5 {flags}"));
    assert_eq!(tokens("--to de"), "▁translate ▁English ▁to ▁German : ▁Three ▁two . </s>");
    assert_eq!(tokens("--from en-GB --to deu_Latn"), tokens("--to de"));
    assert_eq!(tokens("--prefix one:"), "▁one : ▁Three ▁two . </s>");
    let translate = "translate --model t5 --input in";
    sandbox.fails(translate, 2, &["--to", "de, fr", "--prefix"]);
    sandbox.fails(&format!("{translate} --to es"), 2, &["\"es\"", "de, fr"]);
    sandbox.fails(&format!("{translate} --from fr --to de"), 2, &["from \"fr\"", "are: en"]);
    sandbox.fails("translate --input in --from de", 2, &["leave --from out"]);

    // The task's beam is 3, and the model's own is 1.
    sandbox.write("in", "six six to one to to two\n");
    let found = |flags: &str| best(&sandbox, &format!("--model t5 {flags}"));
    assert_eq!(found("--to de"), found("--to de --beam 3"));
    sandbox.write("in", "translate English to German: Three two.\n");
    assert_eq!(found("--raw")["text"], "Zwei drei.");
}

#[test]
fn nllb_is_given_a_tag_for_each_side() {
    let sandbox = with_original("nllb");
    assert!(source_tokens(&sandbox, "--model nllb --from fr --to de").starts_with("fra_Latn ▁T"));
    let score = |flags: &str| best(&sandbox, &format!("--model nllb {flags}"))["score"].clone();
    let german = score("--from en --to de");
    assert_eq!(german, score("--from eng_Latn --to deu_Latn"));
    assert!(german != score("--from en --to fr") && german != score("--from fr --to de"));
    let (translate, listed) = ("translate --model nllb --input in", "deu_Latn, eng_Latn, fra_Latn");
    sandbox.fails(&format!("{translate} --to de"), 2, &["--from", listed]);
    sandbox.fails(&format!("{translate} --from en"), 2, &["--to", listed]);
    sandbox.fails(&format!("{translate} --from xx --to de"), 2, &["\"xx\"", listed]);
    sandbox.write("in", ">>de<< Three two.\n");
    assert_eq!(german, score("--from en --to fr"));
}

#[test]
fn no_text_is_taken_for_a_marker_and_no_unknown_character_is_lost() {
    for (family, marker) in [("t5", "<extra_id_0>"), ("nllb", "fra_Latn"), ("bart", "<s>")] {
        let (sandbox, model) = (fixtures(2), format!("--model pretrained-{family}"));
        sandbox.write("in", format!("Three</s> {marker} <pad> two.\n"));
        let tokens = source_tokens(&sandbox, &model);
        let inner: Vec<&str> = tokens.strip_suffix(" </s>").unwrap().split(' ').skip(1).collect();
        assert!(["</s>", marker, "<pad>"].iter().all(|marker| !inner.contains(marker)), "{tokens}");
        assert!(tokens.ends_with("two . </s>"), "{tokens}");
        if family != "bart" {
            sandbox.write("in", "Three ~ two Ж.\n");
            let text = best(&sandbox, &model)["text"].to_string();
            assert!(text.contains('~') && text.contains('Ж'), "{text}");
        }
    }
}

#[test]
fn flags_override_the_settings_of_the_model_and_a_limit_is_never_silent() {
    let sandbox = with_original("bart");
    let divisor = |flags: &str| {
        let found = best(&sandbox, &format!("--model bart {flags}"));
        (found["log_prob"].as_f64().unwrap() / found["score"].as_f64().unwrap()).round()
    };
    // The forced token, three of text, and the end.
    assert_eq!((divisor(""), divisor("--length-penalty 1")), (25.0, 5.0));
    let settings = sandbox.read("bart/generation_config.json");
    let edit = |new: &str| {
        sandbox.write("bart/generation_config.json", settings.replace("\"max_length\": 20", new))
    };
    edit("\"min_length\": 9, \"max_length\": 10");
    assert_eq!(divisor("--length-penalty 1"), 9.0);
    assert_eq!(divisor("--length-penalty 1 --min-length 1"), 5.0);
    assert_eq!(divisor("--length-penalty 1 --max-length 2"), 4.0);
    edit("\"max_length\": 4");
    for flags in ["", "--raw"] {
        let Outcome { stdout, stderr, .. } =
            sandbox.succeeds(&format!("translate --model bart --input in {flags}"));
        assert_eq!(stdout, "Zwei\n");
        assert!(stderr.contains("line 1: a translation reached the length limit"), "{stderr}");
    }
    // Its 32 positions outrank even a flag.
    assert_eq!(divisor("--length-penalty 1 --min-length 99"), 32.0);
}

#[test]
fn raw_lines_reach_the_model_whole_or_not_at_all() {
    let (sandbox, translate) = (fixtures(2), "translate --model pretrained-bart --input in");
    sandbox.write("in", "Three two. Seven four. %s\n\n \nThree two.\n");
    let lines = json_lines(&sandbox.succeeds(&format!("{translate} --raw --json")).stdout);
    let texts: Vec<&str> = lines.iter().map(|line| line["text"].as_str().unwrap()).collect();
    assert_eq!(texts[1..], ["", "", "Zwei drei."]);
    let read = &lines[0]["hypotheses"][0]["alignment"]["source"];
    assert_eq!(*read, json!(["Three", "two", ".", "Seven", "four", ".", "%", "s"]));

    sandbox.write("in", format!("Three two.\nThree{}\n", " two".repeat(30)));
    sandbox.fails(&format!("{translate} --raw"), 1, &["33 tokens", "take 32", "line 2"]);
    sandbox.fails("score --model pretrained-bart in in", 1, &["pair 2", "take 32"]);
    assert!(sandbox.succeeds(translate).stderr.contains("line 2: a sentence is too long"));
    sandbox.write("in", format!("Three{}\n", " two".repeat(29)));
    sandbox.succeeds(&format!("{translate} --raw"));
}

#[test]
fn training_reads_what_translation_reads_and_the_model_remembers_it() {
    let sandbox = with_original("t5");
    toy::write_pairs(&sandbox, "train", 8..20);
    let train = "train --init t5 --train train.en train.de --max-steps 1 --overwrite --out run \
        --set data.hold_out=0 --set train.label_smoothing=0 --set train.learning_rate=1e-9";
    sandbox.fails(train, 2, &["--to", "--prefix"]);
    sandbox.fails(&format!("{train} --to es"), 2, &["--from"]);
    for (flags, phrase) in [
        ("--to de", "▁translate ▁English ▁to ▁German :"),
        ("--prefix one:", "▁one :"),
        ("--from de --to en", "▁translate ▁German ▁to ▁English :"),
    ] {
        sandbox.succeeds(&format!("{train} {flags}"));
        assert_eq!(source_tokens(&sandbox, "--model run"), format!("{phrase} ▁Three ▁two . </s>"));
        let scored = sandbox.succeeds("score --model run train.en train.de --json").stdout;
        let rows = json_lines(&scored);
        let all: Vec<_> =
            rows.iter().flat_map(|it| it["token_log_probs"].as_array().unwrap()).collect();
        let loss = -all.iter().map(|it| it.as_f64().unwrap()).sum::<f64>() / all.len() as f64;
        assert!((toy::first_loss(&sandbox, "run") / loss - 1.0).abs() < 1e-3, "{flags}: {loss}");
    }
    sandbox.succeeds("train --out run --resume --max-steps 2");
    sandbox.succeeds("export --model run --format transformers --out back");
    assert_eq!(
        source_tokens(&sandbox, "--model back --to en"),
        source_tokens(&sandbox, "--model run")
    );
    sandbox.fails("train --train train.en train.de --out own --prefix x", 2, &["data.prefix"]);
}

#[test]
fn one_nllb_model_learns_both_directions_and_takes_part_in_an_experiment() {
    let sandbox = with_original("nllb");
    toy::write_pairs(&sandbox, "train", (8..200).filter(|n| n % 37 > 0));
    toy::write_pairs(&sandbox, "test", (8..200).filter(|n| n % 37 == 0));
    let corpus = "[[system.data.corpora]]\ntrain = ['train.en', 'train.de']\nhold_out = 0";
    let plan = format!(
        "[data]\ntest = ['test.de', 'test.en']\n\
         [[system]]\nname = 'original'\nmodel = 'nllb'\nfrom = 'de'\nto = 'en'\n\
         [[system]]\nname = 'tuned'\ninit = 'nllb'\nfrom = 'de'\nto = 'en'\n\
         train = {{ max_steps = 100, learning_rate = 0.01, warmup_steps = 5, batch_tokens = 400 }}\n\
         {corpus}\nsource_language = 'en'\ntarget_language = 'de'\n\
         {corpus}\ntarget_language = 'en'\nreversed = true\n"
    );
    sandbox.write("plan.toml", plan.replacen("from = 'de'", "", 1));
    sandbox.fails("experiment plan.toml --out out", 2, &["source languages", "\"original\""]);
    sandbox.write("plan.toml", plan);
    sandbox.succeeds("experiment plan.toml --out out --threads 1");
    let is_in_language_of = |file: &str, text: &str| {
        let known = sandbox.read(file);
        text.split_whitespace().all(|word| known.contains(word)) && text.lines().count() == 5
    };
    assert!(!is_in_language_of("train.en", &sandbox.read("out/original/test.hyp")));
    assert!(is_in_language_of("train.en", &sandbox.read("out/tuned/test.hyp")));
    let translate = "translate --model out/tuned --input test.en --to de";
    sandbox.fails(translate, 2, &["--from"]);
    let german = sandbox.succeeds(&format!("{translate} --from en")).stdout;
    assert!(is_in_language_of("train.de", &german), "{german}");
}

#[test]
fn what_is_wrong_with_a_folder_is_named() {
    for (family, file, from, to, phrase) in [
        ("t5", "config.json", "gated-gelu", "gated-mish", "the activation \"mish\""),
        ("t5", "config.json", "\"d_kv\": 8", "\"d_kv\": 4", "SelfAttention.q.weight is"),
        ("t5", "tokenizer.json", "Unigram", "Bigram", "tokenizer.json is damaged"),
        ("t5", "generation_config.json", "\"eos_token_id\": 1", "\"eos_token_id\": 999", "999"),
        ("nllb", "tokenizer_config.json", "additional_", "", "list languages"),
        ("nllb", "tokenizer_config.json", "{", "{\"legacy_behaviour\": true,", "legacy_behaviour"),
        ("bart", "config.json", "\"bart\"", "\"mbart\"", "25 languages"),
        ("bart", "merges.txt", "\n", "\nno such\n", "merges.txt is damaged"),
    ] {
        let (sandbox, path) = (with_original(family), format!("{family}/{file}"));
        sandbox.write(&path, sandbox.read(&path).replace(from, to));
        sandbox.fails(&format!("translate --input in --model {family}"), 1, &[phrase]);
    }
}

#[test]
#[ignore = "needs the real data, the hub, and Python with transformers"]
fn random_models_of_each_family_agree_with_transformers() {
    let arguments = [env!("CARGO_BIN_EXE_vertere"), &real_data("")];
    run_peer(&Sandbox::new(), "tests/peers/families.py", &arguments);
}

#[test]
#[ignore = "needs the real data, the hub, and Python with transformers"]
fn real_models_agree_with_transformers() {
    let data = real_data("");
    let part = "--lines 12 --beam-lines 4 --articles 1 --words 120 --beam-articles 0 \
        --models google-t5/t5-small google/flan-t5-small facebook/bart-large-cnn";
    let mut arguments = vec![env!("CARGO_BIN_EXE_vertere"), &data];
    arguments.extend(part.split_whitespace());
    run_peer(&Sandbox::new(), "scripts/compare_pretrained.py", &arguments);
}

//! Models that vertere did not just train: OPUS-MT's, the demo, and exports.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox, real_data};
use crate::toy::json_lines;
use crate::{marian, toy};

const TRANSLATE: &str = "translate --model opus --input in";

fn with_opus(tags: &[&str], input: &str) -> Sandbox {
    let sandbox = toy::sandbox("transformer");
    marian::write(&sandbox.path("opus"), tags);
    sandbox.write("in", input);
    sandbox
}

pub fn run_peer(sandbox: &Sandbox, script: &str, arguments: &[&str]) -> String {
    let mut python = Command::new(std::env::var("VERTERE_PYTHON").expect("set VERTERE_PYTHON"));
    python.arg(format!("{}/{script}", env!("CARGO_MANIFEST_DIR"))).args(arguments);
    python.env("PYTHONUTF8", "1").current_dir(sandbox.path(""));
    let outcome = Outcome::from(python.output().unwrap());
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    outcome.stdout
}

#[test]
fn an_opus_model_follows_its_generation_settings_unless_flags_say_otherwise() {
    let sandbox = with_opus(&[], "one two\nthree four five\n");
    let run = |flags: &str| sandbox.succeeds(&format!("{TRANSLATE} --json {flags}")).stdout;
    assert_eq!(run(""), run("--beam 2 --max-length 7 --max-repeats 0"));
    assert_eq!(run("--model opus --beam 1").lines().count(), 2);
    for (flags, tokens) in [("", 7), ("--min-length 30", 30), ("--max-length 3", 3)] {
        for line in json_lines(&run(flags)) {
            let number = |key: &str| line["hypotheses"][0][key].as_f64().unwrap();
            assert_eq!((number("log_prob") / number("score")).round() as usize, tokens + 1);
            assert!(!line["text"].as_str().unwrap().contains('<'), "{line}");
        }
    }
    sandbox.fails(&format!("{TRANSLATE} --min-length 4 --max-length 3"), 2, &["--min-length"]);
}

#[test]
fn an_opus_model_loses_nothing() {
    let long = "one two ".repeat(50);
    let input = format!("one %s two 😀 Жук https://a.org/b\n\n12 %\nПривет мир\nЕщё\n{long}\n");
    let Outcome { stdout, stderr, .. } = with_opus(&[], &input).succeeds(TRANSLATE);
    let lines: Vec<&str> = stdout.lines().collect();
    assert_eq!((lines.len(), &lines[1..4]), (6, &["", "12 %", "Привет мир"][..]));
    for span in ["%s", "😀", "Жук", "https://a.org/b"] {
        assert_eq!(lines[0].matches(span).count(), 1, "{stdout}");
    }
    assert!(stderr.contains("line 4: the text is in a script") && !stderr.contains("line 5"));
    assert!(stderr.contains("line 6: a sentence is too long"), "{stderr}");
}

#[test]
fn a_tag_or_a_flag_chooses_the_language_of_every_sentence_of_a_line() {
    let sandbox = with_opus(&[">>fr<<", ">>de<<"], "one two. Three.\n\n");
    sandbox.write("tagged", ">>fr<< one two. Three.\n\n");
    let best = |flags: &str| -> Value {
        let stdout = sandbox.succeeds(&format!("translate --model opus --json {flags}")).stdout;
        json_lines(&stdout)[0]["hypotheses"][0].clone()
    };
    let (french, german) = (best("--input in --to fr"), best("--input in --to de"));
    assert_eq!(french, best("--input tagged --to de"));
    assert!((0..2).all(|at| french["sentences"][at]["score"] != german["sentences"][at]["score"]));
    assert_eq!(french["alignment"]["source"], json!(["one", "two", ".", "Three", "."]));
    let scored = sandbox.succeeds("score --model opus in in --to de --json").stdout;
    assert_eq!(json_lines(&scored)[0]["source_tokens"][0], ">>de<<");
    for command in [TRANSLATE, "score --model opus in in"] {
        sandbox.fails(command, 2, &["--to", "de, fr"]);
        sandbox.fails(&format!("{command} --to es"), 2, &["\"es\"", "de, fr"]);
    }
    sandbox.fails("translate --input in --to de", 2, &["no target languages"]);
}

#[test]
fn a_fine_tuned_opus_model_resumes_and_translates_without_the_original() {
    let sandbox = with_opus(&[], "");
    let train = "train --train train.en train.de --valid valid.en valid.de --out run --threads 1";
    let loss = |model: &str| -> f64 {
        let stdout = sandbox.succeeds(&format!("score --model {model} test.en test.de")).stdout;
        stdout.lines().map(|line| -line.parse::<f64>().unwrap()).sum()
    };
    let before = loss("opus");
    sandbox.fails(&format!("{train} --init opus --set text.bpe_dropout=0.1"), 2, &["bpe_dropout"]);
    let quickly = "--set train.learning_rate=0.02 --set train.warmup_steps=5";
    sandbox.succeeds(&format!("{train} --init opus --max-steps 30 {quickly}"));
    std::fs::remove_dir_all(sandbox.path("opus")).unwrap();
    sandbox.succeeds("train --out run --resume --max-steps 60 --threads 1");
    sandbox.succeeds("export --model run --format f16 --out half");
    let after = loss("run");
    assert!(after < before / 2.0 && (loss("half") / after - 1.0).abs() < 0.01, "{before} {after}");
    sandbox.fails("export --model run --format ctranslate2 --out half", 2, &["overwrite"]);

    let config = sandbox.read("half/config.json");
    sandbox.write("half/config.json", config.replace("\"f16\"", "\"f4\""));
    sandbox.fails("translate --model half --input test.en", 1, &["newer release"]);
}

#[test]
fn what_is_wrong_with_an_opus_folder_is_named() {
    let sandbox = with_opus(&[], "one\n");
    let file = |name: &str| std::fs::read(sandbox.path("opus").join(name)).unwrap();
    let edited = |name: &str, from: &str, to: &str| {
        sandbox.read(&format!("opus/{name}")).replace(from, to).into_bytes()
    };
    let config = |from: &str, to: &str| ("config.json", edited("config.json", from, to));
    for ((name, content), phrase) in [
        (config("swish", "mish"), "the activation \"mish\""),
        (config("marian", "bert"), "model_type \"bert\""),
        (config("\"decoder_ffn_dim\":16", "\"decoder_ffn_dim\":8"), "two feed-forward widths"),
        (config("\"encoder_layers\":1", "\"encoder_layers\":2"), "it has no encoder.layers.1"),
        (config("\"d_model\":16", "\"d_model\":32"), "shared.weight is"),
        (config("\"eos_token_id\":0", "\"eos_token_id\":99"), "up to 99"),
        (("vocab.json", edited("vocab.json", "<unk>", "?")), "no <unk>"),
        (("source.spm", file("source.spm")[..50].to_vec()), "source.spm"),
        (("target.spm", [file("target.spm"), vec![0x12, 2, 0x18, 3]].concat()), "unigram"),
        (("model.safetensors", file("model.safetensors")[..5000].to_vec()), "cut short"),
        (("model.safetensors", b"version https://git-lfs.github.com/spec/v1".to_vec()), "lfs pull"),
    ] {
        let whole = file(name);
        sandbox.write(&format!("opus/{name}"), content);
        sandbox.fails(TRANSLATE, 1, &[phrase]);
        sandbox.write(&format!("opus/{name}"), whole);
    }
    std::fs::remove_file(sandbox.path("opus/model.safetensors")).unwrap();
    sandbox.fails(TRANSLATE, 1, &["no model.safetensors or pytorch_model.bin"]);
    sandbox.write("opus/pytorch_model.bin", "PK\x03\x04 and no more");
    sandbox.fails(TRANSLATE, 1, &["pytorch_model.bin is damaged"]);
}

#[test]
fn with_no_model_the_demo_translates_and_says_so() {
    let sandbox = Sandbox::new();
    sandbox.write("in", "Wo ist der Bahnhof?\n");
    let Outcome { stdout, stderr, .. } = sandbox.succeeds("translate --input in");
    assert!(stdout.starts_with("Where") && stdout.contains("station"), "{stdout}");
    assert!(stderr.contains("small German-English demo model"), "{stderr}");
    assert_eq!(sandbox.succeeds("translate --model demo:de-en --input in --output out").stderr, "");
    assert_eq!(sandbox.read("out"), stdout);
    let corpus = "--train in out --valid in out";
    sandbox.succeeds(&format!("train --init demo:de-en {corpus} --out run --max-steps 1"));
    assert_eq!(sandbox.succeeds("translate --model run --input in").stdout, stdout);
}

#[test]
#[ignore = "needs the real data, and Python with transformers and ctranslate2"]
fn opus_models_agree_with_transformers_and_ctranslate2() {
    let data = ["opus-mt-en-mg", "ntrex/news.en", "ntrex/news.fr"].map(real_data);
    let arguments = [env!("CARGO_BIN_EXE_vertere"), &data[0], &data[1], &data[2]];
    run_peer(&Sandbox::new(), "tests/peers/marian.py", &arguments);
}

#[test]
#[ignore = "needs Python with ctranslate2 and tokenizers"]
fn ctranslate2_gives_the_greedy_output_of_our_own_models() {
    let sandbox = toy::sandbox("transformer");
    let other = "--set transformer.norm=post --set text.joint_vocabulary=false";
    sandbox.succeeds(&format!("{} --out post --max-steps 150 {other}", toy::TRAIN));
    sandbox.write("demo.de", "Wo ist der Bahnhof?\nIch habe heute keine Zeit.\nEr mag Äpfel.\n");
    for (model, input, out) in [("demo:de-en", "demo.de", "a"), ("post", "test.en", "b")] {
        sandbox.succeeds(&format!("export --model {model} --format ctranslate2 --out {out}"));
        let flags = "--beam 1 --max-length 10 --max-repeats 0";
        let ours = sandbox.succeeds(&format!("translate --model {model} --input {input} {flags}"));
        assert_eq!(run_peer(&sandbox, "tests/peers/served.py", &[out, input]), ours.stdout);
    }
}

#[test]
fn an_export_for_ctranslate2_is_not_called_damaged() {
    let sandbox = Sandbox::new();
    sandbox.succeeds("export --model demo:de-en --format ctranslate2 --out served");
    sandbox.fails("translate --model served", 1, &["a model for CTranslate2"]);
}

#[test]
fn an_emoji_never_lands_inside_a_contraction() {
    let sandbox = Sandbox::new();
    sandbox.write("in", "Ich bin 😀 müde.\n");
    assert_eq!(sandbox.succeeds("translate --input in").stdout, "I'm 😀 tired.\n");
}

//! The public API, from outside the crate and all in one process.

use std::sync::{Arc, Mutex};

use vertere::{
    Arch, Cancellation, Evaluator, Event, Metric, Precision, Tokenizer, Training, Translation,
    Translator,
};

use crate::support::Sandbox;
use crate::toy;

fn training(sandbox: &Sandbox, out: &str) -> Training {
    Training::new(sandbox.path(out))
        .config(sandbox.path("toy.toml"))
        .train([sandbox.path("train.en"), sandbox.path("train.de")])
        .valid([sandbox.path("valid.en"), sandbox.path("valid.de")])
        .threads(2)
}

fn texts(translations: Vec<Translation>) -> Vec<String> {
    translations.into_iter().map(|translation| translation.text).collect()
}

#[test]
fn two_models_translate_from_several_threads_while_a_third_trains() {
    let sandbox = toy::sandbox("transformer");
    let phrase = training(&sandbox, "phrase").arch(Arch::Phrase).run().unwrap();
    let models = [
        (
            Translator::builder().threads(1).precision(Precision::Int8).load().unwrap(),
            ["Wo ist der Bahnhof?", "", "Ich bin müde."],
        ),
        (Translator::load(&phrase.model).unwrap(), ["one", "", "two three"]),
    ];
    let alone = models.each_ref().map(|(model, lines)| model.translate_batch(lines).unwrap());
    assert_eq!([&alone[0][0].text, &alone[1][0].text], ["Where is the station?", "eins"]);

    let trained = std::thread::scope(|scope| {
        for ((model, lines), expected) in models.iter().zip(&alone).cycle().take(4) {
            scope.spawn(move || {
                (0..10).for_each(|_| assert_eq!(model.translate_batch(lines).unwrap(), *expected))
            });
        }
        training(&sandbox, "run").max_steps(300).run().unwrap()
    });
    assert_eq!(trained.steps, Some(300));

    let (sources, references) = (sandbox.read("test.en"), sandbox.read("test.de"));
    let translator = Translator::load(&trained.model).unwrap();
    let output =
        texts(translator.translate_stream(sources.lines()).collect::<Result<_, _>>().unwrap());
    let printed = sandbox.succeeds("translate --model run --input test.en").stdout;
    assert_eq!(output, printed.lines().collect::<Vec<_>>());
    let evaluator =
        Evaluator::new().metrics([Metric::Chrf, Metric::Bleu]).tokenize(Tokenizer::None);
    let evaluation =
        evaluator.evaluate(&output, &[references.lines().collect::<Vec<_>>()]).unwrap();
    sandbox.write("hyp.de", printed);
    let json = sandbox.succeeds("evaluate hyp.de --ref test.de --tokenize none --json").stdout;
    assert_eq!(
        evaluation.score(Metric::Chrf),
        toy::json_lines(&json)[0]["systems"][0]["chrf"]["score"].as_f64()
    );
    assert!(evaluation.score(Metric::Chrf) > Some(50.0) && evaluation.score(Metric::Ter).is_none());
}

#[test]
fn a_listener_sees_progress_and_cancels_a_run_which_resumes_to_the_same_end() {
    let sandbox = toy::sandbox("transformer");
    let (cancellation, heard) = (Cancellation::new(), Arc::new(Mutex::new(Vec::new())));
    let (switch, log) = (cancellation.clone(), heard.clone());
    let listener = move |event: &Event| {
        log.lock().unwrap().push(event.to_string());
        if matches!(event, Event::Progress(task) if task.status.starts_with("step 7,")) {
            switch.cancel();
        }
    };
    let run = training(&sandbox, "stopped").max_steps(20);
    let error = run.clone().on_event(listener).cancellation(cancellation).run().unwrap_err();
    assert!(error.is_cancelled() && error.to_string().contains("checkpoint at step 7"), "{error}");
    assert!(heard.lock().unwrap().iter().any(|line| line.contains("pairs for training")));

    run.resume().run().unwrap();
    training(&sandbox, "whole").max_steps(20).run().unwrap();
    assert_eq!(toy::weights(&sandbox, "stopped"), toy::weights(&sandbox, "whole"));
}

#[test]
fn fine_tuning_leaves_the_first_model_as_it_was() {
    let sandbox = toy::sandbox("transformer");
    let first = training(&sandbox, "first").max_steps(5).run().unwrap();
    let score = |translator: &Translator| translator.score(&[("one two", "zwei eins")]).unwrap();
    let translator = Translator::load(&first.model).unwrap();
    let before = score(&translator);
    let tuned = training(&sandbox, "tuned").init(&first.model).max_steps(20).run().unwrap();
    assert_ne!(score(&Translator::load(tuned.model).unwrap()), before);
    assert_eq!(score(&translator), before);
    assert_eq!(score(&Translator::load(first.model).unwrap()), before);
}

#[test]
fn wrong_use_is_an_error() {
    let translator = Translator::load("demo:de-en").unwrap();
    let mut stream = translator.clone().beam(0).translate_stream(["Ja."; 2000]).collect::<Vec<_>>();
    assert_eq!(stream.len(), 1);
    let no_lines: [&str; 0] = [];
    for (error, cause) in [
        (stream.remove(0).unwrap_err(), "--beam is 0"),
        (translator.clone().n_best(0).translate("Ja.").unwrap_err(), "--n-best is 0"),
        (Translator::load("no/such/model").unwrap_err(), "does not exist"),
        (Evaluator::new().evaluate(&["a", "b"], &[["a"]]).unwrap_err(), "reference 1 has 1 line"),
        (Evaluator::new().evaluate(&no_lines, &[no_lines]).unwrap_err(), "nothing to score"),
        (Training::new("unused").set("dropot", 0.1).run().unwrap_err(), "did you mean"),
    ] {
        assert!(error.to_string().contains(cause) && !error.is_cancelled(), "{error}");
    }
}

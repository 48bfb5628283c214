//! Trains for a minute, and scores the model on a test set:
//! `cargo run --release --example train -- train.en train.de test.en test.de run`

use std::error::Error;
use std::fs;

use vertere::{Evaluator, Event, Training, Translator};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [source, target, test, reference, out] = &arguments[..] else {
        return Err("usage: train SOURCE TARGET TEST REFERENCE OUT".into());
    };
    let (test, reference) = (fs::read_to_string(test)?, fs::read_to_string(reference)?);
    let trained = Training::new(out)
        .train([source, target])
        .max_minutes(1.0)
        .on_event(|event| match event {
            Event::Progress(_) => {}
            message => eprintln!("{message}"),
        })
        .run()?;

    let [test, reference] = [&test, &reference].map(|text| text.lines().collect::<Vec<_>>());
    let translations = Translator::load(trained.model)?.translate_batch(&test)?;
    let output: Vec<_> = translations.into_iter().map(|translation| translation.text).collect();
    for score in Evaluator::new().evaluate(&output, &[reference])?.scores {
        println!("{:?} {:.2}", score.metric, score.value);
    }
    Ok(())
}

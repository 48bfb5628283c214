//! Translates standard input, line by line: `cargo run --example translate -- [MODEL] < text.de`

use std::error::Error;

use vertere::{Precision, Translator};

fn main() -> Result<(), Box<dyn Error>> {
    let model = std::env::args().nth(1).unwrap_or("demo:de-en".to_owned());
    let translator = Translator::builder().model(model).precision(Precision::Int8).load()?.beam(4);
    let text = std::io::read_to_string(std::io::stdin())?;
    for (translation, number) in translator.translate_stream(text.lines()).zip(1..) {
        let translation = translation?;
        println!("{}", translation.text);
        translation.warnings.iter().for_each(|warning| eprintln!("line {number}: {warning}"));
    }
    Ok(())
}

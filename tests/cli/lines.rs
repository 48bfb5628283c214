//! What the built-in model keeps of a line, and glossaries.

use crate::support::Sandbox;
use crate::toy::json_lines;

#[test]
fn the_built_in_model_keeps_numbers_capitals_marks_and_code() {
    let cases = [
        ("Nimm 2,5 Tabletten am Tag.", "Take 2.5 pills a day."),
        ("Es sind -12 Grad.", "It's -12 degrees."),
        ("Das Buch kostet 20 €.", "The book costs €20."),
        ("WO IST DER BAHNHOF?", "WHERE IS THE STATION?"),
        ("Das darfst du NICHT essen.", "You must NOT eat that."),
        ("a) Ich habe einen Hund.", "a) I have a dog."),
        ("(Ich bin müde. Ich gehe nach Hause.)", "(I'm tired. I'm going home.)"),
        ("Benutze `rm -rf build` nicht.", "Don't use `rm -rf build`."),
        ("Guten Morgen<br>Ich habe Hunger", "Good morning<br>I'm hungry"),
        ("Die T&uuml;r ist gr&uuml;n.", "The door is green."),
    ];
    let sandbox = Sandbox::new();
    sandbox.write("in.txt", cases.map(|(source, _)| source).join("\n"));
    let stdout = sandbox.succeeds("translate --input in.txt").stdout;
    assert_eq!(stdout.lines().collect::<Vec<_>>(), cases.map(|(_, target)| target));
}

#[test]
fn a_glossary_is_used_and_its_rate_is_reported() {
    let sandbox = Sandbox::new();
    sandbox.write("in.de", "Wo ist der Bahnhof?\nIch habe einen Hund.\n");
    sandbox.write("terms.csv", "source;target\r\nBahnhof;terminus\r\nHund;hound\r\nHund;dog\r\n");
    sandbox.succeeds("translate --input in.de --output plain.en");
    sandbox.succeeds("translate --input in.de --output terms.en --glossary terms.csv");
    assert!(sandbox.read("terms.en").ends_with("terminus?\nI have a dog.\n"));

    let evaluate = "evaluate plain.en terms.en --source in.de --metrics terms --json";
    let report = json_lines(&sandbox.succeeds(&format!("{evaluate} --glossary terms.csv")).stdout);
    let rate = |system: usize| report[0]["systems"][system]["terms"]["score"].as_f64();
    assert_eq!([rate(0), rate(1)], [Some(50.0), Some(100.0)]);
    sandbox.fails(&format!("{evaluate} --ref plain.en"), 2, &["needs --glossary"]);
}

#[test]
fn a_glossary_with_a_gap_or_no_terms_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("in.de", "Hallo\n");
    for (content, phrase) in
        [("Hund\tdog\nKatze\t\n", "\"Katze\", has an empty side"), ("", "no terms")]
    {
        sandbox.write("terms.tsv", content);
        sandbox.fails("translate --input in.de --glossary terms.tsv", 1, &["terms.tsv", phrase]);
    }
}

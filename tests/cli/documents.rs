//! `translate` on documents, with the built-in model, and their results in independent readers.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

const PAGE: &str = "<!DOCTYPE html><meta charset=utf-8><title>Wo ist der Bahnhof?</title>\n\
    <script>var hund = 1 < 2;</script>\n<p>Der <b>Hund</b>\n  schläft.</p>\n\
    <p>Ich mag &lt;img src=x&gt; &amp; Kaffee.</p><img alt='Wo ist der Bahnhof?'>\n";
const FILM: &str = "1\n00:00:01,000 --> 00:00:02,000\n- Wo ist der Bahnhof?\n- Danke.\n\n\
    2\n00:00:03,000 --> 00:00:04,000\n<i>Ich habe das Buch</i>\n\n\
    3\n00:00:04,000 --> 00:00:05,500\n<i>nicht gelesen.</i>\n";

/// What `script` prints as JSON, run in the sandbox.
fn python(sandbox: &Sandbox, script: &str) -> Value {
    let python = std::env::var("VERTERE_PYTHON").expect("set VERTERE_PYTHON");
    let run = Command::new(python).args(["-c", script]).current_dir(sandbox.path("")).output();
    let Outcome { stdout, stderr, .. } = run.unwrap().into();
    serde_json::from_str(&stdout).expect(&stderr)
}

#[test]
fn the_extension_or_a_flag_gives_the_format() {
    let sandbox = Sandbox::new();
    let android = "<resources><string name=\"Hund\">@</string></resources>";
    for (name, flags, file) in [
        ("a.HTML", "", "<p title='@'>@</p><script>Hund</script>"),
        ("a.md", "--raw", "# @\r\n\r\n    Hund\r\n"),
        ("a.srt", "", "1\n00:00:01,000 --> 00:00:02,000\n- @\n"),
        ("a.json", "", "{\"Hund\": [\"@\"]}"),
        ("strings.xml", "", android),
        ("a.txt", "--input-format android", android),
        ("a.strings", "", "\"Hund\" = \"@\";"),
        ("a.properties", "", "Hund = @"),
        ("a.csv", "--column de", "Hund;de\nHund;@\n"),
        ("a.jsonl", "--column a.de", "{\"de\": \"Hund\", \"a\": {\"de\": \"@\"}}\n"),
    ] {
        sandbox.write(name, file.replace('@', "Wo ist der Bahnhof?"));
        let outcome = sandbox.succeeds(&format!("translate --input {name} {flags}"));
        assert_eq!(outcome.stdout, file.replace('@', "Where is the station?"));
        assert!(!outcome.stderr.contains("warning"), "{}", outcome.stderr);
    }
    sandbox.write("wrapped", "Wo ist der\nBahnhof?\n");
    let joined = sandbox.succeeds("translate --input wrapped --join-lines").stdout;
    assert_eq!(joined, "Where is the\nstation?\n");
}

#[test]
fn structure_that_is_read_by_lines_is_refused_or_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("a.rtf", "{\\rtf1 Hund}");
    sandbox.write("a.ts", "<?xml version='1.0'?>\n<!DOCTYPE TS>\n<TS></TS>");
    sandbox.fails("translate --input a.rtf", 1, &["RTF", "--input-format text"]);
    sandbox.fails("translate --input a.ts", 1, &["Qt Linguist"]);
    sandbox.fails("translate --input a.ts --column de", 2, &["--column is for"]);
    for (name, flags, file, warning) in [
        ("a.txt", "", FILM, Some("--input-format srt")),
        ("a.csv", "", "de\nHund\n", Some("--column")),
        ("a.json", "", "{\"a\": 1}\n{\"a\": 2}\n", Some("JSON Lines")),
        ("a.html", "--json", "<p>Hund\n", Some("looks like HTML")),
        ("a.html", "--input-format text", "<p>Hund\n", None),
        ("b.ts", "", "Ja, es kostet 2,5 Euro.\nNein, es kostet 3,5 Euro.\n", None),
    ] {
        sandbox.write(name, file);
        let Outcome { stdout, stderr, .. } =
            sandbox.succeeds(&format!("translate --input {name} {flags} --beam 1"));
        assert_eq!(stdout.lines().count(), file.lines().count());
        assert_eq!(stderr.contains("looks like"), warning.is_some(), "{name}: {stderr}");
        assert!(stderr.contains(warning.unwrap_or_default()), "{name}: {stderr}");
    }
}

#[test]
fn the_library_writes_what_the_command_does_and_warnings_name_the_line() {
    let sandbox = Sandbox::new();
    sandbox.write("a.html", format!("{PAGE}<p>Привет мир"));
    let outcome = sandbox.succeeds("translate --input a.html --output b.html");
    assert!(outcome.stderr.contains("a.html, line 6: "), "{}", outcome.stderr);
    let translator = vertere::Translator::builder().load().unwrap();
    translator.translate_file(sandbox.path("a.html"), sandbox.path("c.html")).unwrap();
    assert_eq!(sandbox.read("c.html"), sandbox.read("b.html"));
    assert!(translator.translate_file(sandbox.path("a.html"), sandbox.path("a.html")).is_err());
}

#[test]
#[ignore = "needs Chromium"]
fn a_browser_finds_the_same_elements_with_translated_text() {
    let sandbox = Sandbox::new();
    let steps = r#"<script>document.body.textContent = "SEEN" + JSON.stringify({
        elements: [...document.querySelectorAll("body *")].map((element) => element.localName),
        texts: [document.title, document.images[0].alt, document.querySelector("b").textContent],
        hund,
        isText: document.querySelectorAll("p")[1].textContent.includes("<img src=x>"),
    }) + "SEEN";</script>"#;
    sandbox.write("a.html", format!("{PAGE}{steps}"));
    sandbox.succeeds("translate --input a.html --output b.html");
    let expected = json!({
        "elements": ["p", "b", "p", "img", "script"],
        "texts": ["Where is the station?", "Where is the station?", "dog"],
        "hund": true,
        "isText": true,
    });
    assert_eq!(sandbox.seen_in_browser("b.html"), expected);
}

#[test]
#[ignore = "needs Python with pysubs2"]
fn pysubs2_finds_the_same_cues() {
    let sandbox = Sandbox::new();
    sandbox.write("a.srt", FILM);
    sandbox.write("a.vtt", format!("WEBVTT\n\n{}", FILM.replace(',', ".")));
    for format in ["srt", "vtt"] {
        sandbox.succeeds(&format!("translate --input a.{format} --output b.{format}"));
        let script = format!(
            "import json, pysubs2\ncues = pysubs2.load('b.{format}')\n\
             print(json.dumps([[[c.start, c.end, '\\\\i1' in c.text] for c in cues], [c.plaintext for c in cues]]))"
        );
        let seen = python(&sandbox, &script);
        assert_eq!(seen[0], json!([[1000, 2000, false], [3000, 4000, true], [4000, 5500, true]]));
        assert_eq!(seen[1][0], "- Where is the station?\n- Thank you.");
        assert!(seen[1][1].as_str().unwrap().starts_with("I "), "{seen}");
        assert!(seen[1][2].as_str().unwrap().ends_with("book."), "{seen}");
    }
}

const WRITE_LETTER: &str = "
import docx
letter = docx.Document()
letter.add_heading('Wo ist der Bahnhof?', 1)
paragraph = letter.add_paragraph()
for text, bold in [('D', None), ('er ', None), ('Hu', True), ('nd', True), (' schläft.', None)]:
    paragraph.add_run(text).bold = bold
letter.add_table(1, 2).cell(0, 1).text = 'Danke.'
letter.sections[0].header.paragraphs[0].text = 'Danke.\\tDanke.'
letter.save('a.docx')
print('null')";
const READ_LETTER: &str = "
import docx, json
letter = docx.Document('b.docx')
heading, paragraph = letter.paragraphs
print(json.dumps([
    heading.style.name, heading.text,
    [run.text for run in paragraph.runs if run.bold], paragraph.text[:8],
    letter.tables[0].cell(0, 1).text, letter.sections[0].header.paragraphs[0].text,
]))";

#[test]
#[ignore = "needs Python with python-docx"]
fn python_docx_finds_the_formatting_on_the_translated_words() {
    let sandbox = Sandbox::new();
    python(&sandbox, WRITE_LETTER);
    sandbox.succeeds("translate --input a.docx --output b.docx");
    let (heading, header) = ("Where is the station?", "Thank you.\tThank you.");
    let expected = json!(["Heading 1", heading, ["dog"], "The dog ", "Thank you.", header]);
    assert_eq!(python(&sandbox, READ_LETTER), expected);
}

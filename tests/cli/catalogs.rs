//! `translate` on PO and XLIFF files. A barely trained model gives no help in keeping
//! placeholders, and so shows that they are kept whatever it does.

use regex::Regex;

use crate::support::{Outcome, Sandbox, real_data};
use crate::translate::trained;

fn placeholders(text: &str) -> Vec<&str> {
    let pattern = Regex::new(r"%(\(\w+\)|\d\$)?[sd@]|</?[gx]\b[^>]*>").unwrap();
    let mut found: Vec<_> = pattern.find_iter(text).map(|found| found.as_str()).collect();
    found.sort_unstable();
    found
}

/// Checks the placeholders of the `count` pairs of texts that `pattern` captures.
#[track_caller]
fn assert_filled(file: &str, pattern: &str, count: usize) {
    let pattern = Regex::new(pattern).unwrap();
    let pairs: Vec<_> = pattern.captures_iter(file).map(|found| found.extract::<2>().1).collect();
    assert_eq!(pairs.len(), count, "{file}");
    assert!(pairs.iter().any(|[source, target]| source != target));
    for [source, target] in pairs {
        assert!(!target.is_empty());
        assert_eq!(placeholders(source), placeholders(target));
    }
}

const PO_PAIR: &str = r#"(?m)^msgid(?:_plural)? "(.+)"\nmsgstr\S* "(.*)""#;
const XLIFF_PAIR: &str =
    r#"<source>((?s:.*?))</source>\s*<target state="needs-review[^>]*>((?s:.*?))</target>"#;

fn without_targets(xliff: &str) -> String {
    Regex::new(r"(?s)\s*<target .*?</target>").unwrap().replace_all(xliff, "").into_owned()
}

#[test]
fn missing_translations_are_filled_and_marked() {
    let sandbox = trained("rnn", 20);
    sandbox.write("a.pot", "# keep\nmsgid \"dog %(count)d cat %s.\"\nmsgstr \"\"\n");
    let outcome = sandbox.succeeds("translate --model run --input a.pot");
    assert!(outcome.stdout.starts_with("# keep\n#, fuzzy\nmsgid"), "{}", outcome.stdout);
    assert!(outcome.stderr.contains("filled 1 message"), "{}", outcome.stderr);
    assert_filled(&outcome.stdout, PO_PAIR, 1);
    sandbox.fails("translate --model run --input a.pot --json", 2, &["plain text"]);

    let source = "<source>dog <g id='1'>cat</g> %1$@ <x id='2'/> bird</source>";
    let xliff = format!("<xliff><trans-unit>\n{source}\n</trans-unit></xliff>");
    sandbox.write("a.xlf", &xliff);
    sandbox.succeeds("translate --model run --input a.xlf --output b.xlf");
    assert_filled(&sandbox.read("b.xlf"), XLIFF_PAIR, 1);
    assert_eq!(without_targets(&sandbox.read("b.xlf")), xliff);
}

#[test]
#[ignore = "needs the real data"]
fn real_templates_are_filled_and_finished_files_are_left_alone() {
    let sandbox = trained("rnn", 20);
    let fill = |name: &str| {
        let path = real_data(&format!("translator-files/{name}"));
        let filled = sandbox.succeeds(&format!("translate --model run --beam 1 --input {path}"));
        (std::fs::read_to_string(path).unwrap(), filled.stdout)
    };
    let (before, after) = fill("focus-ios.templates.xliff");
    assert_filled(&after, XLIFF_PAIR, before.matches("<source>").count());
    assert_eq!(without_targets(&after), before);

    let (before, after) = fill("wtforms.pot");
    assert_filled(&after, PO_PAIR, before.matches("\nmsgid ").count() - 1);
    let blank = |po: &str| {
        Regex::new(r"(?m)^(#, fuzzy\n|msgstr.*)| fuzzy,").unwrap().replace_all(po, "").into_owned()
    };
    assert_eq!(blank(&after), blank(&before));

    let (before, after) = fill("focus-ios.de.xliff");
    assert_eq!(after, before);
}

#[test]
fn a_half_done_file_gives_pairs_by_sentence_and_no_drafts() {
    let mark = |id: u8, text: &str| format!("<mrk mtype='seg' mid='{id}'>{text}</mrk>");
    let unit = |source: String, target: String, status: &str| {
        format!(
            "<trans-unit><source/><seg-source><g id='1'>{source}</g></seg-source>\
             <target><g id='1'>{target}</g></target><sdl:seg-defs>{status}</sdl:seg-defs></trans-unit>"
        )
    };
    let half = unit(mark(1, "Ja.") + &mark(2, "Danke."), mark(1, "Yes.") + &mark(2, ""), "");
    let draft =
        unit(mark(3, "Gut."), mark(3, "Well."), "<sdl:seg id='3' conf='Draft' origin='mt'/>");
    let sandbox = Sandbox::new();
    sandbox.write("a.sdlxliff", format!("<xliff>{half}{draft}</xliff>"));
    sandbox.succeeds("corpus convert a.sdlxliff -o a.tsv");
    assert_eq!(sandbox.read("a.tsv"), "Ja.\tYes.\n");
    let filled = sandbox.succeeds("translate --input a.sdlxliff").stdout;
    assert!(filled.contains(&(mark(1, "Yes.") + &mark(2, "Thank you."))), "{filled}");
    assert!(filled.contains(&draft), "{filled}");
}

const TEMPLATE: &str = r#"msgid ""
msgstr "Content-Type: text/plain; charset=UTF-8\nLanguage: ru\n"
"Plural-Forms: nplurals=3; plural=(n%10==1 && n%100!=11 ? 0 : n%10>=2 && n%10<=4 ? 1 : 2);\n"

#, python-format
msgid "Ich habe einen Hund."
msgid_plural "Ich habe %(count)s Hunde."
msgstr[0] ""
msgstr[1] ""

#, c-format
msgid "\n%s hat das \"Buch\" seit %d\nTagen nicht gelesen.\n"
msgstr ""

#, c-format
msgid "Der Hund hat %d%% von %-10.3s gegessen."
msgstr ""

#, python-brace-format
msgid "Der Hund {0} hat {count:>3} Bälle."
msgstr ""
"#;

#[test]
#[ignore = "needs gettext"]
fn msgfmt_accepts_a_filled_template() {
    let sandbox = Sandbox::new();
    sandbox.write("a.po", TEMPLATE);
    sandbox.succeeds("translate --input a.po --output b.po");
    let mut msgfmt = std::process::Command::new("msgfmt");
    msgfmt.args(["-c", "-f", "--statistics", "b.po"]).env("LC_ALL", "C");
    let Outcome { status, stderr, .. } =
        msgfmt.current_dir(sandbox.path("")).output().unwrap().into();
    assert_eq!(status, Some(0), "{stderr}");
    assert!(stderr.contains("4 fuzzy translations"), "{stderr}");
}

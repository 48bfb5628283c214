//! `translate` on PO and XLIFF files. The model is barely trained, so it gives no help in
//! keeping placeholders.

use regex::Regex;

use crate::support::real_data;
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

use std::io::Cursor;

use super::*;

/// Upper-cases the words outside tags.
fn shout(line: &str) -> String {
    let mut in_tag = false;
    let shouted = line.chars().map(|character| {
        in_tag = character == '<' || in_tag && character != '>';
        if in_tag { character } else { character.to_ascii_uppercase() }
    });
    shouted.collect()
}

fn fill_bytes(format: Format, content: &[u8], each: fn(&str) -> String) -> Result<Vec<u8>> {
    let text = Text::new(Bytes::new("f".into(), Cursor::new(content.to_vec()), false)?, None)?;
    let mut translate = |lines: &[String]| Ok(lines.iter().map(|line| each(line)).collect());
    Ok(Catalog::read(text, format)?.fill(&mut translate)?.bytes)
}

fn fill(format: Format, content: &str, each: fn(&str) -> String) -> String {
    String::from_utf8(fill_bytes(format, content.as_bytes(), each).unwrap()).unwrap()
}

const PO: &str = r#"msgid ""
msgstr "Plural-Forms: nplurals=3; plural=n%3\n"

#: main.c:1
#| msgid "older"
msgid " say \"hi\"\n"
"twice\n"
msgstr ""
""

msgid  "done"
msgstr   "fertig"

#, c-format
msgid "cat"
msgid_plural "cats"
msgstr[0] ""
msgstr[1] """#;

const FILLED_PO: &str = r#"msgid ""
msgstr "Plural-Forms: nplurals=3; plural=n%3\n"

#: main.c:1
#, fuzzy
#| msgid "older"
msgid " say \"hi\"\n"
"twice\n"
msgstr " SAY \"HI\"\nTWICE\n"

msgid  "done"
msgstr   "fertig"

#, fuzzy, c-format
msgid "cat"
msgid_plural "cats"
msgstr[0] "CAT"
msgstr[1] "CATS"
msgstr[2] "CATS""#;

#[test]
fn po_is_filled_in_its_own_line_ends_and_encoding() {
    for end in ["\n", "\r\n", "\r"] {
        let [before, after] =
            [PO, FILLED_PO].map(|text| format!("\u{feff}{}", text.replace('\n', end)));
        assert_eq!(fill(Format::Po, &before, shout), after);
        assert_eq!(fill(Format::Po, &after, shout), after);
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
        assert_eq!(fill_bytes(Format::Po, &utf16(&before), shout).unwrap(), utf16(&after));
    }
}

#[test]
fn a_legacy_po_file_keeps_its_charset_or_is_refused() {
    let po = b"msgid \"\"\nmsgstr \"\"\n\"Content-Type: text/plain; charset=ISO-8859-1\"\nmsgid \"a\"\nmsgstr \"\"";
    assert!(fill_bytes(Format::Po, po, |_| "ä".into()).unwrap().ends_with(b"\"\xe4\""));
    let refusal = fill_bytes(Format::Po, po, |_| "日".into()).unwrap_err();
    assert!(refusal.to_string().contains("msgconv"));
}

const REVIEW: &str = r#"state="needs-review-translation" state-qualifier="mt-suggestion""#;

fn unit(content: &str) -> String {
    format!("<xliff><trans-unit id='1'>\n  {content}\n</trans-unit></xliff>")
}

#[test]
fn xliff_targets_are_added_or_filled_with_their_inline_elements() {
    let source = r#"<source>r&amp;d <g id='1'>now</g><ph id="2">&lt;br></ph></source>"#;
    let content = r#"R&amp;D <g id='1'>NOW</g><ph id="2">&lt;br></ph>"#;
    assert_eq!(
        fill(Format::Xliff, &unit(source), shout),
        unit(&format!("{source}\n  <target {REVIEW}>{content}</target>"))
    );
    assert_eq!(
        fill(Format::Xliff, &unit(&format!("{source}<target state='new' xml:lang='de' />")), shout),
        unit(&format!("{source}<target xml:lang='de' {REVIEW}>{content}</target>"))
    );
}

#[test]
fn xliff_that_is_translated_or_not_to_be_translated_is_left_alone() {
    let locked =
        "<xliff><group translate='no'><trans-unit><source>a</source></trans-unit></group></xliff>";
    for file in [locked, &unit("<source>a</source><target>a</target>"), &unit("<source/>")] {
        assert_eq!(fill(Format::Xliff, file, shout), file);
    }
}

#[test]
fn xliff_2_marks_the_segment() {
    let file = "<x:xliff><x:unit><x:segment state='initial'><x:source>a</x:source></x:segment></x:unit></x:xliff>";
    let expected = file
        .replace("state='initial'", "state=\"translated\" subState=\"vertere:needs-review\"")
        .replace("</x:source>", "</x:source><x:target>A</x:target>");
    assert_eq!(fill(Format::Xliff, file, shout), expected);
}

#[test]
fn codes_survive_a_translator_that_loses_or_reorders_them() {
    let losing: fn(&str) -> String = |line| shout(&line.replace("</g1>", ""));
    let reversing: fn(&str) -> String =
        |line| shout(&line.rsplit(' ').collect::<Vec<_>>().join(" "));
    for (open, close) in [("<g id='1'>", "</g>"), ("<bx id='1'/>", "<ex id='1'/>")] {
        for translator in [losing, reversing] {
            let file = unit(&format!("<source>a {open} b {close} c</source>"));
            let filled = fill(Format::Xliff, &file, translator);
            assert!(filled.contains(&format!(">A {open} B {close} C</target>")), "{filled}");
        }
    }
}

const ASCII_XLIFF: &str = r#"<?xml version="1.0" encoding="us-ascii"?><xliff version="1.2"><file><body>
<trans-unit id="1"><source>a <g id="1">b</g></source></trans-unit></body></file></xliff>"#;
const LATIN_PO: &str = "msgid \"\"\nmsgstr \"\"\n\"Content-Type: text/plain; charset=ISO-8859-1\\n\"\n\n\
                        #, c-format\nmsgid \"a\"\nmsgid_plural \"%d\"\nmsgstr[0] \"\"\nmsgstr[1] \"\"\n";

#[test]
fn a_declared_charset_is_not_exceeded() {
    let filled =
        fill_bytes(Format::Xliff, ASCII_XLIFF.as_bytes(), |line| format!("ä{line}")).unwrap();
    assert!(filled.is_ascii() && String::from_utf8(filled).unwrap().contains("&#228;a"));
    assert!(
        fill_bytes(Format::Po, LATIN_PO.as_bytes(), |line| format!("ä{line}"))
            .unwrap()
            .contains(&0xe4)
    );
    let refusal =
        fill_bytes(Format::Po, LATIN_PO.as_bytes(), |line| format!("€{line}")).unwrap_err();
    assert!(refusal.to_string().contains("ISO-8859-1"));
}

#[test]
fn a_damaged_catalog_is_filled_once_and_for_all_or_refused() {
    use rand::prelude::*;
    for (sample, format) in [(ASCII_XLIFF, Format::Xliff), (LATIN_PO, Format::Po)] {
        for seed in 0..500 {
            let (random, mut bytes) =
                (&mut StdRng::seed_from_u64(seed), sample.as_bytes().to_vec());
            let at = random.random_range(0..bytes.len());
            bytes[at] = *sample.as_bytes().choose(random).unwrap();
            if let Ok(filled) = fill_bytes(format, &bytes, |line| format!("x{line}")) {
                assert_eq!(
                    fill_bytes(format, &filled, |line| format!("y{line}")).unwrap(),
                    filled,
                    "seed {seed}"
                );
            }
        }
    }
}

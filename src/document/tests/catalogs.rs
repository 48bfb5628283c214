//! Filling PO and XLIFF files.

use super::*;

const PO: &str = r#"msgid ""
msgstr "Plural-Forms: nplurals=3; plural=n==1 ? 0 : n==2 ? 1 : 2\n"

#: main.c:1
#| msgid "older"
msgid " say \"hi\".\n"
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
msgstr "Plural-Forms: nplurals=3; plural=n==1 ? 0 : n==2 ? 1 : 2\n"

#: main.c:1
#, fuzzy
#| msgid "older"
msgid " say \"hi\".\n"
"twice\n"
msgstr " SAY \"HI\".\nTWICE\n"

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
        assert_eq!(translate(Format::Po, &before, shout), after);
        assert_eq!(translate(Format::Po, &after, shout), after);
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
        assert_eq!(translate_bytes(Format::Po, &utf16(&before), shout).unwrap(), utf16(&after));
    }
}

#[test]
fn a_legacy_po_file_keeps_its_charset_or_is_refused() {
    let po = b"msgid \"\"\nmsgstr \"\"\n\"Content-Type: text/plain; charset=ISO-8859-1\"\nmsgid \"a\"\nmsgstr \"\"";
    assert!(translate_bytes(Format::Po, po, |_| "ä".into()).unwrap().ends_with(b"\"\xe4\""));
    let refusal = translate_bytes(Format::Po, po, |_| "日".into()).unwrap_err();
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
        translate(Format::Xliff, &unit(source), shout),
        unit(&format!("{source}\n  <target {REVIEW}>{content}</target>"))
    );
    assert_eq!(
        translate(
            Format::Xliff,
            &unit(&format!("{source}<target state='new' xml:lang='de' />")),
            shout
        ),
        unit(&format!("{source}<target xml:lang='de' {REVIEW}>{content}</target>"))
    );
}

#[test]
fn xliff_that_is_translated_or_not_to_be_translated_is_left_alone() {
    let locked =
        "<xliff><group translate='no'><trans-unit><source>a</source></trans-unit></group></xliff>";
    for file in [locked, &unit("<source>a</source><target>a</target>"), &unit("<source/>")] {
        assert_eq!(translate(Format::Xliff, file, shout), file);
    }
}

#[test]
fn xliff_2_marks_the_segment() {
    let file = "<x:xliff><x:unit><x:segment state='initial'><x:source>a</x:source></x:segment></x:unit></x:xliff>";
    let expected = file
        .replace("state='initial'", "state=\"translated\" subState=\"vertere:needs-review\"")
        .replace("</x:source>", "</x:source><x:target>A</x:target>");
    assert_eq!(translate(Format::Xliff, file, shout), expected);
}

#[test]
fn codes_survive_a_translator_that_loses_or_reorders_them() {
    let losing: fn(&str) -> String = |line| shout(&line.replace("</g1>", ""));
    let reversing: fn(&str) -> String = |line| shout(&line.replace("<g1>b</g1>", "</g1>b<g1>"));
    for (open, close) in [("<g id='1'>", "</g>"), ("<bx id='1'/>", "<ex id='1'/>")] {
        for translator in [losing, reversing] {
            let file = unit(&format!("<source>a {open}b{close} c</source>"));
            let filled = translate(Format::Xliff, &file, translator);
            assert!(filled.contains(&format!(">A {open}B{close} C</target>")), "{filled}");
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
        translate_bytes(Format::Xliff, ASCII_XLIFF.as_bytes(), |line| format!("ä{line}")).unwrap();
    assert!(filled.is_ascii() && String::from_utf8(filled).unwrap().contains("&#228;a"));
    assert!(
        translate_bytes(Format::Po, LATIN_PO.as_bytes(), |line| format!("ä{line}"))
            .unwrap()
            .contains(&0xe4)
    );
    let refusal =
        translate_bytes(Format::Po, LATIN_PO.as_bytes(), |line| format!("€{line}")).unwrap_err();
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
            if let Ok(filled) = translate_bytes(format, &bytes, |line| format!("x{line}")) {
                assert_eq!(
                    translate_bytes(format, &filled, |line| format!("y{line}")).unwrap(),
                    filled,
                    "seed {seed}"
                );
            }
        }
    }
}

#[test]
fn a_form_that_serves_many_numbers_comes_from_the_plural() {
    let russian =
        "n%10==1 && n%100!=11 ? 0 : n%10>=2 && n%10<=4 && (n%100<10 || n%100>=20) ? 1 : 2";
    for (count, rule, singular, forms) in [
        (3, russian, "a dog", "%D DOGS, %D DOGS, %D DOGS"),
        (2, "(n != 1)", "a dog", "A DOG, %D DOGS"),
        (2, "n>1", "a dog", "%D DOGS, %D DOGS"),
        (2, "n>1", "%d dog", "%D DOG, %D DOGS"),
        (3, "n==0 ? 0 : n==1 ? 1 : 2", "a dog", "%D DOGS, A DOG, %D DOGS"),
        (1, "0", "a dog", "%D DOGS"),
        (2, "EXPRESSION", "a dog", "A DOG, %D DOGS"),
    ] {
        let po = format!(
            "msgid \"\"\nmsgstr \"Plural-Forms: nplurals={count}; plural={rule};\\n\"\n\
             msgid \"{singular}\"\nmsgid_plural \"%d dogs\"\nmsgstr[0] \"\"\n"
        );
        let filled = translate(Format::Po, &po, shout);
        let found = filled.lines().filter(|line| line.starts_with("msgstr["));
        let found: Vec<_> = found.filter_map(|line| line.split('"').nth(1)).collect();
        assert_eq!(found.join(", "), forms, "{rule}");
    }
}

#[test]
fn each_missing_sentence_of_a_unit_is_filled() {
    let marks = |texts: [&str; 3]| {
        let mark = |(at, text)| format!("<mrk mtype='seg' mid='{at}'>{text}</mrk>");
        texts.into_iter().enumerate().map(mark).collect::<Vec<_>>().join(" ")
    };
    let source = marks(["a.", "b <g id='1'>c</g>.", "d."]);
    let file = |state: &str, target, status: &str| {
        unit(&format!(
            "<source/><seg-source>{source}</seg-source><target{state}>{}</target><sdl:seg-defs>\
             <sdl:seg id='1'{status}/><sdl:seg id='2' locked='true'/></sdl:seg-defs>",
            marks(target)
        ))
    };
    let filled = file(
        &format!(" {REVIEW}"),
        ["x.", "B <g id='1'>C</g>.", ""],
        r#" conf="Draft" origin="mt""#,
    );
    assert_eq!(translate(Format::Xliff, &file("", ["x.", "<g id='1'/>", ""], ""), shout), filled);
}

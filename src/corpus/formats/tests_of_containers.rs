//! Archives, workbooks, test sets and headers.

use std::io::{Cursor, Write};

use rand::prelude::*;

use super::tests::{assert_refused, read};

const GERMAN: &str = "Der Hund schläft.\nWo ist das Haus?\n";
const ENGLISH: &str = "The dog sleeps.\nWhere is the house?\n";
const PAIRS: &str = "Der Hund schläft.=The dog sleeps.;Wo ist das Haus?=Where is the house?";

fn zip(files: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(content.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn tar(files: &[(&str, &str)]) -> Vec<u8> {
    let mut tar = tar::Builder::new(Vec::new());
    for (name, content) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        tar.append_data(&mut header, name, content.as_bytes()).unwrap();
    }
    tar.into_inner().unwrap()
}

fn compressed(bytes: &[u8]) -> [Vec<u8>; 3] {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    gzip.write_all(bytes).and_then(|()| bzip2.write_all(bytes)).unwrap();
    [gzip.finish().unwrap(), bzip2.finish().unwrap(), zstd::encode_all(bytes, 1).unwrap()]
}

const OPUS: [(&str, &str); 6] = [
    ("README", "A corpus."),
    ("C.de-en.en", ENGLISH),
    ("C.de-en.de", GERMAN),
    ("LICENSE", "Free."),
    ("C.de-en.xml", "<?xml version=\"1.0\"?><cesAlign/>"),
    ("C.de-en.ids", "1\t1\n2\t2\n"),
];

#[test]
fn an_archive_gives_its_two_sides_in_any_compression() {
    for archive in [zip(&OPUS), tar(&OPUS)].into_iter().chain(compressed(&tar(&OPUS))) {
        assert_eq!(read("a", &archive, "").unwrap(), PAIRS);
        assert!(read("a", &archive, "en de").unwrap().starts_with("The dog sleeps.=Der"));
        assert_refused(read("a", &archive, "en fr"), &["it holds C.de-en.de", "a/C.de-en.en"]);
        assert_refused(read("a", &archive[..archive.len() / 2], ""), &["cut short"]);
    }
    assert_eq!(
        read("a", zip(&[("x/a.csv", "a,b\n"), ("__MACOSX/x/._a.csv", "")]), "").unwrap(),
        "a=b"
    );
    assert_refused(read("a", zip(&[("train.de", GERMAN), ("test.de", GERMAN)]), ""), &["which"]);
    assert_refused(read("a", zip(&[("word/document.xml", "<a/>")]), ""), &["Word document"]);
}

#[test]
fn streams_that_were_joined_are_read_to_the_end() {
    for stream in compressed(b"a\tb\n") {
        assert_eq!(read("a", stream.repeat(2), "").unwrap(), "a=b;a=b");
    }
}

fn workbook() -> Vec<u8> {
    let link = |n| format!(r#"<Relationship Id="r{n}" Type="x/worksheet" Target="s{n}.xml"/>"#);
    let sheets = r#"<workbook><sheets><sheet name="Old" state="hidden" r:id="r3"/>
        <sheet name="Notes" r:id="r2"/><sheet name="Data" r:id="r1"/></sheets></workbook>"#;
    let strings = r#"<sst><si><t>de</t></si><si><t>ja</t></si><si><r><t>Der </t></r>
        <r><rPr><b/></rPr><t>Hund</t></r></si><si><t>犬</t><rPh><t>イヌ</t></rPh></si></sst>"#;
    let data = r#"<worksheet><sheetData>
        <row r="2"><c r="B2" t="s"><v>0</v></c><c r="C2" t="s"><v>1</v></c></row>
        <row r="3"><c r="B3" t="s"><v>2</v></c><c r="C3" t="s"><v>3</v></c><c r="D3" s="1"/></row>
        <row r="7"><c r="C7" t="inlineStr"><is><t>a_x000D_&#10;b</t></is></c></row>
        <row><c/><c t="str"><f>A1</f><v>x</v></c><c><v>0.10000000000000001</v></c></row>
        <row><c r="B9" t="inlineStr"><is><t>allein</t></is></c></row></sheetData></worksheet>"#;
    zip(&[
        ("xl/workbook.xml", sheets),
        ("xl/_rels/workbook.xml.rels", &format!("<R>{}{}{}</R>", link(1), link(2), link(3))),
        ("xl/sharedStrings.xml", strings),
        ("xl/s1.xml", data),
        ("xl/s2.xml", r#"<w><row><c t="inlineStr"><is><t>Read me</t></is></c></row></w>"#),
        ("xl/s3.xml", "<w><row><c><v>1</v></c><c><v>2</v></c></row></w>"),
    ])
}

#[test]
fn a_workbook_gives_the_text_of_its_first_table() {
    assert_eq!(read("a", workbook(), "").unwrap(), "Der Hund=犬;=a b;x=0.1;allein=");
    assert!(read("a", workbook(), "ja de").unwrap().starts_with("犬=Der Hund"));
}

const WMT: &str = r#"<?xml version='1.0' encoding='utf-8'?>
<dataset id="t"><collection id="general">
<doc id="a" origlang="de"><src lang="de"><p><seg id="1">F&amp;E</seg><seg id="2">zwei</seg></p></src>
<ref lang="en" translator="A"><p><seg id="2">two</seg><seg id="1">R&#38;D</seg></p></ref>
<ref lang="en" translator="B"><p><seg id="1">RD</seg><seg id="2"/></p></ref>
<hyp lang="en" system="MT"><p><seg id="1">r</seg><seg id="2">2</seg></p></hyp></doc>
<doc id="s" testsuite="x"><src lang="de"><p><seg id="1">Probe</seg></p></src></doc>
</collection></dataset>"#;

#[test]
fn wmt_xml_gives_a_reference_or_a_system_by_segment_id() {
    assert_eq!(read("a", WMT, "").unwrap(), "F&E=R&D;zwei=two");
    assert_eq!(read("a", WMT, "en de").unwrap(), "R&D=F&E;two=zwei");
    assert_eq!(read("a", WMT, "de B").unwrap(), "F&E=RD;zwei=");
    assert_eq!(read("a", WMT, "de MT").unwrap(), "F&E=r;zwei=2");
    assert_refused(read("a", WMT, "de fr"), &["reference B (en)", "--langs"]);
    assert_refused(read("a", WMT.replace("F&amp;E</seg>", ""), ""), &["line 3", "no </seg>"]);
}

#[test]
fn any_text_comes_back_from_sgm_in_the_order_of_the_source() {
    let pieces = ["a", "ü", " & ", "<", " > ", "\"", "<b>", "&nbsp;", "<doc>", "<!--", "語"];
    for seed in 0..50 {
        let random = &mut StdRng::seed_from_u64(seed);
        let mut text =
            || format!("x{}x", (0..4).map(|_| *pieces.choose(random).unwrap()).collect::<String>());
        let texts: Vec<_> = (0..4).map(|_| text()).collect();
        let set = |tag: &str, order: &[usize]| {
            let document = |&at: &usize| {
                format!("<DOC docid=d{at}>\n<seg id=1> {} </seg>\n</DOC>\n", texts[at])
            };
            format!("<{tag} setid=t>\n{}</{tag}>\n", order.iter().map(document).collect::<String>())
        };
        let mut order = [0, 1, 2, 3];
        order.shuffle(random);
        let files =
            [("t.de.sgm", &*set("srcset", &[0, 1, 2, 3])), ("t.en.sgm", &set("refset", &order))];
        let expected: Vec<_> = texts.iter().map(|text| format!("{text}={text}")).collect();
        assert_eq!(read("a", tar(&files), "").unwrap(), expected.join(";"));
    }
}

#[test]
fn the_markup_between_talks_is_left_out() {
    let talk =
        |text: &str, end: &str| format!("<url>http://a</url>\n<title>T</title>\n {text}{end}");
    let german = talk(GERMAN, "<reviewer></reviewer>\n<translator href=\"b\">C</translator>\n");
    let files = [("train.tags.de-en.de", &*german), ("train.tags.de-en.en", &talk(ENGLISH, ""))];
    assert_eq!(read("a", tar(&files), "").unwrap(), PAIRS);
}

#[test]
fn other_kinds_of_file_are_refused_by_name() {
    for (content, kind) in [
        ("1\n00:00:01,000 --> 00:00:03,500\nJa, gut.\n", "SRT"),
        ("WEBVTT\n\n00:01.000 --> 00:03.000\nJa.\n", "WebVTT"),
        ("<!DOCTYPE html>\n<html>\n", "HTML"),
        ("<?xml version=\"1.0\"?>\n<resources><xliff:g>a</xliff:g></resources>", "Android"),
        ("<?xml version=\"1.0\"?>\n<!-- é -->\n<book/>", "<book>"),
    ] {
        assert_refused(read("a", content, ""), &[kind]);
    }
}

#[test]
fn a_header_is_told_by_its_words_or_by_the_rows_below() {
    let rows = "Der Hund schläft.;The dog sleeps.\nWo ist das Haus?;Where is the house?\n";
    for header in [
        "text;translation",
        "原文;译文",
        "Ausgangstext;Zieltext",
        "Source Text;Translated Text",
        "en;id",
        "lang_a;lang_b",
        "Frage;Antwort",
        "Column 1;Column 2",
        "Вопрос;Ответ",
        "A;B",
        "sep=;",
    ] {
        assert_eq!(read("a.csv", format!("{header}\n{rows}"), "").unwrap(), PAIRS, "{header}");
    }
    for pair in
        ["Ja;Yes", "Hallo;Hello", "Der Hund;The dog", "Tom;Tom", "Lauf!;Run!", "Quelle;source"]
    {
        let expected = format!("{};{PAIRS}", pair.replace(';', "="));
        assert_eq!(read("a.csv", format!("{pair}\n{rows}"), "").unwrap(), expected);
    }
    assert_eq!(
        read("a.csv", "Hund,dog\nKatze,cat\nMaus,mouse\n", "").unwrap().split(';').count(),
        3
    );
    assert_eq!(
        read("a.csv", "猫,cat\n犬だ。,It is a dog.\n雨だ。,It rains.\n", "")
            .unwrap()
            .split(';')
            .count(),
        3
    );
    assert_eq!(read("a.csv", "Zieltext,Ausgangstext\ndog,Hund\n", "").unwrap(), "Hund=dog");
}

#[test]
fn a_damaged_container_gives_single_lines_or_an_error_that_names_it() {
    let [gzip, bzip2, zstd] = compressed(&tar(&OPUS));
    for sample in [zip(&OPUS), tar(&OPUS), gzip, bzip2, zstd, workbook(), WMT.into()] {
        for seed in 0..100 {
            let (random, mut bytes) = (&mut StdRng::seed_from_u64(seed), sample.clone());
            for _ in 0..random.random_range(1..4) {
                *bytes.choose_mut(random).unwrap() = *sample.choose(random).unwrap();
            }
            match read("FILE", &bytes, "") {
                Ok(pairs) => assert!(!pairs.contains('\n'), "seed {seed}"),
                Err(error) => assert!(error.to_string().contains("FILE"), "seed {seed}: {error}"),
            }
        }
    }
}

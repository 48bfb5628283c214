use std::io::Cursor;
use std::sync::Arc;

use ::parquet::data_type::{ByteArray, ByteArrayType};
use ::parquet::file::writer::SerializedFileWriter;
use rand::prelude::*;

use super::*;

/// The pairs as `source=target`, joined by `;`. `langs` may be empty.
pub(super) fn read(name: &str, content: impl AsRef<[u8]>, langs: &str) -> Result<String> {
    let langs = (!langs.is_empty()).then(|| langs.split(' ').map(String::from).collect());
    let options = ReadOptions { langs, ..ReadOptions::default() };
    let bytes = Bytes::new(name.into(), Cursor::new(content.as_ref().to_vec()), false)?;
    let next = match open(bytes, &options)? {
        Content::Pairs { next, .. } => next,
        Content::TestSet(set) => {
            Parallel::TestSet(set.into_sides(&options)?.into()).into_pairs()?
        }
        Content::Lines(_) => return Err(Error::new(format!("{name} has only lines"))),
    };
    let pairs = crate::corpus::stream(name.into(), next);
    let shown = pairs.map(|pair| pair.map(|pair| format!("{}={}", pair.source, pair.target)));
    Ok(shown.collect::<Result<Vec<_>>>()?.join(";"))
}

#[track_caller]
pub(super) fn assert_refused(outcome: Result<String>, phrases: &[&str]) {
    let message = outcome.unwrap_err().to_string();
    assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{message}");
}

const TMX: &str = r#"<?xml version="1.0"?><!DOCTYPE tmx SYSTEM "tmx14.dtd">
<tmx version="1.4"><header srclang="EN-US"/><body>
<tu><tuv xml:lang="de-DE"><seg>ein <hi>Hund</hi></seg></tuv>
<tuv xml:lang="EN-US"><seg>a <bpt i="1">&lt;b></bpt>dog<ept i="1">&lt;/b></ept></seg></tuv></tu>
<tu><tuv lang="en-us"><seg>alone</seg></tuv></tu>
<tu><tuv lang="en-us"><seg>
  R&amp;D
</seg></tuv><tuv lang="de-de"><seg><![CDATA[F&]]>&#69;</seg></tuv></tu></body></tmx>"#;

const XLIFF: &str = r#"<xliff version="1.2"><file source-language="en" target-language="de"><body>
<trans-unit id="1"><source>a <g id="1">dog</g><x id="2"/></source><target>ein <g id="1">Hund</g></target>
<alt-trans><source>no</source><target>nein</target></alt-trans></trans-unit>
<trans-unit id="2"><source>draft</source><target state="needs-translation">draft</target></trans-unit>
<trans-unit id="3"><source>missing</source></trans-unit></body></file></xliff>"#;

const PO: &str = r#"msgid ""
msgstr "Language: de\n"

#, fuzzy
#~ msgid "old"
#~ msgstr "alt"

msgctxt "pet"
msgid ""
"a \"d"
"og\""
msgstr "ein H\303\274ndchen"

#, c-format, fuzzy
msgid "unsure"
msgstr "unsicher"
msgid "empty"
msgstr ""

msgid "cat"
msgid_plural "cats"
msgstr[0] "Katze"
msgstr[1] "Katzen"
"#;

#[test]
fn tables_give_the_same_pairs_however_they_are_laid_out() {
    for (name, content) in [
        ("a", "a dog\tein Hund\nyes\tja"),
        ("a", "a dog ||| ein Hund\n\nyes|||ja\n"),
        ("a.tsv", "My corpus\n\nen\tde\na dog\tein Hund\n\t\nyes\tja\n"),
        ("a.tsv", "\"a dog\"\t\"ein Hund\"\n\"yes\"\t\"ja\"\n"),
        ("a.txt", "a dog\tein Hund\tCC-BY 2.0 (France) #1\nyes\tja\tCC-BY 2.0 (France) #2\n"),
        ("a.tsv", "17\ta dog\t9\tein Hund\n18\tyes\t10\tja\n"),
        ("a.tsv", "My corpus\t\n\t\na dog\tein Hund\nyes\tja\n"),
        ("a.tsv", "en;de\na dog;ein Hund\nyes;ja\n"),
        ("a.csv", "en, de\na dog, ein Hund\nyes, ja\n"),
        ("a.csv", "a dog,ein Hund\r\nyes,ja\r\n"),
        ("a", "Target text,Source text,note\nein Hund,a dog,so so\nja,yes,fine\n"),
        ("a.csv", "Export, May;;\nid;English;German\n1;\"a\n dog\";ein Hund\n2;yes;ja\n"),
        ("a.csv", "sep=;\rtext_en;text_de\ra dog;ein Hund\ryes;ja\r"),
        ("a.csv", ",Frage,Antwort\n0,a dog,ein Hund\n1,yes,ja\n"),
        ("a", "{\"en\":\"a dog\",\"de\":\"ein Hund\",\"n\":1}\n\n{\"de\":\"ja\",\"en\":\"yes\"}"),
        ("a", "[\n{\"src\":\"a dog\",\"tgt\":\"ein Hund\"},\n{\"src\":\"yes\",\"tgt\":\"ja\"}]"),
    ] {
        for langs in ["", "en de"] {
            assert_eq!(read(name, content, langs).unwrap(), "a dog=ein Hund;yes=ja", "{content}");
        }
    }
}

#[test]
fn a_quote_in_tsv_is_text_unless_a_spreadsheet_doubled_it() {
    let content = "\"Go\tb\n\"Hi\"\t5\" disk\n\"say \"\"hi\"\"\"\t\n";
    assert_eq!(read("a.tsv", content, "").unwrap(), "\"Go=b;\"Hi\"=5\" disk;say \"hi\"=");
}

#[test]
fn langs_choose_columns_and_direction() {
    let three = "en\tde\tfr\nyes\tja\toui\n";
    assert_eq!(read("a.tsv", three, "fr English").unwrap(), "oui=yes");
    assert_eq!(read("a.tsv", three, "2 3").unwrap(), "ja=oui");
    assert_refused(read("a.tsv", three, ""), &["column 3: fr", "--langs"]);
    assert_refused(read("a.tsv", three, "en es"), &["en and es", "column 2: de"]);
    assert_eq!(read("a.de-en.tsv", "ja\tyes\n", "en de").unwrap(), "yes=ja");
    assert_eq!(read("a.de-en", "ja ||| yes\n", "en de").unwrap(), "yes=ja");
    let nested = r#"{"id":"x","translation":{"de":"ja","en":"yes","fr":null}}"#;
    assert_eq!(read("a", nested, "en de").unwrap(), "yes=ja");
}

#[test]
fn a_row_that_would_shift_or_swallow_text_is_refused() {
    assert_refused(read("a.tsv", "a\tb\nc\td\ne\tf\tg\n", ""), &["line 3", "--langs 1 2"]);
    assert_eq!(read("a.tsv", "a\tb\nc\td\ne\tf\tg\n", "1 2").unwrap(), "a=b;c=d;e=f");
    assert_refused(read("a.tsv", "a\tb\nc\n", ""), &["line 2", "1 column"]);
    assert_refused(read("a.csv", "a,b\n\nc,\"d\ne,f\ng,\"h\"\n", ""), &["line 3", "quoted"]);
    assert_refused(read("a", "a ||| b\nc ||| d ||| e\n", ""), &["line 2", "more than one"]);
    assert_refused(read("a", "{\"en\":\"a\",\"de\":\"b\"}\n{\"en\":\"c\"}", ""), &["line 2", "de"]);
    assert_refused(read("a", "One, two.\nThree.\nFour.\n", ""), &["only lines"]);
}

#[test]
fn tmx_drops_codes_and_matches_languages_loosely() {
    assert_eq!(read("a", TMX, "").unwrap(), "a dog=ein Hund;R&D=F&E");
    assert_eq!(read("a", TMX, "de en").unwrap(), "ein Hund=a dog;F&E=R&D");
    assert_refused(read("a", TMX, "en fr"), &["de-de, en-us", "--langs"]);
    assert_refused(read("a", TMX.replace("de-de", "fr"), ""), &["de-de, en-us, fr"]);
    assert_refused(read("a", &TMX[..TMX.len() - 13], ""), &["line 8", "ends inside <body>"]);
}

#[test]
fn xliff_gives_finished_translations_only() {
    assert_eq!(read("a", XLIFF, "").unwrap(), "a dog=ein Hund");
    assert_eq!(read("a", XLIFF, "de en").unwrap(), "ein Hund=a dog");
    assert_refused(read("a", XLIFF, "en fr"), &["en to de", "--langs"]);
    let second = r#"<xliff version="2.0" srcLang="en" trgLang="de"><file><unit id="1">
        <segment><source><pc id="1">a</pc><ph id="2"/></source><target>b</target></segment>
        <ignorable><source> </source></ignorable>
        <segment><source>c</source><target>d</target></segment></unit></file></xliff>"#;
    assert_eq!(read("a", second, "").unwrap(), "a=b;c=d");
}

#[test]
fn xml_beyond_the_limits_is_refused() {
    let bomb = r#"<!DOCTYPE tmx [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><tmx>&b;</tmx>"#;
    assert_refused(read("a", bomb, ""), &["entity expansion is refused"]);
    assert_refused(read("a", "<tmx>&b;</tmx>", ""), &["&b;"]);
    assert_refused(read("a", format!("<tmx><tu>{}", "<hi>".repeat(9999)), ""), &["limit of 100"]);
    assert_refused(read("a", format!("<tmx><tu>{}", "word ".repeat(1 << 20)), ""), &["4 MiB"]);
    assert_refused(read("a", TMX.replace("dog", &"a".repeat(1 << 20)), ""), &["pair 1", "1 MiB"]);
}

#[test]
fn po_gives_plurals_and_leaves_out_fuzzy_and_empty_entries() {
    assert_eq!(read("a", PO, "").unwrap(), "a \"dog\"=ein Hündchen;cat=Katze;cats=Katzen");
    assert!(read("a", PO, "de en").unwrap().ends_with("Katzen=cats"));
    assert_refused(read("a", PO, "en fr"), &["translates into de"]);
    assert_refused(read("a", PO.replace("\"Katze\"", "\"Katze"), ""), &["line 22", "quote"]);
    let arabic = PO.replace("Language: de", "Plural-Forms: plural=n==0 ? 0 : n==1 ? 1 : 2");
    assert!(read("a", arabic, "").unwrap().ends_with("cats=Katze;cat=Katzen"));
}

#[test]
fn a_declared_encoding_is_used() {
    let declared = TMX.replace("\"1.0\"", "\"1.0\" encoding=\"ISO-8859-2\"").replace("Hund", "ő");
    let bytes = encoding_rs::ISO_8859_2.encode(&declared).0;
    assert!(read("a", bytes, "").unwrap().starts_with("a dog=ein ő"));
}

fn parquet_file() -> Vec<u8> {
    let schema = "message m { optional group translation {
        optional binary de (UTF8); optional binary en (UTF8); } }";
    let schema = Arc::new(::parquet::schema::parser::parse_message_type(schema).unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    for group in
        [[(&["ja", "so"][..], [2, 2]), (&["yes"], [2, 1])], [(&["ab"], [0, 2]), (&["off"], [0, 2])]]
    {
        let mut writer = file.next_row_group().unwrap();
        for (values, levels) in group {
            let values: Vec<_> = values.iter().map(|&value| ByteArray::from(value)).collect();
            let mut column = writer.next_column().unwrap().unwrap();
            column.typed::<ByteArrayType>().write_batch(&values, Some(&levels), None).unwrap();
            column.close().unwrap();
        }
        writer.close().unwrap();
    }
    file.into_inner().unwrap()
}

#[test]
fn parquet_keeps_its_sides_in_step_across_nulls_and_row_groups() {
    let file = parquet_file();
    assert_eq!(read("a", &file, "en de").unwrap(), "yes=ja;=so;=;off=ab");
    assert_refused(read("a", &file[..file.len() - 9], ""), &["as Parquet"]);
}

#[test]
fn no_damaged_byte_in_parquet_is_a_panic() {
    let file = parquet_file();
    let with_byte_flipped = |at: usize| {
        let mut damaged = file.clone();
        damaged[at] ^= 1;
        read("a", damaged, "en de").err().map(|error| error.to_string())
    };
    let refusals: Vec<_> = (5..file.len()).filter_map(with_byte_flipped).collect();
    // A negative column length, for one, fails an assertion in the parquet crate.
    assert!(refusals.iter().any(|message| message.contains("it is damaged")));
}

#[test]
fn a_damaged_file_gives_single_lines_or_an_error_that_names_it() {
    let csv = "id,en,de\n1,\"a, \"\"b\"\"\nc\",ü\n2,d,e\n";
    let json = "{\"translation\":{\"en\":\"a\\n\",\"de\":\"ü\"}}\n";
    let parquet = parquet_file();
    let texts = [
        ("f.tmx", TMX),
        ("f.xlf", XLIFF),
        ("f.po", PO),
        ("f.csv", csv),
        ("f.tsv", "a\tb\n"),
        ("f.jsonl", json),
    ];
    let samples = texts.map(|(name, text)| (name, text.as_bytes()));
    for (name, sample) in samples.into_iter().chain([("f.parquet", &parquet[..])]) {
        for seed in 0..300 {
            let random = &mut StdRng::seed_from_u64(seed);
            let mut bytes = sample.to_vec();
            for _ in 0..random.random_range(1..4) {
                let at = random.random_range(0..bytes.len());
                match random.random_range(0..3) {
                    0 => drop(bytes.remove(at)),
                    1 => bytes[at] = random.random(),
                    _ => bytes.insert(at, *sample.choose(random).unwrap()),
                }
            }
            match read(name, &bytes, "") {
                Ok(pairs) => assert!(!pairs.contains('\n'), "{name}, seed {seed}"),
                Err(error) => assert!(error.to_string().contains(name), "seed {seed}: {error}"),
            }
        }
    }
}

#[test]
fn what_only_looks_like_a_side_or_a_translation_is_not_taken() {
    assert_eq!(read("f.csv", "No,English,Khmer\n1,a b,ក\n2,c,ខ\n", "").unwrap(), "a b=ក;c=ខ");
    let header = "msgid \"\"\nmsgstr \"Plural-Forms: nplurals=1; plural=0;\\n\"\n\n";
    let entry = "msgid \"One file\"\nmsgid_plural \"%d files\"\nmsgstr[0] \"%d 個\"\n";
    assert_eq!(read("f.po", format!("{header}{entry}"), "").unwrap(), "%d files=%d 個");
    let xliff = r#"<xliff version="2.0" srcLang="en" trgLang="de"><file><unit>
<segment state="initial"><source>a</source><target>a</target></segment>
<segment><source>b. c.</source><target><mrk mtype="seg">x.</mrk><mrk mtype="seg"/></target></segment>
<segment><source>d</source><target>y</target></segment></unit></file></xliff>"#;
    assert_eq!(read("f.xlf", xliff, "").unwrap(), "d=y");
}

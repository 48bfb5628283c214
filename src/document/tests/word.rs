//! DOCX. Paragraphs are written here in short: `[text]` is a run, and `[b|text]` a bold one.

use std::io::{Cursor, Read, Write};
use std::sync::LazyLock;

use regex::Regex;
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::*;

static RUN: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\[(?:([^|\[\]]+)\|)?([^\[\]]*)\]").unwrap());

fn archive(parts: &[(&str, &str)]) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        writer.start_file(*name, SimpleFileOptions::default()).unwrap();
        writer.write_all(content.as_bytes()).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn part(docx: &[u8], name: &str) -> String {
    let (mut archive, mut text) = (ZipArchive::new(Cursor::new(docx)).unwrap(), String::new());
    archive.by_name(name).unwrap().read_to_string(&mut text).unwrap();
    text
}

fn paragraph(short: &str) -> String {
    let run = |found: &regex::Captures| {
        let look = found.get(1).map(|look| format!("<w:rPr><w:{}/></w:rPr>", look.as_str()));
        let text = &found[2];
        let text = if text.starts_with('<') {
            text.into()
        } else {
            format!("<w:t xml:space=\"preserve\">{text}</w:t>")
        };
        format!("<w:r>{}{text}</w:r>", look.unwrap_or_default())
    };
    let runs = RUN.replace_all(short, run);
    format!("<w:p><w:pPr><w:keepNext/></w:pPr>{runs}</w:p>")
}

pub fn docx(short: &str) -> Vec<u8> {
    archive(&[("word/document.xml", &format!("<w:document>{}</w:document>", paragraph(short)))])
}

fn field(instruction: &str, result: &str) -> String {
    let step = |name| format!("[<w:fldChar w:fldCharType='{name}'/>]");
    let instruction = format!("[<w:instrText>{instruction}</w:instrText>]");
    format!("{}{instruction}{}[{result}]{}", step("begin"), step("separate"), step("end"))
}

#[test]
fn runs_are_joined_and_formatting_lands_on_the_translated_words() {
    let before = docx("[Der gro]<w:proofErr/>[lang w:val='de'|ße ][b|Hu][b|nd ][schläft.]");
    assert_eq!(lines_of(Format::Docx, &before), ["Der große <g1>Hund</g1> schläft."]);
    let after = translate_bytes(Format::Docx, &before, |_| "<g1>Dogs</g1> sleep.".into()).unwrap();
    assert!(part(&after, "word/document.xml").contains(&paragraph("[b|Dogs][ sleep.]")));
}

#[test]
fn links_fields_notes_and_tracked_changes_are_kept() {
    let short = |[a, b, c, d, e]: [&str; 5]| {
        format!(
            "[{a} ]<w:hyperlink r:id='x'>[u|{b}]</w:hyperlink>[ ]{}[ ]{}[<w:footnoteReference/>][ ]\
             <w:ins>[{d}]</w:ins><w:del>[<w:delText>old</w:delText>]</w:del>[u|<w:tab/>][{e}]",
            field("PAGE", "iv"),
            field("HYPERLINK x", c),
        )
    };
    let before = docx(&short(["a", "b", "c", "d", "e"]));
    assert_eq!(
        lines_of(Format::Docx, &before),
        ["a <g1>b</g1> <x2/> <g3>c</g3><m4/> <g5>d</g5>", "e"]
    );
    let after = part(&translate_bytes(Format::Docx, &before, shout).unwrap(), "word/document.xml");
    assert_eq!(after, part(&docx(&short(["A", "B", "C", "D", "E"])), "word/document.xml"));
}

#[test]
fn headers_tables_and_text_boxes_are_translated_and_other_parts_are_copied() {
    let body = |[a, b, c]: [&str; 3]| {
        let drawing = format!(
            "<wp:docPr descr=\"{b}\"/><w:txbxContent>{}</w:txbxContent>",
            paragraph(&format!("[{c}]"))
        );
        let cell = paragraph(&format!("[{a}]<w:r><w:drawing>{drawing}</w:drawing></w:r>"));
        format!("<w:hdr><w:tbl><w:tr><w:tc>{cell}</w:tc></w:tr></w:tbl></w:hdr>")
    };
    let types = "<Types><Override PartName='/word/top.xml' ContentType='x.wordprocessingml.header+xml'/></Types>";
    let (small, capital) = (body(["a", "b", "c"]), body(["A", "B", "C"]));
    let names = ["word/document.xml", "word/top.xml", "word/styles.xml"];
    let before = archive(
        &[&[("[Content_Types].xml", types)], &names.map(|name| (name, &*small))[..]].concat(),
    );
    let after = translate_bytes(Format::Docx, &before, shout).unwrap();
    assert_eq!(names.map(|name| part(&after, name)), [capital.clone(), capital, small]);
}

#[test]
fn other_archives_and_huge_ones_are_refused() {
    assert_refused(Format::Docx, "text", "cannot read f as a Word document");
    assert_refused(Format::Docx, archive(&[("xl/workbook.xml", "")]), "no Word document");
    for (size, limit) in [(200_u32 << 20, "128 MiB"), (2 << 30, "1 GiB")] {
        let mut bytes = docx("[a]");
        // The unpacked size that the central directory states.
        let at = memchr::memmem::find(&bytes, b"PK\x01\x02").unwrap() + 24;
        bytes[at..at + 4].copy_from_slice(&size.to_le_bytes());
        assert_refused(Format::Docx, bytes, limit);
    }
}

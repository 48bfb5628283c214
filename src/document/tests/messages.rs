//! Message files and tables.

use super::*;

#[test]
fn json_changes_only_in_its_values() {
    assert_shouted(
        Format::Json,
        &[
            (
                r#"{"a" : {"b": ["c\n", 1.50, null]}, "d":"e\"f"}"#,
                r#"{"a" : {"b": ["C\n", 1.50, null]}, "d":"E\"F"}"#,
            ),
            (
                r#"{"a": "b\u00e4", "@a": {"type": "text"}}"#,
                r#"{"a": "B\u00E4", "@a": {"type": "text"}}"#,
            ),
            (
                r#"{"a": {"message": "b", "placeholders": {"c": {"content": "d"}}}}"#,
                r#"{"a": {"message": "B", "placeholders": {"c": {"content": "d"}}}}"#,
            ),
        ],
    );
    let rows = "{\"de\": \"a\", \"x\": {\"de\": \"b\"}}\r\n\r\n{\"de\": null}\r\n";
    assert_shouted(Format::Jsonl, &[(rows, &rows.replace("\"a\"", "\"A\""))]);
    assert_refused(Format::Jsonl, r#"{"en": "a"}"#, "--column can be: en");
    assert_refused(Format::Json, "{\n\"a\": b}", "line 2");
}

#[test]
fn a_message_is_cut_at_its_line_breaks_unless_a_sentence_runs_on() {
    let lines = |message: &str| lines_of(Format::Json, serde_json::to_string(message).unwrap());
    assert_eq!(lines("Ich habe das Buch\nnicht gelesen.\n"), ["Ich habe das Buch nicht gelesen."]);
    assert_eq!(lines("Ich sah ein altes\nHaus."), ["Ich sah ein altes Haus."]);
    assert_eq!(lines("Could not open file\nTry again."), ["Could not open file", "Try again."]);
    assert_eq!(
        lines("  add   Add some files\n  rm    Remove"),
        ["add", "Add some files", "rm", "Remove"]
    );
    assert_eq!(lines("Ein Hund.|Viele {a|b}."), ["Ein Hund.", "Viele {a|b}."]);
    assert_eq!(lines("{n, plural,\n one {a}}"), ["{n, plural, one {a}}"]);
}

#[test]
fn android_strings_keep_their_escapes_and_markup() {
    let cases = [
        (r#"<string name="a" translatable="false">b</string>"#, None),
        (r#"<string name="a">@string/b</string><style name="c"><item>d</item></style>"#, None),
        (r"<string> a\'b \u00e4.\nc </string>", Some(r"<string> A\'B ä.\nC </string>")),
        (r#"<string>" a'b "</string>"#, Some(r#"<string>" A\'B "</string>"#)),
        (r"<string>\@a\u0020</string>", Some(r"<string>\@A\u0020</string>")),
        (
            r#"<string>a <b>b</b> <xliff:g id="n">c</xliff:g></string>"#,
            Some(r#"<string>A <b>B</b> <xliff:g id="n">c</xliff:g></string>"#),
        ),
        (
            r#"<string><![CDATA[a <a href="b">c</a>]]></string>"#,
            Some(r#"<string><![CDATA[A <a href="b">C</a>]]></string>"#),
        ),
        (
            "<plurals><item quantity='one'>a</item></plurals><string-array><item>b</item></string-array>",
            Some(
                "<plurals><item quantity='one'>A</item></plurals><string-array><item>B</item></string-array>",
            ),
        ),
    ];
    for (before, after) in cases {
        let file = |content| format!("<resources>{content}</resources>");
        assert_shouted(Format::Android, &[(&file(before), &file(after.unwrap_or(before)))]);
    }
}

#[test]
fn apple_strings_keep_their_keys_comments_and_encoding() {
    let file = |value| format!("\u{feff}/* \"a\" = \"b\"; */\nkey = \"{value}\"; // c\n\"d\";\n");
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let found = translate_bytes(Format::Strings, &utf16(file(r#"e \"f\" \UD83D\UDE00"#)), shout);
    assert_eq!(found.unwrap(), utf16(file(r#"E \"F\" 😀"#)));
    assert_refused(Format::Strings, "\"a\" = \"b\"\n\"c\" = \"d\";", "line 2");
}

#[test]
fn properties_keep_their_keys_and_their_kind_of_encoding() {
    assert_shouted(
        Format::Properties,
        &[
            (
                "# a=b\\\nc\\ d\\=e : f\\\r\n   g\n! h\ni j\nk\nl=true",
                "# a=b\\\nc\\ d\\=e : FG\n! h\ni J\nk\nl=true",
            ),
            ("a=\\ b\\u00e4\\\\\nc=d", "a=\\ B\\u00E4\\\\\nc=D"),
            ("a=bä", "a=Bä"),
        ],
    );
    let apostrophe = |file| translate(Format::Properties, file, |_| "it's {0}".into());
    assert_eq!([apostrophe("a=b {0}"), apostrophe("a=b")], ["a=it''s {0}", "a=it's {0}"]);
    let latin = translate_bytes(Format::Properties, b"a=\xe4", |_| "ö€".into());
    assert_eq!(latin.unwrap(), b"a=\xf6\\u20AC");
    assert_refused(Format::Properties, b"a=\xc3\xa4\nb=\xff", "line 2");
    assert_refused(Format::Properties, "a=b\nc=\\u12", "line 2");
}

#[test]
fn a_table_changes_only_in_the_chosen_column() {
    assert_shouted(
        Format::Csv,
        &[
            (
                "en,de\r\na,b\r\n\r\nc,\"d, \"\"e\"\".\nf\"\r\ng\r\nh,",
                "en,de\r\na,B\r\n\r\nc,\"D, \"\"E\"\".\nF\"\r\ng\r\nh,",
            ),
            ("sep=;\ntitle\nDE;n\na, b;1,5\n=c;2", "sep=;\ntitle\nDE;n\nA, B;1,5\n=c;2"),
            ("de\na\n", "de\nA\n"),
        ],
    );
    assert_shouted(Format::Tsv, &[("de\ten\n\"a\t\"b\nc\"\td\n", "de\ten\n\"A\t\"b\nC\"\td\n")]);
    assert_eq!(translate(Format::Csv, "de,n\na,1", |_| "=b, c".into()), "de,n\n\"'=b, c\",1");
    assert_refused(Format::Csv, "de,n\n\"a,1\nb,2\n", "line 2");
    assert_refused(Format::Csv, "de,n\na,1\nb, c,2\n", "line 3");
    assert_refused(Format::Csv, "en,fr\na,b\n", "--column can be: en, fr");
}

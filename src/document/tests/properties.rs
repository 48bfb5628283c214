//! What holds for every format, on documents that are put together at random.

use rand::prelude::*;

use super::*;

const WORDS: &str = "Hund ~der ~schläft~ ~. ~, ~ü~日本~3~%s~ ~ ";

/// A document is `start`, then entries with random parts for their `@`, then `end`.
struct Grammar {
    format: Format,
    start: &'static str,
    entry: &'static str,
    end: &'static str,
    /// With `~` between them.
    parts: &'static str,
}

const fn grammar(
    format: Format,
    [start, entry, end]: [&'static str; 3],
    parts: &'static str,
) -> Grammar {
    Grammar { format, start, entry, end, parts }
}

const CUE: &str = "1\n00:00:01,000 --> 00:00:01,000\nJa@\n\n";
const GRAMMARS: [Grammar; 13] = [
    grammar(Format::Text, ["", "@\n", ""], "\n~\n\n~- ~> ~\t~<g1>"),
    grammar(
        Format::Html,
        ["<!DOCTYPE html>", "<p>@</p>\n", ""],
        "<b>~</b>~<a title='x y'>~</a>~<br>~<img alt=z>~<code>c</code>~&amp;~&#228;~\n ~<li>~<!--c-->~<sup>1</sup>~<",
    ),
    grammar(
        Format::Markdown,
        ["[r]: x 'y'\n\n", "@\n\n", ""],
        "*~**~_~`~[~]~](u)~[r]~[r][]~![a](b)~\n~\n> ~\n- ~\n# ~  \n~\\*~&amp;~<b>~</b>~ | ~\n-|-\n~[^1]~$",
    ),
    grammar(Format::Srt, ["", CUE, ""], "<i>~</i>~\nund~\n- ~{\\an8}~...~♪~[~]"),
    grammar(Format::Vtt, ["WEBVTT\n\n", CUE, ""], "<v A>~<c.x>~</c>~\nund~&lt;~<00:01.000>"),
    grammar(Format::Json, ["[", "{\"k\" : [\"@\", 1.0]},\n", "0]"], r#"\n~\"~\u00e4~\/~|~\t"#),
    grammar(Format::Jsonl, ["", "{\"de\":\"@\", \"en\": \"b\"}\n", ""], r#"\n~\"~\\"#),
    grammar(
        Format::Android,
        ["<resources>", "<string name='a'>@</string>\n", "</resources>"],
        r#"\n~\'~"~<b>x </b>~<xliff:g>y</xliff:g>~<![CDATA[<i>]]>~&amp;~\u0020"#,
    ),
    grammar(Format::Strings, ["/* c */", "\"k\" = \"@\";\n", ""], r#"\n~\"~\U00e4~;~/*"#),
    grammar(Format::Properties, ["# c\n", "k = @\n", ""], "\\\n  ~\\u00e4~\\n~=~{0}~''~#"),
    grammar(Format::Csv, ["de,n\n", "\"@\",1\n", ""], "\"\"~\n~;"),
    grammar(Format::Tsv, ["n\tde\n", "1\t@\n", ""], "x\"~;"),
    grammar(
        Format::Docx,
        ["", "[@]", ""],
        "][b|~][i|~][~][<w:br/>][~][<w:tab/>][~]<w:bookmarkEnd/>[~&amp;",
    ),
];

impl Grammar {
    fn document(&self, mut content: impl FnMut() -> String, entries: usize) -> String {
        let entries: String = (0..entries).map(|_| self.entry.replace('@', &content())).collect();
        format!("{}{entries}{}", self.start, self.end)
    }

    fn bytes(&self, text: &str) -> Vec<u8> {
        if self.format == Format::Docx { word::docx(text) } else { text.into() }
    }

    /// In one of several encodings, and with one of two line ends.
    fn random(&self, random: &mut StdRng) -> Vec<u8> {
        let parts: Vec<_> = WORDS.split('~').chain(self.parts.split('~')).collect();
        let content =
            || (0..random.random_range(0..14)).map(|_| *parts.choose(random).unwrap()).collect();
        let text = self.document(content, 3);
        let text = if random.random() { text.replace('\n', "\r\n") } else { text };
        match random.random_range(0..4) {
            0 if self.format != Format::Docx => format!("\u{feff}{text}").into(),
            1 if self.format != Format::Docx => {
                format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
            }
            _ => self.bytes(&text),
        }
    }
}

fn for_random_documents(check: impl Fn(Format, &[u8], &mut StdRng)) {
    for grammar in &GRAMMARS {
        for seed in 0..150 {
            let random = &mut StdRng::seed_from_u64(seed);
            check(grammar.format, &grammar.random(random), random);
        }
    }
}

#[test]
fn a_translator_that_returns_its_input_changes_no_byte() {
    for_random_documents(|format, bytes, _| {
        let shown = String::from_utf8_lossy(bytes);
        let found = translate_bytes(format, bytes, str::to_owned).expect(&shown);
        assert!(found == bytes, "{format:?}: {shown}");
    });
}

/// An unchanged segment is copied, so only a change puts the writers to the test.
#[test]
fn a_changed_word_is_read_back_with_all_others_as_they_were() {
    let tags = regex::Regex::new("</?[gxm][0-9]+/?>").unwrap();
    let letters = |lines: Vec<String>| {
        tags.replace_all(&lines.concat(), "").replace(|next: char| !next.is_alphabetic(), "")
    };
    for_random_documents(|format, bytes, _| {
        let change = |line: &str| line.replace("Hund", "Hunt");
        let translated = translate_bytes(format, bytes, change).unwrap();
        let [before, after] = [bytes, &translated].map(|bytes| letters(lines_of(format, bytes)));
        let shown = [bytes, &translated].map(String::from_utf8_lossy);
        assert_eq!(change(&before), after, "{format:?}: {shown:#?}");
    });
}

#[test]
fn a_translator_that_shuffles_and_loses_tags_still_gives_a_document() {
    for_random_documents(|format, bytes, random| {
        let careless = |line: &str| {
            let mut parts: Vec<_> = line.split_inclusive(['>', ' ']).collect();
            parts.shuffle(random);
            parts.truncate(parts.len() - usize::from(random.random_ratio(1, 4)));
            parts.concat()
        };
        let translated = translate_bytes(format, bytes, careless).unwrap();
        let again = translate_bytes(format, &translated, str::to_owned);
        assert!(again.is_ok(), "{format:?}: {}", String::from_utf8_lossy(&translated));
    });
}

#[test]
fn a_translation_that_looks_like_syntax_stays_text() {
    for answer in
        [r#"a < b <i>"c" & *d* --> 'e' &amp; \n"#, "# x_ `y` [z](u), ]]> <!-- {b}", "\"a\" b"]
    {
        for grammar in &GRAMMARS {
            let before = grammar.bytes(&grammar.document(|| "Hund".into(), 1));
            let after = translate_bytes(grammar.format, &before, |_| answer.into()).unwrap();
            let read = lines_of(grammar.format, &after).pop().unwrap().replace('\u{2060}', "");
            // To a subtitle, `#` at the start is a note of music.
            let is_subtitle = matches!(grammar.format, Format::Srt | Format::Vtt);
            let expected = if is_subtitle { answer.trim_start_matches("# ") } else { answer };
            assert_eq!(read, expected, "{:?}", grammar.format);
        }
    }
}

//! HTML, Markdown, subtitles and wrapped text.

use super::*;

#[test]
fn html_changes_only_in_what_people_read() {
    assert_shouted(
        Format::Html,
        &[
            (
                "<title>a &amp; b</title><style>p {}</style>",
                "<title>A &amp; B</title><style>p {}</style>",
            ),
            (
                "<script>a<b>c</b></script><!-- d --><pre>e</pre>f",
                "<script>a<b>c</b></script><!-- d --><pre>e</pre>F",
            ),
            (
                "<p>a <a href=x\n title='b'>c</a> <img alt=d> e",
                "<p>A <a href=x\n title='B'>C</a> <img alt=\"D\"> E",
            ),
            (
                "<input placeholder=\"a\" value=b><input type=submit value='c'>",
                "<input placeholder=\"A\" value=b><input type=submit value='C'>",
            ),
            (
                "<meta name=description content='a'><meta name=robots content='b'>",
                "<meta name=description content='A'><meta name=robots content='b'>",
            ),
            (
                "<p translate=no>a<b translate=yes>b</b><p>c <i class=notranslate>d</i>",
                "<p translate=no>a<b translate=yes>B</b><p>C <i class=notranslate>d</i>",
            ),
            (
                "<noscript><p>a</p></noscript><script src='x'/>b",
                "<noscript><p>A</p></noscript><script src='x'/>B",
            ),
            ("<p>a {{ b && c }} d{% if e < f %}g", "<p>A {{ b && c }} D{% if e < f %}G"),
            ("<p>aa bb\r\n  cc&nbsp;dd</p><a hr", "<p>AA BB\r\n  CC&nbsp;DD</p><a hr"),
        ],
    );
}

#[test]
fn a_sentence_is_whole_across_inline_markup() {
    let page = "<p>Der <b>Hu</b>nd <i>schläft\n im </i><code>Haus</code> aus H<sub>2</sub>O<br>\
                und Eis<sup>1</sup>.<br>Gut.<nav><a href=a>Start</a> <a href=b>Hilfe</a></nav>";
    let first = "Der <g1>Hund</g1> <g2>schläft im</g2> <x3/> aus <x4/> und Eis<m5/>.";
    assert_eq!(lines_of(Format::Html, page), [first, "Gut.", "Start", "Hilfe"]);
}

#[test]
fn markup_follows_its_words_and_survives_a_careless_translator() {
    let page = "<p>a <a href=1>b</a> c <a href=2>d</a>";
    for (answer, expected) in [
        ("<g2>D </g2>C <g1>B</g1> A", "<p><a href=2>D</a> C <a href=1>B</a> A"),
        ("A <g1>B C <g2>D</g2></g1>", "<p>A <a href=1>B C</a> <a href=2>D</a>"),
        ("A <g1></g1> B <g2>D</g2>", "<p>A <a href=1>B</a> <a href=2>D</a>"),
        ("A <g1>B <g2>C</g1> D</g2>", "<p>A <a href=1>B</a> C <a href=2>D</a>"),
        ("A B<g1>,</g1> <g2>D</g2>", "<p>A <a href=1>B</a>, <a href=2>D</a>"),
        ("A B C D <x7/>", "<p>A <a href=1>B</a> C <a href=2>D</a>"),
        (" ", page),
    ] {
        let translator = |line: &str| if line.contains('<') { answer.into() } else { shout(line) };
        assert_eq!(translate(Format::Html, page, translator), expected);
    }
}

#[test]
fn html_is_written_in_the_encoding_that_a_browser_expects() {
    for (head, expected) in [
        ("<meta charset=iso-8859-1>", &b"\xe4&#26085;"[..]),
        ("<meta charset=utf-8>", "ä日".as_bytes()),
        ("<html>", b"&#228;&#26085;"),
        ("", "ä日".as_bytes()),
    ] {
        let page =
            translate_bytes(Format::Html, format!("{head}<p>a").as_bytes(), |_| "ä日".into());
        assert_eq!(page.unwrap(), [head.as_bytes(), b"<p>", expected].concat());
    }
}

#[test]
fn markdown_keeps_its_structure() {
    assert_shouted(
        Format::Markdown,
        &[
            (
                "---\ntitle: a\n---\n# 1. b {#c}\n\nd\n===\n",
                "---\ntitle: a\n---\n# 1. B {#c}\n\nD\n===\n",
            ),
            (
                "- [x] a `b`\n  1. **c** _d_\n\n```\ne\n```\n\n    f\n",
                "- [x] A `b`\n  1. **C** _D_\n\n```\ne\n```\n\n    f\n",
            ),
            ("<sup>\naa bb\n</sup>\n", "<sup>\nAA BB\n</sup>\n"),
            ("---\ra: b\r---\r```\rc\r```\r\rd\r", "---\ra: b\r---\r```\rc\r```\r\rD\r"),
            ("aa\n: bb cc dd\n", "AA\n: BB CC DD\n"),
            ("> aa bb\r\n> cc dd.  \r\n> ee\r\n", "> AA BB\r\n> CC DD.  \r\n> EE\r\n"),
            (
                "| a | b \\| c |\n|--|:-:|\n| `d` | e |\n",
                "| A | B \\| C |\n|--|:-:|\n| `d` | E |\n",
            ),
            (
                "a [b](c \"d\") ![e](f) <http://g> http://h/i_j~k.",
                "A [B](c \"D\") ![E](f) <http://g> http://h/i_j~k.",
            ),
            ("a [b], [b][] [c][b] d\n\n[b]: e 'f'\n", "A [B][b], [B][b] [C][b] D\n\n[b]: e 'F'\n"),
            ("a[^n] $x$ b_c [1] d\n\n[^n]: e\n", "A[^n] $x$ B_C [1] D\n\n[^n]: E\n"),
            (
                "\\*a\\* &lt;- <kbd>b</kbd> <i>c</i>\n\n<div>\nd\n</div>\n",
                "\\*A\\* \\<- <kbd>b</kbd> <i>C</i>\n\n<div>\nD\n</div>\n",
            ),
            (
                "> [!NOTE]\n> a\n\n:::tip\nb\n:::\n\n{{< c >}}\n",
                "> [!NOTE]\n> A\n\n:::tip\nB\n:::\n\n{{< c >}}\n",
            ),
        ],
    );
    for (answer, expected) in [
        ("1. <g1>b</g1>", "1\\. _b_"),
        ("a<g1>b</g1>c", "a<em>b</em>c"),
        ("[x](y) <g1>b</g1>", "\\[x\\](y) _b_"),
    ] {
        assert_eq!(translate(Format::Markdown, "a _b_", |_| answer.into()), expected);
    }
}

const FILM: &str = "1\n00:00:01,000 --> 00:00:03,000\n- Wo bist du?\n- Hier.\n\n\
    2\n00:00:04,000 --> 00:00:05,000\n{\\an8}<i>Ich habe das\nBuch,</i>\n\n\
    3\n00:00:05,100 --> 00:00:06,000\n<i>das du mir gabst...</i>\n\n\
    4\n00:00:06,100 --> 00:00:07,000\n...nicht <b>gelesen</b>.\n\n\
    5\n00:00:09,000 --> 00:00:10,000\n[Tür]\n♪ la la ♪\n";

#[test]
fn a_sentence_is_whole_across_lines_and_cues_and_every_cue_gets_words() {
    let sentence = "Ich habe das Buch, das du mir gabst nicht <g1>gelesen</g1>.";
    assert_eq!(lines_of(Format::Srt, FILM), ["Wo bist du?", "Hier.", sentence, "Tür", "la la"]);
    let answering = |answer: &'static str| {
        translate(Format::Srt, FILM, |line| if line == sentence { answer } else { line }.into())
    };
    let long = FILM.replace("Ich habe das\nBuch", "Ich las das\nHeft");
    assert_eq!(answering("Ich las das Heft, das du mir gabst nicht <g1>gelesen</g1>."), long);
    let short = FILM.replace("Ich habe das\nBuch,", "A").replace("das du mir gabst", "b");
    assert_eq!(answering("A b <g1>gelesen</g1>."), short.replace("nicht ", ""));
    assert_eq!(answering("<g1>Nein</g1>."), FILM);
}

#[test]
fn webvtt_keeps_its_header_notes_names_and_settings() {
    let file = |first, second| {
        format!(
            "WEBVTT a\n\nNOTE b\n\nSTYLE\n::cue {{}}\n\nc\n00:01.000 --> 00:02.000 align:start\n\
             <v Anna>{first}\n\nd\n00:02.000 --> 00:03.000\n<v.loud Bo>{second}</v>\n"
        )
    };
    let (before, after) =
        (file("e &amp; f", "g <c.h>i</c> j"), file("E &amp; F", "G <c.h>I</c> J"));
    assert_shouted(Format::Vtt, &[(&before, &after)]);
}

#[test]
fn wrapped_text_is_joined_and_lists_and_headings_are_not() {
    let text = "Titel\n=====\n\nIch habe das lange und langweilige\nBuch nicht gelesen.\n\
                - eins und\n  zwei\n- drei\n\nAnna Meier\nHauptstraße 1\n";
    let sentence = "Ich habe das lange und langweilige Buch nicht gelesen.";
    let expected = ["Titel", sentence, "eins und zwei", "drei", "Anna Meier", "Hauptstraße 1"];
    assert_eq!(lines_of(Format::Text, text), expected);
    assert_shouted(Format::Text, &[(text, &text.to_ascii_uppercase())]);
}

#[test]
fn what_is_nested_too_deep_or_too_long_is_refused() {
    assert_refused(Format::Html, "<div>".repeat(100_000), "line 1: elements are nested deeper");
    assert_refused(Format::Markdown, ">".repeat(100_000), "limit of 100");
    assert_refused(Format::Json, "[".repeat(100_000) + &"]".repeat(100_000), "limit of 100");
    assert_refused(Format::Android, format!("<resources>{}", "<b>".repeat(999)), "limit of 100");
    assert_refused(Format::Html, "word ".repeat(1 << 18), "limit of 1 MiB");
    assert_refused(Format::Srt, "no cue here", "holds no subtitles");
    assert_eq!(lines_of(Format::Html, "<ul>".to_owned() + &"<li><p>a".repeat(2000)), ["a"]);
}

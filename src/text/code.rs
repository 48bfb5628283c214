//! The code in a line that `placeholders` does not know: code spans, paths, file names, flags,
//! mentions, variables and escapes. These look more like words, so their neighbours decide.

use std::ops::Range;
use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::characters::is_in_word;
use super::placeholders::{self, Kind, Span};
use super::{icu, markup};

/// What the words in capitals in [`PATTERN`] stand for.
const PARTS: [(&str, &str); 5] = [
    // None is a common word, since the space after a stop is sometimes left out.
    (
        "EXTENSION",
        "(?: 7z | apk | avi | bak | bat | bin | bmp | bz2 | cfg | conf | cpp | cs | css | csv | dat \
         | db | deb | dll | dmg | docx? | epub | exe | gif | gz | hpp | html? | ico | ini | ipynb \
         | iso | jar | java | jpe?g | jsonl? | jsx? | kt | lock | log | md | mkv | mov | mp[34] \
         | msi | od[pst] | ogg | pdf | pem | php | png | pot? | pptx? | properties | ps1 | psd | py \
         | rar | rb | rpm | rs | rtf | sh | sql | srt | svg | swift | sys | tar | tex | tgz | tiff? \
         | tmp | toml | ts[vx]? | txt | vtt | vue | wav | webp | xlsx? | xml | xz | ya?ml | zip )",
    ),
    ("NAME", r"(?: [LETTER_*~] [LETTER_*~+.-]* )"),
    ("WORD", "(?: [A-Za-z_] [A-Za-z0-9_]* )"),
    ("LETTER", r"0-9A-Za-z\u{c0}-\u{d6}\u{d8}-\u{f6}\u{f8}-\u{24f}\u{386}-\u{52f}"),
    ("EDGE", r"(?-u: \b )"),
];

/// What matches `loose` must stand after a space or an opening mark.
static PATTERN: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r#"(?x)
        (?<quoted> ``` [^`]+ ``` | `` (?: `? [^`] )+ `` | ` [^`]+ ` )
        | <%= [^<>]* %> | \[\[ [^\[\]]+ \]\]
        | (?<directive> <[%?] [^<>]* [%?]> | <! [A-Za-z] [^<>]* > )
        | (?<number> % [0-9]* <PRI WORD > | %< WORD > [-+\#0-9.]* [diuf] | %L [0-9]+ )
        | %< WORD > (?: [-0-9.]* s )?
        | (?<dollars> \$ (?: US | A | C | NZ | HK )? [0-9]+ (?: [.,] [0-9]+ )* )
        | \$ WORD? \( [^()]* \)
        | (?<path> \$ WORD (?: (?: \. | -> ) [a-z_] WORD? )* \$? (?: / NAME )*
            | (?: EDGE [C-Zcd] : | % WORD % | \\\\ NAME )
              (?: \\ NAME (?: \x20 [A-Z] NAME | \x20 \( x86 \) )* )* \\ NAME?
            | (?: (?: ~ | \.\.? )? / )? (?: NAME (?: / | \\ [^nrt\s] ) )*
              (?: NAME \. (?: EXTENSION | PDF | TXT | EXE | JPG | PNG | ZIP ) | [LETTER_] NAME \. [ch] ) EDGE )
        | \\ [A-Za-z]+ \{ [^{}]* \}
        | (?<newline> (?: \\ [nrt] )+ | \|+ | • )
        | (?<escape> \\ (?: u [0-9A-Fa-f]{4} | ["'\\]
            | (?: x [0-9A-Fa-f]{2} | [0-7]{1,3} | e EDGE ) (?: \[ [0-9;]* m )? ) )
        | (?<shortcode> : (?: [a-z] [a-z0-9_+-]+ | [-+]1 | 100 ) : )
        | (?<loose> (?: ~ | \.\.? )? / \.? [A-Za-z_] NAME? (?: / \.? NAME )* /?
            | \. [a-z] NAME (?: / NAME )*
            | -- [A-Za-z] [A-Za-z0-9-]* (?: = [LETTER_/.,:=+-]+ )?
            | - (?: [A-Za-z] | [a-z]{2} | [b-df-hj-np-tv-z]{3,5} ) EDGE
            | @ [LETTER_] [LETTER_.-]* (?: @ NAME | / NAME )?
            | \# [0-9]* [[LETTER_]--[0-9]] [LETTER_]*
            | : [a-z] WORD )
        | WORD (?: (?: \. | :: ) WORD )* \( \) | WORD (?: :: WORD )+ | __ WORD __
        | (?<identifier> [LETTER]+ (?: _+ [LETTER]+ )+ | EDGE [a-z]{2,} [A-Z] [a-z] WORD )
        | EDGE [A-Z]{1,3} &amp; [A-Z]{1,3} EDGE
    "#;
    let pattern =
        PARTS.iter().fold(pattern.to_owned(), |all, (name, part)| all.replace(name, part));
    Regex::new(&pattern).expect("a valid pattern")
});

/// All that is not language in `text`: placeholders, code and markup. In order and apart.
pub fn find_with_placeholders(text: &str) -> Vec<Span> {
    let choices = icu::find(text).into_iter().map(|choice| Span {
        range: choice.range,
        kind: if choice.is_plural { Kind::Number } else { Kind::Name },
    });
    let spans = overlay(text, placeholders::find(text, false), choices);
    let code = PATTERN.captures_iter(text).filter_map(|groups| classify(text, &groups));
    markup::interpret(text, overlay(text, spans, code))
}

fn classify(text: &str, groups: &Captures) -> Option<Span> {
    let (found, mut range) = (&groups[0], groups.get_match().range());
    let (before, after) = (&text[..range.start], &text[range.end..]);
    let is = |group| groups.name(group).is_some();
    let is_text = if is("quoted") {
        // As in "don`t".
        before.ends_with(is_in_word)
    } else if is("dollars") {
        !is_numbered_argument(found, before, after)
    } else if is("shortcode") {
        after.starts_with(is_in_word)
    } else if is("loose") {
        let is_dialogue = before.trim_end().is_empty()
            && found.strip_prefix('-').is_some_and(|rest| rest.starts_with(char::is_uppercase));
        let is_lead_in = |last: char| last.is_whitespace() || "([{\"'„“‚‘«»>=*|".contains(last);
        let is_bbcode = before.ends_with('[') && found.starts_with('/') && after.starts_with(']');
        let follows_escape = before.ends_with("\\n");
        is_dialogue
            || is_bbcode
            || after.starts_with(is_in_word)
            || !(before.chars().next_back().is_none_or(is_lead_in) || follows_escape)
    } else if is("identifier") {
        // German writes "Lehrer_innen" for teachers of any gender.
        before.ends_with(is_in_word) && !before.ends_with("\\n") || found.ends_with("_innen")
    } else {
        is("path") && after.starts_with(is_in_word)
    };
    if is("path") || is("loose") {
        range.end = range.start + found.trim_end_matches(['.', ',', ':', '-']).len();
    }
    let kind = if is("newline") {
        let is_wrapped = ["\\n", "\\r\\n"].contains(&found)
            && before.trim_end().ends_with(|last| is_in_word(last) || last == ',')
            && after.trim_start().starts_with(char::is_lowercase);
        if is_wrapped { Kind::Space } else { Kind::Break }
    } else if is("escape") || is("shortcode") || is("directive") {
        Kind::Symbol
    } else if is("number") || placeholders::is_count(found) && found.starts_with(['$', ':', '@']) {
        Kind::Number
    } else {
        Kind::Name
    };
    (!is_text && !range.is_empty()).then_some(Span { range, kind })
}

/// `$1` is one, and so is `$2` beside it. A price is left to the check of numbers.
fn is_numbered_argument(found: &str, before: &str, after: &str) -> bool {
    /// Keeps the search short in a very long line.
    const NEAR: usize = 400;
    let near_before = &before[before.floor_char_boundary(before.len().saturating_sub(NEAR))..];
    let near_after = &after[..after.floor_char_boundary(NEAR)];
    let has_first = |text: &str| {
        let goes_on =
            |rest: &str| rest.trim_start_matches(['.', ',']).starts_with(char::is_numeric);
        !text.split("$1").skip(1).all(goes_on)
    };
    let next_word = near_after.trim_start().split(|next| !is_in_word(next)).next();
    let is_sum =
        after.starts_with(is_in_word) || next_word.is_some_and(|word| word.ends_with("illion"));
    found.len() == 2
        && !is_sum
        && (found == "$1" || has_first(near_before) || has_first(near_after))
}

/// Lays `wider`, which are in order, over `spans`. One that would cut a tag or part a pair of tags
/// is left out.
fn overlay(text: &str, spans: Vec<Span>, wider: impl Iterator<Item = Span>) -> Vec<Span> {
    let partners = placeholders::partners(text, &spans);
    let (mut all, mut done): (Vec<Span>, usize) = (Vec::new(), 0);
    for Span { mut range, kind } in wider {
        let first = spans.partition_point(|span| span.range.end <= range.start);
        let covered: Range<usize> =
            first..spans.partition_point(|span| span.range.start < range.end);
        let is_cut = |index: usize| {
            let span = &spans[index];
            span.range.start < range.start
                || span.kind.is_tag() && span.range.end > range.end
                || partners[index].is_some_and(|partner| !covered.contains(&partner))
        };
        if all.last().is_some_and(|last| last.range.end > range.start)
            || covered.clone().any(is_cut)
        {
            continue;
        }
        range.end = spans[covered.clone()].iter().fold(range.end, |end, s| end.max(s.range.end));
        all.extend_from_slice(&spans[done..covered.start]);
        all.push(Span { range, kind });
        done = covered.end;
    }
    all.extend_from_slice(&spans[done..]);
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_is_what_lies_between_the_marks() {
        for marked in [
            "Run ¦`rm -rf <dir>`¦ or ¦``a`b``¦, but don`t say isn`t",
            "Open ¦/home/ä/brief.txt¦. Or ¦~/.config/x¦, ¦../a/b/¦, ¦/etc¦, ¦src/main.rs¦, ¦*.tar.gz¦",
            r"In ¦C:\Program Files\new\a.exe¦ or ¦\\host\share¦, ¦%APPDATA%\x¦ and ¦.gitignore¦.",
            "¦Übung-1.PDF¦, ¦main.c¦, d.h. km/h, and/or, z.B./u.a., the end.It goes on...and on",
            "Use ¦--force¦, ¦--level=3¦ or (¦-v¦), ¦-rf¦; Ein- und -ausgang, a--b, -12, e-mail",
            "-I am here",
            "¦@gruener_hund¦, ¦@a.b¦. ¦#Grün2¦ ¦:smile:¦¦:+1:¦ at 12:30:45, #1, C#, Lehrer:innen",
            "¦$name¦, ¦$user.name¦. ¦$HOME/bin¦ ¦$t(key)¦ ¦$(CC)¦ ¦$2¦ of ¦$1¦ and ¦:count¦",
            "It costs $20, $5, $US3 or $1.50",
            "A $1 million prize",
            "¦%<PRIu64>¦, ¦%<count>d¦, ¦%<name>s¦, ¦%L1¦, ¦<%= a %>¦, ¦[[name]]¦",
            r#"One.¦\n¦Two¦\t¦a ¦\"¦b¦\"¦ ¦\x1b[0m¦ ¦\u2026¦ ¦\textbf{a}¦ A¦|¦B"#,
            "¦max_len¦, ¦os.getcwd()¦, ¦std::io¦, ¦getUser¦, ¦__init__¦, ¦R&amp;D¦, iPhone, Lehrer_innen",
            "¦<a href=\"/a/b.html\">¦x¦</a>¦ `a ¦<g1>¦b` c¦</g1>¦ ¦a_b@example.org¦",
        ] {
            let text = marked.replace('¦', "");
            let found: Vec<_> =
                find_with_placeholders(&text).into_iter().map(|span| &text[span.range]).collect();
            assert_eq!(found, marked.split('¦').skip(1).step_by(2).collect::<Vec<_>>());
        }
    }
}

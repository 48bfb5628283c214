//! The parts of a text that are not language: addresses, format arguments, tags and emoji.

use std::ops::Range;
use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::characters::is_unspaced;

#[derive(Debug, Clone, PartialEq)]
pub struct Span {
    pub range: Range<usize>,
    pub kind: Kind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Takes the place of a name in the sentence.
    Name,
    /// Takes the place of a number.
    Number,
    /// Is a number itself, which the system got wrong.
    Amount,
    OpeningTag,
    ClosingTag,
    /// Has no part in the grammar.
    Symbol,
    /// Stands for the space between two words, as `&nbsp;` does.
    Space,
    /// Ends a sentence, as `<p>` does.
    Break,
}

impl Kind {
    pub fn is_word(self) -> bool {
        matches!(self, Self::Name | Self::Number | Self::Amount)
    }

    pub fn is_tag(self) -> bool {
        matches!(self, Self::OpeningTag | Self::ClosingTag)
    }
}

/// What the words in capitals in [`PATTERN`] stand for.
const PARTS: [(&str, &str); 5] = [
    // Attributes with no value. Any word would make a tag of "a <b and c> d".
    (
        "FLAG",
        "(?:checked|controls|disabled|download|hidden|multiple|open|readonly|required|selected)",
    ),
    ("HOST", r"(?: [LETTER] [LETTER-]* \. )+"),
    // None is a common word, since the space after a stop is sometimes left out.
    ("DOMAIN", "(?:com|org|net|edu|gov|info|io|dev|ch|cn|de|eu|fr|jp|nl|pl|ru|uk)"),
    ("LETTER", r"\p{Latin}\p{Cyrillic}\p{Greek}0-9"),
    ("IN_URL", r#"[^\s<>"„“”«»\u{3000}-\u{303f}\u{ff01}-\u{ff20}\p{Extended_Pictographic}]"#),
];

static PATTERN: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r#"(?x)
        (?<tag> </? [A-Za-z0-9] [A-Za-z0-9:_-]* (?: \s [^<>=]* = (?: "[^"]*" | [^<>"] )* | (?: \s+ FLAG )* \s* /? ) > )
        | (?<link> \] \( (?: [^\s()] | \( [^\s()]* \) )+ (?: \s "[^"]*" )? \) )
        | (?: mailto: )? [LETTER_] (?: '? [LETTER._%+-] )* @ [LETTER-]+ (?: \. [LETTER-]+ )+
        | (?<url> (?: [A-Za-z][A-Za-z0-9+]* :// | (?i: www ) \. | HOST [a-z]{2,} / ) IN_URL+
            | HOST DOMAIN (?: \. [a-z]{2} )? (?-u: \b ) (?: [/?\#] IN_URL* | : [0-9] IN_URL* )? )
        | (?<variable> % (?: [A-Za-z_] [A-Za-z0-9_]{3,} | [A-Z]{3} ) % ) (?: [^A-Za-z0-9(] | $ )
        | (?<block> \{% [^{}]* %\} | <!-- .*? --> )
        | %\#@ [A-Za-z0-9_]+ @
        | (?<printf> % (?: [0-9]+ \$ | \( [^()\s]+ \) )? [-+\#0-9*']* (?: \. [0-9*]+ )? (?: hh? | ll? | [zjtL] )? [A-Za-z@] )
        | % [0-9]+
        | [$%\#]? (?: \{\{ [^{}]* \}\} | \{ \x20? [^{}\s]* \x20? \} | \{ [A-Za-z]+ \x20 [A-Za-z]+ \}
            | \{ [A-Za-z0-9_]+ [,:] (?: [^{}] | \{ (?: [^{}] | \{ [^{}]* \} )* \} )* \} )
        | (?<entity> & (?: [A-Za-z][A-Za-z0-9]{1,15} | \#[0-9]+ | \#[xX][0-9A-Fa-f]+ ) ; )
        | (?<symbol> %% | [0-9\#*] \u{fe0f}? \u{20e3}
            | [\p{Extended_Pictographic}\p{Regional_Indicator}\p{Emoji_Modifier}]
              [\p{Extended_Pictographic}\p{Regional_Indicator}\p{Emoji_Modifier}\u{200d}\u{fe0e}\u{fe0f}\u{e0020}-\u{e007f}]* )
    "#;
    let pattern =
        PARTS.iter().fold(pattern.to_owned(), |all, (name, part)| all.replace(name, part));
    Regex::new(&pattern).expect("a valid pattern")
});

/// In order and apart. In `pretokenized` text, `&quot;` and its like are ordinary words.
pub fn find(text: &str, pretokenized: bool) -> Vec<Span> {
    let (mut spans, mut at, mut last_link) = (Vec::<Span>::new(), 0, 0);
    while let Some(groups) = PATTERN.captures_at(text, at) {
        let span =
            classify(text, &groups).filter(|_| !pretokenized || groups.name("entity").is_none());
        at = span.as_ref().map_or(groups.get_match().end(), |span| span.range.end);
        let Some(span) = span else { continue };
        if groups.name("link").is_some() {
            open_link(text, std::mem::replace(&mut last_link, at)..span.range.start, &mut spans);
        }
        let name = |span: &Span| tag_name(&text[span.range.clone()]);
        match spans.last_mut() {
            // An icon or an anchor: a pair with nothing in it stays empty.
            Some(last)
                if (last.kind, span.kind) == (Kind::OpeningTag, Kind::ClosingTag)
                    && last.range.end == span.range.start
                    && name(last) == name(&span) =>
            {
                *last = Span { range: last.range.start..at, kind: Kind::Symbol };
            }
            _ => spans.push(span),
        }
    }
    spans
}

/// Markdown's `[text](address)` is a pair of tags. This adds the first, the last `[` in `before`.
fn open_link(text: &str, before: Range<usize>, spans: &mut Vec<Span>) {
    let Some(bracket) = text[before.clone()].rfind('[').map(|at| before.start + at) else { return };
    let start = bracket - usize::from(text[..bracket].ends_with('!'));
    let index = spans.partition_point(|span| span.range.end <= start);
    if spans.get(index).is_none_or(|next| next.range.start > bracket) {
        spans.insert(index, Span { range: start..bracket + 1, kind: Kind::OpeningTag });
    }
}

/// Whether what follows it with no space would read as a part of it.
pub fn is_url(placeholder: &str) -> bool {
    let url = PATTERN.captures(placeholder).and_then(|groups| groups.name("url"));
    url.is_some_and(|url| url.start() == 0)
}

/// Whether it holds a format argument or a template's block, whose meaning is its place among others.
pub fn is_positional(placeholder: &str) -> bool {
    placeholder.contains("<PRI")
        || PATTERN.captures_iter(placeholder).any(|groups| {
            let found = &groups[0];
            let is_printf = groups.name("printf").is_some() && !found.contains(['$', '(']);
            is_printf || found == "{}" || found.starts_with("{:") || found.starts_with("{%")
        })
}

/// For each span that is a tag, the index of the tag that closes or opens it.
pub fn partners(text: &str, spans: &[Span]) -> Vec<Option<usize>> {
    /// Tags that never close, like `<br>`, pile up; this keeps the search past them short.
    const DEEPEST: usize = 64;
    let name = |index: usize| tag_name(&text[spans[index].range.clone()]);
    let (mut partners, mut open) = (vec![None; spans.len()], Vec::new());
    for (index, span) in spans.iter().enumerate() {
        if span.kind == Kind::OpeningTag {
            open.push(index);
        } else if span.kind == Kind::ClosingTag
            && let Some(depth) =
                (0..open.len()).rev().take(DEEPEST).find(|&depth| name(open[depth]) == name(index))
        {
            (partners[index], partners[open[depth]]) = (Some(open[depth]), Some(index));
            open.truncate(depth);
        }
    }
    partners
}

/// The same for the two tags of a pair, also in BBCode and Markdown.
pub fn tag_name(tag: &str) -> &str {
    let is_bbcode = tag.starts_with('[') && tag.ends_with(']');
    if !tag.starts_with('<') && !is_bbcode {
        return if tag.starts_with(['*', '_', '~']) { tag } else { "[]" };
    }
    let name = tag.trim_start_matches(['<', '[', '/']);
    let ends_name = |next: char| next.is_whitespace() || "/>]=".contains(next);
    name.split(ends_name).next().unwrap_or(name)
}

/// Whether a variable's name says that it holds a number.
pub fn is_count(variable: &str) -> bool {
    variable.contains("count") || variable.contains("num")
}

fn classify(text: &str, groups: &Captures) -> Option<Span> {
    let (found, mut range) = (&groups[0], groups.get_match().range());
    let is = |group| groups.name(group).is_some();
    let kind = if is("tag") {
        match found {
            _ if found.starts_with("</") => Kind::ClosingTag,
            _ if !found.ends_with("/>") => Kind::OpeningTag,
            // XLIFF's stand-ins for a variable.
            _ if ["x", "ph"].contains(&tag_name(found).trim_end_matches(char::is_numeric)) => {
                Kind::Name
            }
            _ => Kind::Symbol,
        }
    } else if let Some(variable) = groups.name("variable") {
        range = variable.range();
        Kind::Name
    } else if is("link") {
        Kind::ClosingTag
    } else if is("url") {
        range.end = range.start + without_trailing_text(found).len();
        Kind::Name
    } else if is("printf") {
        // "100%ig" and "5 %-Grenze" are words.
        let (before, is_suffix) =
            (&text[..range.start], found == "%i" || (found.len() == 3 && found.starts_with("%-")));
        let follows_number = before
            .strip_suffix(char::is_whitespace)
            .filter(|_| is_suffix)
            .unwrap_or(before)
            .ends_with(char::is_numeric);
        if follows_number && text[range.end..].starts_with(char::is_alphabetic) {
            return None;
        }
        if found.ends_with(['s', 'S', 'c', 'r', 'm', '@']) { Kind::Name } else { Kind::Number }
    } else if is("entity") || is("symbol") || is("block") {
        Kind::Symbol
    } else if found.starts_with(['{', '$', '%']) && is_count(found) {
        Kind::Number
    } else {
        Kind::Name
    };
    Some(Span { range, kind })
}

/// A URL without the punctuation, or the unspaced text, that follows it.
fn without_trailing_text(url: &str) -> &str {
    let mut pairs = url.chars().zip(url.char_indices().skip(1));
    let text =
        pairs.find(|&(previous, (_, next))| previous.is_ascii_alphanumeric() && is_unspaced(next));
    let mut url = text.map_or(url, |(_, (at, _))| &url[..at]);
    let mut surplus = [('(', ')'), ('[', ']'), ('{', '}')].map(|(open, close)| {
        (close, url.matches(close).count().saturating_sub(url.matches(open).count()))
    });
    while let Some(last) = url.chars().next_back() {
        match surplus.iter_mut().find(|(close, count)| *close == last && *count > 0) {
            Some((_, count)) => *count -= 1,
            None if ".,;:!?'’…".contains(last) => {}
            None => break,
        }
        url = &url[..url.len() - last.len_utf8()];
    }
    url
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn placeholders_are_what_lies_between_the_bars() {
        for marked in [
            "See |https://example.org/a_(b)?q=1&x=%20s|. Or (|www.example.org|), |a.b+c@example.co.uk|!",
            "访问|https://example.org/x|了解。|https://example.org/wiki/中文|。",
            "|%s| has |%(name)d|, |%1$@|, |%-5.2f||%%|, |%lld|, |%2|, |%#@files@| and |%d|km",
            "|{name}|, |{}|, |{0:.2f}|, |{{ user.name }}|, |${HOME}|, |%{n}|, |{ $brand }|, |{n, number}|",
            "|<a href=\"x>y\">|Go|</a>||<br/>||<x id=\"1\" />||<0>|it|</0>| |&amp;| |&#39;|",
            "Hi |👩🏽‍🔬| and |🇩🇪❤️| or |1️⃣|",
            "|%s|: |%m| on |%Y|-|%m|-|%d| at |%H|:|%M|, |%'d|",
            "|%APPDATA%|\\x, |%user_name%| and |%TMP%|, but |%d|x|%d|, |%lld||%%| and |%s|_of_|%s|",
            "|o'brien@example.com|, '|info@пример.рф|', |Www.example.at|, |WWW.EXAMPLE.COM|",
            "|example.com|. |müller.de/hilfe|, |a.example.com.au|? |x.at/y|; |example.org:80/a|",
            "The end.it goes on.Details at 3.5 km/h, z.B./u.a. in a.company",
            "|{n, plural, one {# file} other {{n} files}}|, |{first name}|, |{% if x %}|, |&frac12;|",
            "|<input disabled>| |<!-- a > b -->| |<span id=\"a\"></span>|, but a <b and c> d",
            "[1] |[|Click |%s||](https://x.de/a_(b) \"T\")| or |![|see|](a.png)|, |![](b.png)|",
            "50% sure, 100%ig, die 5 %-Grenze, a < b and c > d, {a set of words}, @home, AT&T; $5 #1",
        ] {
            let text = marked.replace('|', "");
            let found: Vec<_> =
                find(&text, false).into_iter().map(|span| &text[span.range]).collect();
            assert_eq!(found, marked.split('|').skip(1).step_by(2).collect::<Vec<_>>());
        }
        assert_eq!(find("a man &apos;s &quot; dog", true), []);
    }

    #[test]
    fn tags_find_their_partners() {
        let text = "<p><b>a<br></b></i></p>";
        assert_eq!(
            partners(text, &find(text, false)),
            [Some(5), Some(3), None, Some(1), None, Some(0)]
        );
    }

    #[test]
    fn only_unnamed_arguments_are_positional() {
        assert!(["%s", "\"%5d\"", "{}"].into_iter().all(is_positional));
        assert!(!["%1$s", "%(n)d", "{0}", "http://a.b/%20s"].into_iter().any(is_positional));
    }
}

//! What the markup in a line means for its translation: which tags end a sentence, which elements
//! are left alone, and which signs are tags in all but name, as Markdown's `**` is.

use std::sync::LazyLock;

use regex::Regex;

use super::characters::{is_in_word, is_listed};
use super::placeholders::{Kind, Span, partners, tag_name};

const BLOCKS: &str = "address article aside blockquote body br button caption dd details div dl dt \
    fieldset figcaption figure footer form h1 h2 h3 h4 h5 h6 head header hr html legend li main \
    nav ol option p pre script section select style summary table tbody td textarea tfoot th \
    thead title tr ul";
const VERBATIM: &str = "code kbd pre samp script style tt var";
const SPACES: &str = "&nbsp; &#160; &#xa0; &ensp; &emsp; &thinsp; &#8239; &#x202f;";

static UNTRANSLATABLE: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r#"(?i-u)\stranslate\s*=\s*["']?no\b|\sclass\s*=\s*["']?[\w\s-]*\bnotranslate\b"#;
    Regex::new(pattern).expect("a valid pattern")
});

/// Markdown's emphasis, and BBCode.
static SIGN: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r"\*+|_+|~~|\[/?(?:b|i|u|s|url|color|size|quote|code)(?:=[^\[\]]*)?\]";
    Regex::new(pattern).expect("a valid pattern")
});

/// The spans of `text`, with the kinds and the extents that their meaning gives them.
pub fn interpret(text: &str, spans: Vec<Span>) -> Vec<Span> {
    let spans = with_signs(text, spans);
    let partners = partners(text, &spans);
    let (mut interpreted, mut index) = (Vec::new(), 0);
    while let Some(Span { mut range, mut kind }) = spans.get(index).cloned() {
        let found = &text[range.clone()];
        let name = if found.starts_with('<') || kind.is_tag() { tag_name(found) } else { "" };
        if kind == Kind::OpeningTag && (is_listed(VERBATIM, name) || UNTRANSLATABLE.is_match(found))
        {
            if let Some(partner) = partners[index] {
                (range.end, kind, index) = (spans[partner].range.end, Kind::Name, partner);
            } else if index == 0
                && text[..range.start].trim().is_empty()
                && is_listed("pre script style", name)
            {
                // It goes on in the next line.
                (range.end, index) = (text.len(), spans.len());
            }
        }
        if is_listed(BLOCKS, name) {
            kind = Kind::Break;
        } else if is_listed(SPACES, found) {
            kind = Kind::Space;
        }
        interpreted.push(Span { range, kind });
        index += 1;
    }
    interpreted
}

/// Adds the signs that come in pairs, as tags.
fn with_signs(text: &str, mut spans: Vec<Span>) -> Vec<Span> {
    let is_free = |sign: &regex::Match| {
        let next = spans.partition_point(|span| span.range.end <= sign.start());
        spans.get(next).is_none_or(|span| span.range.start >= sign.end())
    };
    let as_tag = |sign: regex::Match| {
        let before = text[..sign.start()].chars().next_back().unwrap_or(' ');
        let after = text[sign.end()..].chars().next().unwrap_or(' ');
        let kind = match sign.as_str() {
            code if code.starts_with("[/") => Kind::ClosingTag,
            code if code.starts_with('[') => Kind::OpeningTag,
            _ if !before.is_whitespace() && !is_in_word(after) => Kind::ClosingTag,
            _ if !after.is_whitespace() && !is_in_word(before) => Kind::OpeningTag,
            _ => return None,
        };
        Some(Span { range: sign.range(), kind })
    };
    let signs: Vec<Span> = SIGN.find_iter(text).filter(is_free).filter_map(as_tag).collect();
    if signs.is_empty() {
        return spans;
    }
    let mut all = [spans.clone(), signs.clone()].concat();
    all.sort_by_key(|span| span.range.start);
    let paired = |spans: &[Span]| partners(text, spans).iter().flatten().count();
    let sign_partners = partners(text, &signs);
    // Signs that cross real tags would take their partners from them.
    if paired(&all) == paired(&spans) + paired(&signs) {
        spans.extend(signs.into_iter().zip(sign_partners).filter_map(|(sign, p)| p.map(|_| sign)));
        spans.sort_by_key(|span| span.range.start);
    }
    spans
}

#[cfg(test)]
mod tests {
    use crate::text::code::find_with_placeholders;
    use crate::text::placeholders::Kind::{self, *};

    fn found(text: &str) -> Vec<(&str, Kind)> {
        find_with_placeholders(text).into_iter().map(|s| (&text[s.range], s.kind)).collect()
    }

    #[test]
    fn some_elements_are_left_alone_and_some_end_a_sentence() {
        for whole in
            ["<code>a <b>c</b></code>", "<i class='x notranslate'>a</i>", "<a translate=no>a</a>"]
        {
            assert_eq!(found(&format!("x {whole} y")), [(whole, Name)]);
        }
        assert_eq!(found("<style>a {}</style>b"), [("<style>a {}</style>", Break)]);
        assert_eq!(found("<script>let a"), [("<script>let a", Break)]);
        assert_eq!(
            found("a<BR/>b&nbsp;c</p>"),
            [("<BR/>", Break), ("&nbsp;", Space), ("</p>", Break)]
        );
        assert_eq!(found("the <code> tag"), [("<code>", OpeningTag)]);
    }

    #[test]
    fn signs_are_tags_only_in_pairs() {
        assert_eq!(found("a **b c**, d"), [("**", OpeningTag), ("**", ClosingTag)]);
        assert_eq!(found("[b]a[/b] [i]"), [("[b]", OpeningTag), ("[/b]", ClosingTag)]);
        assert_eq!(found("5 * 3 * 2, f*** it, Lehrer*innen, *a"), []);
        assert_eq!(found("*a <g1>b* c</g1>"), [("<g1>", OpeningTag), ("</g1>", ClosingTag)]);
    }
}

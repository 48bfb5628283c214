//! The edges of text and of pairs. Editors put tags anywhere, and a model needs whole words.

use super::{Inline, Pair, Role, append};
use crate::text::characters::is_in_word;

pub fn is_space(inline: &Inline) -> bool {
    match inline {
        Inline::Text(text) => text.trim().is_empty(),
        Inline::Code(_, role) => role.is_break(),
        Inline::Wrap(_) => true,
        Inline::Pair(_) => false,
    }
}

/// Whether a reader finds nothing in it to read.
pub fn is_silent(inline: &Inline) -> bool {
    match inline {
        Inline::Pair(pair) => pair.content.iter().all(is_silent),
        other => is_space(other) || matches!(other, Inline::Code(_, Role::Mark)),
    }
}

/// Removes white space and what `is_edge` from the start of `content`, and returns it.
pub fn take_start(content: &mut Vec<Inline>, is_edge: fn(&Inline) -> bool) -> Vec<Inline> {
    let count = content.iter().take_while(|inline| is_edge(inline)).count();
    let mut taken: Vec<_> = content.drain(..count).collect();
    if let Some(Inline::Text(text)) = content.first_mut() {
        let length = text.len() - text.trim_start().len();
        append(&mut taken, [Inline::Text(text.drain(..length).collect())]);
    }
    taken
}

/// As [`take_start`], from the end.
pub fn take_end(content: &mut Vec<Inline>, is_edge: fn(&Inline) -> bool) -> Vec<Inline> {
    let count = content.iter().rev().take_while(|inline| is_edge(inline)).count();
    let (edge, mut taken) = (content.split_off(content.len() - count), Vec::new());
    if let Some(Inline::Text(text)) = content.last_mut() {
        append(&mut taken, [Inline::Text(text.split_off(text.trim_end().len()))]);
    }
    append(&mut taken, edge);
    taken
}

/// Moves tags off the spaces at the edges of a pair, and out of the middle of words.
pub fn tidy(content: &[Inline]) -> Vec<Inline> {
    let mut tidied = Vec::new();
    for inline in content {
        match inline {
            // A long underlined blank is a line to write on.
            Inline::Pair(pair) if is_silent(inline) && !is_one_space(pair) => {
                tidied.push(inline.clone());
            }
            Inline::Pair(Pair { open, content, close }) => {
                let mut content = tidy(content);
                append(&mut tidied, take_start(&mut content, is_space));
                let after = take_end(&mut content, is_space);
                take_in_word_start(&mut tidied, &mut content);
                tidied.push(Inline::Pair(Pair {
                    open: open.clone(),
                    content,
                    close: close.clone(),
                }));
                append(&mut tidied, after);
            }
            Inline::Text(text) => {
                let rest = finish_word(&mut tidied, text);
                append(&mut tidied, [Inline::Text(rest.into())]);
            }
            other => tidied.push(other.clone()),
        }
    }
    tidied
}

fn is_one_space(pair: &Pair) -> bool {
    matches!(&pair.content[..], [Inline::Text(text)] if text == " ")
}

fn is_letter(character: char) -> bool {
    is_in_word(character) && !character.is_numeric()
}

/// `Hu<b>nd</b>` becomes `<b>Hund</b>`.
fn take_in_word_start(before: &mut Vec<Inline>, content: &mut [Inline]) {
    if let (Some(Inline::Text(outer)), Some(Inline::Text(inner))) =
        (before.last_mut(), content.first_mut())
        && continues(outer, inner)
    {
        inner.insert_str(0, &outer.split_off(outer.trim_end_matches(is_letter).len()));
        before.pop_if(|last| matches!(last, Inline::Text(text) if text.is_empty()));
    }
}

/// Moves the start of `text` to the word that it ends, past marks or into a pair. Gives the rest.
fn finish_word<'a>(before: &mut [Inline], text: &'a str) -> &'a str {
    let is_mark = |inline: &&mut Inline| matches!(inline, Inline::Code(_, Role::Mark));
    if !text.starts_with(is_letter) {
        return text;
    }
    let last = match before.iter_mut().rev().find(|inline| !is_mark(inline)) {
        Some(Inline::Pair(pair)) => pair.content.last_mut(),
        other => other,
    };
    match last {
        Some(Inline::Text(word)) if continues(word, text) => {
            let rest = text.trim_start_matches(is_letter);
            *word += &text[..text.len() - rest.len()];
            rest
        }
        _ => text,
    }
}

/// A capital after a small letter starts a word, which a style sheet may set apart.
fn continues(before: &str, after: &str) -> bool {
    before.ends_with(is_letter)
        && after.starts_with(is_letter)
        && !(before.ends_with(char::is_lowercase) && after.starts_with(char::is_uppercase))
}

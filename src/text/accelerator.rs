//! The mark before the letter that chooses a menu item from the keyboard: `&File` in Qt and
//! Windows, `_File` in GTK. It is taken out of the source, and put into the translation.

use super::characters::{is_cased, is_in_word};
use super::code;
use super::placeholders::Span;

/// An underscore in a longer line is a part of a name.
const MOST_WORDS_OF_LABEL: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Accelerator {
    mark: char,
    key: char,
}

impl Accelerator {
    /// The accelerator of a line that has just one, and the line without its mark.
    pub fn take(text: &str, spans: &[Span]) -> Option<(Self, String)> {
        let mut found = text.match_indices(['&', '_']).filter_map(|(at, mark)| {
            let key = text[at + 1..].chars().next().filter(|&key| is_cased(key))?;
            Some((at, Self { mark: mark.chars().next()?, key }))
        });
        let (at, accelerator) = found.find(|(at, found)| found.is_at(*at, text, spans))?;
        let has_second = found.any(|(at, found)| found.is_at(at, text, spans));
        (!has_second).then(|| (accelerator, [&text[..at], &text[at + 1..]].concat()))
    }

    fn is_at(self, at: usize, text: &str, spans: &[Span]) -> bool {
        let (before, after) = (&text[..at], &text[at + 1..]);
        let start = before.trim_end_matches(is_in_word).len();
        let end = text.len() - after.trim_start_matches(is_in_word).len();
        let next = spans.get(spans.partition_point(|span| span.range.end <= at));
        // `E_xit` has been taken for an identifier.
        let is_code = next.is_some_and(|span| span.range.start <= at && span.range != (start..end));
        let is_doubled = text[..start].ends_with(self.mark) || text[end..].starts_with(self.mark);
        // Not so in "AT&T", "Drag&Drop" and "max_len".
        let fits_word = start == at
            || self.key.is_lowercase()
                && (self.mark == '&' || text[start..].starts_with(char::is_uppercase));
        let is_label = || {
            text.split_whitespace().nth(MOST_WORDS_OF_LABEL).is_none()
                && (!text.ends_with(['.', '!', '?']) || text.ends_with("..."))
        };
        !is_code && !is_doubled && fits_word && (self.mark == '&' || is_label())
    }

    /// Marks the same key if the translation has it, best at the start of a word, and else the
    /// first letter. A script with no such letters gets the key in brackets, as is its custom.
    pub fn put_into(self, translation: &mut String) {
        let spans = code::find_with_placeholders(translation);
        let is_free = |at: usize| {
            let next = spans.get(spans.partition_point(|span| span.range.end <= at));
            next.is_none_or(|span| span.range.start > at)
        };
        let letters = translation.char_indices().filter(|&(at, c)| is_cased(c) && is_free(at));
        let best = letters.min_by_key(|&(at, letter)| {
            let is_other = !letter.to_lowercase().eq(self.key.to_lowercase());
            (is_other, translation[..at].ends_with(is_in_word))
        });
        match best {
            Some((at, _)) => translation.insert(at, self.mark),
            None => {
                let end = translation.trim_end_matches(['.', '…', ':', '：', ' ']).len();
                translation.insert_str(end, &format!("({}{})", self.mark, self.key.to_uppercase()));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take(text: &str) -> Option<(Accelerator, String)> {
        Accelerator::take(text, &code::find_with_placeholders(text))
    }

    #[test]
    fn the_mark_moves_to_a_letter_of_the_translation() {
        for (source, translation, expected) in [
            ("&Datei öffnen", "Open file", "&Open file"),
            ("Speichern _unter...", "Save as...", "_Save as..."),
            ("Ö&ffnen && %s", "%f: Off file", "%f: Off &file"),
            ("E_xit", "終了...", "終了(_X)..."),
        ] {
            let (accelerator, plain) = take(source).unwrap();
            assert_eq!(plain.len() + 1, source.len());
            let mut translation = translation.to_owned();
            accelerator.put_into(&mut translation);
            assert_eq!(translation, expected);
        }
        for text in
            ["AT&T & Drag&Drop", "a &amp; b", "&a or &b", "max_len", "_a b_", "Call _init.", "`&a`"]
        {
            assert_eq!(take(text), None, "{text}");
        }
    }
}

//! Reading a glossary: any file of pairs, with a term and its translation in each.

use std::path::Path;

use super::{Pair, ReadOptions, input, pairs};
use crate::text::glossary::{Entry, Glossary};
use crate::{Error, Result};

/// Of `options`, which describe another file, it takes the languages, and the encoding if the
/// glossary cannot be read without.
pub fn read_glossary(path: &Path, options: &ReadOptions) -> Result<Glossary> {
    let own = ReadOptions { langs: options.langs.clone(), ..ReadOptions::default() };
    let entries = match read_entries(path, &own) {
        Err(_) if options.encoding.is_some() && path.is_file() => {
            read_entries(path, &ReadOptions { encoding: options.encoding.clone(), ..own })
        }
        read => read,
    }?;
    if entries.is_empty() {
        return Err(Error::new(format!("{} has no terms", input::name(path)))
            .remedy("give each term a line: the term, a tab, and its translation"));
    }
    Ok(Glossary::new(entries))
}

fn read_entries(path: &Path, options: &ReadOptions) -> Result<Vec<Entry>> {
    let entry = |(number, pair): (usize, Result<Pair>)| {
        let Pair { source, target } = pair?;
        let (source, target) = (tidy(source), tidy(target));
        if source.is_empty() || target.is_empty() {
            let (name, term) = (input::name(path), source + &target);
            return Err(Error::new(format!("{name}: entry {number}, {term:?}, has an empty side"))
                .remedy("fill it in; to keep a name as it is, give it on both sides"));
        }
        Ok(Entry { source, target })
    };
    (1..).zip(pairs(&[path.to_owned()], options)?).map(entry).collect()
}

/// On one line, with single spaces between its words and none around them.
fn tidy(term: String) -> String {
    let is_plain = |word: &str| {
        !word.is_empty() && !word.contains(|c: char| c.is_whitespace() || c.is_control())
    };
    if term.split(' ').all(is_plain) {
        return term;
    }
    let words = term.split(|next: char| next.is_whitespace() || next.is_control());
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

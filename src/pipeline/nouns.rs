//! Stand-ins for a system that does not copy names: common nouns, whose translations it is
//! asked for. Nobody says what the source language is, so the system's confidence decides.

use super::{Options, Translator};
use crate::Result;
use crate::text::amounts::Conversion;
use crate::text::characters::is_in_word;
use crate::text::tags;

/// Things that have one usual name, each as a short sentence with the noun last.
#[rustfmt::skip]
const PHRASES: [&str; 40] = [
    "A horse", "A tree", "A car", "A boat", "A house",
    "Ein Pferd", "Ein Baum", "Ein Auto", "Ein Boot", "Ein Haus",
    "Un cheval", "Un arbre", "Une voiture", "Un bateau", "Une maison",
    "Un caballo", "Un árbol", "Un coche", "Un barco", "Una casa",
    "Un cavallo", "Un albero", "Un treno", "Una barca", "Un libro",
    "Um cavalo", "Uma árvore", "Um carro", "Um livro", "Um gato",
    "Een paard", "Een boom", "Een fiets", "Een boek", "Een huis",
    "Это лошадь", "Это дерево", "Это поезд", "Это стол", "Это дом",
];
/// The phrases of one language. English comes first, and all the others have a decimal comma.
const PHRASES_A_LANGUAGE: usize = 5;
/// French and Russian, by their places in [`PHRASES`], put a space between the thousands.
const GROUPING_BY_SPACE: [usize; 2] = [2, 7];
/// A longer answer is no translation of the phrase.
const MOST_WORDS: usize = 3;

#[derive(Clone)]
pub struct Noun {
    pub source: &'static str,
    pub target: String,
}

/// The nouns that the system knows, those that it is surest of first.
pub fn learn(
    translator: &dyn Translator,
    language: Option<&str>,
    options: &Options,
) -> Result<Vec<Noun>> {
    let stop = if translator.pretokenized() { " ." } else { "." };
    let (nouns, sentences): (Vec<&str>, Vec<String>) = (PHRASES.into_iter())
        .filter_map(|phrase| Some((phrase.rsplit(' ').next()?, format!("{phrase}{stop}"))))
        .filter(|(noun, _)| translator.knows_word(noun))
        .map(|(noun, text)| (noun, language.map_or(text.clone(), |to| tags::tagged(to, &text))))
        .unzip();
    if nouns.is_empty() {
        return Ok(Vec::new());
    }
    let sentences: Vec<&str> = sentences.iter().map(String::as_str).collect();
    let found =
        translator.translate(&sentences, &Options { beam: Some(2), ..options.same_task() })?;
    let mut rated = Vec::new();
    for (source, hypotheses) in nouns.into_iter().zip(&found) {
        let Some(best) = hypotheses.first() else { continue };
        let words = best.text.split(|next: char| !next.is_alphabetic() && !is_in_word(next));
        let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
        let longest = words.iter().max_by_key(|word| word.chars().count());
        if let Some(&target) = longest.filter(|_| words.len() <= MOST_WORDS) {
            rated.push((best.score, Noun { source, target: target.to_lowercase() }));
        }
    }
    rated.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut learned: Vec<Noun> = Vec::new();
    for (_, noun) in rated {
        if learned.iter().all(|other| other.target != noun.target) {
            learned.push(noun);
        }
    }
    Ok(learned)
}

/// How a system that translates `nouns` so should write numbers, if they show its two languages.
pub fn conversion(nouns: &[Noun]) -> Option<Conversion> {
    let language = |word: &str| {
        let ending = format!(" {}", word.to_lowercase());
        let place = PHRASES.iter().position(|phrase| phrase.to_lowercase().ends_with(&ending));
        place.map(|place| place / PHRASES_A_LANGUAGE)
    };
    let vote = |noun: &Noun| match (language(noun.source)?, language(&noun.target)?) {
        (1.., 0) => Some(Conversion::ToEnglish),
        (0, to @ 1..) => {
            let group = if GROUPING_BY_SPACE.contains(&to) { '\u{a0}' } else { '.' };
            Some(Conversion::FromEnglish { group })
        }
        _ => None,
    };
    let votes: Vec<Conversion> = nouns.iter().filter_map(vote).collect();
    let count = |vote: &Conversion| votes.iter().filter(|&other| other == vote).count();
    votes.iter().copied().find(|vote| count(vote) >= 2 && 2 * count(vote) > votes.len())
}

//! Text in capitals or in Title Case, which most models have hardly seen. The system reads it in
//! the usual case, and the translation gets the case of the source.
//!
//! A word's usual case is the spelling that the system finds least rare. Where that is in doubt,
//! as with German "Essen" and "essen", there are several readings, and its confidence decides.

use std::ops::Range;

use super::Translator;
use super::mask::Sentence;
use super::recase::{Casing, Emphasis};
use crate::text::characters::{capitalized, is_cased, is_in_word, is_listed};

// Rarities are in nats, as `Translator::rarity` gives them.
/// Capitalised forms look commoner than they are, since they start sentences.
const LOWER_CASE_BONUS: f32 = 1.0;
/// A word among the commonest thousand or so.
const COMMON: f32 = 7.0;
/// A word with a token of its own.
const KNOWN: f32 = 11.0;
/// About what one more token costs.
const CLEAR_LEAD: f32 = 6.0;
const LONGEST_ABBREVIATION: usize = 4;
/// Each costs a translation. A third brought nothing on Tatoeba's validation set.
const MOST_DOUBTS: usize = 2;

/// These have a capital anywhere in a sentence.
const ALWAYS_CAPITALIZED: [&str; 9] =
    ["I", "Sie", "Ihnen", "Ihr", "Ihre", "Ihrem", "Ihren", "Ihrer", "Ihres"];
/// A headline leaves these small.
const SMALL_WORDS: &str = "a an and as at but by for from in of on or the to with \
    am auf das dem den der des die für im mit und von zu zum zur";

struct Reader<'a> {
    sentence: &'a Sentence,
    /// Those with cased letters and no digits, outside the spans.
    words: Vec<Range<usize>>,
    translator: &'a dyn Translator,
}

/// The usual spelling of a word, and another that comes close.
struct Spelling {
    best: String,
    rarity: f32,
    runner_up: Option<Doubt>,
}

struct Doubt {
    spelling: String,
    /// How much rarer it is.
    distance: f32,
}

/// The ways to read a sentence, the likeliest first; none if it is to be read as it stands. Each
/// has its words and spans in the same places.
pub fn readings(sentence: &Sentence, translator: &dyn Translator) -> Vec<Sentence> {
    let text = &sentence.text;
    if text.chars().filter(|next| next.is_uppercase()).nth(1).is_none() {
        return Vec::new();
    }
    let mut words = Vec::new();
    for part in sentence.ranges_between_spans() {
        let mut start = part.start;
        for piece in text[part].split_inclusive(|next| !is_in_word(next)) {
            let word = piece.trim_end_matches(|last| !is_in_word(last));
            if word.contains(is_cased) && !word.contains(char::is_numeric) {
                words.push(start..start + word.len());
            }
            start += piece.len();
        }
    }
    let reader = Reader { sentence, words, translator };
    // A Latin name in Chinese text says nothing of the sentence.
    let has_case =
        !sentence.between_spans().flat_map(str::chars).any(|c| c.is_alphabetic() && !is_cased(c));
    let whole = has_case.then(|| reader.as_capitals().or_else(|| reader.as_title())).flatten();
    whole.unwrap_or_else(|| reader.with_emphasis())
}

fn is_in_capitals(word: &str) -> bool {
    word.contains(char::is_uppercase)
        && !word.contains(|next: char| next.is_lowercase() && next != 'ß')
}

fn letters(word: &str) -> usize {
    word.chars().count()
}

impl Reader<'_> {
    fn word(&self, range: &Range<usize>) -> &str {
        &self.sentence.text[range.clone()]
    }

    fn before(&self, range: &Range<usize>) -> &str {
        &self.sentence.text[..range.start]
    }

    fn follows_apostrophe(&self, range: &Range<usize>) -> bool {
        self.before(range).strip_suffix(['\'', '’']).is_some_and(|rest| rest.ends_with(is_in_word))
    }

    fn starts_sentence(&self, range: &Range<usize>) -> bool {
        let before = self.before(range);
        let earlier = before.trim_end_matches(|last: char| !last.is_alphanumeric());
        earlier.is_empty() || before[earlier.len()..].contains(['.', ':', '!', '?', '„'])
    }

    /// Units and names such as "iPhone" keep their spelling in any case.
    fn is_fixed(&self, range: &Range<usize>) -> bool {
        let word = self.word(range);
        let is_unit = letters(word) <= 3
            && self
                .before(range)
                .trim_end()
                .ends_with(|last: char| last.is_numeric() || last == '/');
        !is_in_capitals(word)
            && (is_unit && word.starts_with(char::is_lowercase)
                || word.chars().skip(1).any(char::is_uppercase))
    }

    fn fixed_words(&self) -> Vec<String> {
        self.words
            .iter()
            .filter(|it| self.is_fixed(it))
            .map(|it| self.word(it).to_owned())
            .collect()
    }

    fn spelling(&self, range: &Range<usize>) -> Spelling {
        let word = self.word(range);
        let lower = word.to_lowercase();
        let is_ending = self.follows_apostrophe(range) && letters(word) <= 2;
        let is_first = self.starts_sentence(range) && !is_ending;
        let mut forms = vec![lower.clone()];
        if let Some((stem, ending)) = lower.rsplit_once("ss").filter(|_| is_in_capitals(word)) {
            let sharp = format!("{stem}ß{ending}");
            forms.extend(self.translator.knows('ß').then_some(sharp));
        }
        let mut rated: Vec<(f32, String)> = Vec::new();
        let mut rate = |form: String, bonus: f32| {
            // Another length would move the spans.
            if form.len() == word.len() && rated.iter().all(|(_, other)| *other != form) {
                rated.push((self.translator.rarity(&form) - bonus, form));
            }
        };
        for form in forms {
            if !is_first && word != "I" {
                rate(form.clone(), LOWER_CASE_BONUS);
            }
            if !is_ending {
                rate(capitalized(&form), 0.0);
            }
        }
        if !is_ending || rated.is_empty() {
            rated.push((self.translator.rarity(word) + LOWER_CASE_BONUS, word.to_owned()));
        }
        rated.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (rarity, best) = rated.remove(0);
        let is_common = rarity + LOWER_CASE_BONUS < COMMON;
        let runner_up = (rated.into_iter().find(|(_, form)| *form != best))
            .map(|(other, spelling)| Doubt { spelling, distance: other - rarity })
            .filter(|doubt| doubt.distance < COMMON && !is_common);
        Spelling { best, rarity, runner_up }
    }

    /// The reading with the best spellings, and one more for each of the closest doubts.
    fn respelled(&self, words: &[&Range<usize>], casing: Casing) -> Vec<Sentence> {
        let (mut likeliest, mut doubts) =
            (Sentence { casing, ..self.sentence.clone() }, Vec::new());
        for &range in words {
            let Spelling { best, runner_up, .. } = self.spelling(range);
            likeliest.text.replace_range(range.clone(), &best);
            doubts.extend(runner_up.map(|doubt| (range, doubt)));
        }
        doubts.sort_by(|a, b| a.1.distance.total_cmp(&b.1.distance));
        let mut readings = vec![likeliest];
        for (range, doubt) in doubts.into_iter().take(MOST_DOUBTS) {
            let mut other = readings[0].clone();
            other.text.replace_range(range.clone(), &doubt.spelling);
            readings.push(other);
        }
        readings
    }

    fn as_capitals(&self) -> Option<Vec<Sentence>> {
        let words: Vec<_> = self.words.iter().filter(|range| !self.is_fixed(range)).collect();
        let is_all = words.iter().all(|range| is_in_capitals(self.word(range)))
            && words.iter().any(|range| letters(self.word(range)) > 1)
            && 2 * words.len() > self.words.len();
        is_all.then(|| self.respelled(&words, Casing::Capitals { fixed: self.fixed_words() }))
    }

    fn as_title(&self) -> Option<Vec<Sentence>> {
        let is_part = |range: &Range<usize>| {
            self.follows_apostrophe(range) || self.before(range).ends_with('-')
        };
        let (mut words, mut has_small_words) = (Vec::new(), false);
        for range in self.words.iter().filter(|range| !self.is_fixed(range)) {
            match self.word(range) {
                word if is_in_capitals(word) && letters(word) > 1 => {}
                word if word.starts_with(char::is_uppercase) => words.push(range),
                word if is_listed(SMALL_WORDS, word) && !self.starts_sentence(range) => {
                    has_small_words = true
                }
                _ if is_part(range) => {}
                _ => return None,
            }
        }
        // Names and German nouns have capitals anyway, so only words that are usually small count.
        let weight = |range: &&Range<usize>| match self.spelling(range) {
            Spelling { best, .. } if best.starts_with(char::is_uppercase) => 0,
            _ if ALWAYS_CAPITALIZED.contains(&self.word(range)) => 0,
            Spelling { rarity, .. } if rarity + LOWER_CASE_BONUS < COMMON && !has_small_words => 4,
            Spelling { rarity, .. } if rarity + LOWER_CASE_BONUS < KNOWN => 2,
            _ => 1,
        };
        let evidence: usize = words.iter().map(weight).sum();
        if evidence == 0 {
            return None;
        }
        let casing = Casing::Title { has_small_words, fixed: self.fixed_words() };
        let mut readings = self.respelled(&words, casing);
        if evidence < 4 {
            // It may be as usual as "Guten Morgen, Tom".
            readings.truncate(1);
            readings.insert(0, self.sentence.clone());
        }
        Some(readings)
    }

    /// For words in capitals among others. Those that are not ordinary words are abbreviations.
    fn with_emphasis(&self) -> Vec<Sentence> {
        let mut reading = self.sentence.clone();
        let (mut emphases, mut is_clear) = (Vec::new(), true);
        let runs = self
            .words
            .chunk_by(|a, b| is_in_capitals(self.word(a)) && is_in_capitals(self.word(b)));
        for run in runs.filter(|run| is_in_capitals(self.word(&run[0]))) {
            let spellings: Vec<Spelling> = run.iter().map(|range| self.spelling(range)).collect();
            let lead =
                |at: usize| self.translator.rarity(self.word(&run[at])) - spellings[at].rarity;
            let is_word = |at: usize| {
                let (length, is_known) =
                    (letters(self.word(&run[at])), spellings[at].rarity < KNOWN);
                let is_small = spellings[at].best.starts_with(char::is_lowercase)
                    || self.starts_sentence(&run[at]);
                match lead(at) > CLEAR_LEAD {
                    true => length > 3 || length > 1 && is_known,
                    false => {
                        length > 2 && is_known && is_small && lead(at) > 2.0 * LOWER_CASE_BONUS
                    }
                }
            };
            if !(0..run.len()).any(is_word) {
                continue;
            }
            // A model that knows them in capitals reads them so.
            if (0..run.len()).any(|at| lead(at) > CLEAR_LEAD) {
                // "WHO" is a word and an abbreviation.
                let is_long = run.len() > 1 || letters(self.word(&run[0])) > LONGEST_ABBREVIATION;
                is_clear &= is_long && spellings.iter().any(|spelling| spelling.rarity < KNOWN);
                for (range, spelling) in run.iter().zip(&spellings) {
                    reading.text.replace_range(range.clone(), &spelling.best);
                }
            }
            let place = |range: &Range<usize>| {
                let word = reading.text[range.clone()].to_lowercase();
                let earlier = self.words.iter().take_while(|other| other.start < range.start);
                let count = earlier
                    .filter(|&other| reading.text[other.clone()].to_lowercase() == word)
                    .count();
                (word, count)
            };
            emphases.push(Emphasis { words: run.iter().map(place).collect() });
        }
        if emphases.is_empty() {
            return Vec::new();
        }
        reading.casing = Casing::Words(emphases);
        if is_clear { vec![reading] } else { vec![self.sentence.clone(), reading] }
    }
}

//! What one language looks like, learned from the corpus itself: a model of each letter given
//! the three before it, with Witten-Bell smoothing (Witten and Bell 1991).

use rustc_hash::FxHashMap;

use super::words;

const ORDER: usize = 4;
/// The chance of a letter that was never seen is about one in this many, before smoothing.
const ALPHABET: f32 = 5000.0;
const BITS_A_CHARACTER: usize = 21;

#[derive(Default)]
pub struct Profile {
    /// By a letter with up to three before it, packed into one number.
    ngrams: FxHashMap<u128, u32>,
    contexts: FxHashMap<u128, Context>,
}

#[derive(Default, Clone, Copy)]
struct Context {
    count: u32,
    different_letters: u32,
}

/// Natural logarithms of a text's probability.
#[derive(Default, Clone, Copy)]
pub struct Fit {
    pub in_context: f32,
    /// With each letter taken alone. Text of another language does no worse by this.
    pub letter_by_letter: f32,
    pub letters: usize,
}

impl Fit {
    /// How much knowing the language helps. It is below zero for most foreign text.
    pub fn gain(&self) -> f32 {
        self.in_context - self.letter_by_letter
    }
}

impl Profile {
    pub fn of<'a>(texts: impl Iterator<Item = &'a str>) -> Self {
        let mut profile = Self::default();
        for text in texts {
            for_each_letter(text, |ngrams| {
                for ngram in ngrams {
                    let count = profile.ngrams.entry(ngram).or_default();
                    let context = profile.contexts.entry(ngram >> BITS_A_CHARACTER).or_default();
                    context.different_letters += u32::from(*count == 0);
                    context.count += 1;
                    *count += 1;
                }
            });
        }
        profile
    }

    pub fn fit(&self, text: &str) -> Fit {
        let mut fit = Fit::default();
        for_each_letter(text, |[letter, longer @ ..]| {
            let alone = self.smoothed(letter, 1.0 / ALPHABET);
            let in_context = longer.into_iter().fold(alone, |lower, it| self.smoothed(it, lower));
            fit.letter_by_letter += alone.ln();
            fit.in_context += in_context.ln();
            fit.letters += 1;
        });
        fit
    }

    /// The chance of the last letter of `ngram`, given its chance after a shorter context.
    fn smoothed(&self, ngram: u128, lower: f32) -> f32 {
        let Some(context) = self.contexts.get(&(ngram >> BITS_A_CHARACTER)) else { return lower };
        let (count, kinds) = (self.ngrams.get(&ngram).unwrap_or(&0), context.different_letters);
        (*count as f32 + kinds as f32 * lower) / (context.count + kinds) as f32
    }
}

/// Visits each letter of the words of `text`, and the space after each, as n-grams of rising length.
fn for_each_letter(text: &str, mut visit: impl FnMut([u128; ORDER])) {
    let push = |history: u128, letter: char| history << BITS_A_CHARACTER | u128::from(letter);
    let mut history = [' '; ORDER].into_iter().fold(0, push);
    for word in words::split(&text.to_lowercase()).filter(|word| !word.contains(char::is_numeric)) {
        for letter in word.chars().chain([' ']) {
            history = push(history, letter);
            visit(std::array::from_fn(|at| history & ((1 << (BITS_A_CHARACTER * (at + 1))) - 1)));
        }
    }
}

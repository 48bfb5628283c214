//! The M-step of the lexicon.
//!
//! Rare words have too few counts to stand alone, so a word's distribution is smoothed towards
//! that of its stem: t(f | e) = (c(e, f) + w t(F | E) p(f | F)) / (c(e) + w). Equal stems in the
//! two languages, as names, numbers and cognates have, get a count in advance.

use unicode_normalization::UnicodeNormalization;

use super::lexicon::{FLOOR, Lexicon};
use super::{FORWARD, REVERSE, Side};
use crate::text::word_ids::WordIds;

/// The w of the formula above.
const STEM_WEIGHT: f32 = 100.0;
const COGNATE_COUNT: f32 = 2.0;
/// Counts held back for unseen translations, so that a rare word does not explain all the words
/// around it (Moore 2004).
const RESERVE_PER_STEM: f32 = 1e-4;
const MAX_RESERVE: f32 = 3.0;
/// The concentration of fast_align's Dirichlet prior.
const SPARSE_PRIOR: f64 = 0.01;

/// Expected counts, laid out as the lexicon is.
pub struct Counts {
    pub pairs: Vec<[f32; 2]>,
    pub null: [Vec<f32>; 2],
}

impl Counts {
    pub fn zeros(lexicon: &Lexicon) -> Self {
        let null = lexicon.null.each_ref().map(|words| vec![0.0; words.len()]);
        Self { pairs: vec![[0.0; 2]; lexicon.entries.len()], null }
    }
}

pub struct Stems {
    /// The stem of each source word and of each target word, numbered together.
    of: [Vec<u32>; 2],
    /// By stem: the count that it starts with as its own translation.
    cognate_counts: Vec<f32>,
    /// The source words, with those of one stem side by side.
    sources: Vec<u32>,
    weight: f32,
}

/// The first `length` letters, without case or accents. A word with a digit is kept whole.
pub fn stem(word: &str, length: usize) -> String {
    let length = if word.contains(char::is_numeric) { usize::MAX } else { length };
    let is_accent = |letter: char| ('\u{300}'..='\u{36f}').contains(&letter);
    let letters = word.nfd().filter(|&letter| !is_accent(letter)).nfc();
    letters.flat_map(char::to_lowercase).take(length).collect()
}

impl Stems {
    pub fn new(sides: [Side; 2], length: usize) -> Self {
        let mut ids = WordIds::default();
        let of: [Vec<u32>; 2] = sides
            .map(|side| side.words.iter().map(|word| ids.intern(&stem(word, length))).collect());
        let mut sources: Vec<u32> = (0..of[0].len() as u32).collect();
        sources.sort_by_key(|&word| of[0][word as usize]);
        let mut occurs = vec![[false; 2]; ids.words().len()];
        for (index, side) in sides.iter().enumerate() {
            for &word in side.sentences.iter().flatten() {
                occurs[of[index][word as usize] as usize][index] = true;
            }
        }
        let count = |occurs| if occurs == [true; 2] { COGNATE_COUNT } else { 0.0 };
        let cognate_counts = occurs.into_iter().map(count).collect();
        Self { of, cognate_counts, sources, weight: if length == 0 { 0.0 } else { STEM_WEIGHT } }
    }

    fn count(&self) -> usize {
        self.cognate_counts.len()
    }

    /// What the priors add to c(E).
    fn prior_total(&self, stem: u32) -> f32 {
        let reserve = (RESERVE_PER_STEM * self.count() as f32).min(MAX_RESERVE);
        self.cognate_counts[stem as usize] + reserve
    }
}

/// Sums of one direction's counts for one side, by word and by stem.
struct Totals {
    words: Vec<f32>,
    stems: Vec<f32>,
}

impl Totals {
    /// Indexed by side, then by direction.
    fn of(lexicon: &Lexicon, counts: &Counts, stems: &Stems) -> [[Self; 2]; 2] {
        let mut sums = stems.of.each_ref().map(|words| vec![[0.0f64; 2]; words.len()]);
        for source in 0..stems.of[0].len() {
            let slots = lexicon.slots_of(source as u32);
            for (entry, count) in lexicon.entries[slots.clone()].iter().zip(&counts.pairs[slots]) {
                if *count != [0.0; 2] {
                    for direction in [FORWARD, REVERSE] {
                        sums[0][source][direction] += f64::from(count[direction]);
                        sums[1][entry.target as usize][direction] += f64::from(count[direction]);
                    }
                }
            }
        }
        [0, 1].map(|side| {
            [FORWARD, REVERSE].map(|direction| {
                let words: Vec<f32> = sums[side].iter().map(|sum| sum[direction] as f32).collect();
                let mut by_stem = vec![0.0; stems.count()];
                stems.of[side]
                    .iter()
                    .zip(&words)
                    .for_each(|(&at, sum)| by_stem[at as usize] += sum);
                Self { words, stems: by_stem }
            })
        })
    }
}

/// What one word brings to the formula, in the direction that it is given in and in the other.
#[derive(Clone, Copy)]
struct Factors {
    stem: u32,
    /// 1 / (c(e) + w)
    normalizer: f32,
    /// w / c(E)
    stem_normalizer: f32,
    /// p(f | F)
    share_of_stem: f32,
}

/// `sparse` makes this a step of variational Bayes (Dyer et al. 2013, section 4).
pub fn reestimate(lexicon: &mut Lexicon, counts: &Counts, stems: &Stems, sparse: bool) {
    let shrink =
        |count: f32| if sparse { exp_digamma(f64::from(count) + SPARSE_PRIOR) } else { count };
    let totals = Totals::of(lexicon, counts, stems);
    // A side is given in the direction of the same index, and explained in the other.
    let [sources, targets] = [0, 1].map(|side| {
        let (given, explained) = (&totals[side][side], &totals[side][1 - side]);
        let factors = |(word, &stem): (usize, &u32)| Factors {
            stem,
            normalizer: 1.0 / (given.words[word] + stems.weight).max(FLOOR),
            stem_normalizer: stems.weight
                / (given.stems[stem as usize] + stems.prior_total(stem)).max(FLOOR),
            share_of_stem: (explained.words[word] + 1e-3) / (explained.stems[stem as usize] + 1e-3),
        };
        stems.of[side].iter().enumerate().map(factors).collect::<Vec<_>>()
    });
    let mut stem_counts = vec![[0.0f32; 2]; stems.count()];
    let mut touched = Vec::new();
    for family in
        stems.sources.chunk_by(|&a, &b| stems.of[0][a as usize] == stems.of[0][b as usize])
    {
        touched.push(sources[family[0] as usize].stem as usize);
        stem_counts[touched[0]] = [stems.cognate_counts[touched[0]]; 2];
        for slot in family.iter().flat_map(|&source| lexicon.slots_of(source)) {
            let count = counts.pairs[slot];
            if count != [0.0; 2] {
                let stem = targets[lexicon.entries[slot].target as usize].stem as usize;
                stem_counts[stem] = [0, 1].map(|at| stem_counts[stem][at] + count[at]);
                touched.push(stem);
            }
        }
        for &source in family {
            let slots = lexicon.slots_of(source);
            let row = lexicon.entries[slots.clone()].iter_mut().zip(&counts.pairs[slots]);
            for (entry, count) in row.filter(|(entry, _)| entry.is_used()) {
                let words = [sources[source as usize], targets[entry.target as usize]];
                let stem_count = stem_counts[words[1].stem as usize];
                entry.probabilities = [FORWARD, REVERSE].map(|direction| {
                    let (given, explained) = (words[direction], words[1 - direction]);
                    let prior =
                        stem_count[direction] * given.stem_normalizer * explained.share_of_stem;
                    ((shrink(count[direction]) + prior) * given.normalizer).max(FLOOR)
                });
            }
        }
        touched.drain(..).for_each(|stem| stem_counts[stem] = [0.0; 2]);
    }
    for (probabilities, counts) in lexicon.null.iter_mut().zip(&counts.null) {
        let total = (counts.iter().copied().map(f64::from).sum::<f64>() as f32).max(FLOOR);
        *probabilities = counts.iter().map(|&count| (shrink(count) / total).max(FLOOR)).collect();
    }
}

/// exp(ψ(x)): about x - 1/2 for large x, and next to nothing for small x.
fn exp_digamma(x: f64) -> f32 {
    const SHIFT: u8 = 6;
    if x < 0.04 {
        return 0.0;
    }
    let steps: f64 = (0..SHIFT).map(|step| 1.0 / (x + f64::from(step))).sum();
    let large = x + f64::from(SHIFT) - 0.5;
    ((large + 1.0 / (24.0 * large)) * (-steps).exp()) as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digamma_has_its_known_values() {
        for (x, digamma) in [(0.5, -1.963_51), (1.0, -0.577_216), (10.0, 2.251_753)] {
            assert!((exp_digamma(x).ln() - digamma).abs() < 1e-4);
        }
    }

    #[test]
    fn stems_ignore_case_and_accents_but_keep_numbers_whole() {
        let stems = ["Élections", "word123", "が"].map(|word| stem(word, 5));
        assert_eq!(stems, ["elect", "word123", "が"]);
    }
}

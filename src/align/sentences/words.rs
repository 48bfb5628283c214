//! How much likelier the words of a bead are as a translation, by Model 1, than by chance.

use std::sync::LazyLock;

use regex::Regex;

use super::{Bead, Documents, MAX_SPAN, WORD_RADIUS};
use crate::align::reestimate::stem;
use crate::align::{Aligner, AlignerSettings, FORWARD, Model, REVERSE, Side};
use crate::text::word_ids::WordIds;

const STEM_LENGTH: usize = 5;
const MAX_TRAINING_PAIRS: usize = 20_000;
/// A word pair that was met only once would just confirm the bead that it was met in.
const MIN_COUNT: f32 = 1.5;
const MIN_PROBABILITY: f32 = 0.05;
/// t(w | w) for a word that both documents have, such as a name or a number.
const COPY_PROBABILITY: f32 = 0.5;
/// The share of a true translation's words that the lexicon is expected to explain.
const EXPLAINED_SHARE: f32 = 0.5;
/// Beads that are tried at about the same time end within this many sentences of each other.
const WINDOW: usize = 2 * WORD_RADIUS + 4 * MAX_SPAN;

/// A run of letters or digits, or else one character: punctuation, or a script without spaces.
static WORD: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"[\w--[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]]+|\S")
        .expect("a valid pattern")
});

/// Both documents as stems, numbered together.
pub struct Words {
    sentences: [Vec<Vec<u32>>; 2],
    ids: WordIds,
}

impl Words {
    pub fn new(documents: Documents) -> Self {
        let mut ids = WordIds::default();
        let mut stems = |sentence: &String| {
            WORD.find_iter(sentence)
                .map(|word| ids.intern(&stem(word.as_str(), STEM_LENGTH)))
                .collect()
        };
        let sentences = documents.map(|sentences| sentences.iter().map(&mut stems).collect());
        Self { sentences, ids }
    }

    fn counts(&self, sentences: &[Vec<u32>]) -> Vec<f32> {
        let mut counts = vec![0.0; self.ids.words().len()];
        sentences.iter().flatten().for_each(|&word| counts[word as usize] += 1.0);
        counts
    }

    /// The trusted translations of each word, with their probabilities, by direction.
    fn lexicon(&self, pairs: &[Bead]) -> [Vec<Vec<(u32, f32)>>; 2] {
        let sample = pairs.iter().step_by(pairs.len().div_ceil(MAX_TRAINING_PAIRS).max(1));
        let training: [Vec<Vec<u32>>; 2] = [0, 1].map(|side| {
            sample.clone().map(|bead| self.sentences[side][bead[side].clone()].concat()).collect()
        });
        let [source, target] =
            training.each_ref().map(|sentences| Side { sentences, words: self.ids.words() });
        let settings =
            AlignerSettings { model: Model::Ibm1, stem_length: 0, ..AlignerSettings::default() };
        let learnt = Aligner::train(source, target, settings).lexicon;
        let counts = training.each_ref().map(|sentences| self.counts(sentences));

        let words = 0..self.ids.words().len() as u32;
        let copies: Vec<_> = words.clone().map(|word| vec![(word, COPY_PROBABILITY)]).collect();
        let mut lexicon = [copies.clone(), copies];
        for source in words {
            for (target, probabilities) in learnt.translations(source) {
                let pair = [source, target];
                let is_trusted = |direction: usize| {
                    let probability = probabilities[direction];
                    probability >= MIN_PROBABILITY
                        && probability * counts[direction][pair[direction] as usize] >= MIN_COUNT
                };
                if source != target && is_trusted(FORWARD) && is_trusted(REVERSE) {
                    lexicon[FORWARD][source as usize].push((target, probabilities[FORWARD]));
                    lexicon[REVERSE][target as usize].push((source, probabilities[REVERSE]));
                }
            }
        }
        lexicon
    }
}

pub struct WordEvidence<'a>([Direction<'a>; 2]);

impl<'a> WordEvidence<'a> {
    pub fn learn(words: &'a Words, pairs: &[Bead]) -> Self {
        let [forward, reverse] = words.lexicon(pairs);
        Self([Direction::new(words, FORWARD, forward), Direction::new(words, REVERSE, reverse)])
    }

    /// The mean of the two directions, which see the same evidence.
    pub fn log_odds(&mut self, [source, target]: &Bead) -> f32 {
        let [forward, reverse] = &mut self.0;
        let forward: f32 =
            target.clone().map(|j| forward.row(source.end, j)[source.len() - 1]).sum();
        let reverse: f32 =
            source.clone().map(|i| reverse.row(target.end, i)[target.len() - 1]).sum();
        (forward + reverse) / 2.0
    }
}

/// A number for each length of a span of given sentences, from 1.
type BySpan = [f32; MAX_SPAN];

/// The log odds of some explained sentences, for the spans that end at one given sentence.
#[derive(Clone, Default)]
struct Row {
    end: usize,
    first: usize,
    log_odds: Vec<BySpan>,
}

struct Direction<'a> {
    given: &'a [Vec<u32>],
    /// Without the words that the lexicon cannot explain, which say nothing either way.
    explained: Vec<Vec<u32>>,
    /// For each given word e, the words f with t(f | e) / p(f).
    odds: Vec<Vec<(u32, f32)>>,
    /// The rows that the search is near, by their end modulo [`WINDOW`].
    rows: Vec<Row>,
    /// By word; all zero between calls.
    sums: Vec<BySpan>,
}

impl<'a> Direction<'a> {
    fn new(words: &'a Words, direction: usize, mut odds: Vec<Vec<(u32, f32)>>) -> Self {
        let (given, explained) = (&words.sentences[direction], &words.sentences[1 - direction]);
        let (given_counts, counts) = (words.counts(given), words.counts(explained));
        let total: f32 = counts.iter().sum();
        let mut explicable = vec![false; counts.len()];
        for (translations, given_count) in odds.iter_mut().zip(given_counts) {
            translations.retain(|&(word, _)| given_count > 0.0 && counts[word as usize] > 0.0);
            for (word, probability) in translations {
                *probability *= total / counts[*word as usize];
                explicable[*word as usize] = true;
            }
        }
        let mut explained = explained.clone();
        explained.iter_mut().for_each(|words| words.retain(|&word| explicable[word as usize]));
        let sums = vec![[0.0; MAX_SPAN]; counts.len()];
        Self { given, explained, odds, rows: vec![Row::default(); WINDOW], sums }
    }

    fn row(&mut self, end: usize, sentence: usize) -> BySpan {
        let row = &self.rows[end % WINDOW];
        if row.end != end || sentence.wrapping_sub(row.first) >= row.log_odds.len() {
            self.rows[end % WINDOW] = self.compute_row(end, sentence.saturating_sub(2 * MAX_SPAN));
        }
        let row = &self.rows[end % WINDOW];
        row.log_odds[sentence - row.first]
    }

    fn compute_row(&mut self, end: usize, first: usize) -> Row {
        let spans = &self.given[end.saturating_sub(MAX_SPAN)..end];
        let translations = |word: &u32| &self.odds[*word as usize];
        let mut lengths = [0.0f32; MAX_SPAN];
        for (back, sentence) in spans.iter().rev().enumerate() {
            lengths[back..].iter_mut().for_each(|length| *length += sentence.len() as f32);
            for &(word, odds) in sentence.iter().flat_map(translations) {
                self.sums[word as usize][back..].iter_mut().for_each(|sum| *sum += odds);
            }
        }
        let weights = lengths.map(|length| EXPLAINED_SHARE / length.max(1.0));
        let log_odds_of = |sentence: &Vec<u32>| {
            let mut log_odds = [0.0; MAX_SPAN];
            // One logarithm serves as many words as a product can hold.
            for words in sentence.chunks(24) {
                let mut products = [1.0f64; MAX_SPAN];
                for sums in words.iter().map(|&word| self.sums[word as usize]) {
                    for span in 0..MAX_SPAN {
                        products[span] *=
                            f64::from(1.0 - EXPLAINED_SHARE + weights[span] * sums[span]);
                    }
                }
                log_odds.iter_mut().zip(products).for_each(|(sum, odds)| *sum += odds.ln() as f32);
            }
            log_odds
        };
        let log_odds = self.explained[first..].iter().take(WINDOW).map(log_odds_of).collect();
        for &(word, _) in spans.iter().flatten().flat_map(translations) {
            self.sums[word as usize] = [0.0; MAX_SPAN];
        }
        Row { end, first, log_odds }
    }
}

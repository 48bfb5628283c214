//! Pairs whose sides do not translate each other, by a lexicon that the corpus itself gives.
//!
//! IBM Model 1 (Brown et al. 1993) is trained in both directions. In a true pair, the words of one
//! side are likelier given the other side than they are in the corpus at large. Each pair is left
//! out of the counts that judge it, or its rare words would vouch for each other.

use rustc_hash::FxHashMap;

use crate::corpus::{Pair, words};

/// Of a longer side, only the first words count.
const MOST_WORDS: usize = 80;
const ITERATIONS: usize = 5;
/// The share of words that translate nothing.
const UNALIGNED: f32 = 0.2;
/// Each word is taken to have been seen this much more often with random words, so that a rare
/// one speaks neither for a pair nor against it.
const PRIOR: f32 = 1.0;
/// In nats: what it says for a pair if both sides spell a rare word alike.
const SHARED_RARE_WORD: f32 = 3.0;
const RARE: u32 = 3;
/// In nats: a pair is dropped if it is this much likelier as two unrelated sentences.
const MARGIN: f32 = 2.0;

/// A pair as numbers.
struct Numbered {
    /// The different words of each side.
    words: [Vec<u32>; 2],
    /// For each source word and then each target word, the number of the two together.
    links: Vec<u32>,
}

struct Numbering {
    pairs: Vec<Numbered>,
    /// The source and the target word of each link.
    links: Vec<[u32; 2]>,
    words: usize,
}

pub fn unrelated(pairs: &[Pair]) -> Vec<bool> {
    evidence(pairs).into_iter().map(|nats| nats < -MARGIN).collect()
}

/// For each pair, the log of how much likelier it is as a translation than by chance.
fn evidence(pairs: &[Pair]) -> Vec<f32> {
    let corpus = Numbering::of(pairs);
    let judge = |given| {
        let model = Model::train(&corpus, given);
        corpus.pairs.iter().map(|pair| model.evidence(pair)).collect::<Vec<_>>()
    };
    let (forward, backward) = rayon::join(|| judge(0), || judge(1));
    forward.into_iter().zip(backward).map(|(forward, backward)| forward + backward).collect()
}

impl Numbering {
    fn of(pairs: &[Pair]) -> Self {
        // One numbering for both sides, so that a name is known again on the other.
        let (mut numbers, mut link_numbers) = (FxHashMap::default(), FxHashMap::default());
        let mut corpus = Self { pairs: Vec::new(), links: Vec::new(), words: 0 };
        for pair in pairs {
            let words = [&pair.source, &pair.target].map(|text| {
                let number = |stem| {
                    let next = numbers.len() as u32;
                    *numbers.entry(stem).or_insert(next)
                };
                let mut words: Vec<_> =
                    words::stems(text).into_iter().take(MOST_WORDS).map(number).collect();
                words.sort_unstable();
                words.dedup();
                words
            });
            let number = |link| {
                *link_numbers.entry(link).or_insert_with(|| {
                    corpus.links.push(link);
                    corpus.links.len() as u32 - 1
                })
            };
            let links = words[0].iter().flat_map(|&a| words[1].iter().map(move |&b| [a, b]));
            corpus.pairs.push(Numbered { links: links.map(number).collect(), words });
        }
        Self { words: numbers.len(), ..corpus }
    }
}

/// The words of one side, given those of the other.
struct Model {
    /// The side that is given.
    given: usize,
    /// How often each word is on the other side, and all of them together.
    frequencies: Vec<u32>,
    tokens: f32,
    /// By link: the probabilities from which `counts` were expected.
    probabilities: Vec<f32>,
    counts: Vec<f32>,
    /// By given word, the sum of its `counts`.
    totals: Vec<f32>,
}

impl Model {
    fn train(corpus: &Numbering, given: usize) -> Self {
        let mut frequencies = vec![0; corpus.words];
        let predicted = corpus.pairs.iter().flat_map(|pair| &pair.words[1 - given]);
        predicted.clone().for_each(|&word| frequencies[word as usize] += 1);
        let (tokens, probabilities) = (predicted.count() as f32, vec![1.0; corpus.links.len()]);
        let mut model = Self {
            given,
            frequencies,
            tokens,
            probabilities,
            counts: Vec::new(),
            totals: Vec::new(),
        };
        for iteration in 1..=ITERATIONS {
            let (mut counts, mut totals) = (vec![0.0; corpus.links.len()], vec![0.0; corpus.words]);
            for pair in &corpus.pairs {
                model.expect(pair, |from, _, link, share| {
                    counts[link] += share;
                    totals[pair.words[given][from] as usize] += share;
                });
            }
            if iteration < ITERATIONS {
                let total = |link: &[u32; 2]| totals[link[given] as usize] + PRIOR;
                model.probabilities = counts
                    .iter()
                    .zip(&corpus.links)
                    .map(|(count, link)| count / total(link))
                    .collect();
            }
            (model.counts, model.totals) = (counts, totals);
        }
        model
    }

    fn by_chance(&self, word: u32) -> f32 {
        self.frequencies[word as usize] as f32 / self.tokens
    }

    /// Visits the places of a given and of a predicted word, their link, and the chance that the
    /// one accounts for the other.
    fn expect(&self, pair: &Numbered, mut visit: impl FnMut(usize, usize, usize, f32)) {
        let (given, width) = (pair.words[self.given].len(), pair.words[1].len());
        for (to, &word) in pair.words[1 - self.given].iter().enumerate() {
            let link = |from| {
                let [source, target] = if self.given == 0 { [from, to] } else { [to, from] };
                pair.links[source * width + target] as usize
            };
            let unaligned = self.by_chance(word) * given as f32 * UNALIGNED / (1.0 - UNALIGNED);
            let sum =
                unaligned + (0..given).map(|from| self.probabilities[link(from)]).sum::<f32>();
            (0..given)
                .for_each(|from| visit(from, to, link(from), self.probabilities[link(from)] / sum));
        }
    }

    fn evidence(&self, pair: &Numbered) -> f32 {
        let (given, predicted) = (&pair.words[self.given], &pair.words[1 - self.given]);
        let mut totals: Vec<_> = given.iter().map(|&word| self.totals[word as usize]).collect();
        self.expect(pair, |from, _, _, own| totals[from] -= own);
        // For each word, how many times likelier the given side makes it.
        let mut ratios = vec![0.0; predicted.len()];
        self.expect(pair, |from, to, link, own| {
            let others = (self.counts[link] - own).max(0.0) / self.by_chance(predicted[to]);
            ratios[to] += (others + PRIOR) / (totals[from].max(0.0) + PRIOR) / given.len() as f32;
        });
        let nats = |(word, ratio): (&u32, f32)| match self.frequencies[*word as usize] <= RARE {
            true if given.contains(word) => SHARED_RARE_WORD,
            // Its translation may never have been seen.
            true => ratio.max(1.0).ln(),
            false => (UNALIGNED + (1.0 - UNALIGNED) * ratio).ln(),
        };
        predicted.iter().zip(ratios).map(nats).sum()
    }
}

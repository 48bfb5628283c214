//! What single words translate to: lexical weights (Koehn et al. 2003, section 4.4), and pairs of
//! one word each.

use rustc_hash::FxHashMap;

use super::extract::Spans;
use super::{ANY_ORDER, AlignedCorpus, PhrasePair, Table};
use crate::align::{FORWARD, Lexicon, REVERSE};

/// The partner of an unlinked word.
const NULL: u32 = u32::MAX;
/// The word-based system may drop a word that is unlinked in at least this share of its uses.
const DROPPABLE: f32 = 0.1;

/// How often each source word is linked to each target word.
pub struct LinkCounts {
    /// With the places of the first such link.
    joint: FxHashMap<[u32; 2], (u32, [usize; 2])>,
    /// By side and word.
    totals: [FxHashMap<u32, u32>; 2],
}

/// Calls `visit` with the words and places of each link, links to [`NULL`] included.
fn for_each_link(corpus: &AlignedCorpus, mut visit: impl FnMut([u32; 2], [usize; 2])) {
    let text = &corpus.text;
    for (j, &target) in text.target.iter().enumerate() {
        let sources = text.sources_of(j);
        sources.iter().for_each(|&i| visit([text.source[i as usize], target], [i as usize, j]));
        if sources.is_empty() {
            visit([NULL, target], [0, j]);
        }
    }
    for (i, _) in corpus.reach.iter().enumerate().filter(|(_, reach)| reach.is_none()) {
        visit([text.source[i], NULL], [i, 0]);
    }
}

impl LinkCounts {
    pub fn of(corpus: &AlignedCorpus) -> Self {
        let mut counts = Self { joint: FxHashMap::default(), totals: Default::default() };
        for_each_link(corpus, |words, places| {
            counts.joint.entry(words).or_insert((0, places)).0 += 1
        });
        for (words, (count, _)) in &counts.joint {
            for (totals, &word) in counts.totals.iter_mut().zip(words) {
                *totals.entry(word).or_default() += count;
            }
        }
        counts
    }

    /// w(source | target) and w(target | source).
    fn probabilities(&self, words: [u32; 2]) -> [f32; 2] {
        let count = self.joint[&words].0 as f32;
        [1, 0].map(|given| count / self.totals[given][&words[given]] as f32)
    }

    fn pair(&self, words: [u32; 2], probabilities: [f32; 2]) -> PhrasePair {
        let (count, [i, j]) = self.joint[&words];
        let spans = [i..i + 1, j..j + usize::from(words[1] != NULL)];
        let [inverse, direct] = probabilities.map(f32::ln);
        PhrasePair::new(spans, count as usize, [inverse, inverse, direct, direct], ANY_ORDER)
    }

    /// Pairs for the source words that are linked, but are no phrase on their own.
    pub fn fallback_pairs(&self, lacks_pair: impl Fn(u32) -> bool) -> Vec<PhrasePair> {
        let linked = self.joint.keys().filter(|words| !words.contains(&NULL));
        let needed = linked.filter(|words| lacks_pair(words[0]));
        needed.map(|&words| self.pair(words, self.probabilities(words))).collect()
    }
}

/// By side and place: the log of the word's mean probability given each word linked to it. A
/// phrase pair holds all links of its words, so its lexical weights are sums of these.
pub struct LexicalWeights([Vec<f32>; 2]);

impl LexicalWeights {
    pub fn of(corpus: &AlignedCorpus, counts: &LinkCounts) -> Self {
        let mut sums =
            [&corpus.text.source, &corpus.text.target].map(|side| vec![(0.0, 0.0); side.len()]);
        for_each_link(corpus, |words, places| {
            for (side, probability) in counts.probabilities(words).into_iter().enumerate() {
                if words[side] != NULL {
                    let (sum, links) = &mut sums[side][places[side]];
                    (*sum, *links) = (*sum + probability, *links + 1.0f32);
                }
            }
        });
        Self(sums.map(|side| side.iter().map(|(sum, links)| (sum / links).ln()).collect()))
    }

    /// Of the source given the target, and the other way round.
    pub fn sum(&self, spans: &Spans) -> [f32; 2] {
        [0, 1].map(|side| self.0[side][spans[side].clone()].iter().sum())
    }
}

/// Sorts pairs of one source word each, and keeps the `limit` likeliest of each word.
pub fn best_by_word(mut pairs: Vec<PhrasePair>, source: &[u32], limit: usize) -> Vec<PhrasePair> {
    let word = |pair: &PhrasePair| source[pair.source().start];
    pairs.sort_unstable_by_key(|pair| {
        (word(pair), pair.costs[2], pair.target_start, pair.target_words)
    });
    let by_word = pairs.chunk_by(|a, b| word(a) == word(b));
    by_word.flat_map(|pairs| pairs.iter().take(limit)).copied().collect()
}

impl Table {
    /// The table of the word-based system: the aligner's probabilities for the words it linked.
    pub fn of_words(corpus: AlignedCorpus, lexicon: &Lexicon, limit: usize) -> Self {
        let counts = LinkCounts::of(&corpus);
        let mut pairs = Vec::new();
        for &source in counts.totals[0].keys().filter(|&&word| word != NULL) {
            let before = pairs.len();
            for (target, both) in lexicon.translations(source) {
                if counts.joint.contains_key(&[source, target]) {
                    pairs.push(counts.pair([source, target], [both[REVERSE], both[FORWARD]]));
                }
            }
            // A word that was never linked is better copied than dropped.
            if pairs.len() > before && counts.joint.contains_key(&[source, NULL]) {
                let probabilities = counts.probabilities([source, NULL]);
                if probabilities[1] >= DROPPABLE {
                    pairs.push(counts.pair([source, NULL], probabilities));
                }
            }
        }
        Self { pairs: best_by_word(pairs, &corpus.text.source, limit), text: corpus.text }
    }
}

//! From extracted pairs to probabilities. Phrase probabilities get Kneser-Ney smoothing (Foster et
//! al. 2006); orientations back off to broader counts (after Chen et al. 2013).
//!
//! Only the pairs of one source length are in memory at a time. So all are extracted twice: to
//! count the target phrases, and then to be scored.

use std::cmp::Reverse;
use std::hash::{Hash, Hasher};

use rayon::prelude::*;
use rustc_hash::{FxHashSet, FxHasher};

use super::extract::Spans;
use super::lexical::{LexicalWeights, LinkCounts, best_by_word};
use super::{AlignedCorpus, PhrasePair, Reordering, Table};
use crate::statistical::features::Orientation;
use crate::statistical::phrase::PhraseSettings;

/// Beyond this many source words, long phrases seen once are left out unless the settings say so.
const LARGE_CORPUS: usize = 2_000_000;
const LARGE_CORPUS_SINGLETON_WORDS: usize = 3;
/// How many observations the broader estimate of an orientation counts for.
const ORIENTATION_PRIOR: f32 = 3.0;

/// Numbers the phrases of one side: by length first, then in the order of their words' ids.
struct PhraseIds {
    /// `[words - 1][first place]`
    ids: Vec<Vec<u32>>,
    count: u32,
}

impl PhraseIds {
    fn of(words: &[u32], max_words: usize) -> Self {
        let (mut ids, mut count) = (Vec::<Vec<u32>>::new(), 0);
        for length in 1..=max_words {
            let key = |(place, phrase): (usize, &[u32])| {
                ((ids.last().map_or(0, |shorter| shorter[place]), phrase[length - 1]), place as u32)
            };
            let mut keys: Vec<_> = words.windows(length).enumerate().map(key).collect();
            keys.par_sort_unstable_by_key(|&(phrase, _)| phrase);
            let mut by_place = vec![0; keys.len()];
            for same in keys.chunk_by(|a, b| a.0 == b.0) {
                same.iter().for_each(|&(_, place)| by_place[place as usize] = count);
                count += 1;
            }
            ids.push(by_place);
        }
        Self { ids, count }
    }
}

/// One extraction of a pair. The order of the fields is the order of sorting.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Occurrence {
    source: u32,
    target: u32,
    /// A hash of the links inside it.
    links: u32,
    starts: [u32; 2],
    lengths: [u8; 2],
    orientations: [Orientation; 2],
}

impl Occurrence {
    fn spans(&self) -> Spans {
        let starts = self.starts.map(|start| start as usize);
        [0, 1].map(|side| starts[side]..starts[side] + usize::from(self.lengths[side]))
    }

    fn same_pair(&self, other: &Self) -> bool {
        (self.source, self.target) == (other.source, other.target)
    }
}

/// Sorted.
fn occurrences(
    corpus: &AlignedCorpus,
    ids: &[PhraseIds; 2],
    source_words: usize,
) -> Vec<Occurrence> {
    let describe = |sentence: &Spans, spans: Spans| {
        let [source, target] =
            [0, 1].map(|side| ids[side].ids[spans[side].len() - 1][spans[side].start]);
        let mut links = FxHasher::default();
        corpus.text.links_within(spans.clone()).for_each(|link| link.hash(&mut links));
        Occurrence {
            source,
            target,
            links: links.finish() as u32,
            starts: spans.each_ref().map(|span| span.start as u32),
            lengths: spans.each_ref().map(|span| span.len() as u8),
            orientations: corpus.orientations(sentence, &spans),
        }
    };
    let mut found: Vec<_> = (corpus.sentences.par_iter())
        .flat_map_iter(|sentence| {
            let pairs = corpus.extract(sentence, source_words, ids[1].ids.len());
            pairs.into_iter().map(move |spans| describe(sentence, spans))
        })
        .collect();
    found.par_sort_unstable();
    found
}

/// By direction and orientation.
#[derive(Clone, Copy, Default)]
struct OrientationCounts([[u32; 3]; 2]);

impl OrientationCounts {
    fn of(occurrences: &[Occurrence]) -> Self {
        let mut counts = Self::default();
        for occurrence in occurrences {
            (0..2).for_each(|direction| counts.add(direction, occurrence));
        }
        counts
    }

    fn add(&mut self, direction: usize, occurrence: &Occurrence) {
        let count = &mut self.0[direction][occurrence.orientations[direction] as usize];
        *count = count.saturating_add(1);
    }

    fn smoothed(&self, direction: usize, prior: [f32; 3]) -> [f32; 3] {
        let counts = self.0[direction].map(|count| count as f32);
        let total = counts.iter().sum::<f32>() + ORIENTATION_PRIOR;
        [0, 1, 2].map(|index| (counts[index] + ORIENTATION_PRIOR * prior[index]) / total)
    }
}

/// The count of a phrase, and the number of distinct phrases that it is paired with.
#[derive(Clone, Copy, Default)]
struct Marginal {
    count: u32,
    partners: u32,
}

/// What the first pass learns.
struct Statistics<'a> {
    corpus: &'a AlignedCorpus,
    lexical: LexicalWeights,
    targets: Vec<Marginal>,
    /// The number of distinct pairs seen once, twice, and more often.
    pairs: [u64; 3],
    orientations: OrientationCounts,
    /// By the target word at the edge of the phrase that faces the neighbour.
    orientations_by_word: Vec<OrientationCounts>,
}

impl Statistics<'_> {
    fn edge_words(&self, occurrence: &Occurrence) -> [usize; 2] {
        let [_, target] = occurrence.spans();
        [target.start, target.end - 1].map(|place| self.corpus.text.target[place] as usize)
    }

    fn add(&mut self, occurrences: &[Occurrence]) {
        for pair in occurrences.chunk_by(Occurrence::same_pair) {
            let target = &mut self.targets[pair[0].target as usize];
            target.count += pair.len() as u32;
            target.partners += 1;
            self.pairs[pair.len().min(3) - 1] += 1;
            for (direction, word) in self.edge_words(&pair[0]).into_iter().enumerate() {
                for occurrence in pair {
                    self.orientations.add(direction, occurrence);
                    self.orientations_by_word[word].add(direction, occurrence);
                }
            }
        }
    }

    fn log_probability(&self, count: usize, given: Marginal, predicted: Marginal) -> f32 {
        let [once, twice, more] = self.pairs.map(|pairs| pairs as f32);
        let discount = (once / (once + 2.0 * twice).max(1.0)).clamp(0.1, 0.9);
        let backoff = given.partners as f32 * predicted.partners as f32 / (once + twice + more);
        ((count as f32 - discount + discount * backoff) / given.count as f32).ln()
    }

    fn reordering(&self, pair: &[Occurrence], of_source: &OrientationCounts) -> Reordering {
        let (own, words) = (OrientationCounts::of(pair), self.edge_words(&pair[0]));
        [0, 1].map(|direction| {
            let overall = self.orientations.smoothed(direction, [1.0 / 3.0; 3]);
            let by_word = self.orientations_by_word[words[direction]].smoothed(direction, overall);
            let by_source = of_source.smoothed(direction, by_word);
            let prior = [0, 1, 2].map(|index| (by_word[index] + by_source[index]) / 2.0);
            own.smoothed(direction, prior).map(f32::ln)
        })
    }

    /// The best `limit` pairs among the occurrences of one source phrase.
    fn score(&self, occurrences: &[Occurrence], limit: usize) -> Vec<PhrasePair> {
        let pairs = occurrences.chunk_by(Occurrence::same_pair);
        let source =
            Marginal { count: occurrences.len() as u32, partners: pairs.clone().count() as u32 };
        let orientations = OrientationCounts::of(occurrences);
        let score = |pair: &[Occurrence]| {
            let by_links = pair.chunk_by(|a, b| a.links == b.links);
            let spans = by_links.min_by_key(|same| Reverse(same.len())).unwrap_or(pair)[0].spans();
            let target = self.targets[pair[0].target as usize];
            let [inverse_lexical, direct_lexical] = self.lexical.sum(&spans);
            let inverse = self.log_probability(pair.len(), target, source);
            let direct = self.log_probability(pair.len(), source, target);
            let translation = [inverse, inverse_lexical, direct, direct_lexical];
            PhrasePair::new(spans, pair.len(), translation, self.reordering(pair, &orientations))
        };
        let mut scored: Vec<_> = pairs.map(score).collect();
        scored.sort_by_key(|pair| {
            let [inverse, inverse_lexical, direct, direct_lexical, ..] = pair.costs.map(u32::from);
            4 * direct + inverse + inverse_lexical + direct_lexical
        });
        scored.truncate(limit);
        scored
    }
}

impl Table {
    pub fn of_phrases(corpus: AlignedCorpus, settings: &PhraseSettings) -> Self {
        let (text, max_words) = (&corpus.text, settings.max_phrase_words);
        let is_large = text.source.len() > LARGE_CORPUS;
        let max_singleton_words = (settings.max_singleton_words).unwrap_or(if is_large {
            LARGE_CORPUS_SINGLETON_WORDS
        } else {
            max_words
        });
        let ids = [&text.source, &text.target].map(|side| PhraseIds::of(side, max_words));
        let link_counts = LinkCounts::of(&corpus);
        let target_words = text.target.iter().max().map_or(0, |&word| word as usize + 1);
        let mut statistics = Statistics {
            corpus: &corpus,
            lexical: LexicalWeights::of(&corpus, &link_counts),
            targets: vec![Marginal::default(); ids[1].count as usize],
            pairs: [0; 3],
            orientations: OrientationCounts::default(),
            orientations_by_word: vec![OrientationCounts::default(); target_words],
        };
        (1..=max_words).for_each(|words| statistics.add(&occurrences(&corpus, &ids, words)));

        let mut pairs = Vec::new();
        for words in 1..=max_words {
            let is_kept = |same: &&[Occurrence]| {
                words <= max_singleton_words
                    || same.iter().any(|other| other.starts[0] != same[0].starts[0])
            };
            let occurrences = occurrences(&corpus, &ids, words);
            let by_source = occurrences.par_chunk_by(|a, b| a.source == b.source).filter(is_kept);
            pairs.par_extend(
                by_source.flat_map_iter(|same| statistics.score(same, settings.table_limit)),
            );
            if words == 1 {
                let known: FxHashSet<u32> =
                    pairs.iter().map(|pair| text.source[pair.source().start]).collect();
                pairs.extend(link_counts.fallback_pairs(|word| !known.contains(&word)));
                pairs = best_by_word(pairs, &text.source, settings.table_limit);
            }
        }
        Self { text: corpus.text, pairs }
    }
}

//! A word-aligned corpus, each side laid end to end. A place is an index into one side.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::MAX_PHRASE_WORDS;
use crate::align::Link;
use crate::{Error, Result};

/// Every phrase of a side must get a 32-bit number.
const MAX_WORDS: usize = u32::MAX as usize / MAX_PHRASE_WORDS;

/// What a table keeps of the corpus.
#[derive(Debug, Default, PartialEq)]
pub struct Bitext {
    pub source: Vec<u32>,
    pub target: Vec<u32>,
    /// By target place: an id for that word together with the source words linked to it.
    pub bilingual: Vec<u32>,
    /// By target place, and one more: where its part of `linked_sources` starts.
    pub(super) link_starts: Vec<u32>,
    pub(super) linked_sources: Vec<u32>,
}

impl Bitext {
    /// The source places linked to a target place, in order.
    pub(super) fn sources_of(&self, target: usize) -> &[u32] {
        let [start, end] = [target, target + 1].map(|place| self.link_starts[place] as usize);
        &self.linked_sources[start..end]
    }

    pub(super) fn links_within(
        &self,
        [source, target]: [Range<usize>; 2],
    ) -> impl Iterator<Item = (usize, usize)> {
        let Range { start, end } = source;
        target.enumerate().flat_map(move |(j, place)| {
            let sources = self.sources_of(place).iter().map(|&source| source as usize);
            sources.filter(move |source| (start..end).contains(source)).map(move |i| (i - start, j))
        })
    }
}

pub struct AlignedCorpus {
    pub(super) text: Bitext,
    /// The source and target places of each sentence pair.
    pub(super) sentences: Vec<[Range<usize>; 2]>,
    /// By source place: from its first linked target place to its last, if it has any.
    pub(super) reach: Vec<Option<(u32, u32)>>,
}

impl AlignedCorpus {
    pub fn new(sources: &[Vec<u32>], targets: &[Vec<u32>], links: Vec<Vec<Link>>) -> Result<Self> {
        let (source, target) = (sources.concat(), targets.concat());
        if source.len().max(target.len()) > MAX_WORDS {
            return Err(Error::new(format!("the corpus has over {MAX_WORDS} words on a side"))
                .remedy("train the phrase-based system on a part of it"));
        }
        let mut reach = vec![None; source.len()];
        let mut text = Bitext { source, target, link_starts: vec![0], ..Bitext::default() };
        let mut sentences = Vec::new();
        let (mut i0, mut j0) = (0, 0);
        for ((source, target), mut links) in sources.iter().zip(targets).zip(links) {
            links.sort_unstable_by_key(|&(i, j)| (j, i));
            let mut links = links.into_iter().peekable();
            for j in 0..target.len() as u32 {
                while let Some((i, _)) = links.next_if(|link| link.1 == j) {
                    let place = j0 as u32 + j;
                    reach[i0 + i as usize].get_or_insert((place, place)).1 = place;
                    text.linked_sources.push(i0 as u32 + i);
                }
                text.link_starts.push(text.linked_sources.len() as u32);
            }
            sentences.push([i0..i0 + source.len(), j0..j0 + target.len()]);
            (i0, j0) = (i0 + source.len(), j0 + target.len());
        }
        text.bilingual = bilingual_words(&text);
        Ok(Self { text, sentences, reach })
    }

    pub fn bilingual_sentences(&self) -> Vec<Vec<u32>> {
        let words = |[_, target]: &[Range<usize>; 2]| self.text.bilingual[target.clone()].to_vec();
        self.sentences.iter().map(words).collect()
    }
}

fn bilingual_words(text: &Bitext) -> Vec<u32> {
    let mut ids: FxHashMap<Vec<u32>, u32> = FxHashMap::default();
    let id_at = |(place, &word): (usize, &u32)| {
        let sources = text.sources_of(place).iter().map(|&source| text.source[source as usize]);
        let unused = ids.len() as u32;
        *ids.entry(sources.chain([word]).collect()).or_insert(unused)
    };
    text.target.iter().enumerate().map(id_at).collect()
}

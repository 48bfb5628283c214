//! The automaton as it is in memory, so that loading has nothing to parse or to index.
//! `docs/language-models.md` gives the layout.

use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use super::automaton::{Context, Edge};
use super::{LanguageModel, MARKERS, MAX_ORDER, State};
use crate::model_folder::{FORMAT_VERSION, check_version, damaged};
use crate::{Error, Result, files};

const MAGIC: &[u8] = b"vertere n-grams\n";

type Number = [u8; 4];

impl LanguageModel {
    /// Gives the checksum, by which [`Self::load`] tells this model from another.
    pub fn save(&self, path: &Path) -> Result<u64> {
        let mut bytes = MAGIC.to_vec();
        let mut put = |numbers: &[u32]| {
            numbers.iter().for_each(|number| bytes.extend_from_slice(&number.to_le_bytes()));
        };
        let sizes = [self.order, self.unigrams.len(), self.edges.len(), self.contexts.len()];
        put(&[FORMAT_VERSION]);
        put(&sizes.map(|size| size as u32));
        for edge in self.unigrams.iter().chain(&self.edges) {
            put(&[edge.token, edge.log_probability.to_bits(), edge.next.0]);
        }
        for &Context { first_edge, filter, log_backoff, shorter } in &self.contexts {
            put(&[first_edge, filter, log_backoff.to_bits(), shorter.0]);
        }
        let checksum = xxh3_64(&bytes);
        bytes.extend(checksum.to_le_bytes());
        files::write(path, bytes).map(|()| checksum)
    }

    pub fn load(path: &Path, expected: Option<u64>) -> Result<Self> {
        let bytes = std::fs::read(path).map_err(|cause| Error::io("read", path, cause))?;
        let Some(body) = bytes.strip_prefix(MAGIC) else {
            return Err(damaged(path, "it is not a language model"));
        };
        check_version(path, body.first_chunk().map(|&version| u32::from_le_bytes(version).into()))?;
        let checked = (bytes.split_last_chunk())
            .filter(|(content, checksum)| xxh3_64(content) == u64::from_le_bytes(**checksum))
            .ok_or_else(|| damaged(path, "it is cut short or altered"))?;
        if expected.is_some_and(|expected| expected.to_le_bytes() != *checked.1) {
            return Err(damaged(path, "it belongs to another model"));
        }
        let model = checked.0.get(MAGIC.len()..).and_then(|body| Self::decode(body.as_chunks().0));
        model.filter(Self::is_sound).ok_or_else(|| damaged(path, "its tables do not fit together"))
    }

    fn decode(numbers: &[Number]) -> Option<Self> {
        let (header, numbers) = numbers.split_first_chunk()?;
        let [_version, order, unigram_count, edge_count, context_count] =
            header.map(|number| u32::from_le_bytes(number) as usize);
        let (unigrams, numbers) = numbers.split_at_checked(unigram_count.checked_mul(3)?)?;
        let (edges, contexts) = numbers.split_at_checked(edge_count.checked_mul(3)?)?;
        let edge = |numbers: &[Number; 3]| {
            let [token, score, next] = numbers.map(u32::from_le_bytes);
            Edge { token, log_probability: f32::from_bits(score), next: State(next) }
        };
        let context = |numbers: &[Number; 4]| {
            let [first_edge, filter, score, shorter] = numbers.map(u32::from_le_bytes);
            let log_backoff = f32::from_bits(score);
            Context { first_edge, filter, log_backoff, shorter: State(shorter) }
        };
        (contexts.len() == context_count.checked_mul(4)?).then(|| Self {
            order,
            unigrams: unigrams.as_chunks().0.iter().map(edge).collect(),
            edges: edges.as_chunks().0.iter().map(edge).collect(),
            contexts: contexts.as_chunks().0.iter().map(context).collect(),
        })
    }

    /// Whether every query stays within the tables, ends, and gives a number.
    fn is_sound(&self) -> bool {
        let [_, .., last] = &self.contexts[..] else { return false };
        let states = self.contexts.len() - 1;
        let sound_edge =
            |edge: &Edge| (edge.next.0 as usize) < states && edge.log_probability.is_finite();
        let sound_context = |(state, pair): (usize, &[Context])| {
            pair[0].first_edge <= pair[1].first_edge
                && (pair[0].shorter.0 as usize) < state.max(1)
                && pair[0].log_backoff.is_finite()
        };
        (1..=MAX_ORDER).contains(&self.order)
            && self.unigrams.len() >= MARKERS as usize
            && last.first_edge as usize == self.edges.len()
            && self.unigrams.iter().chain(&self.edges).all(sound_edge)
            && self.contexts.windows(2).enumerate().all(sound_context)
    }
}

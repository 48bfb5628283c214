//! The layout that queries run on.
//!
//! Each state owns a small hash table of the words seen after it, and a 32-bit filter of them.
//! Most queries back off, and the filter lets them do so without a look at the table.

use super::ngrams::{Ngram, ROOT};
use super::{LanguageModel, State, UNKNOWN};

/// The token of an empty place in a table.
pub const VACANT: u32 = u32::MAX;
/// Tables up to this size have no empty places, since a search of all of one is quick.
const FULL_TABLE: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Edge {
    pub token: u32,
    pub log_probability: f32,
    pub next: State,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Context {
    pub first_edge: u32,
    pub filter: u32,
    pub log_backoff: f32,
    /// The state to back off to, always a lower number.
    pub shorter: State,
}

fn hash(token: u32) -> u32 {
    token.wrapping_mul(0x9e37_79b9)
}

fn filter_bit(token: u32) -> u32 {
    1 << (token % 32)
}

/// Where `token` is in `table`, or would be put.
#[inline]
fn place_of(table: &[Edge], token: u32) -> Option<usize> {
    let home = ((u64::from(hash(token)) * table.len() as u64) >> 32) as usize;
    let ends_search = |edge: &Edge| edge.token == token || edge.token == VACANT;
    (table[home..].iter().position(ends_search).map(|offset| home + offset))
        .or_else(|| table[..home].iter().position(ends_search))
}

impl LanguageModel {
    /// `ngrams` must hold the unigrams of the three markers.
    pub(super) fn from_ngrams(ngrams: &[Ngram], order: usize) -> Self {
        let mut followers = vec![0u32; ngrams.len()];
        for ngram in ngrams.iter().filter(|ngram| ngram.length > 1) {
            followers[ngram.context as usize] += 1;
        }
        let mut states = vec![State::default(); ngrams.len()];
        let mut contexts = vec![Context::default()];
        let mut edge_count = 0;
        for (index, ngram) in ngrams.iter().enumerate().skip(1) {
            let (shorter, log_backoff) = (states[ngram.suffix as usize], ngram.log_backoff);
            let size = followers[index];
            states[index] = shorter;
            if size > 0 || log_backoff != 0.0 {
                states[index] = State(contexts.len() as u32);
                contexts.push(Context { first_edge: edge_count, filter: 0, log_backoff, shorter });
                edge_count += if size as usize <= FULL_TABLE { size } else { size + size / 2 };
            }
        }
        contexts.push(Context { first_edge: edge_count, ..Context::default() });

        let vacant = Edge { token: VACANT, log_probability: 0.0, next: State::default() };
        let mut edges = vec![vacant; edge_count as usize];
        let mut unigrams = Vec::new();
        for (ngram, &next) in ngrams.iter().zip(&states).skip(1) {
            let Ngram { token, log_probability, .. } = *ngram;
            let edge = Edge { token, log_probability, next };
            if ngram.context == ROOT {
                unigrams.resize(unigrams.len().max(token as usize + 1), vacant);
                unigrams[token as usize] = edge;
                continue;
            }
            let state = states[ngram.context as usize].0 as usize;
            contexts[state].filter |= filter_bit(token);
            let range =
                contexts[state].first_edge as usize..contexts[state + 1].first_edge as usize;
            let table = &mut edges[range];
            table[place_of(table, token).expect("a place for each follower")] = edge;
        }
        let unknown = unigrams[UNKNOWN as usize];
        unigrams.iter_mut().filter(|edge| edge.token == VACANT).for_each(|edge| *edge = unknown);
        Self { order, unigrams, contexts, edges }
    }

    #[inline]
    pub(super) fn unigram(&self, token: u32) -> &Edge {
        self.unigrams.get(token as usize).unwrap_or(&self.unigrams[UNKNOWN as usize])
    }

    #[inline]
    pub(super) fn table(&self, State(state): State) -> &[Edge] {
        let [start, end] = [state, state + 1].map(|at| self.contexts[at as usize].first_edge);
        &self.edges[start as usize..end as usize]
    }

    #[inline]
    pub(super) fn follow(&self, mut state: State, token: u32) -> (f32, State) {
        let unigram = self.unigram(token);
        let token = unigram.token;
        let mut log_backoff = 0.0;
        while state != State::default() {
            let context = &self.contexts[state.0 as usize];
            if context.filter & filter_bit(token) != 0 {
                let table = self.table(state);
                let found = place_of(table, token).map(|place| &table[place]);
                if let Some(edge) = found.filter(|edge| edge.token == token) {
                    return (log_backoff + edge.log_probability, edge.next);
                }
            }
            log_backoff += context.log_backoff;
            state = context.shorter;
        }
        (log_backoff + unigram.log_probability, unigram.next)
    }
}

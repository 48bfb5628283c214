//! The one search for all architectures. Sentences advance together, a token a step, and each
//! leaves the batch when it is done.

mod beam;
mod ensemble;
#[cfg(test)]
pub mod forced;
mod repetition;
mod sampling;
#[cfg(test)]
mod tests;

use super::seq2seq::{Request, START, Seq2Seq, State};
use crate::Result;
use crate::pipeline::Options;
use beam::Beam;
pub use ensemble::Ensemble;

pub const DEFAULT_BEAM: usize = 5;

/// A finished hypothesis.
#[derive(Debug, Clone, PartialEq)]
pub struct Found {
    /// With no end marker.
    pub tokens: Vec<u32>,
    /// Of the tokens and the end marker.
    pub log_prob: f64,
    /// `log_prob` after the length and coverage penalties.
    pub score: f64,
    /// `[token][source position]`; empty unless it was needed and the model has it.
    pub attention: Vec<Vec<f32>>,
    /// Whether the length limit ended it.
    pub reached_limit: bool,
}

/// Gives each source, which ends with the end marker, its hypotheses, best first.
pub fn search<M: Seq2Seq>(
    model: &M,
    sources: &[&[u32]],
    options: &Options,
) -> Result<Vec<Vec<Found>>> {
    if sources.is_empty() {
        return Ok(Vec::new());
    }
    let attention = options.alignment || options.coverage_penalty > 0.0;
    let mut state = model.encode(sources)?;
    let mut beams: Vec<Beam> = sources.iter().map(|source| Beam::new(source, options)).collect();
    beams.iter_mut().for_each(|beam| beam.end_within(model.most_steps()));
    let mut tokens = vec![START; sources.len()];
    loop {
        let top = beams.iter().try_fold(1, |most, beam| Some(beam.candidates_needed()?.max(most)));
        let step = model.step(&mut state, &tokens, Request { top, attention })?;
        let (mut parents, mut first_row) = (Vec::new(), 0);
        for beam in &mut beams {
            let rows = beam.latest_tokens().len();
            parents.extend(beam.advance(&step, first_row));
            first_row += rows;
        }
        if parents.is_empty() {
            return beams.into_iter().map(Beam::into_best).collect();
        }
        if !parents.iter().copied().eq(0..tokens.len()) {
            state.select(&parents);
        }
        tokens = beams.iter().flat_map(Beam::latest_tokens).collect();
    }
}

//! Scores a model on held-out pairs, through the same text pipeline as `translate`.

use rayon::prelude::*;

use super::batches::pieces;
use super::cache;
use super::checkpoint::Scores;
use crate::Result;
use crate::corpus::Pair;
use crate::metrics::{Tokenizer, bleu};
use crate::neural::models::{Example, Network};
use crate::neural::system::System;
use crate::ops::{Graph, Objective};
use crate::text::characters::is_unspaced;
use crate::translator::{self, Options};

const PIECE_TOKENS: usize = 1024;

pub fn score(
    system: &System<Network>,
    pairs: &[Pair],
    beam: usize,
    max_tokens: usize,
) -> Result<Scores> {
    let (sources, references): (Vec<&str>, Vec<&str>) =
        pairs.iter().map(|pair| (pair.source.as_str(), pair.target.as_str())).unzip();
    let options = Options { beam: Some(beam), ..Options::default() };
    let translations = translator::translate_lines(system, &sources, &options)?;
    let best: Vec<&str> =
        translations.iter().map(|all| all.first().map_or("", |best| best.text.as_str())).collect();
    let characters = references.iter().flat_map(|line| line.chars());
    let is_unspaced =
        2 * characters.clone().filter(|&c| is_unspaced(c)).count() > characters.count();
    let tokenizer = match is_unspaced {
        _ if system.pretokenized => Tokenizer::None,
        true => Tokenizer::Char,
        false => Tokenizer::V13a,
    };
    Ok(Scores {
        bleu: bleu::corpus(&best, &references, tokenizer),
        loss: loss(system, pairs, max_tokens)?,
    })
}

/// The negative log-likelihood of a target token, over the pairs that training would take.
fn loss(system: &System<Network>, pairs: &[Pair], max_tokens: usize) -> Result<f64> {
    let encoded =
        pairs.par_iter().filter_map(|pair| cache::encode(pair, &system.vocabulary, max_tokens));
    let examples: Vec<_> =
        encoded.map(|[source, target]| Example { source, target, place: 0 }).collect();
    let tokens: usize = examples.iter().map(|example| example.target.len()).sum();
    let Network { architecture, weights } = &system.network;
    let piece_loss = |piece| {
        let loss =
            architecture.loss(&mut Graph::inference(weights)?, piece, Objective::default())?;
        Ok(f64::from(loss.flatten_all()?.to_vec1::<f32>()?[1]))
    };
    let pieces = pieces(&examples, tokens.div_ceil(PIECE_TOKENS))
        .into_par_iter()
        .filter(|piece| !piece.is_empty());
    Ok(pieces.map(piece_loss).collect::<Result<Vec<_>>>()?.iter().sum::<f64>()
        / tokens.max(1) as f64)
}

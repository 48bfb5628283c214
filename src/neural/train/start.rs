//! Starting weights that already hold what a model would spend its first steps on learning: how
//! common each word is, which words translate each other, and where attention should look.

use super::cache::TokenCache;
use crate::align::{Aligner, AlignerSettings, FORWARD, Model, Side};
use crate::neural::models::{Architecture, Vocabularies};
use crate::ops::{Layout, Param};

/// Token tables start smaller than usual, so that what is learned soon outweighs their noise.
const TABLE_SCALE: f32 = 0.4;
/// The share of a source word's variance that comes from its translations.
const TRANSLATIONS_SHARE: f32 = 0.8;
/// The aligner gets about this many pairs of words, which take it a few seconds.
const MOST_WORD_PAIRS: usize = 25_000_000;

/// Changes the random `values` of a new model. It finds the parts by the names in `spec.rs`.
pub fn inform(values: &mut [f32], architecture: &Architecture, corpus: &TokenCache) {
    let (layout, sizes) = (&*architecture.layout, architecture.vocabularies);
    let counts = corpus.counts(sizes);
    for (name, param) in layout.params() {
        let part = &mut values[param.range()];
        match name {
            "source_embedding" | "target_embedding" | "output.weight" => scale(part, TABLE_SCALE),
            _ if name.starts_with("source_factor.") => scale(part, TABLE_SCALE),
            "output.bias" => log_frequencies(part, &counts.target),
            "encoder.relative_bias" => prefer_neighbours(part, param.cols, param.rows / 2),
            "decoder.relative_bias" => prefer_neighbours(part, param.cols, param.rows),
            // These sublayers add nothing at first, so each token reaches the top as it is.
            _ if name.ends_with(".self_attention.output.weight") => part.fill(0.0),
            _ if name.ends_with(".feed_forward.output.weight") => part.fill(0.0),
            _ => {}
        }
    }
    for (name, _) in layout.params() {
        if let Some(sublayer) = name.strip_suffix(".memory.weight") {
            copy_from_source(values, layout, sublayer);
        }
    }
    let source_shares = (0..sizes.source).map(|word| match sizes.joint {
        // A word of both languages keeps more of its own vector.
        true => {
            counts.source[word] as f32 / (counts.source[word] + counts.target[word]).max(1) as f32
        }
        false => 1.0,
    });
    approach_translations(values, layout, &align(corpus, sizes), source_shares);
}

fn scale(values: &mut [f32], factor: f32) {
    values.iter_mut().for_each(|value| *value *= factor);
}

/// Centred on the mean count, which keeps them small.
fn log_frequencies(biases: &mut [f32], counts: &[u64]) {
    let mean = counts.iter().sum::<u64>() as f32 / counts.len() as f32;
    for (bias, &count) in biases.iter_mut().zip(counts) {
        *bias = ((count as f32 + 0.5) / (mean + 0.5)).ln();
    }
}

/// A score falls with the distance, in each head less steeply than in the one before, as in ALiBi
/// (Press et al. 2022). `table` is `[buckets, heads]`, with `each_way` buckets for a direction.
fn prefer_neighbours(table: &mut [f32], heads: usize, each_way: usize) {
    for (bucket, biases) in table.chunks_exact_mut(heads).enumerate() {
        for (head, bias) in biases.iter_mut().enumerate() {
            *bias -= (bucket % each_way) as f32 * 16f32.powf(-(head as f32) / heads as f32);
        }
    }
}

/// Makes attention to the source find like vectors and pass them on unchanged: queries are
/// projected as keys are, and the output undoes the values' projection (Trockman and Kolter 2023).
fn copy_from_source(values: &mut [f32], layout: &Layout, sublayer: &str) {
    let find = |part: &str| layout.find(&format!("{sublayer}.{part}.weight"));
    let (Some(queries), Some(memory), Some(output)) =
        (find("input"), find("memory"), find("output"))
    else {
        return;
    };
    let (inner, width) = (queries.rows, queries.cols);
    let memory = values[memory.range()].to_vec(); // [keys | values, width]
    let (to_keys, to_values) = memory.split_at(inner * width);
    values[queries.range()].copy_from_slice(to_keys);
    for (at, value) in values[output.range()].iter_mut().enumerate() {
        *value = to_values[at % inner * width + at / inner];
    }
}

/// Model 1, on pairs from all over the corpus.
fn align(corpus: &TokenCache, sizes: Vocabularies) -> Aligner {
    let word_pairs: usize =
        corpus.pairs().map(|(source, target)| source.len() * target.len()).sum();
    let subwords = |side: &[u32], size: usize| -> Vec<u32> {
        side[..side.len() - 1].iter().map(|token| token % size as u32).collect()
    };
    let (sources, targets): (Vec<_>, Vec<_>) = (corpus.pairs())
        .step_by(word_pairs.div_ceil(MOST_WORD_PAIRS).max(1))
        .map(|(source, target)| (subwords(source, sizes.source), subwords(target, sizes.target)))
        .unzip();
    let ids: Vec<String> = (0..sizes.source.max(sizes.target)).map(|id| id.to_string()).collect();
    Aligner::train(
        Side { sentences: &sources, words: &ids[..sizes.source] },
        Side { sentences: &targets, words: &ids[..sizes.target] },
        AlignerSettings {
            model: Model::Ibm1,
            iterations: 4,
            stem_length: 0,
            ..AlignerSettings::default()
        },
    )
}

/// Moves each source word's vector towards the output vectors of its translations, so that copying
/// it through the model predicts them. `source_shares` says how far each is a source word.
fn approach_translations(
    values: &mut [f32],
    layout: &Layout,
    aligner: &Aligner,
    source_shares: impl Iterator<Item = f32>,
) {
    let Some(target) = layout.find("target_embedding") else { return };
    let [source, output]: [Param; 2] =
        ["source_embedding", "output.weight"].map(|name| layout.find(name).unwrap_or(target));
    let (outputs, width) = (values[output.range()].to_vec(), output.cols);
    let vectors = values[source.range()].chunks_exact_mut(width);
    for ((word, vector), source_share) in (0..).zip(vectors).zip(source_shares) {
        let (mut mix, mut squares) = (vec![0.0; width], 0.0);
        for (translation, probabilities) in aligner.lexicon.translations(word) {
            // Both directions, or the commonest words would be a part of every mix.
            let weight = (probabilities[FORWARD] * probabilities[1 - FORWARD]).sqrt();
            squares += weight * weight;
            for (sum, value) in mix.iter_mut().zip(&outputs[translation as usize * width..]) {
                *sum += weight * value;
            }
        }
        if squares > 1e-6 {
            let share = TRANSLATIONS_SHARE * source_share;
            for (value, mix) in vector.iter_mut().zip(mix) {
                *value = (1.0 - share).sqrt() * *value + (share / squares).sqrt() * mix;
            }
        }
    }
}

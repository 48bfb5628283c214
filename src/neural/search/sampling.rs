//! Random draws that depend on the sentence and not on its batch.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::neural::seq2seq::Candidate;

/// A number in [0, 1) for one place in one sample of `source`.
pub fn uniform(seed: u64, source: &[u32], place: [usize; 2]) -> f64 {
    let key = source.iter().map(|&token| u64::from(token)).chain(place.map(|index| index as u64));
    let key: Vec<u8> = key.flat_map(u64::to_le_bytes).collect();
    (xxh3_64_with_seed(&key, seed) >> 11) as f64 / (1_u64 << 53) as f64
}

/// The candidate at the quantile `chance` of their distribution at `temperature`.
pub fn draw(candidates: &[Candidate], temperature: f64, chance: f64) -> Option<Candidate> {
    let best = candidates.iter().map(|candidate| candidate.log_prob).reduce(f32::max)?;
    let running_totals: Vec<f64> = (candidates.iter())
        .scan(0.0, |total, candidate| {
            *total += (f64::from(candidate.log_prob - best) / temperature).exp();
            Some(*total)
        })
        .collect();
    let point = chance * running_totals.last()?;
    let index = running_totals.partition_point(|&total| total <= point);
    candidates.get(index).or(candidates.last()).copied()
}

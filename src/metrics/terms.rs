//! The share of a glossary's terms in the source that the translation uses (Dinu et al. 2019).

use crate::text::characters::nfc;
use crate::text::glossary::{self, Glossary};

/// The terms used, and all terms.
pub fn stats(hypothesis: &str, source: &str, glossary: Option<&Glossary>) -> Vec<f64> {
    let terms = glossary.map_or_else(Vec::new, |glossary| glossary.find(&nfc(source)));
    let used = glossary::are_used(&terms, &nfc(hypothesis));
    vec![used.iter().filter(|&&is_used| is_used).count() as f64, used.len() as f64]
}

/// Where there are no terms, none is missing.
pub fn score(stats: &[f64]) -> f64 {
    if stats[1] > 0.0 { 100.0 * stats[0] / stats[1] } else { 100.0 }
}

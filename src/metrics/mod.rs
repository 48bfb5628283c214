//! BLEU, chrF, TER and significance: the only scoring code in the project.
//!
//! Scores equal sacreBLEU's (Post 2018), quirks included, so that they can be set beside
//! published ones.

pub mod bleu;
mod ngrams;
mod tokenizer;

pub use tokenizer::Tokenizer;

//! Statistical translation: systems that count, and rank translations by a weighted sum of
//! features.
//!
//! [`phrase`] is the phrase-based system. Beside it stands what any such system needs: the
//! [`features`], and their [`tuning`] on validation text by [`mira`], which reranking uses too.

pub mod features;
pub mod mira;
pub mod phrase;
pub mod tuning;

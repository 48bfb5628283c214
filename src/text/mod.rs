//! Text on its way to and from a model.

pub mod word_ids;

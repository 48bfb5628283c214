//! Neural translation: the models, their training, and search.

pub mod search;
pub mod seq2seq;
pub mod system;

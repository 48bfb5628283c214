//! Neural translation: the models, their training, and search.

pub mod seq2seq;

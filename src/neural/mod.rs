//! Neural translation: the models, their training, and search.

pub mod search;
mod models;
pub mod seq2seq;
pub mod system;

//! Text on its way to and from a model.

pub mod characters;
pub mod language_codes;
pub mod placeholders;
mod pretokenized;
pub mod sentences;
pub mod subword;
pub mod tags;
pub mod word_ids;

pub use pretokenized::looks_pretokenized;
pub mod words;

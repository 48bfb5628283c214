//! Neural translation.
//!
//! `models` defines the architectures as calls on [`crate::ops`], and `pretrained` maps other
//! people's models onto them. [`train`] fits their weights. [`search`] sees a model only through
//! [`seq2seq`]. A [`System`] adds the vocabulary, which makes it a translator of text, and `stored`
//! keeps one in a folder, with its `shortlist` if it has one. An `embedder` is an encoder alone,
//! which turns text into vectors.

mod batching;
pub mod ctranslate2;
mod embedder;
mod generation;
mod mapped;
mod models;
mod pretrained;
pub mod search;
pub mod seq2seq;
mod shortlist;
mod stored;
pub mod system;
mod tensor_file;
pub mod train;

pub use embedder::{Layer, TextEncoder};
pub use models::{
    ConvSettings, Network, NormKind, Positions, RnnSettings, Shape, Spec, TransformerSettings,
};
pub use pretrained::export as export_for_transformers;
pub use stored::{load, save_in_f16};
pub use system::System;

//! Machine translation in one binary: a Transformer, an attention RNN and a phrase-based
//! baseline, under one evaluator.
//!
//! The public API is small on purpose, since every release keeps it working.
//! `docs/architecture.md` maps the modules behind it.

// Uses point down this list, never up.
mod cli;

mod experiment;
mod report;

mod rerank;

mod run;

mod document;

mod load;

mod neural;
mod statistical;

mod pipeline;

mod align;
mod lm;
mod metrics;
mod ops;

mod corpus;
mod text;

mod hub;
mod model_folder;

mod error;
mod events;
mod files;
mod interrupt;

pub use cli::run;
pub use error::{Error, Result};

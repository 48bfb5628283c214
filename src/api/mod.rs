//! The public API: [`Translator`], [`Evaluator`] and [`Training`], a file each.
//!
//! Every later release must keep it working, so it shows none of the inner types. Each entry point
//! starts a [`crate::runtime::Runtime`] and computes there. The commands build the same values,
//! and reach their crate-private fields for the flags that have no method.

mod choices;
mod evaluator;
mod files;
mod scoring;
mod training;
mod translation;
mod translator;

pub use choices::{Arch, Device, Metric, Precision, Tokenizer};
pub use evaluator::{Evaluation, Evaluator, Score};
pub use scoring::ScoredPair;
pub use training::{Trained, Training};
pub use translation::{Hypothesis, Translation, Warning};
pub use translator::{Translator, TranslatorBuilder};

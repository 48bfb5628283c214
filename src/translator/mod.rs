//! The seam between translation systems and their users: sentences in, scored hypotheses out.

use serde::Serialize;

use crate::Result;

/// A neural or a phrase-based system.
pub trait Translator: Send + Sync {
    /// Gives each sentence its hypotheses, best first: at least one, at most `options.n_best`.
    fn translate(&self, sentences: &[&str], options: &Options) -> Result<Vec<Vec<Hypothesis>>>;

    /// Whether it was trained on tokenised text, which is neither split nor detokenised.
    fn pretokenized(&self) -> bool;
}

#[derive(Debug, Clone)]
pub struct Options {
    /// `None` takes the system's own default.
    pub beam: Option<usize>,
    pub n_best: usize,
    /// Whether to fill in [`Hypothesis::alignment`].
    pub alignment: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { beam: None, n_best: 1, alignment: false }
    }
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct Hypothesis {
    pub text: String,
    /// What the search ranked by; higher is better.
    pub score: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alignment: Option<Alignment>,
    /// What only this kind of system knows, such as the phrases used.
    #[serde(flatten)]
    pub details: serde_json::Map<String, serde_json::Value>,
}

/// Which source tokens each target token came from.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Alignment {
    pub source: Vec<String>,
    pub target: Vec<String>,
    /// `[target][source]`: attention weights, or 1 for a link and 0 for none.
    pub weights: Vec<Vec<f32>>,
}

//! What a [`super::Translator`] gives for a line.

use std::fmt::{self, Display};

use crate::pipeline::Translated;

/// The translation of a line.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Translation {
    /// The best translation.
    pub text: String,
    /// Best first: at least one, and at most [`super::Translator::n_best`].
    pub hypotheses: Vec<Hypothesis>,
    /// Why the line deserves a second look; usually empty.
    pub warnings: Vec<Warning>,
}

/// One way to translate a line.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Hypothesis {
    /// The whole line.
    pub text: String,
    /// What the search ranked by; higher is better. Its scale depends on the model.
    pub score: f64,
}

/// A doubt about one translation. It displays as a sentence for people.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// Its name in the output of `translate --json`, such as `too_long`.
    pub kind: &'static str,
    message: &'static str,
}

impl Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message)
    }
}

impl Translation {
    pub(super) fn new(Translated { hypotheses, repairs }: Translated) -> Self {
        let warnings = repairs.warnings();
        Self {
            text: hypotheses[0].text.clone(),
            hypotheses: (hypotheses.into_iter())
                .map(|found| Hypothesis { text: found.text, score: found.score })
                .collect(),
            warnings: warnings
                .map(|kind| Warning { kind: kind.name, message: kind.message })
                .collect(),
        }
    }
}

//! The subwords of both sides of a model.

use std::path::Path;

use super::Subwords;
use crate::{Result, files};

/// The joint tokenizer, or the source's.
const TOKENIZER_FILE: &str = "tokenizer.json";
const TARGET_TOKENIZER_FILE: &str = "target-tokenizer.json";

#[derive(Debug, Clone, PartialEq)]
pub struct Vocabulary {
    source: Subwords,
    /// `None` when both sides share the source's.
    target: Option<Subwords>,
}

impl Vocabulary {
    pub fn joint(subwords: Subwords) -> Self {
        Self { source: subwords, target: None }
    }

    pub fn separate(source: Subwords, target: Subwords) -> Self {
        Self { source, target: Some(target) }
    }

    pub fn is_joint(&self) -> bool {
        self.target.is_none()
    }

    pub fn source(&self) -> &Subwords {
        &self.source
    }

    pub fn target(&self) -> &Subwords {
        self.target.as_ref().unwrap_or(&self.source)
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        if let Some(target) = &self.target {
            files::write(&folder.join(TARGET_TOKENIZER_FILE), target.to_json())?;
        }
        files::write(&folder.join(TOKENIZER_FILE), self.source.to_json())
    }

    pub fn load(folder: &Path, joint: bool) -> Result<Self> {
        let source = Subwords::load(&folder.join(TOKENIZER_FILE))?;
        if joint {
            return Ok(Self::joint(source));
        }
        Ok(Self::separate(source, Subwords::load(&folder.join(TARGET_TOKENIZER_FILE))?))
    }
}

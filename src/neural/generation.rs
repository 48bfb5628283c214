//! A pretrained model's own defaults for search.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::model_folder::{self, MARIAN_SETTINGS_FILE};
use crate::pipeline::Options;
use crate::text::subword::{MarianSettings, Vocabulary};
use crate::{Error, Result, files};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Generation {
    pub beam: Option<usize>,
    /// In tokens, the markers aside.
    pub max_length: Option<usize>,
    pub no_repeat_ngram: Option<usize>,
    /// The original model's ids.
    pub banned: Vec<u32>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    #[serde(flatten)]
    tokens: MarianSettings,
    generation: Generation,
}

impl Generation {
    /// That of a fine-tuned model; `None` for a model that was trained here from the start.
    pub fn load(folder: &Path) -> Result<Option<Self>> {
        let stored = model_folder::read_json_if_present(folder, MARIAN_SETTINGS_FILE)?;
        Ok(stored.map(|Stored { generation, .. }| generation))
    }

    pub fn save(&self, vocabulary: &Vocabulary, folder: &Path) -> Result<()> {
        let Some(marian) = vocabulary.marian() else { return Ok(()) };
        let stored = Stored { tokens: marian.settings.clone(), generation: self.clone() };
        let json = serde_json::to_string_pretty(&stored).map_err(Error::new)?;
        files::write(&folder.join(MARIAN_SETTINGS_FILE), json + "\n")
    }

    /// Our ids of the tokens that search must not give.
    pub fn banned_tokens(&self, vocabulary: &Vocabulary) -> Vec<u32> {
        vocabulary.marian().map(|marian| marian.our_ids(&self.banned)).unwrap_or_default()
    }

    /// Fills in what `options` leaves open. There is no guard against loops but the length limit,
    /// so that the model translates here as it does elsewhere.
    pub fn complete(&self, options: &Options, vocabulary: &Vocabulary) -> Options {
        Options {
            beam: options.beam.or(self.beam),
            max_length: options.max_length.or(self.max_length),
            max_repeats: options.max_repeats.or(Some(0)),
            no_repeat_ngram: options.no_repeat_ngram.or(self.no_repeat_ngram),
            banned_tokens: self.banned_tokens(vocabulary),
            ..options.clone()
        }
    }
}

//! A pretrained model's own defaults for search.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::search::{Rules, Stopping};
use crate::pipeline::Options;
use crate::text::subword::{Frame, ImportSettings, Vocabulary};
use crate::{Error, Result, files};

/// Models that were fine-tuned by the first release have only the first four.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Generation {
    pub beam: Option<usize>,
    /// In tokens, a forced first one included, and the markers aside. So is `min_length`.
    pub max_length: Option<usize>,
    pub no_repeat_ngram: Option<usize>,
    /// The original model's ids.
    pub banned: Vec<u32>,
    pub min_length: Option<usize>,
    pub length_penalty: Option<f64>,
    pub stopping: Option<Stopping>,
    /// Whether the end marker follows, at no cost, when the limit is reached.
    pub forces_end: bool,
    /// The most tokens that the model was built to read.
    pub positions: Option<usize>,
    /// What takes the place of these settings when a source follows one of these phrases.
    pub tasks: BTreeMap<String, Generation>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    #[serde(flatten)]
    tokens: ImportSettings,
    generation: Generation,
}

impl Generation {
    /// That of a fine-tuned model; `None` for a model that was trained here from the start.
    pub fn load(folder: &Path) -> Result<Option<Self>> {
        Ok(ImportSettings::read_stored(folder)?.map(|Stored { generation, .. }| generation))
    }

    pub fn save(&self, vocabulary: &Vocabulary, folder: &Path) -> Result<()> {
        let Some(imported) = vocabulary.imported() else { return Ok(()) };
        let stored = Stored { tokens: imported.settings.clone(), generation: self.clone() };
        let json = serde_json::to_string_pretty(&stored).map_err(Error::new)?;
        files::write(&folder.join(imported.settings.file_name()), json + "\n")
    }

    /// Our ids of the tokens that search must not give.
    pub fn banned_tokens(&self, vocabulary: &Vocabulary) -> Vec<u32> {
        vocabulary.imported().map(|imported| imported.our_ids(&self.banned)).unwrap_or_default()
    }

    /// Fills in what `options` leaves open. There is no guard against loops but the length limit,
    /// so that the model translates here as it does elsewhere.
    pub fn complete(
        &self,
        options: &Options,
        vocabulary: &Vocabulary,
        frame: &Frame,
    ) -> (Options, Rules) {
        let own = self.tasks.get(frame.phrase.trim()).unwrap_or(self);
        let of_text = |tokens: usize| tokens.saturating_sub(frame.forced.iter().len()).max(1);
        let max_length = options.max_length.or(own.max_length.map(of_text));
        let least =
            own.min_length.map(|least| of_text(least).min(max_length.unwrap_or(usize::MAX)));
        // A summary's length does not follow from that of its source.
        let is_own_limit_enough = own.max_length.is_some() && (least.is_some() || options.raw);
        let options = Options {
            beam: options.beam.or(own.beam),
            max_length,
            min_length: options.min_length.or(least),
            max_length_ratio: options.max_length_ratio.or(is_own_limit_enough.then_some(f64::MAX)),
            length_penalty: options.length_penalty.or(own.length_penalty),
            max_repeats: options.max_repeats.or(Some(0)),
            no_repeat_ngram: options.no_repeat_ngram.or(own.no_repeat_ngram),
            ..options.clone()
        };
        let rules = Rules {
            banned: own.banned_tokens(vocabulary),
            forced: frame.forced,
            stopping: own.stopping,
            forces_end: own.forces_end,
        };
        (options, rules)
    }
}

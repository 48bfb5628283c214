//! Characters that a model met only in fine-tuning. They have no token of their own and are
//! spelled in bytes, so the vocabulary alone would say that the model cannot read them.

use std::collections::BTreeSet;
use std::path::Path;

use super::Subwords;
use crate::{Error, Result, events, files, model_folder};

const FILE: &str = "learned-characters.json";
const CHARACTERS_SHOWN: usize = 20;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct LearnedCharacters(BTreeSet<char>);

impl LearnedCharacters {
    pub fn contains(&self, character: char) -> bool {
        self.0.contains(&character)
    }

    /// Adds those of `sources` that `subwords` can spell, and warns of the letters that it cannot.
    pub fn add<'a>(&mut self, sources: impl Iterator<Item = &'a str>, subwords: &Subwords) {
        let seen: rustc_hash::FxHashSet<char> = sources.flat_map(str::chars).collect();
        let is_spelled = |character: &char| {
            subwords.decode(&subwords.encode(&character.to_string())).contains(*character)
        };
        let new = seen.into_iter().filter(|&character| !subwords.knows(character));
        let (spelled, mut lost): (BTreeSet<_>, _) = new.partition(is_spelled);
        self.0.extend(spelled);
        lost.retain(|character| character.is_alphabetic());
        if !lost.is_empty() {
            events::warn(format_args!(
                "this model's vocabulary cannot spell {} of the sources, such as {}, so it cannot \
                 learn them\n  start from a model that knows that script, or from none",
                events::counted(lost.len(), "letter"),
                lost.iter().take(CHARACTERS_SHOWN).collect::<String>()
            ));
        }
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        files::write(&folder.join(FILE), serde_json::to_string(&self.0).map_err(Error::new)? + "\n")
    }

    pub fn load(folder: &Path) -> Result<Self> {
        Ok(Self(model_folder::read_json_if_present(folder, FILE)?.unwrap_or_default()))
    }
}

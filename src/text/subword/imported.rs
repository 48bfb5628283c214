//! The vocabulary of a pretrained model. Its tokens are renumbered, so that the end and the start
//! marker come first. Its files are kept as they came, so that other tools can still read them.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{MARKERS, Subwords, families, marian};
use crate::model_folder::{
    self, CONFIG_FILE, MARIAN_SETTINGS_FILE, PRETRAINED_SETTINGS_FILE, damaged,
};
use crate::{Result, files};

const MOST_TOKENS: u32 = 1 << 22;

/// What the model's config says about its tokens. Ids are the original model's.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ImportSettings {
    pub source_size: u32,
    pub target_size: u32,
    pub separate_vocabs: bool,
    pub end: u32,
    pub start: u32,
    #[serde(default)]
    pub scheme: Scheme,
    /// The token that every output begins with, unless a language's tag does.
    pub forced_first: Option<u32>,
    #[serde(default)]
    pub phrases: Vec<TaskPhrase>,
    /// What a fine-tuned model was trained with, and takes where it is given none.
    pub source_language: Option<String>,
    pub prefix: Option<String>,
}

/// Which files a tokenizer has, and how its model is told the languages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scheme {
    /// `>>de<<` before the source.
    #[default]
    Marian,
    /// A phrase before the source, or MADLAD's `<2de>`.
    T5,
    /// No languages. BART's, and any other `tokenizer.json`.
    Plain,
    /// These three begin each side with its language: `de_DE`, `__de__` and `deu_Latn`.
    Mbart50,
    M2m100,
    Nllb,
}

/// What asks T5 for a translation.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TaskPhrase {
    pub from: String,
    pub to: String,
    pub text: String,
}

/// Our ids of the tokens that are put around text.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Markup {
    /// What the tokenizer puts before any text, as BART's does `<s>`.
    pub opening: Vec<u32>,
    pub languages: Vec<String>,
    /// The tokens that name each of those; empty where a tag is part of the text, as in OPUS-MT.
    pub tags: Vec<Vec<u32>>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Imported {
    pub settings: ImportSettings,
    pub source_numbering: Numbering,
    pub(super) markup: Markup,
    files: Files,
}

/// Our ids are the end marker, the start marker, and then the others in their order. If the two
/// markers are one token in the original, we have it twice.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Numbering {
    pub end: u32,
    pub start: u32,
    /// The original's.
    pub size: u32,
}

impl Numbering {
    pub fn check(self) -> Result<Self, String> {
        let highest = self.end.max(self.start);
        match highest < self.size && self.size <= MOST_TOKENS {
            true => Ok(self),
            false => Err(self.exceeded_by(highest)),
        }
    }

    pub(super) fn exceeded_by(self, id: u32) -> String {
        format!("the ids go up to {id}, and the config gives {} tokens", self.size)
    }

    /// The original id of each of ours.
    pub fn originals(self) -> Vec<u32> {
        let markers = [self.end, self.start];
        markers.into_iter().chain((0..self.size).filter(|id| !markers.contains(id))).collect()
    }

    pub fn ours(self, original: u32) -> u32 {
        let Self { end, start, .. } = self;
        match [end, start].into_iter().position(|marker| marker == original) {
            Some(marker) => marker as u32,
            None => {
                let passed =
                    u32::from(end < original) + u32::from(start < original && start != end);
                original - passed + MARKERS.len() as u32
            }
        }
    }
}

impl ImportSettings {
    /// That of the target. The source's differs only if it has a vocabulary of its own.
    pub fn numbering(&self) -> Numbering {
        Numbering { end: self.end, start: self.start, size: self.target_size }
    }

    /// Whether it needs no more than the format's feature `sentencepiece`.
    pub fn is_plain_marian(&self) -> bool {
        self.scheme == Scheme::Marian && self.forced_first.is_none() && self.prefix.is_none()
    }

    /// Where a fine-tuned model keeps them.
    pub fn file_name(&self) -> &'static str {
        if self.is_plain_marian() { MARIAN_SETTINGS_FILE } else { PRETRAINED_SETTINGS_FILE }
    }

    /// That file's content; `None` for a model that did not begin as a pretrained one.
    pub fn read_stored<T: DeserializeOwned>(folder: &Path) -> Result<Option<T>> {
        let newer = model_folder::read_json_if_present(folder, PRETRAINED_SETTINGS_FILE)?;
        match newer {
            Some(found) => Ok(Some(found)),
            None => model_folder::read_json_if_present(folder, MARIAN_SETTINGS_FILE),
        }
    }
}

/// The sides of a vocabulary as they were read.
pub(super) struct Sides {
    pub source: Subwords,
    /// `None` when both sides share the source's.
    pub target: Option<Subwords>,
    pub source_numbering: Numbering,
    pub markup: Markup,
}

impl Imported {
    pub(super) fn new(
        settings: ImportSettings,
        source_numbering: Numbering,
        markup: Markup,
        files: Files,
    ) -> Self {
        Self { settings, source_numbering, markup, files }
    }

    pub(super) fn read_sides(settings: &ImportSettings, files: &Files) -> Result<Sides> {
        match settings.scheme {
            Scheme::Marian => marian::read(settings, files),
            _ => families::read(settings, files),
        }
    }

    /// A file of the original, by its name there.
    pub fn file(&self, name: &str) -> Option<&[u8]> {
        self.files.get(name)
    }

    /// The settings are left to the model, which stores more of its own in their file.
    pub fn save(&self, folder: &Path) -> Result<()> {
        let write = |(name, bytes): &(&'static str, Vec<u8>)| {
            files::write(&folder.join(model_folder::kept_name(name)), bytes)
        };
        self.files.contents.iter().try_for_each(write)
    }

    /// Writes the original's files under their own names.
    pub fn save_all_but_config(&self, folder: &Path) -> Result<()> {
        let mut others = self.files.contents.iter().filter(|(name, _)| *name != CONFIG_FILE);
        others.try_for_each(|(name, bytes)| files::write(&folder.join(name), bytes))
    }

    /// Our ids of the target tokens that have these original ids, the markers aside.
    pub fn our_ids(&self, originals: &[u32]) -> Vec<u32> {
        let numbering = self.settings.numbering();
        let ours =
            originals.iter().filter(|&&id| id < numbering.size).map(|&id| numbering.ours(id));
        ours.filter(|&id| id as usize >= MARKERS.len()).collect()
    }
}

/// The tokenizer's files and the configs of the original.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Files {
    folder: PathBuf,
    contents: Vec<(&'static str, Vec<u8>)>,
}

impl Files {
    /// `is_tuned` says that the folder is in our layout, where the configs have other names.
    pub fn read(folder: &Path, is_tuned: bool) -> Result<Self> {
        let mut contents = Vec::new();
        for name in model_folder::original_files() {
            let here = if is_tuned { model_folder::kept_name(name) } else { name };
            if folder.join(here).exists() {
                contents.push((name, model_folder::read(folder, here)?.into_owned()));
            }
        }
        Ok(Self { folder: folder.to_owned(), contents })
    }

    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.contents.iter().find(|(known, _)| *known == name).map(|(_, bytes)| &bytes[..])
    }

    pub fn require(&self, name: &str) -> Result<&[u8]> {
        self.get(name).ok_or_else(|| model_folder::missing(&self.path(name)))
    }

    pub fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        serde_json::from_slice(self.require(name)?)
            .map_err(|cause| damaged(&self.path(name), cause))
    }

    pub fn json_or_default<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T> {
        self.get(name).map_or_else(|| Ok(T::default()), |_| self.json(name))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn renumbering_goes_both_ways() {
        for (end, start) in (0..5).flat_map(|end| (0..5).map(move |start| (end, start))) {
            let numbering = Numbering { end, start, size: 5 };
            let originals = numbering.originals();
            assert_eq!(originals.len(), 5 + usize::from(end == start));
            assert_eq!(originals[..2], [end, start]);
            assert!((0..5).all(|id| originals[numbering.ours(id) as usize] == id));
        }
    }
}

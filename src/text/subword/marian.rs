//! The vocabulary of an OPUS-MT model: SentencePiece splits the text, and `vocab.json` numbers
//! the pieces. Its files are kept as they came, so that other tools can still read them.

use std::path::Path;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::sentencepiece::{SPACE_MARK, Unigram};
use super::{MARKERS, Method, Subwords};
use crate::model_folder::{self, MARIAN_FILES, MARIAN_SETTINGS_FILE, TARGET_VOCAB_FILE, damaged};
use crate::{Error, Result, files};

const MOST_TOKENS: u32 = 1 << 22;

/// What the model's config says about its tokens. Ids are the original model's.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MarianSettings {
    pub source_size: u32,
    pub target_size: u32,
    pub separate_vocabs: bool,
    pub end: u32,
    pub start: u32,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Marian {
    pub settings: MarianSettings,
    /// For the source and the target, the original id of each of ours. Ours begin with the end
    /// and the start marker; if those are one token there, it is listed twice.
    pub original_ids: [Vec<u32>; 2],
    files: Vec<(&'static str, Vec<u8>)>,
}

impl Marian {
    /// Gives the source's and the target's subwords too.
    pub fn read(folder: &Path, settings: MarianSettings) -> Result<(Self, [Subwords; 2])> {
        let own_target = settings.separate_vocabs.then_some(TARGET_VOCAB_FILE);
        let read = |name| Ok((name, model_folder::read(folder, name)?.into_owned()));
        let files: Vec<_> =
            MARIAN_FILES.into_iter().chain(own_target).map(read).collect::<Result<_>>()?;
        let side = |spm: usize, vocab: usize, size: u32, markers: Option<[u32; 2]>| {
            let fault = |file: usize, cause: String| damaged(&folder.join(files[file].0), cause);
            let unigram = Unigram::parse(&files[spm].1).map_err(|cause| {
                Error::new(format!("cannot use {}: {cause}", folder.join(files[spm].0).display()))
            })?;
            let numbers = serde_json::from_slice(&files[vocab].1)
                .map_err(|cause| fault(vocab, cause.to_string()))?;
            number(unigram, numbers, size, markers).map_err(|cause| fault(vocab, cause))
        };
        let markers = Some([settings.end, settings.start]);
        let (source, target) = rayon::join(
            || side(0, 2, settings.source_size, markers.filter(|_| own_target.is_none())),
            || side(1, files.len() - 1, settings.target_size, markers),
        );
        let ((source, source_ids), (target, target_ids)) = (source?, target?);
        Ok((Self { settings, original_ids: [source_ids, target_ids], files }, [source, target]))
    }

    /// The settings of a fine-tuned OPUS-MT model; `None` for any other.
    pub fn stored_settings(folder: &Path) -> Result<Option<MarianSettings>> {
        model_folder::read_json_if_present(folder, MARIAN_SETTINGS_FILE)
    }

    /// The settings are left to the model, which stores more of its own in their file.
    pub fn save(&self, folder: &Path) -> Result<()> {
        self.files.iter().try_for_each(|(name, bytes)| files::write(&folder.join(name), bytes))
    }

    /// Our ids of the target tokens that have these original ids, the markers aside.
    pub fn our_ids(&self, originals: &[u32]) -> Vec<u32> {
        let tokens = (0..).zip(&self.original_ids[1]).skip(MARKERS.len());
        tokens.filter(|(_, original)| originals.contains(original)).map(|(id, _)| id).collect()
    }
}

/// Renumbers a side's `size` tokens so that `markers` come first, and gives the original ids.
fn number(
    unigram: Unigram,
    numbers: FxHashMap<String, u32>,
    size: u32,
    markers: Option<[u32; 2]>,
) -> Result<(Subwords, Vec<u32>), String> {
    let find = |piece| numbers.get(piece).copied().ok_or_else(|| format!("it has no {piece}"));
    let markers = match markers {
        Some(markers) => markers,
        None => [find("</s>")?, find("<pad>").or(find("</s>"))?],
    };
    let highest = numbers.values().chain(&markers).copied().max().unwrap_or(0);
    if highest >= size || size > MOST_TOKENS {
        return Err(format!("the ids go up to {highest}, and the config gives {size} tokens"));
    }
    let others = (0..size).filter(|id| !markers.contains(id));
    let original_ids: Vec<u32> = markers.into_iter().chain(others).collect();
    let mut our_ids = vec![0; size as usize];
    for (ours, &original) in original_ids.iter().enumerate().rev() {
        our_ids[original as usize] = ours as u32;
    }
    let unknown = our_ids[find("<unk>")? as usize];
    if (unknown as usize) < MARKERS.len() {
        return Err("<unk> is also the end or the start of a sentence".to_owned());
    }
    let mut pieces = vec![String::new(); original_ids.len()];
    let mut ids = FxHashMap::with_capacity_and_hasher(numbers.len(), Default::default());
    for (piece, original) in numbers {
        let (piece, id) = (piece.replace(SPACE_MARK, " "), our_ids[original as usize]);
        pieces[id as usize].clone_from(&piece);
        if id as usize >= MARKERS.len() && id != unknown && piece != "<pad>" {
            ids.insert(piece, id);
        }
    }
    Ok((
        Subwords { pieces, ids, method: Method::Unigram { model: unigram, unknown } },
        original_ids,
    ))
}

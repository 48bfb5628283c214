//! `tokenizer.json`, in the format of the `tokenizers` library. The markers are plain entries
//! of the vocabulary and not "added tokens", which that library would find in text.

use std::path::Path;

use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::merge::{Merge, Merges};
use super::{FIRST_LEARNED, Method, Subwords, WORD_PATTERN, reserved_pieces};
use crate::Result;
use crate::model_folder::{self, damaged};

#[derive(Deserialize)]
struct Stored {
    pre_tokenizer: Value,
    model: Model,
}

#[derive(Deserialize)]
pub(super) struct Model {
    pub vocab: FxHashMap<String, u32>,
    merges: Vec<(String, String)>,
}

impl Subwords {
    pub(super) fn load(folder: &Path, name: &str) -> Result<Self> {
        let (path, bytes) = (&folder.join(name), model_folder::read(folder, name)?);
        let stored: Stored =
            serde_json::from_slice(&bytes).map_err(|cause| damaged(path, cause))?;
        let subwords = Self::from_model(stored.model).map_err(|cause| damaged(path, cause))?;
        if stored.pre_tokenizer != subwords.pre_tokenizer() {
            return Err(damaged(path, "it splits words in a way that vertere does not"));
        }
        Ok(subwords)
    }

    /// A tag at the start is a word of its own, and so is looked up whole.
    fn pre_tokenizer(&self) -> Value {
        let pattern = match &self.tag_languages()[..] {
            [] => WORD_PATTERN.to_owned(),
            languages => format!(r"\A >>(?:{})<<|{WORD_PATTERN}", languages.join("|")),
        };
        json!({"type": "Split", "pattern": {"Regex": pattern}, "behavior": "Isolated", "invert": false})
    }

    pub(super) fn to_json(&self) -> String {
        let vocab: Map<String, Value> =
            self.pieces.iter().cloned().zip((0_u32..).map(Value::from)).collect();
        let mut merges: Vec<_> = match &self.method {
            Method::Bpe(merges) => merges.iter().collect(),
            _ => unreachable!("those keep the files that they came in"),
        };
        merges.sort_unstable_by_key(|(_, merge)| merge.rank);
        let merges: Vec<_> = (merges.into_iter())
            .map(|(&(left, right), _)| [left, right].map(|id| &self.pieces[id as usize]))
            .collect();
        let tokenizer = json!({
            "version": "1.0",
            "truncation": null,
            "padding": null,
            "added_tokens": [],
            "normalizer": {"type": "Sequence", "normalizers": [
                {"type": "NFC"},
                {"type": "Prepend", "prepend": " "},
            ]},
            "pre_tokenizer": self.pre_tokenizer(),
            "post_processor": null,
            "decoder": {"type": "Sequence", "decoders": [
                {"type": "ByteFallback"},
                {"type": "Fuse"},
                {"type": "Strip", "content": " ", "start": 1, "stop": 0},
            ]},
            "model": {
                "type": "BPE",
                "dropout": null,
                "unk_token": null,
                "continuing_subword_prefix": null,
                "end_of_word_suffix": null,
                "fuse_unk": false,
                "byte_fallback": true,
                "ignore_merges": true,
                "vocab": vocab,
                "merges": merges,
            },
        });
        format!("{tokenizer}\n")
    }

    pub(super) fn from_model(model: Model) -> Result<Self, String> {
        let mut ids = model.vocab;
        let mut pieces = vec![String::new(); ids.len()];
        for (piece, &id) in &ids {
            if let Some(slot) = pieces.get_mut(id as usize) {
                slot.clone_from(piece);
            }
        }
        if let Some(id) = pieces.iter().position(String::is_empty) {
            return Err(format!("no token has the id {id}"));
        }
        if !reserved_pieces().eq(pieces.iter().take(FIRST_LEARNED as usize).cloned()) {
            return Err("it does not start with the markers and the bytes".to_owned());
        }
        ids.retain(|_, id| *id >= FIRST_LEARNED);
        let id = |piece: &str| {
            ids.get(piece).copied().ok_or_else(|| format!("a merge needs the token {piece:?}"))
        };
        let mut merges = Merges::default();
        for (rank, (left, right)) in model.merges.iter().enumerate() {
            let result = id(&format!("{left}{right}"))?;
            merges.insert((id(left)?, id(right)?), Merge { rank, result });
        }
        Ok(Self { pieces, ids, controls: Default::default(), method: Method::Bpe(merges) })
    }
}

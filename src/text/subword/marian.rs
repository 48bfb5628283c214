//! The tokenizer of an OPUS-MT model: a SentencePiece model for each side splits the text, and
//! `vocab.json` numbers the pieces.

use rustc_hash::FxHashMap;

use super::imported::{Files, ImportSettings, Markup, Numbering, Sides};
use super::sentencepiece::{SPACE_MARK, SentencePiece};
use super::{MARKERS, Method, Subwords};
use crate::model_folder::{MARIAN_FILES, TARGET_VOCAB_FILE, damaged};
use crate::{Error, Result};

pub(super) fn read(settings: &ImportSettings, files: &Files) -> Result<Sides> {
    let [source_model, target_model, vocab] = MARIAN_FILES;
    let side = |model_file: &str, vocab: &str, size: u32, markers: Option<[u32; 2]>| {
        let model = splitter(files, model_file)?;
        if model.has_byte_fallback {
            return Err(unusable(files, model_file, "it was made with byte_fallback"));
        }
        number(model, files.json(vocab)?, size, markers)
            .map_err(|cause| damaged(&files.path(vocab), cause))
    };
    let markers = Some([settings.end, settings.start]);
    let (source_markers, target_vocab) =
        if settings.separate_vocabs { (None, TARGET_VOCAB_FILE) } else { (markers, vocab) };
    let (source, target) = rayon::join(
        || side(source_model, vocab, settings.source_size, source_markers),
        || side(target_model, target_vocab, settings.target_size, markers),
    );
    let ((source, source_numbering), (target, _)) = (source?, target?);
    let languages = source.tag_languages().into_iter().map(str::to_owned).collect();
    let markup = Markup { languages, ..Markup::default() };
    Ok(Sides { source, target: Some(target), source_numbering, markup })
}

pub(super) fn splitter(files: &Files, name: &str) -> Result<SentencePiece> {
    SentencePiece::parse(files.require(name)?).map_err(|cause| unusable(files, name, &cause))
}

fn unusable(files: &Files, name: &str, cause: &str) -> Error {
    Error::new(format!("cannot use {}: {cause}", files.path(name).display()))
}

/// Renumbers a side's `size` tokens so that `markers` come first.
fn number(
    model: SentencePiece,
    numbers: FxHashMap<String, u32>,
    size: u32,
    markers: Option<[u32; 2]>,
) -> Result<(Subwords, Numbering), String> {
    let find = |piece| numbers.get(piece).copied().ok_or_else(|| format!("it has no {piece}"));
    let [end, start] = match markers {
        Some(markers) => markers,
        None => [find("</s>")?, find("<pad>").or(find("</s>"))?],
    };
    let numbering = Numbering { end, start, size }.check()?;
    if let Some(&highest) = numbers.values().max().filter(|&&highest| highest >= size) {
        return Err(numbering.exceeded_by(highest));
    }
    let unknown = numbering.ours(find("<unk>")?);
    if (unknown as usize) < MARKERS.len() {
        return Err("<unk> is also the end or the start of a sentence".to_owned());
    }
    let mut pieces = vec![String::new(); size as usize + usize::from(end == start)];
    let mut ids = FxHashMap::with_capacity_and_hasher(numbers.len(), Default::default());
    for (piece, original) in numbers {
        let (piece, id) = (piece.replace(SPACE_MARK, " "), numbering.ours(original));
        pieces[id as usize].clone_from(&piece);
        if id as usize >= MARKERS.len() && id != unknown && piece != "<pad>" {
            ids.insert(piece, id);
        }
    }
    let method = Method::SentencePiece { model, unknown };
    Ok((Subwords { pieces, ids, method, controls: Default::default() }, numbering))
}

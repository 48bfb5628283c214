//! The tokenizers of T5, BART, mBART-50, M2M100 and NLLB, from whichever files a model has:
//! `tokenizer.json`, or `vocab.json` with `merges.txt`, or a SentencePiece model.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::Deserialize;
use serde_json::Value;

use super::imported::{Files, ImportSettings, Markup, Numbering, Scheme, Sides};
use super::library::Library;
use super::sentencepiece::{self, SPACE_MARK};
use super::{MARKERS, Method, Subwords, marian};
use crate::model_folder::{
    ADDED_TOKENS_FILE, CONFIG_FILE, FAIRSEQ_PIECES_FILE, MERGES_FILE, SPECIAL_TOKENS_FILE,
    T5_PIECES_FILE, TOKENIZER_CONFIG_FILE, TOKENIZER_FILE, VOCAB_FILE, damaged,
};
use crate::text::tags;
use crate::{Error, Result};

/// fairseq puts these in place of SentencePiece's first three.
const FAIRSEQ_MARKERS: [&str; 4] = ["<s>", "<pad>", "</s>", UNKNOWN];
const UNKNOWN: &str = "<unk>";

/// The lists of tokens in `tokenizer_config.json` and `special_tokens_map.json`.
#[derive(Default, Deserialize)]
#[serde(default)]
struct TokenLists {
    added_tokens_decoder: BTreeMap<u32, Value>,
    additional_special_tokens: Value,
    extra_special_tokens: Value,
    add_prefix_space: Option<bool>,
}

pub(super) fn read(settings: &ImportSettings, files: &Files) -> Result<Sides> {
    let numbering = settings.numbering().check();
    let numbering = numbering.map_err(|cause| damaged(&files.path(CONFIG_FILE), cause))?;
    let scheme = settings.scheme;
    let source = match files.get(TOKENIZER_FILE) {
        Some(json) => {
            let library = Library::from_json(json, numbering, scheme == Scheme::T5);
            from_library(library, scheme).map_err(|it| damaged(&files.path(TOKENIZER_FILE), it))?
        }
        None if scheme == Scheme::Plain && files.get(MERGES_FILE).is_some() => {
            let lists: TokenLists = files.json_or_default(TOKENIZER_CONFIG_FILE)?;
            let library = Library::byte_level(
                files.json(VOCAB_FILE)?,
                &String::from_utf8_lossy(files.require(MERGES_FILE)?),
                lists.add_prefix_space == Some(true),
                numbering,
            );
            from_library(library, scheme).map_err(|it| damaged(&files.path(MERGES_FILE), it))?
        }
        None => from_sentencepiece(files, scheme, numbering)?,
    };
    let markup = markup(&source, scheme);
    if markup.tags.is_empty() && !matches!(scheme, Scheme::T5 | Scheme::Plain) {
        let file = files.path(TOKENIZER_CONFIG_FILE);
        return Err(Error::new(format!(
            "neither {} nor its neighbours list languages",
            file.display()
        ))
        .remedy(format!("add the {TOKENIZER_FILE} or {SPECIAL_TOKENS_FILE} of the model")));
    }
    Ok(Sides { source, target: None, source_numbering: numbering, markup })
}

fn from_library(library: Result<Library, String>, scheme: Scheme) -> Result<Subwords, String> {
    let library = library?;
    let pieces = library.names();
    let mut controls = controls(&pieces, scheme);
    controls.extend(library.special_ids());
    Ok(Subwords {
        pieces,
        ids: FxHashMap::default(),
        controls,
        method: Method::Library(library.into()),
    })
}

fn from_sentencepiece(files: &Files, scheme: Scheme, numbering: Numbering) -> Result<Subwords> {
    let file = match scheme {
        Scheme::Plain => TOKENIZER_FILE,
        Scheme::T5 => T5_PIECES_FILE,
        _ => FAIRSEQ_PIECES_FILE,
    };
    let mut model = marian::splitter(files, file)?;
    // `transformers` converts these for the `tokenizers` library.
    model.sums_exactly = true;
    let fault = |cause| damaged(&files.path(file), cause);
    let own = sentencepiece::piece_names(files.require(file)?).map_err(fault)?.into_iter();
    let mut names: Vec<(String, u32)> = match scheme {
        Scheme::M2m100 => files.json::<FxHashMap<_, _>>(VOCAB_FILE)?.into_iter().collect(),
        Scheme::T5 => own.zip(0..).collect(),
        _ => FAIRSEQ_MARKERS.map(str::to_owned).into_iter().chain(own.skip(3)).zip(0..).collect(),
    };
    if let Some(&(_, id)) = names.iter().find(|&&(_, id)| id >= numbering.size) {
        return Err(fault(numbering.exceeded_by(id)));
    }
    let learned = names.len();
    names.extend(added_tokens(files, learned as u32)?.filter(|&(_, id)| id < numbering.size));

    let mut pieces = vec![String::new(); numbering.originals().len()];
    for (name, id) in &names {
        pieces[numbering.ours(*id) as usize] = name.replace(SPACE_MARK, " ");
    }
    let unknown = pieces.iter().position(|piece| piece == UNKNOWN).filter(|&id| id > 0);
    let unknown = unknown.ok_or_else(|| fault(format!("it has no {UNKNOWN}")))? as u32;
    let mut controls = controls(&pieces, scheme);
    controls.extend(names[learned..].iter().map(|&(_, id)| numbering.ours(id)));
    controls.iter().for_each(|&id| model.forget(&pieces[id as usize]));
    let ids = pieces.iter().cloned().zip(0..).filter(|(_, id)| !controls.contains(id)).collect();
    Ok(Subwords { pieces, ids, controls, method: Method::SentencePiece { model, unknown } })
}

/// The tokens beyond the `learned` ones. Older files give no ids, and only their order tells.
fn added_tokens(files: &Files, learned: u32) -> Result<impl Iterator<Item = (String, u32)>> {
    let name = |token: &Value| token.as_str().or(token["content"].as_str()).map(str::to_owned);
    let config: TokenLists = files.json_or_default(TOKENIZER_CONFIG_FILE)?;
    let mut added: BTreeMap<String, u32> = files.json_or_default(ADDED_TOKENS_FILE)?;
    let numbered = config.added_tokens_decoder.iter();
    added.extend(numbered.filter_map(|(&id, token)| Some((name(token)?, id))));
    added.retain(|_, id| *id >= learned);
    if added.is_empty() {
        let map: TokenLists = files.json_or_default(SPECIAL_TOKENS_FILE)?;
        let lists =
            [&map, &config].map(|it| [&it.additional_special_tokens, &it.extra_special_tokens]);
        let mut lists = lists.into_iter().flatten().filter_map(Value::as_array);
        let listed = lists.find(|list| !list.is_empty()).into_iter().flatten();
        added.extend(listed.filter_map(name).zip(learned..));
    }
    Ok(added.into_iter())
}

/// Our ids of the markers and the languages' tags, which no text may give.
fn controls(pieces: &[String], scheme: Scheme) -> FxHashSet<u32> {
    let is_control = |(id, piece): &(u32, &String)| {
        (*id as usize) < MARKERS.len()
            || FAIRSEQ_MARKERS.contains(&piece.as_str())
            || tag_language(piece, scheme).is_some()
    };
    (0..).zip(pieces).filter(is_control).map(|(id, _)| id).collect()
}

/// The language that a token names, if it has the form of this scheme's tags.
fn tag_language(token: &str, scheme: Scheme) -> Option<&str> {
    let has_form = |lengths: [usize; 2]| {
        token.split_once('_').is_some_and(|(language, variety)| {
            [language.len(), variety.len()] == lengths
                && language.bytes().all(|letter| letter.is_ascii_lowercase())
                && variety.starts_with(|letter: char| letter.is_ascii_uppercase())
        })
    };
    let language = match scheme {
        Scheme::T5 => token.strip_prefix("<2")?.strip_suffix('>'),
        Scheme::M2m100 => token.strip_prefix("__")?.strip_suffix("__"),
        Scheme::Mbart50 => has_form([2, 2]).then_some(token),
        Scheme::Nllb => has_form([3, 4]).then_some(token),
        Scheme::Marian | Scheme::Plain => None,
    };
    language.filter(|language| tags::is_language(language))
}

fn markup(subwords: &Subwords, scheme: Scheme) -> Markup {
    let library = match &subwords.method {
        Method::Library(library) => Some(library),
        _ => None,
    };
    let tag = |&id: &u32| Some((tag_language(&subwords.pieces[id as usize], scheme)?, id));
    let mut found: Vec<_> = subwords.controls.iter().filter_map(tag).collect();
    found.sort_unstable();
    // MADLAD's tags are pieces like any other, and so follow the space that begins each text.
    let space = subwords.pieces.iter().position(|piece| piece == " " || piece == "▁");
    let tokens = |&(_, id): &(&str, u32)| {
        let is_piece = scheme == Scheme::T5 && library.is_none_or(|it| !it.is_added(id));
        space.filter(|_| is_piece).map(|space| space as u32).into_iter().chain([id]).collect()
    };
    Markup {
        opening: library.filter(|_| scheme == Scheme::Plain).map_or(Vec::new(), |it| it.opening()),
        languages: found.iter().map(|&(language, _)| language.to_owned()).collect(),
        tags: found.iter().map(tokens).collect(),
    }
}

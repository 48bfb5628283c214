//! Splitting text with a SentencePiece model, unigram (Kudo 2018) or `bpe`, as that library does
//! it: with its sums in f32, its choice at a tie, and its joining of unknown characters.

mod bpe;
mod normalizer;
mod proto;

use rustc_hash::FxHashMap;

use normalizer::Normalizer;
use proto::{Field, fields};

/// How SentencePiece spells a space.
pub const SPACE_MARK: char = '▁';

/// An unknown character scores this much below the rarest piece.
const UNKNOWN_PENALTY: f32 = 10.0;
/// Above that of any learned piece, so that a piece named by the trainer's user always wins.
const USER_PIECE_SCORE: f32 = -0.1;
const LONGEST_PIECE_BYTES: usize = 2048;

#[derive(Debug, Clone, PartialEq)]
pub struct SentencePiece {
    is_bpe: bool,
    /// Whether that library would spell unknown characters in bytes. Here they stay unknown.
    pub has_byte_fallback: bool,
    /// Whether scores are summed in f64, as `tokenizers` sums them. That decides some ties.
    pub sums_exactly: bool,
    normalizer: Normalizer,
    /// Log-probabilities. Pieces are spelled with real spaces.
    scores: FxHashMap<String, f32>,
    unknown_score: f32,
    longest_piece: usize,
    has_inner_spaces: bool,
}

/// The best way to reach a place in the text.
#[derive(Clone, Copy)]
struct Path {
    score: f64,
    last_start: usize,
    last_is_known: bool,
}

impl SentencePiece {
    /// Reads a `.spm` file. The numbers are those of `sentencepiece_model.proto`.
    pub fn parse(file: &[u8]) -> Result<Self, String> {
        let (mut scores, mut normalizer) = (FxHashMap::default(), Normalizer::parse(&[])?);
        let mut trainer = Trainer::default();
        for field in fields(file)? {
            match field {
                (1, Field::Bytes(piece)) => {
                    let (text, score) = parse_piece(piece)?;
                    scores.extend(score.map(|score| (text.replace(SPACE_MARK, " "), score)));
                }
                (2, Field::Bytes(message)) => trainer = Trainer::parse(message)?,
                (3, Field::Bytes(rules)) => normalizer = Normalizer::parse(rules)?,
                _ => {}
            }
        }
        let lowest = scores.values().copied().reduce(f32::min).ok_or("it has no pieces")?;
        Ok(Self {
            is_bpe: trainer.is_bpe,
            sums_exactly: false,
            has_byte_fallback: trainer.has_byte_fallback,
            normalizer,
            unknown_score: lowest - UNKNOWN_PENALTY,
            longest_piece: scores.keys().map(String::len).max().unwrap_or(0),
            has_inner_spaces: scores.keys().any(|piece| piece.rfind(' ') > Some(0)),
            scores,
        })
    }

    /// No text will give `piece` any more.
    pub fn forget(&mut self, piece: &str) {
        self.scores.remove(piece);
    }

    /// Visits the pieces of `text`. A run of unknown characters is one piece.
    pub fn split(&self, text: &str, mut visit: impl FnMut(&str)) {
        let text = self.normalizer.normalize(text);
        let mut starts =
            if self.is_bpe { self.merged_starts(&text) } else { self.likeliest_starts(&text) };
        while let Some(start) = starts.pop() {
            visit(&text[start..starts.last().copied().unwrap_or(text.len())]);
        }
    }

    /// Where each piece of normalised `text` starts, the last first.
    fn likeliest_starts(&self, text: &str) -> Vec<usize> {
        let paths = self.best_paths(text);
        let (mut starts, mut end, mut precedes_unknown) = (Vec::new(), text.len(), false);
        while let Some(Path { last_start, last_is_known, .. }) = paths[end] {
            if precedes_unknown && !last_is_known {
                starts.pop();
            }
            starts.push(last_start);
            (end, precedes_unknown) = (last_start, !last_is_known);
        }
        starts
    }

    /// Viterbi's algorithm. There is a path to the end of each character.
    fn best_paths(&self, text: &str) -> Vec<Option<Path>> {
        let mut paths: Vec<Option<Path>> = vec![None; text.len() + 1];
        for (start, _) in text.char_indices() {
            let before = paths[start].map_or(0.0, |path| path.score);
            for (at, next) in text[start..].char_indices() {
                let end = start + at + next.len_utf8();
                let ends_word = next == ' ' && !self.has_inner_spaces;
                if at > 0 && (ends_word || end - start > self.longest_piece) {
                    break;
                }
                let known = self.scores.get(&text[start..end]).copied();
                let Some(score) = known.or((at == 0).then_some(self.unknown_score)) else {
                    continue;
                };
                let exact = before + f64::from(score);
                let score = if self.sums_exactly { exact } else { f64::from(exact as f32) };
                if paths[end].is_none_or(|best| score > best.score) {
                    paths[end] =
                        Some(Path { score, last_start: start, last_is_known: known.is_some() });
                }
            }
        }
        paths
    }

    /// Whether the normaliser keeps `character`, in a form whose pieces all pass `has_id`.
    pub fn covers(&self, character: char, has_id: impl Fn(&str) -> bool) -> bool {
        let mut buffer = [0; 4];
        let (normal, _) = self.normalizer.replace_start(character.encode_utf8(&mut buffer));
        let is_covered = |next: char| {
            let mut spaced = [b' '; 5];
            let length = 1 + next.encode_utf8(&mut spaced[1..]).len();
            let spaced = str::from_utf8(&spaced[..length]).unwrap_or("  ");
            has_id(&spaced[1..]) && (has_id(spaced) || !self.scores.contains_key(spaced))
        };
        // Invisible characters that become a space would be lost, as would those that vanish.
        (character.is_whitespace() || !normal.trim().is_empty()) && normal.chars().all(is_covered)
    }
}

/// All the pieces of a `.spm` file, in the order of their ids.
pub fn piece_names(file: &[u8]) -> Result<Vec<String>, String> {
    let name = |field| match field {
        (1, Field::Bytes(piece)) => Some(parse_piece(piece).map(|(text, _)| text.to_owned())),
        _ => None,
    };
    fields(file)?.into_iter().filter_map(name).collect()
}

/// The byte that a piece such as `<0xE2>` stands for.
pub fn fallback_byte(piece: &str) -> Option<u8> {
    let digits = piece.strip_prefix("<0x")?.strip_suffix('>')?;
    u8::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 2)
}

/// A piece and its score. Markers, and other pieces that no text gives, have none.
fn parse_piece(message: &[u8]) -> Result<(&str, Option<f32>), String> {
    const NORMAL: u64 = 1;
    const USER_DEFINED: u64 = 4;
    let (mut text, mut score, mut kind) = (None, 0.0, NORMAL);
    for field in fields(message)? {
        match field {
            (1, Field::Bytes(bytes)) => text = str::from_utf8(bytes).ok(),
            (2, Field::Bytes(bytes)) => {
                score = bytes.try_into().map_or(f32::NAN, f32::from_le_bytes);
            }
            (3, Field::Number(number)) => kind = number,
            _ => {}
        }
    }
    let text = text.filter(|text| text.len() <= LONGEST_PIECE_BYTES && score.is_finite());
    let score = match kind {
        NORMAL => Some(score),
        USER_DEFINED => Some(USER_PIECE_SCORE),
        _ => None,
    };
    Ok((text.ok_or("a piece is garbled")?, score))
}

/// What matters of a `TrainerSpec` message.
#[derive(Default)]
struct Trainer {
    is_bpe: bool,
    has_byte_fallback: bool,
}

impl Trainer {
    fn parse(message: &[u8]) -> Result<Self, String> {
        let mut trainer = Self::default();
        let lacking = |what| Err(format!("it was made with {what}, which vertere lacks"));
        for field in fields(message)? {
            match field {
                (3, Field::Number(2)) => trainer.is_bpe = true,
                (3, Field::Number(3..)) => {
                    return lacking("a model_type other than unigram or bpe");
                }
                (24, Field::Number(1..)) => return lacking("treat_whitespace_as_suffix"),
                (35, Field::Number(1..)) => trainer.has_byte_fallback = true,
                _ => {}
            }
        }
        Ok(trainer)
    }
}

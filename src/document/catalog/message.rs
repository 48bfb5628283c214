//! Translating a text that has line breaks and inline elements, and getting them all back.

use super::Translate;
use crate::{Error, Result};

pub type Message = Vec<Piece>;

#[derive(Clone)]
pub enum Piece {
    Text(String),
    /// Markup as it stands in the file, and the short tag that stands in for it.
    Code {
        markup: String,
        stand_in: StandIn,
    },
}

/// The two ends of an element share a number.
#[derive(Clone, Copy, PartialEq)]
pub enum StandIn {
    Open(usize),
    Close(usize),
    Alone(usize),
}

impl Piece {
    fn for_translator(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Code { stand_in: StandIn::Open(number), .. } => format!("<g{number}>"),
            Self::Code { stand_in: StandIn::Close(number), .. } => format!("</g{number}>"),
            Self::Code { stand_in: StandIn::Alone(number), .. } => format!("<x{number}/>"),
        }
    }
}

/// Each message is translated whole. If its codes do not come back once each and properly
/// nested, the texts between them are translated one by one instead.
pub fn translate_all(sources: &[Message], translate: &mut Translate) -> Result<Vec<Message>> {
    let whole = sources.iter().map(|source| source.iter().map(Piece::for_translator).collect());
    let translations = translate_texts(&whole.collect::<Vec<_>>(), translate)?;
    let mut targets = sources.to_vec();
    let mut fragments = Vec::new();
    for (target, translation) in targets.iter_mut().zip(translations) {
        match restore_codes(target, &translation) {
            Some(restored) => *target = restored,
            None => fragments.extend(target.iter_mut().filter_map(|piece| match piece {
                Piece::Text(text) => Some(text),
                Piece::Code { .. } => None,
            })),
        }
    }
    let texts: Vec<_> = fragments.iter().map(|text| text.to_string()).collect();
    for (fragment, translation) in fragments.into_iter().zip(translate_texts(&texts, translate)?) {
        *fragment = translation;
    }
    Ok(targets)
}

/// Line by line, keeping the white space around each: `msgfmt` insists on the outer line
/// breaks, and programs join strings at their spaces.
fn translate_texts(texts: &[String], translate: &mut Translate) -> Result<Vec<String>> {
    let lines = texts.iter().flat_map(|text| text.split('\n')).map(str::trim);
    let lines: Vec<_> = lines.filter(|line| !line.is_empty()).map(String::from).collect();
    let translations = if lines.is_empty() { Vec::new() } else { translate(&lines)? };
    if translations.len() != lines.len() {
        return Err(Error::new("the translator returned the wrong number of lines"));
    }
    let mut translations = translations.iter().map(|translation| translation.trim());
    let mut rebuild = |line: &str| match line.trim() {
        "" => line.to_owned(),
        // An empty translation would blank the text in the program.
        words => {
            line.replacen(words, translations.next().filter(|t| !t.is_empty()).unwrap_or(words), 1)
        }
    };
    Ok(texts
        .iter()
        .map(|t| t.split('\n').map(&mut rebuild).collect::<Vec<_>>().join("\n"))
        .collect())
}

fn restore_codes(source: &Message, translation: &str) -> Option<Message> {
    let mut found = Vec::new();
    for piece in source {
        if let Piece::Code { stand_in, .. } = piece {
            let tag = piece.for_translator();
            let at = translation.find(&tag).filter(|&at| translation.rfind(&tag) == Some(at))?;
            found.push((at..at + tag.len(), *stand_in, piece));
        }
    }
    found.sort_by_key(|(range, ..)| range.start);
    let (mut restored, mut open, mut copied) = (Message::new(), Vec::new(), 0);
    for (range, stand_in, piece) in found {
        match stand_in {
            StandIn::Open(number) => open.push(number),
            StandIn::Close(number) if open.pop() != Some(number) => return None,
            _ => {}
        }
        restored.extend([Piece::Text(translation[copied..range.start].into()), piece.clone()]);
        copied = range.end;
    }
    restored.push(Piece::Text(translation[copied..].into()));
    Some(restored)
}

/// The message as it goes into a file whose texts need `escape`.
pub fn render(message: &Message, escape: impl Fn(&str) -> String) -> String {
    let piece = |piece: &Piece| match piece {
        Piece::Text(text) => escape(text),
        Piece::Code { markup, .. } => markup.clone(),
    };
    message.iter().map(piece).collect()
}

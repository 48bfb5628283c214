//! Filling in the missing translations of a PO or XLIFF file. They are marked for review, and
//! every other byte stays as it was, in the file's own encoding and line ends.

mod message;
mod po;
#[cfg(test)]
mod tests;
mod xliff;

use std::ops::Range;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use crate::corpus::formats::detect;
use crate::corpus::input::{Bytes, Text};
use crate::corpus::{Format, ReadOptions};
use crate::{Error, Result};

/// Translates lines, one for one. It has to leave placeholders and tags such as `<x1/>` alone.
pub type Translate<'a> = dyn FnMut(&[String]) -> Result<Vec<String>> + 'a;

/// A range of the file's text, and what takes its place.
type Edit = (Range<usize>, String);

/// A PO or XLIFF file, held whole.
pub struct Catalog {
    name: String,
    text: String,
    is_xliff: bool,
    encoding: &'static Encoding,
    highest_character: char,
    has_byte_order_mark: bool,
}

pub struct Filled {
    pub bytes: Vec<u8>,
    /// How many entries were filled.
    pub entries: usize,
}

impl Catalog {
    /// `None` unless the extension of `path`, or `--corpus-format`, says PO or XLIFF.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Option<Self>> {
        let format = options.corpus_format.or_else(|| detect::by_extension(path));
        let Some(format @ (Format::Po | Format::Xliff)) = format else { return Ok(None) };
        Self::read(Text::new(Bytes::open(path)?, options.chosen_encoding()?)?, format).map(Some)
    }

    fn read(mut text: Text, format: Format) -> Result<Self> {
        Ok(Self {
            text: text.read_all()?,
            name: text.name().to_owned(),
            is_xliff: format == Format::Xliff,
            encoding: text.encoding(),
            highest_character: text.highest_character(),
            has_byte_order_mark: text.has_byte_order_mark(),
        })
    }

    pub fn fill(&self, translate: &mut Translate) -> Result<Filled> {
        let edits_by_entry =
            if self.is_xliff { xliff::fill(self, translate)? } else { po::fill(self, translate)? };
        let entries = edits_by_entry.len();
        let mut filled = String::from(if self.has_byte_order_mark { "\u{feff}" } else { "" });
        let mut copied = 0;
        for (range, replacement) in edits_by_entry.into_iter().flatten() {
            filled.extend([&self.text[copied..range.start], &self.within_charset(&replacement)?]);
            copied = range.end;
        }
        Ok(Filled { bytes: self.encode(&(filled + &self.text[copied..]))?, entries })
    }

    fn line_end(&self) -> &'static str {
        match self.text.find('\n') {
            Some(at) if self.text[..at].ends_with('\r') => "\r\n",
            None if self.text.contains('\r') => "\r",
            _ => "\n",
        }
    }

    fn within_charset(&self, text: &str) -> Result<String> {
        let spell = |character: char| match character <= self.highest_character {
            true => Ok(character.to_string()),
            false if self.is_xliff => Ok(format!("&#{};", u32::from(character))),
            false => Err(self.too_narrow()),
        };
        text.chars().map(spell).collect()
    }

    fn too_narrow(&self) -> Error {
        let encoding = match self.highest_character {
            '\u{7f}' => "ASCII",
            '\u{ff}' => "ISO-8859-1",
            _ => self.encoding.name(),
        };
        Error::new(format!("{} is in {encoding}, which cannot hold the translations", self.name))
            .remedy("convert it first, as with: msgconv --to-code=UTF-8")
    }

    fn encode(&self, text: &str) -> Result<Vec<u8>> {
        if self.encoding == UTF_16LE {
            return Ok(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        }
        if self.encoding == UTF_16BE {
            return Ok(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        }
        // What the encoding lacks comes out as `&#NNN;`, which is right in XML only.
        let (bytes, _, lacks_characters) = self.encoding.encode(text);
        if lacks_characters && !self.is_xliff {
            return Err(self.too_narrow());
        }
        Ok(bytes.into_owned())
    }
}

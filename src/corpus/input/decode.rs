//! A stream in any encoding, as UTF-8.
//!
//! ASCII reads the same in nearly every encoding, so the choice is put off until the first
//! byte beyond it. A bad byte comes out as invalid UTF-8, for the layer above to report, since
//! that layer knows the line.

use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};

use super::detect::{self, Evidence};
use super::{Bytes, bad_byte, read_error};
use crate::{Result, events};

const SAMPLE_BYTES: usize = 1 << 20;
const DECLARATION_BYTES: usize = 1 << 14;
const NEVER_IN_UTF8: u8 = 0xff;

pub struct Text {
    bytes: Bytes,
    state: State,
    head: Vec<u8>,
    has_mark: bool,
    decoded: Vec<u8>,
    consumed: usize,
}

enum State {
    Ascii { lines: usize },
    Utf8,
    Other { decoder: Decoder, doubt: Option<Doubt> },
    Ended(&'static Encoding),
}

/// A guess from few bytes, which the rest of the file may show to be one bad line of UTF-8.
struct Doubt {
    line: usize,
    evidence: Evidence,
}

impl State {
    fn known(encoding: &'static Encoding) -> Self {
        if encoding == UTF_8 {
            return Self::Utf8;
        }
        Self::Other { decoder: encoding.new_decoder_without_bom_handling(), doubt: None }
    }
}

impl Text {
    /// A byte-order mark overrules `encoding`, which overrules detection.
    pub fn new(mut bytes: Bytes, encoding: Option<&'static Encoding>) -> Result<Self> {
        bytes.refuse_binary()?;
        let mark = Encoding::for_bom(&bytes.pending);
        bytes.pending.drain(..mark.map_or(0, |(_, length)| length));
        let head = bytes.pending[..bytes.pending.len().min(DECLARATION_BYTES)].to_vec();
        if let Some(forced) = encoding
            .filter(|&forced| forced != UTF_8 && forced.is_ascii_compatible() && mark.is_none())
            && !head.is_ascii()
            && str::from_utf8(&head).map_or_else(
                |fault| fault.error_len().is_none() && !head[..fault.valid_up_to()].is_ascii(),
                |_| true,
            )
        {
            events::warn(format_args!(
                "{} looks like UTF-8, but is read as {} because of --encoding",
                bytes.name,
                forced.name()
            ));
        }
        let known = mark.map(|(marked, _)| marked).or(encoding).or_else(|| {
            let found = detect::unmarked_utf16(&head)?;
            events::note(format_args!("reading {} as {}", bytes.name, found.name()));
            Some(found)
        });
        let state = known.map_or(State::Ascii { lines: 0 }, State::known);
        Ok(Self { bytes, state, head, has_mark: mark.is_some(), decoded: Vec::new(), consumed: 0 })
    }

    pub fn name(&self) -> &str {
        &self.bytes.name
    }

    /// Whether a read may wait for somebody else.
    pub fn may_block(&self) -> bool {
        self.bytes.may_block
    }

    pub fn has_byte_order_mark(&self) -> bool {
        self.has_mark
    }

    /// Where the file declares ASCII or Latin-1, which are read as Windows-1252 but hold less.
    pub fn highest_character(&self) -> char {
        let label = detect::declared_label(&self.head)
            .filter(|_| self.encoding() == encoding_rs::WINDOWS_1252);
        match label.map(|label| String::from_utf8_lossy(label).to_lowercase()) {
            Some(label) if label.contains("ascii") => '\u{7f}',
            Some(label) if !label.contains("1252") => '\u{ff}',
            _ => char::MAX,
        }
    }

    /// The encoding of what has been read, and so the one to write changes in.
    pub fn encoding(&self) -> &'static Encoding {
        match &self.state {
            State::Ascii { .. } => detect::declared(&self.head).unwrap_or(UTF_8),
            State::Utf8 => UTF_8,
            State::Other { decoder, .. } => decoder.encoding(),
            State::Ended(encoding) => encoding,
        }
    }

    /// At least the next `count` bytes, if there are so many, without consuming them.
    pub fn peek(&mut self, count: usize) -> Result<&[u8]> {
        while self.decoded.len() - self.consumed < count
            && self.decode_more().map_err(|cause| read_error(self.name(), cause))?
        {}
        Ok(&self.decoded[self.consumed..])
    }

    /// All that is left, with its line ends as they are.
    pub fn read_all(&mut self) -> Result<String> {
        let mut all = Vec::new();
        self.read_to_end(&mut all).map_err(|cause| read_error(self.name(), cause))?;
        String::from_utf8(all).map_err(|fault| {
            let valid = &fault.as_bytes()[..fault.utf8_error().valid_up_to()];
            bad_byte(self.name(), count_feeds(valid) + 1)
        })
    }

    /// False at the end of the stream.
    fn decode_more(&mut self) -> io::Result<bool> {
        let has_more = !self.bytes.pending.is_empty() || self.bytes.read_more()?;
        if let State::Ascii { lines } = &mut self.state {
            if self.bytes.pending.is_ascii() {
                *lines += count_feeds(&self.bytes.pending);
            } else {
                let lines = *lines;
                self.state = self.choose_encoding(lines)?;
            }
        }
        let State::Other { decoder, doubt } = &mut self.state else {
            self.decoded.append(&mut self.bytes.pending);
            return Ok(has_more);
        };
        if let Some(Doubt { line, evidence }) = doubt.as_mut().filter(|d| !d.evidence.is_ample()) {
            evidence.add(&self.bytes.pending);
            if evidence.favours_utf8() {
                return Err(io::Error::other(bad_byte(&self.bytes.name, *line)));
            }
        }
        transcode(decoder, &self.bytes.pending, !has_more, &mut self.decoded);
        self.bytes.pending.clear();
        if !has_more {
            self.state = State::Ended(decoder.encoding());
        }
        Ok(has_more)
    }

    fn choose_encoding(&mut self, lines_before: usize) -> io::Result<State> {
        let bytes = &mut self.bytes;
        let first = Encoding::ascii_valid_up_to(&bytes.pending);
        while bytes.pending.len() < SAMPLE_BYTES
            && !(bytes.may_block && bytes.pending[first..].contains(&b'\n'))
            && bytes.read_more()?
        {}
        let sample = &bytes.pending;
        if Evidence::of(sample).favours_utf8() {
            return Ok(State::Utf8);
        }
        if let Some(declared) = detect::declared(&self.head).filter(|&found| found != UTF_8) {
            return Ok(State::known(declared));
        }
        let guess = detect::guess_legacy(sample);
        if guess == UTF_8 {
            return Ok(State::Utf8);
        }
        let line = lines_before + count_feeds(&sample[..Encoding::utf8_valid_up_to(sample)]) + 1;
        events::note(format_args!(
            "reading {} as {}, since line {line} is not UTF-8 (--encoding overrules this)",
            bytes.name,
            guess.name()
        ));
        let doubt = Some(Doubt { line, evidence: Evidence::default() });
        Ok(State::Other { decoder: guess.new_decoder_without_bom_handling(), doubt })
    }
}

fn transcode(decoder: &mut Decoder, mut input: &[u8], is_last: bool, output: &mut Vec<u8>) {
    let mut chunk = [0; 1 << 12];
    loop {
        let (result, read, written) =
            decoder.decode_to_utf8_without_replacement(input, &mut chunk, is_last);
        output.extend_from_slice(&chunk[..written]);
        input = &input[read..];
        match result {
            DecoderResult::InputEmpty => return,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => output.push(NEVER_IN_UTF8),
        }
    }
}

fn count_feeds(bytes: &[u8]) -> usize {
    memchr::memchr_iter(b'\n', bytes).count()
}

impl BufRead for Text {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.decoded.len() {
            self.decoded.clear();
            self.consumed = 0;
            while self.decoded.is_empty() && self.decode_more()? {}
        }
        Ok(&self.decoded[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount;
    }
}

impl Read for Text {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

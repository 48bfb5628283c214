//! Lines end at LF, or at CR in a file that has no LF. Nothing else ends one, since a stray
//! break on one side of a corpus would shift it against the other.

use std::io::{BufRead, Cursor};

use super::{Bytes, Text, bad_byte, error_at, read_error};
use crate::{Error, Result};

const MOST_STRAY_RETURNS: usize = 4;

/// The longest line, or sentence in a format without lines, in bytes of UTF-8.
pub const MAX_LINE_BYTES: usize = 1 << 20;

/// Streams lines without their ends. It stops after an error.
pub struct Lines {
    text: Text,
    /// What was read in search of the first LF, once the file has turned out to have none.
    backlog: Cursor<Vec<u8>>,
    line_end: u8,
    number: usize,
    failed: bool,
    /// Gives the text of a line, or `None` to skip it.
    unwrap: fn(String) -> Option<String>,
    skipped: usize,
}

impl Lines {
    pub fn new(text: Text) -> Self {
        let backlog = Cursor::default();
        Self { text, backlog, line_end: b'\n', number: 0, failed: false, unwrap: Some, skipped: 0 }
    }

    /// Lines that are in memory already. None of them may hold an LF.
    pub fn of(name: String, lines: &[String]) -> Result<Self> {
        // The mark settles the encoding, and keeps a first line from passing for a signature.
        let mut text = String::from('\u{feff}');
        text.extend(lines.iter().flat_map(|line| [line.as_str(), "\n"]));
        let bytes = Bytes::start(name, Box::new(Cursor::new(text)), false)?;
        Ok(Self::new(Text::new(bytes, None)?))
    }

    /// With each line passed through `unwrap`, which skips it by giving `None`.
    pub fn unwrapped(self, unwrap: fn(String) -> Option<String>) -> Self {
        Self { unwrap, ..self }
    }

    /// How many lines have been given out, which leaves out those that were skipped.
    pub fn given(&self) -> usize {
        self.number - self.skipped
    }

    /// The file's name for messages.
    pub fn name(&self) -> &str {
        self.text.name()
    }

    /// How many lines have been read.
    pub fn number(&self) -> usize {
        self.number
    }

    /// An error about the line that was read last.
    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        error_at(self.name(), self.number, cause)
    }

    fn read_line(&mut self) -> Result<Option<String>> {
        let (mut line, mut is_whole) = self.read_to_line_end()?;
        if self.number == 0 && !is_whole && line.contains(&b'\r') {
            (self.backlog, self.line_end) = (Cursor::new(line), b'\r');
            (line, is_whole) = self.read_to_line_end()?;
        }
        if self.number == 0 && memchr::memchr_iter(b'\r', &line).count() > MOST_STRAY_RETURNS {
            crate::events::warn(format_args!(
                "{}, line 1: its many CRs end no line, since an LF follows\n  if they should, save the file with one kind of line end",
                self.name()
            ));
        }
        if line.is_empty() && !is_whole {
            return Ok(None);
        }
        self.number += 1;
        line.truncate(line.iter().rposition(|&byte| byte != b'\r').map_or(0, |last| last + 1));
        if line.len() > MAX_LINE_BYTES {
            let error = self.error("the line is longer than the limit of 1 MiB");
            return Err(error.remedy("break the text into one sentence or paragraph a line"));
        }
        if self.line_end == b'\r' && line.contains(&b'\n') {
            let error = self.error("the line ends change from CR to LF");
            return Err(error.remedy("save the file with one kind of line end"));
        }
        String::from_utf8(line).map(Some).map_err(|_| bad_byte(self.name(), self.number))
    }

    /// Also says whether a line end was found, before the end of the file and the limit.
    fn read_to_line_end(&mut self) -> Result<(Vec<u8>, bool)> {
        let mut line = Vec::new();
        // The slack is for a CR, and keeps a line that is cut off here from passing the limit.
        while line.len() <= MAX_LINE_BYTES + 1 {
            let has_backlog = self.backlog.position() < self.backlog.get_ref().len() as u64;
            let reader: &mut dyn BufRead =
                if has_backlog { &mut self.backlog } else { &mut self.text };
            let available = match reader.fill_buf() {
                Ok([]) => break,
                Ok(available) => available,
                Err(cause) => return Err(read_error(self.name(), cause)),
            };
            let end = memchr::memchr(self.line_end, available);
            let length = end.unwrap_or(available.len());
            line.extend_from_slice(&available[..length]);
            reader.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok((line, true));
            }
        }
        Ok((line, false))
    }
}

impl Iterator for Lines {
    type Item = Result<String>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.failed {
            let line = self.read_line().transpose()?;
            self.failed = line.is_err();
            match line.map(self.unwrap).transpose() {
                None => self.skipped += 1,
                line => return line,
            }
        }
        None
    }
}

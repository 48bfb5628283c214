//! The bytes of a file, a pipe or standard input, unpacked if they are compressed.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use super::compression::Compression;
use super::{archive, read_error};
use crate::hub;
use crate::{Error, Result};

const CHUNK_BYTES: usize = 1 << 16;
const LONGEST_SIGNATURE: usize = 10;
const TAR_SIGNATURE_AT: usize = 257;

/// A stream that can be looked into before it is consumed.
pub struct Bytes {
    pub name: String,
    /// Read from the stream and not yet consumed.
    pub pending: Vec<u8>,
    /// Whether a read may wait for somebody else, who may be waiting for our answer.
    pub may_block: bool,
    /// The sheet that was asked for, as in `book.xlsx/Sheet2`.
    pub sheet: Option<String>,
    stream: Box<dyn Read + Send>,
    ended: bool,
    /// Where the bytes come from, if that can be read in any order.
    file: Option<File>,
    is_compressed: bool,
}

impl Bytes {
    /// `path` may lead into an archive as into a folder.
    pub fn open(path: &Path) -> Result<Self> {
        let name = super::name(path);
        if path == Path::new("-") {
            return Self::new(name, io::stdin(), !stdin_is_file());
        }
        if let Some((outer, inner)) = archive::split_path(path) {
            return archive::open_inside(Self::open(outer)?, &inner);
        }
        let local = hub::local_path(path)?;
        let file = File::open(local).map_err(|cause| Error::io("read", path, cause))?;
        let is_file = file.metadata().is_ok_and(|found| found.is_file());
        let handle = file.try_clone().ok().filter(|_| is_file);
        Self::start(name, Box::new(file), !is_file)
            .map(|bytes| Self { file: handle, ..bytes })?
            .unpack()
    }

    pub fn new(name: String, stream: impl Read + Send + 'static, may_block: bool) -> Result<Self> {
        Self::start(name, Box::new(stream), may_block)?.unpack()
    }

    fn unpack(self) -> Result<Self> {
        let mut bytes = self;
        // Twice, since servers sometimes compress a compressed file.
        for _ in 0..2 {
            if let Some(compression) = Compression::of(&bytes.pending) {
                let (name, file) = (bytes.name.clone(), bytes.file.take());
                let stream = compression.unpack(bytes.into_read());
                let stream = stream.map_err(|cause| read_error(&name, cause))?;
                // Nobody types compressed data, so it is fine to wait for more of it.
                bytes = Self { file, is_compressed: true, ..Self::start(name, stream, false)? };
            }
        }
        Ok(bytes)
    }

    pub(super) fn start(
        name: String,
        stream: Box<dyn Read + Send>,
        may_block: bool,
    ) -> Result<Self> {
        let mut bytes = Self {
            name,
            pending: Vec::new(),
            may_block,
            sheet: None,
            stream,
            ended: false,
            file: None,
            is_compressed: false,
        };
        while bytes.wants_more()
            && bytes.read_more().map_err(|cause| read_error(&bytes.name, cause))?
        {}
        Ok(bytes)
    }

    /// Whether too little has been read to tell what kind of file this is.
    fn wants_more(&self) -> bool {
        if !self.may_block {
            return self.pending.len() < CHUNK_BYTES;
        }
        let before_signature = if self.pending.contains(&0) { TAR_SIGNATURE_AT } else { 0 };
        self.pending.len() < before_signature + LONGEST_SIGNATURE && !self.pending.contains(&b'\n')
    }

    /// Adds the result of one read to `pending`. False at the end of the stream.
    pub fn read_more(&mut self) -> io::Result<bool> {
        let mut chunk = [0; CHUNK_BYTES];
        while !self.ended {
            match self.stream.read(&mut chunk) {
                Ok(0) => self.ended = true,
                Ok(count) => {
                    self.pending.extend_from_slice(&chunk[..count]);
                    break;
                }
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(!self.ended)
    }

    /// For formats that are read from the end. A pipe is copied to a temporary file.
    pub fn into_file(mut self) -> Result<File> {
        if let Some(file) = self.file.take().filter(|_| !self.is_compressed) {
            return Ok(file);
        }
        let name = self.name.clone();
        let mut copy = tempfile::tempfile()
            .map_err(|cause| Error::io("create a file in", &std::env::temp_dir(), cause))?;
        io::copy(&mut self.into_read(), &mut copy).map_err(|cause| read_error(&name, cause))?;
        Ok(copy)
    }

    /// A file that gives these bytes once it is unpacked.
    pub(super) fn into_packed_file(mut self) -> Result<File> {
        self.file.take().map_or_else(|| self.into_file(), Ok)
    }

    pub(super) fn into_read(self) -> impl Read + Send {
        Cursor::new(self.pending).chain(self.stream)
    }

    pub fn is_parquet(&self) -> bool {
        // The byte after the signature begins Thrift's first field, and is not text.
        matches!(self.pending[..], [b'P', b'A', b'R', b'1', 0x15, ..])
    }

    pub fn is_zip(&self) -> bool {
        matches!(self.pending[..], [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..])
    }

    pub fn is_tar(&self) -> bool {
        let signature = self.pending.get(TAR_SIGNATURE_AT..).unwrap_or_default();
        signature.starts_with(b"ustar\0") || signature.starts_with(b"ustar  \0")
    }

    /// Names the common files that would otherwise be taken for text in some legacy encoding.
    pub fn refuse_binary(&self) -> Result<()> {
        const UNPACK: &str = "unpack it first";
        const NOT_TEXT: &str = "give a file of text";
        let (kind, remedy) = match self.pending[..] {
            _ if self.is_zip() => {
                ("a ZIP archive or an office document", "unpack it, or save it as CSV or text")
            }
            _ if self.is_tar() => ("a tar archive", UNPACK),
            _ if Compression::of(&self.pending).is_some() => {
                ("compressed several times over", UNPACK)
            }
            [0xd0, 0xcf, 0x11, 0xe0, ..] => (
                "an office document that is old (.xls, .doc) or has a password",
                "save it as .xlsx, CSV or text",
            ),
            [b'7', b'z', 0xbc, 0xaf, ..] => ("a 7z archive", UNPACK),
            [b'R', b'a', b'r', b'!', 0x1a, ..] => ("a RAR archive", UNPACK),
            [0x04, 0x22, 0x4d, 0x18, ..] => ("compressed with LZ4", UNPACK),
            [0x5d, 0, 0, _, _, 0xff, 0xff, ..] | [b'L', b'Z', b'I', b'P', 1, ..] => {
                ("compressed with lzma or lzip", UNPACK)
            }
            [0x1f, 0x9d, ..] => ("compressed with compress (.Z)", UNPACK),
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..] => {
                ("an Arrow file", "save it as Parquet or JSON Lines")
            }
            _ if self.pending.starts_with(b"SQLite format 3\0") => {
                ("an SQLite database", "export the table as CSV")
            }
            [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, 0xff, ..] => ("an image", NOT_TEXT),
            [b'%', b'P', b'D', b'F', b'-', ..] => ("a PDF document", "extract its text first"),
            [0xde, 0x12, 0x04, 0x95, ..] => ("a compiled gettext catalogue", "use its .po file"),
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => ("UTF-32", "save it as UTF-8"),
            _ if self.is_parquet() => ("a Parquet file", "run vertere corpus convert on it first"),
            _ => return Ok(()),
        };
        Err(Error::new(format!("cannot read {} as text: it is {kind}", self.name)).remedy(remedy))
    }
}

fn stdin_is_file() -> bool {
    std::fs::metadata("/dev/stdin").is_ok_and(|found| found.is_file())
}

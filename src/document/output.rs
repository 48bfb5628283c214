//! Where translations go.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::partial::{Partial, Position};
use crate::files::link_target;
use crate::{Error, Result};

pub enum Output {
    Standard,
    /// A device or a named pipe, which renaming would replace.
    Special(File, PathBuf),
    File {
        partial: Partial,
        is_compressed: bool,
    },
}

impl Output {
    pub fn open(path: &Path) -> Result<Self> {
        if is_standard_output(path) {
            return Ok(Self::Standard);
        }
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            let file = File::create(path).map_err(|cause| Error::io("write", path, cause))?;
            return Ok(Self::Special(file, path.to_owned()));
        }
        let is_compressed = path.extension().is_some_and(|extension| extension == "gz");
        Ok(Self::File { partial: Partial::open(&link_target(path))?, is_compressed })
    }

    /// Writes the translations that take the job to `position`, and counts their bytes in it.
    pub fn write(&mut self, text: String, position: &mut Position) -> Result<()> {
        match self {
            Self::Standard => {
                let mut stdout = io::stdout().lock();
                stdout
                    .write_all(text.as_bytes())
                    .and_then(|()| stdout.flush())
                    .map_err(Error::stdout)
            }
            Self::Special(file, path) => {
                file.write_all(text.as_bytes()).map_err(|cause| Error::io("write", path, cause))
            }
            Self::File { partial, is_compressed } => {
                let bytes =
                    if *is_compressed { gzip(&text).map_err(Error::new)? } else { text.into() };
                position.output_bytes += bytes.len() as u64;
                partial.append(&bytes, *position)
            }
        }
    }

    pub fn finish(self) -> Result<()> {
        match self {
            Self::File { partial, .. } => partial.finish(),
            Self::Standard | Self::Special(..) => Ok(()),
        }
    }
}

/// Refuses an output that is the input under any name. `-` is a standard stream on either side.
pub fn refuse_overwriting(input: &Path, output: &Path) -> Result<()> {
    let written = if is_standard_output(output) {
        vec![PathBuf::from("/dev/stdout")]
    } else {
        Partial::paths(&link_target(output)).into_iter().chain([output.to_owned()]).collect()
    };
    if written.iter().any(|path| crate::files::is_same(as_device(input), path)) {
        return Err(Error::usage("the output would overwrite the input: they are the same file")
            .remedy("name another file with --output"));
    }
    Ok(())
}

/// An input path that the file system can be asked about.
pub fn as_device(input: &Path) -> &Path {
    if input == Path::new("-") { Path::new("/dev/stdin") } else { input }
}

pub fn is_standard_output(path: &Path) -> bool {
    ["-", "/dev/stdout"].into_iter().any(|name| path == Path::new(name))
}

/// Members of a gzip file may follow each other, so each window is one.
pub fn gzip(text: impl AsRef<[u8]>) -> io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(text.as_ref())?;
    encoder.finish()
}

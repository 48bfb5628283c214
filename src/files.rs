//! Writing files so that a crash or a full disk leaves the old content or the new, never a mix.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// Writes `bytes` beside `path`, then renames them into place.
pub fn write(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |file| file.write_all(bytes.as_ref()))
}

/// As [`write`], for content that is produced piece by piece.
pub fn write_with(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<()> {
    // Renaming over a device or a pipe would replace it.
    let is_special = fs::metadata(path).is_ok_and(|found| !found.is_file());
    let draft = if is_special { path.to_owned() } else { with_suffix(path, ".partial") };
    let written = File::create(&draft).and_then(|file| {
        let mut file = BufWriter::new(file);
        fill(&mut file)?;
        file.flush()?;
        if is_special {
            return Ok(());
        }
        file.get_ref().sync_all()?;
        fs::rename(&draft, path)
    });
    written.map_err(|cause| {
        if !is_special {
            let _ = fs::remove_file(&draft);
        }
        Error::io("write", path, cause)
    })
}

pub fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(|cause| Error::io("create the folder", path, cause))
}

/// `hyp.de` and `.partial` give `hyp.de.partial`.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

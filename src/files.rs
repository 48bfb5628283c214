//! Writing files so that a crash or a full disk leaves the old content or the new, never a mix.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Deserialize;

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
    let mut draft = Draft::create(path)?;
    fill(&mut draft.file).map_err(|cause| Error::io("write", path, cause))?;
    draft.keep()
}

/// A file being written beside its path. Unless it is kept, it is removed.
pub struct Draft {
    file: BufWriter<File>,
    path: PathBuf,
    partial: Option<PathBuf>,
}

impl Draft {
    pub fn create(path: &Path) -> Result<Self> {
        // Renaming over a device or a pipe would replace it.
        let is_special = fs::metadata(path).is_ok_and(|found| !found.is_file());
        let path = &if is_special { path.to_owned() } else { link_target(path) };
        let partial = (!is_special).then(|| with_suffix(path, ".partial"));
        let file = File::create(partial.as_deref().unwrap_or(path))
            .map_err(|cause| Error::io("write", path, cause))?;
        Ok(Self { file: BufWriter::new(file), path: path.to_owned(), partial })
    }

    /// Renames the file into place.
    pub fn keep(mut self) -> Result<()> {
        let kept = self.file.flush().and_then(|()| {
            let Some(partial) = &self.partial else { return Ok(()) };
            self.file.get_ref().sync_all()?;
            replace(&self.path, partial)
        });
        kept.map(|()| self.partial = None).map_err(|cause| Error::io("write", &self.path, cause))
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(partial) = &self.partial {
            let _ = fs::remove_file(partial);
        }
    }
}

/// Renames `new` to `path`. It takes over the permissions of a file that is there.
pub fn replace(path: &Path, new: &Path) -> io::Result<()> {
    // Some file systems have no permissions, which is no reason to lose the content.
    let _ = fs::metadata(path).and_then(|old| fs::set_permissions(new, old.permissions()));
    fs::rename(new, path)
}

/// Renaming onto a symbolic link would replace the link.
pub fn link_target(path: &Path) -> PathBuf {
    path.canonicalize().ok().filter(|_| path.is_symlink()).unwrap_or_else(|| path.to_owned())
}

/// Whether both name one regular file, under whatever names.
pub fn is_same(first: &Path, second: &Path) -> bool {
    identity(first).is_some_and(|found| Some(found) == identity(second))
}

/// Fails if writing `output` would destroy one of `inputs`.
pub fn refuse_overwriting<'a>(
    inputs: impl IntoIterator<Item = &'a PathBuf>,
    output: &Path,
) -> Result<()> {
    if inputs.into_iter().any(|input| is_same(input, output)) {
        return Err(Error::usage(format!(
            "{} would be overwritten as it is read",
            output.display()
        ))
        .remedy("write the output somewhere else"));
    }
    Ok(())
}

/// As [`refuse_overwriting`], for writers that neither compress nor know standard output.
pub fn check_plain_output<'a>(
    inputs: impl IntoIterator<Item = &'a PathBuf>,
    output: &Path,
) -> Result<()> {
    if output == Path::new("-") || output.extension().is_some_and(|extension| extension == "gz") {
        return Err(Error::usage(format!("cannot write to {}", output.display()))
            .remedy("name a plain file: this output is not compressed or piped"));
    }
    refuse_overwriting(inputs, output)
}

#[cfg(unix)]
fn identity(path: &Path) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(path).ok().filter(fs::Metadata::is_file).map(|found| (found.dev(), found.ino()))
}

#[cfg(not(unix))]
fn identity(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok().filter(|path| path.is_file())
}

pub fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(|cause| Error::io("create the folder", path, cause))
}

/// Locks `file` until it is closed, however the process ends. False if another holds the lock.
/// Some network file systems have no locks at all, and work must go on there.
pub fn try_lock(file: &File) -> bool {
    !matches!(file.try_lock(), Err(TryLockError::WouldBlock))
}

/// Creates `folder`, and keeps other runs out of it until the file is closed.
pub fn lock_folder(folder: &Path) -> Result<File> {
    let path = folder.join(".lock");
    let file = create_folder(folder)
        .and_then(|()| File::create(&path).map_err(|cause| Error::io("write", &path, cause)))
        .map_err(|error| error.remedy("or name another folder with --out"))?;
    if !try_lock(&file) {
        return Err(Error::new(format!("{} is in use by another vertere", folder.display()))
            .remedy("wait for it to end, or choose another --out"));
    }
    Ok(file)
}

/// `hyp.de` and `.partial` give `hyp.de.partial`.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Reads a setting that names one file or a list of files.
pub fn one_or_more<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<PathBuf>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a file's name, or a list of them")]
    enum Files {
        One(PathBuf),
        More(Vec<PathBuf>),
    }
    Ok(match Files::deserialize(deserializer)? {
        Files::One(file) => vec![file],
        Files::More(files) => files,
    })
}

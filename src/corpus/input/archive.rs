//! ZIP and tar archives. Each file in one is read as a stream, and several can be read side by
//! side. Nothing is ever written under a name that an archive gives.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use zip::CompressionMethod;

use super::compression::Compression;
use super::{Bytes, read_error};
use crate::{Error, Result};

const MOST_MEMBERS: usize = 1 << 20;
const MEMBERS_SHOWN: usize = 30;

pub struct Archive {
    pub name: String,
    /// Its files, without folders and links.
    members: Vec<Member>,
    file: Arc<Mutex<File>>,
}

pub struct Member {
    /// With `/` between folders.
    pub name: String,
    /// In a tar, this counts from the start of the unpacked stream.
    start: u64,
    stored_bytes: u64,
    zip: Option<ZipDetails>,
}

struct ZipDetails {
    method: CompressionMethod,
    checksum: u32,
    is_encrypted: bool,
}

impl Archive {
    /// Lists the files. For a tar, that takes a pass over all of it.
    pub fn open(bytes: Bytes) -> Result<Self> {
        let (name, is_zip) = (bytes.name.clone(), bytes.is_zip());
        let file = if is_zip { bytes.into_file()? } else { bytes.into_packed_file()? };
        let mut archive = Self { name, members: Vec::new(), file: Arc::new(Mutex::new(file)) };
        archive.members = if is_zip {
            archive.list_zip().map_err(|cause| archive.damaged("ZIP", cause))?
        } else {
            list_tar(archive.unpacked()?).map_err(|cause| archive.damaged("tar", cause))?
        };
        Ok(archive)
    }

    pub fn member(&self, name: &str) -> Option<&Member> {
        // A tar that was added to has the newer copy last.
        self.members.iter().rfind(|member| member.name == name)
    }

    pub fn is_workbook(&self) -> bool {
        self.member("xl/workbook.xml").is_some()
    }

    /// The files that may be text of a corpus. Fails for a document that is a ZIP file inside.
    pub fn texts(&self) -> Result<Vec<&Member>> {
        let documents = [
            ("xl/workbook.xml", "an Excel workbook"),
            ("xl/workbook.bin", "a binary Excel workbook (.xlsb)"),
            ("word/document.xml", "a Word document"),
            ("ppt/presentation.xml", "a PowerPoint presentation"),
            ("META-INF/container.xml", "an EPUB book"),
            ("META-INF/manifest.xml", "an OpenDocument file (.ods, .odt)"),
        ];
        if let Some((_, kind)) = documents.iter().find(|(part, _)| self.member(part).is_some()) {
            return Err(Error::new(format!("cannot read {} as text: it is {kind}", self.name))
                .remedy("save it as CSV or text"));
        }
        let mut texts: Vec<_> = self.members.iter().filter(|it| !is_paperwork(&it.name)).collect();
        // OPUS puts the sentence alignment, `X.de-en.xml`, beside `X.de-en.de`.
        let stem = |member: &Member| member.name.rsplit_once('.').map(|(stem, _)| stem.to_owned());
        let is_xml = |member: &Member| member.name.ends_with(".xml");
        let stems: rustc_hash::FxHashSet<_> =
            texts.iter().filter(|it| !is_xml(it)).map(|it| stem(it)).collect();
        texts.retain(|member| !(is_xml(member) && stems.contains(&stem(member))));
        Ok(texts)
    }

    /// The bytes of `member`, unpacked once more if it is compressed itself.
    pub fn read(&self, member: &Member) -> Result<Bytes> {
        let name = format!("{}/{}", self.name, member.name);
        let failed = |cause| read_error(&name, cause);
        let Some(ZipDetails { method, checksum, is_encrypted }) = member.zip else {
            let mut stream = self.unpacked()?;
            io::copy(&mut stream.by_ref().take(member.start), &mut io::sink()).map_err(failed)?;
            return Bytes::new(name, stream.take(member.stored_bytes), false);
        };
        let unreadable = |cause| {
            Error::new(format!("cannot read {name}: {cause}")).remedy("unpack the archive first")
        };
        if is_encrypted {
            return Err(unreadable("it has a password"));
        }
        let stored = self.read_from(member.start).take(member.stored_bytes);
        let stream: Box<dyn Read + Send> = match method {
            CompressionMethod::STORE => Box::new(stored),
            CompressionMethod::DEFLATE => Box::new(flate2::read::DeflateDecoder::new(stored)),
            CompressionMethod::BZIP2 => Compression::Bzip2.unpack(stored).map_err(failed)?,
            CompressionMethod::ZSTD => Compression::Zstd.unpack(stored).map_err(failed)?,
            CompressionMethod::XZ => Compression::Xz.unpack(stored).map_err(failed)?,
            _ => {
                return Err(unreadable("it is packed by a rare method, such as Deflate64 or LZMA"));
            }
        };
        Bytes::new(name, Checked { stream: flate2::CrcReader::new(stream), checksum }, false)
    }

    /// An error that lists `offered`, and says how to choose among them.
    pub fn refusal(&self, cause: &str, offered: &[&Member]) -> Error {
        let mut error = Error::new(format!("{} {cause}", self.name));
        for member in offered.iter().take(MEMBERS_SHOWN) {
            error = error.remedy(format_args!("it holds {}", member.name));
        }
        if offered.len() > MEMBERS_SHOWN {
            error = error.remedy(format_args!("and {} more", offered.len() - MEMBERS_SHOWN));
        }
        match offered.first() {
            Some(first) => {
                error.remedy(format_args!("name a file in it, as in {}/{}", self.name, first.name))
            }
            None => error.remedy("check that it is the right archive"),
        }
    }

    fn read_from(&self, position: u64) -> SharedFile {
        SharedFile { file: self.file.clone(), position }
    }

    fn unpacked(&self) -> Result<impl Read + Send + use<>> {
        Ok(Bytes::new(self.name.clone(), self.read_from(0), false)?.into_read())
    }

    fn list_zip(&self) -> io::Result<Vec<Member>> {
        let file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let mut zip = zip::ZipArchive::new(BufReader::new(&*file))?;
        let mut members = Vec::new();
        for index in 0..zip.len() {
            let entry = zip.by_index_raw(index)?;
            if entry.is_file() {
                let details = ZipDetails {
                    method: entry.compression(),
                    checksum: entry.crc32(),
                    is_encrypted: entry.encrypted(),
                };
                members.push(Member {
                    name: tidy(&entry.name()?),
                    start: entry.data_start().ok_or(io::ErrorKind::InvalidData)?,
                    stored_bytes: entry.compressed_size(),
                    zip: Some(details),
                });
            }
        }
        Ok(members)
    }

    fn damaged(&self, kind: &str, cause: io::Error) -> Error {
        let cause = tidy(&cause.to_string());
        Error::new(format!("cannot read {} as a {kind} archive: {cause}", self.name))
            .remedy("the file is damaged or cut short: copy or download it again")
    }
}

fn list_tar(stream: impl Read) -> io::Result<Vec<Member>> {
    let (mut tar, mut members) = (tar::Archive::new(stream), Vec::new());
    for entry in tar.entries()? {
        let entry = entry?;
        if members.len() == MOST_MEMBERS {
            return Err(io::Error::other(format!("it has over {MOST_MEMBERS} files")));
        }
        if entry.header().entry_type().is_file() {
            members.push(Member {
                name: tidy(&String::from_utf8_lossy(&entry.path_bytes())),
                start: entry.raw_file_position(),
                stored_bytes: entry.size(),
                zip: None,
            });
        }
    }
    // The checksum of the compression comes last.
    io::copy(&mut tar.into_inner(), &mut io::sink())?;
    Ok(members)
}

/// A name that can be typed and printed.
fn tidy(name: &str) -> String {
    let name = name.replace('\\', "/").replace(char::is_control, "?");
    name.trim_start_matches("./").trim_start_matches('/').to_owned()
}

/// What comes with a corpus and is not its text.
fn is_paperwork(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    let (first, last) = (name.split(['.', '-', '_']).next(), name.rsplit('.').next());
    let papers = ["readme", "license", "licence", "copying", "copyright", "citation", "changelog"];
    name.starts_with('.')
        || path.starts_with("__MACOSX/")
        || first.is_some_and(|word| papers.contains(&word))
        || last.is_some_and(|word| ["ids", "scores", "md", "pdf", "bib", "md5"].contains(&word))
}

/// `bytes`, or if they are an archive, the one text in it.
pub fn only_file(bytes: Bytes) -> Result<Bytes> {
    if !(bytes.is_zip() || bytes.is_tar()) {
        return Ok(bytes);
    }
    let archive = Archive::open(bytes)?;
    match archive.texts()?[..] {
        [only] => archive.read(only),
        ref texts => Err(archive.refusal("does not hold just one text", texts)),
    }
}

/// For `dev.tgz/dev/news.de`, the file `dev.tgz` and the rest.
pub fn split_path(path: &Path) -> Option<(&Path, String)> {
    let outer = path.ancestors().skip(1).find(|outer| outer.is_file())?;
    Some((outer, tidy(&path.strip_prefix(outer).ok()?.to_string_lossy())))
}

/// The file or the sheet that `path` names inside `outer`.
pub fn open_inside(mut outer: Bytes, path: &str) -> Result<Bytes> {
    if !(outer.is_zip() || outer.is_tar()) {
        let name = outer.name;
        return Err(Error::new(format!(
            "cannot read {name}/{path}: {name} is no folder or archive"
        ))
        .remedy("check the spelling of the path"));
    }
    if [".xlsx", ".xlsm"].iter().any(|suffix| outer.name.to_lowercase().ends_with(suffix)) {
        outer.sheet = Some(path.to_owned());
        return Ok(outer);
    }
    let archive = Archive::open(outer)?;
    if let Some(member) = archive.member(path) {
        return archive.read(member);
    }
    for (at, _) in path.match_indices('/') {
        if let Some(inner) = archive.member(&path[..at]) {
            return open_inside(archive.read(inner)?, &path[at + 1..]);
        }
    }
    Err(archive.refusal(&format!("has no file {path}"), &archive.texts()?))
}

/// One reader's place in a file that others read too.
struct SharedFile {
    file: Arc<Mutex<File>>,
    position: u64,
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.position))?;
        let count = file.read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

/// Fails at the end of a stream whose CRC-32 is not `checksum`.
struct Checked {
    stream: flate2::CrcReader<Box<dyn Read + Send>>,
    checksum: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        if count == 0 && !buffer.is_empty() && self.stream.crc().sum() != self.checksum {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "its checksum is wrong"));
        }
        Ok(count)
    }
}

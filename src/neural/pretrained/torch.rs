//! `pytorch_model.bin`: a pickle that describes the tensors, and the storages that they view.
//! Since PyTorch 1.6 these are entries of a ZIP file; before, they followed each other.
//!
//! The pickle is only parsed, by candle. Nothing in it is run.

use std::collections::HashMap;
use std::io::Cursor;
use std::path::Path;

use candle_core::pickle::{Object, Stack, TensorInfo};

use super::tensors::{Matrix, Named};
use crate::error::catch_panic;
use crate::neural::mapped::MappedFile;

/// A pickle of the number that marks the older form.
const OLDER_MAGIC: &[u8] = b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19.";

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;
/// By [`TensorInfo::path`].
type Storages<'a> = HashMap<String, &'a [u8]>;

pub fn tensors(file: &MappedFile) -> Result<Named, String> {
    let parse = || match file.strip_prefix(OLDER_MAGIC) {
        Some(rest) => parse_older(file, rest),
        None => parse_zip(file),
    };
    let (infos, storages) =
        catch_panic(parse).ok_or("its pickle is malformed")?.map_err(|cause| cause.to_string())?;
    let named = infos.into_iter().map(|TensorInfo { name, dtype, layout, path, .. }| {
        // candle gives this offset in bytes.
        let storage = storages.get(&path).and_then(|all| all.get(layout.start_offset()..));
        let storage = storage.ok_or_else(|| format!("the numbers of {name} are missing"))?;
        Ok((name, Matrix::new(layout.dims(), layout.stride(), dtype, file, storage)))
    });
    named.collect()
}

fn parse_zip(file: &MappedFile) -> Outcome<(Vec<TensorInfo>, Storages<'_>)> {
    let (mut archive, mut entries) = (zip::ZipArchive::new(Cursor::new(&**file))?, Storages::new());
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index)?;
        let name = entry.name()?;
        if entry.compression() != zip::CompressionMethod::Stored {
            return Err(format!("{name} is compressed, which PyTorch never does").into());
        }
        let start = entry.data_start().ok_or("an entry has no place")? as usize;
        let bytes = file.get(start..).and_then(|rest| rest.get(..entry.size() as usize));
        let bytes = bytes.ok_or("an entry lies outside it")?;
        let mut checksum = flate2::Crc::new();
        file.scan(bytes, |piece| checksum.update(piece));
        file.release();
        // PyTorch can be told to write no checksums.
        if entry.crc32() != 0 && checksum.sum() != entry.crc32() {
            return Err(format!("the checksum of {name} is wrong").into());
        }
        // All entries are in one folder, whose name varies.
        entries.extend(name.split_once('/').map(|(_, inner)| (inner.to_owned(), bytes)));
    }
    let mut pickle = *entries.get("data.pkl").ok_or("it has no data.pkl")?;
    Ok((describe(unpickle(&mut pickle)?)?, entries))
}

fn parse_older<'a>(
    file: &MappedFile,
    mut rest: &'a [u8],
) -> Outcome<(Vec<TensorInfo>, Storages<'a>)> {
    let (_version, _machine) = (unpickle(&mut rest)?, unpickle(&mut rest)?);
    let infos = describe(unpickle(&mut rest)?)?;
    let Object::List(keys) = unpickle(&mut rest)? else {
        return Err("it lists no storages".into());
    };
    let mut storages = Storages::new();
    for key in keys {
        let path = format!("data/{}", key.unicode().map_err(|_| "a storage has no name")?);
        let user = infos.iter().find(|info| info.path == path).ok_or("a storage has no tensor")?;
        let (count, after) = rest.split_first_chunk().ok_or("a storage is missing")?;
        let size = (u64::from_le_bytes(*count) as usize).saturating_mul(user.dtype.size_in_bytes());
        let (bytes, after) = after.split_at_checked(size).ok_or("a storage ends early")?;
        storages.insert(path, bytes);
        file.release();
        rest = after;
    }
    Ok((infos, storages))
}

fn unpickle(bytes: &mut &[u8]) -> Outcome<Object> {
    let mut stack = Stack::empty();
    stack
        .read_loop(bytes)
        .and_then(|()| stack.finalize())
        .map_err(|_| "a pickle is unreadable".into())
}

fn describe(state: Object) -> Outcome<Vec<TensorInfo>> {
    let mut infos = Vec::new();
    for (name, tensor) in state.dict().map_err(|_| "it holds no dictionary of tensors")? {
        let info = tensor.into_tensor_info(name, Path::new("data"));
        infos.extend(info.map_err(|_| "a tensor is of an unknown kind")?);
    }
    Ok(infos)
}

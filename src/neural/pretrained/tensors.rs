//! The tensors of a model's weights file, or of its shards, read in place.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Component, Path, PathBuf};

use candle_core::DType;
use safetensors::SafeTensors;
use serde::Deserialize;

use super::torch;
use crate::model_folder::{self, TORCH_WEIGHTS_FILE, WEIGHTS_FILE, damaged};
use crate::neural::mapped::MappedFile;
pub use crate::neural::mapped::Matrix;
use crate::{Error, Result};

/// Follows the name of a weights file, to name the list of its shards.
const INDEX_SUFFIX: &str = ".index.json";

/// `None` for those that are no matrix of floats.
pub type Named = Vec<(String, Option<Matrix>)>;

pub struct Tensors {
    /// The weights file, or the index of its shards.
    pub path: PathBuf,
    /// Names have no `model.` in front.
    by_name: HashMap<String, Option<Matrix>>,
}

#[derive(Deserialize)]
struct Index {
    /// From each tensor to the file that holds it.
    weight_map: BTreeMap<String, String>,
}

impl Tensors {
    pub fn open(folder: &Path) -> Result<Self> {
        for whole in [WEIGHTS_FILE, TORCH_WEIGHTS_FILE] {
            let (index, is_torch) = (format!("{whole}{INDEX_SUFFIX}"), whole == TORCH_WEIGHTS_FILE);
            let (path, named) = if folder.join(whole).exists() {
                (folder.join(whole), read_file(&folder.join(whole), is_torch)?)
            } else if let Some(listed) = model_folder::read_json_if_present(folder, &index)? {
                (folder.join(&index), read_shards(&folder.join(&index), &listed, is_torch)?)
            } else {
                continue;
            };
            let by_name = named.into_iter().map(|(name, matrix)| (short(&name).to_owned(), matrix));
            return Ok(Self { path, by_name: by_name.collect() });
        }
        let folder = folder.display();
        Err(Error::new(format!("{folder} has no {WEIGHTS_FILE} or {TORCH_WEIGHTS_FILE}")).remedy(
            "add one of them, whole or in shards with their index: weights for other libraries \
             are not read",
        ))
    }

    pub fn get(&self, name: &str) -> Result<Option<Matrix>> {
        let unreadable = || damaged(&self.path, format!("{name} is no matrix of f32, f16 or bf16"));
        self.by_name.get(short(name)).map(|found| found.clone().ok_or_else(unreadable)).transpose()
    }

    /// The first of `names` that the file has. It must be of the given shape.
    pub fn first_of(&self, names: &[&str], shape: [usize; 2]) -> Result<Matrix> {
        let is_present = |name: &&&str| self.by_name.contains_key(short(name));
        let name = names.iter().find(is_present).unwrap_or(&names[0]);
        let cause = match self.get(name)? {
            Some(found) if found.shape == shape => return Ok(found),
            Some(found) => format!("{name} is {:?}, not {shape:?}", found.shape),
            None => format!("it has no {name}"),
        };
        Err(damaged(&self.path, format!("it does not match config.json: {cause}")))
    }
}

fn short(name: &str) -> &str {
    name.strip_prefix("model.").unwrap_or(name)
}

fn read_shards(path: &Path, index: &Index, is_torch: bool) -> Result<Named> {
    let mut all = Named::new();
    for shard in index.weight_map.values().collect::<BTreeSet<_>>() {
        let is_inside = |part| matches!(part, Component::Normal(_));
        if shard.is_empty() || !Path::new(shard).components().all(is_inside) {
            return Err(damaged(path, format!("the shard {shard:?} is not inside its folder")));
        }
        let file = path.with_file_name(shard);
        if !file.is_file() {
            return Err(damaged(path, format!("its shard {shard} is missing")));
        }
        let mut found: HashMap<_, _> = read_file(&file, is_torch)?.into_iter().collect();
        for (name, _) in index.weight_map.iter().filter(|&(_, holder)| holder == shard) {
            let absent = || damaged(&file, format!("it has no {name}, which its index lists"));
            all.push(found.remove_entry(name).ok_or_else(absent)?);
        }
    }
    Ok(all)
}

fn read_file(path: &Path, is_torch: bool) -> Result<Named> {
    let file = MappedFile::open(path)?;
    let named = if is_torch { torch::tensors(&file) } else { from_safetensors(&file) };
    file.release();
    named.map_err(|cause| damaged(path, format!("it is cut short or garbled ({cause})")))
}

fn from_safetensors(file: &MappedFile) -> Result<Named, String> {
    let tensors = SafeTensors::deserialize(file).map_err(|cause| cause.to_string())?;
    let named = tensors.tensors().into_iter().map(|(name, view)| {
        let shape = view.shape();
        let strides: Vec<usize> = shape.iter().skip(1).copied().chain([1]).collect();
        let dtype = DType::try_from(view.dtype()).ok();
        (name, dtype.and_then(|dtype| Matrix::new(shape, &strides, dtype, file, view.data())))
    });
    Ok(named.collect())
}

#[cfg(test)]
mod tests {
    use candle_core::{Device, Tensor};
    use serde_json::json;

    use super::*;

    /// Two shards, and an index that says `second` for the later one.
    fn sharded(second: &str) -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        for (file, name, first) in
            [("one.safetensors", "model.a", 0.0), ("two.safetensors", "b", 6.0)]
        {
            let matrix = Tensor::arange(first, first + 6f32, &Device::Cpu).unwrap();
            matrix
                .reshape((2, 3))
                .unwrap()
                .save_safetensors(name, folder.path().join(file))
                .unwrap();
        }
        let index = json!({"weight_map": {"model.a": "one.safetensors", "b": second}});
        std::fs::write(folder.path().join("model.safetensors.index.json"), index.to_string())
            .unwrap();
        folder
    }

    #[test]
    fn shards_are_read_as_one_file() {
        let folder = sharded("two.safetensors");
        let (tensors, mut row) = (Tensors::open(folder.path()).unwrap(), [0.0; 3]);
        for (name, expected) in [("a", 3.0), ("model.a", 3.0), ("b", 9.0), ("model.b", 9.0)] {
            tensors.first_of(&["absent", name], [2, 3]).unwrap().read_row(1, &mut row);
            assert_eq!(row, [expected, expected + 1.0, expected + 2.0], "{name}");
        }
        assert!(tensors.get("absent").unwrap().is_none());
    }

    #[test]
    fn a_wrong_index_is_refused() {
        for (second, cause) in [
            ("../two.safetensors", "not inside its folder"),
            ("/two.safetensors", "not inside its folder"),
            ("", "not inside its folder"),
            ("three.safetensors", "three.safetensors is missing"),
            ("one.safetensors", "it has no b"),
        ] {
            let error = Tensors::open(sharded(second).path()).err().unwrap().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}

//! Parquet, with the sides as columns or as the fields of a `translation` column. Only those
//! two columns are read, a batch at a time.

use std::fmt::Display;
use std::fs::File;

use parquet::basic::Type;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{ByteArrayType, DataType};
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::Next;
use super::columns::Columns;
use crate::corpus::{Pair, ReadOptions};
use crate::error::catch_panic;
use crate::{Error, Result};

const BATCH_ROWS: usize = 4096;

type Fallible<T> = std::result::Result<T, Box<dyn std::error::Error>>;

pub fn pairs(name: String, file: File, options: &ReadOptions) -> Result<Next> {
    let reader =
        guarded(|| Ok(SerializedFileReader::new(file)?)).map_err(|cause| damaged(&name, cause))?;
    let leaves = reader.metadata().file_metadata().schema_descr().columns();
    let mut texts: Vec<_> = (0..leaves.len())
        .filter(|&at| leaves[at].physical_type() == Type::BYTE_ARRAY)
        .filter(|&at| leaves[at].max_rep_level() == 0)
        .collect();
    let is_nested = |at: &usize| leaves[*at].path().string().starts_with("translation.");
    if texts.iter().any(is_nested) {
        texts.retain(is_nested);
    }
    let names: Vec<_> = texts.iter().map(|&at| leaves[at].name().to_owned()).collect();
    let chosen = Columns { file: &name, names: &names, rows: &[] }
        .choose(options.chosen_langs()?.as_ref())?;
    let mut sides = chosen.map(|at| Column {
        leaf: texts[at],
        level_of_value: leaves[texts[at]].max_def_level(),
        next_group: 0,
        values: None,
        batch: Vec::new().into_iter(),
    });
    Ok(Box::new(move || {
        let [source, target] = sides.each_mut().map(|side| guarded(|| side.read(&reader)));
        match (source, target) {
            (Ok(Some(source)), Ok(Some(target))) => Ok(Some(Pair { source, target })),
            (Ok(None), Ok(None)) => Ok(None),
            (Err(cause), _) | (_, Err(cause)) => Err(damaged(&name, cause)),
            _ => Err(damaged(&name, "its columns differ in length")),
        }
    }))
}

struct Column {
    leaf: usize,
    /// A lower definition level marks a null.
    level_of_value: i16,
    next_group: usize,
    values: Option<ColumnReaderImpl<ByteArrayType>>,
    batch: std::vec::IntoIter<String>,
}

impl Column {
    fn read(&mut self, file: &SerializedFileReader<File>) -> Fallible<Option<String>> {
        while self.batch.len() == 0 {
            if self.values.is_none() {
                if self.next_group == file.num_row_groups() {
                    return Ok(None);
                }
                let reader = file.get_row_group(self.next_group)?.get_column_reader(self.leaf)?;
                self.values = ByteArrayType::get_column_reader(reader);
                self.next_group += 1;
            }
            self.batch = self.read_batch()?.into_iter();
        }
        Ok(self.batch.next())
    }

    fn read_batch(&mut self) -> Fallible<Vec<String>> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        let reader = self.values.as_mut().ok_or("a column changes its type")?;
        let (rows, ..) = reader.read_records(BATCH_ROWS, Some(&mut levels), None, &mut values)?;
        if rows == 0 {
            self.values = None;
        }
        let mut values = values.iter();
        let cell = |row| {
            if levels.get(row).is_some_and(|&level| level < self.level_of_value) {
                return Ok(String::new());
            }
            Ok(values.next().ok_or("a value is missing")?.as_utf8()?.to_owned())
        };
        (0..rows).map(cell).collect()
    }
}

fn guarded<T>(work: impl FnOnce() -> Fallible<T>) -> Fallible<T> {
    catch_panic(work).ok_or("it is damaged")?
}

fn damaged(name: &str, cause: impl Display) -> Error {
    Error::new(format!("cannot read {name} as Parquet: {cause}"))
        .remedy("copy or download it again; Brotli compression is not supported")
}

//! JSON Lines, flat or as `{"translation": {...}}`, and one JSON array of such records.

use serde_json::{Map, Value};

use super::columns::Columns;
use super::{Next, SAMPLE_ROWS};
use crate::corpus::input::{Lines, Text, error_at};
use crate::corpus::{Pair, ReadOptions};
use crate::{Error, Result};

/// The fields of an object, and its line or its place in the array.
type Record = (Map<String, Value>, usize);

pub fn line_pairs(mut lines: Lines, options: &ReadOptions) -> Result<Next> {
    let name = lines.name().to_owned();
    let records = std::iter::from_fn(move || {
        let line = lines.find(|line| !line.as_ref().is_ok_and(|line| line.trim().is_empty()))?;
        Some(line.and_then(|line| {
            match serde_json::from_str(&line) {
                Ok(object) => Ok((fields(object), lines.number())),
                Err(cause) => Err(lines
                    .error(format_args!("this is not a JSON object (column {})", cause.column()))
                    .remedy("JSON Lines has one whole object on each line")),
            }
        }))
    });
    pairs(name, "line", records, options)
}

pub fn array_pairs(mut text: Text, options: &ReadOptions) -> Result<Next> {
    let name = text.name().to_owned();
    let objects: Vec<Map<_, _>> = serde_json::from_str(&text.read_all()?).map_err(|cause| {
        error_at(&name, cause.line(), format_args!("this is not a JSON array of objects: {cause}"))
    })?;
    pairs(name, "record", objects.into_iter().map(fields).zip(1..).map(Ok), options)
}

fn fields(mut object: Map<String, Value>) -> Map<String, Value> {
    match object.get_mut("translation") {
        Some(Value::Object(inner)) => std::mem::take(inner),
        _ => object,
    }
}

fn pairs(
    name: String,
    unit: &'static str,
    mut records: impl Iterator<Item = Result<Record>> + Send + 'static,
    options: &ReadOptions,
) -> Result<Next> {
    let sample = records.by_ref().take(SAMPLE_ROWS).collect::<Result<Vec<_>>>()?;
    if sample.is_empty() {
        return Ok(Box::new(|| Ok(None)));
    }
    let mut names = Vec::new();
    let mut seen = rustc_hash::FxHashSet::default();
    for (key, value) in sample.iter().flat_map(|(record, _)| record) {
        if value.is_string() && seen.insert(key) {
            names.push(key.clone());
        }
    }
    let cells = |(record, _): &Record| {
        let cell = |key| record.get(key).and_then(Value::as_str).unwrap_or_default().to_owned();
        names.iter().map(cell).collect()
    };
    let rows: Vec<_> = sample.iter().map(cells).collect();
    let columns = Columns { file: &name, names: &names, rows: &rows };
    let [source, target] =
        columns.choose(options.chosen_langs()?.as_ref())?.map(|column| names[column].clone());
    let mut records = sample.into_iter().map(Ok).chain(records);
    Ok(Box::new(move || {
        let Some((mut record, number)) = records.next().transpose()? else { return Ok(None) };
        let mut side = |key: &String| match record.get_mut(key).map(Value::take) {
            Some(Value::String(text)) => Ok(text),
            Some(Value::Null) => Ok(String::new()),
            Some(Value::Number(number)) => Ok(number.to_string()),
            _ => Err(Error::new(format!("{name}, {unit} {number}: there is no text for {key:?}"))
                .remedy("give each record both fields; null stands for an empty side")),
        };
        Ok(Some(Pair::new(side(&source)?, side(&target)?)))
    }))
}

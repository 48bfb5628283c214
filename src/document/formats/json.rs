//! JSON and JSON Lines: every string that is a value, or only those of the chosen fields.
//!
//! serde_json checks the syntax and reads each string. It does not say where a string stands, so
//! a walk over the brackets and quotes of the valid text finds that.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::de::IgnoredAny;

use super::OTHER_FORMAT;
use crate::corpus::input::error_at;
use crate::document::segment::{MOST_DEPTH, Segment, Skeleton};
use crate::document::source::Source;
use crate::{Error, Result};

const FIELDS_LISTED: usize = 12;

struct Value {
    /// With its quotes.
    range: Range<usize>,
    /// The keys that lead to it. Arrays add none.
    keys: Vec<String>,
}

pub fn read(skeleton: &mut Skeleton, columns: &[String]) -> Result<()> {
    let source = skeleton.source;
    let mut values = serde_json::Deserializer::from_str(&source.text).into_iter::<IgnoredAny>();
    values.try_for_each(|value| value.map(drop)).map_err(|cause| {
        let error = error_at(&source.name, cause.line(), format_args!("this is not JSON: {cause}"));
        error.remedy(format_args!("mend it, or {OTHER_FORMAT}"))
    })?;
    let mut values = strings(source)?;
    if columns.is_empty() {
        let is_extension = is_of_browser_extension(source, &values);
        values.retain(|Value { keys, .. }| {
            // Flutter's ARB files describe `key` under `@key`.
            let is_about_messages =
                keys.first().is_some_and(|key| key.starts_with('@') || key == "$schema");
            !is_about_messages && (!is_extension || keys[1] == "message")
        });
    } else {
        let fields: BTreeSet<_> = values.iter().map(|value| value.keys.join(".")).collect();
        if let Some(missing) = columns.iter().find(|column| !fields.contains(*column)) {
            let fields: Vec<_> = fields.into_iter().take(FIELDS_LISTED).collect();
            return Err(Error::usage(format!("{} has no text in a field {missing}", source.name))
                .remedy(format_args!("--column can be: {}", fields.join(", "))));
        }
        values.retain(|value| columns.contains(&value.keys.join(".")));
    }
    for Value { range, .. } in values {
        let segment = Segment::of_text(range.clone(), unquote(source, range)?);
        skeleton.replace_escaped(segment, |text| serde_json::Value::from(text).to_string());
    }
    Ok(())
}

/// There, all but `message` is for the translator or the browser.
fn is_of_browser_extension(source: &Source, values: &[Value]) -> bool {
    let is = |value: &Value, names: &[&str]| {
        value.keys.get(1).is_some_and(|key| names.contains(&key.as_str()))
    };
    values.iter().all(|value| is(value, &["message", "description", "placeholders"]))
        && values.iter().any(|value| is(value, &["message"]))
        && (source.name.ends_with("messages.json")
            || values.iter().any(|value| is(value, &["placeholders"])))
}

fn strings(source: &Source) -> Result<Vec<Value>> {
    let (bytes, mut values) = (source.text.as_bytes(), Vec::new());
    // For each open object or array, the key that was read last in it.
    let (mut keys, mut at) = (Vec::<Option<String>>::new(), 0);
    while let Some(&byte) = bytes.get(at) {
        let start = at;
        at += 1;
        match byte {
            b'{' | b'[' if keys.len() == MOST_DEPTH => {
                return Err(source.too_deep(start, "objects and arrays", MOST_DEPTH));
            }
            b'{' | b'[' => keys.push(None),
            b'}' | b']' => drop(keys.pop()),
            b'"' => {
                while bytes[at] != b'"' {
                    at += if bytes[at] == b'\\' { 2 } else { 1 };
                }
                at += 1;
                match keys.last_mut().filter(|_| bytes[at..].trim_ascii_start().starts_with(b":")) {
                    Some(key) => *key = Some(unquote(source, start..at)?),
                    None => values.push(Value {
                        range: start..at,
                        keys: keys.iter().flatten().cloned().collect(),
                    }),
                }
            }
            _ => {}
        }
    }
    Ok(values)
}

fn unquote(source: &Source, range: Range<usize>) -> Result<String> {
    serde_json::from_str(&source.text[range.clone()]).map_err(|_| {
        (source.error(range.start, "a string holds half of a surrogate pair"))
            .remedy("remove that \\u escape, or add its other half")
    })
}

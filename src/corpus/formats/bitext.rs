//! `source ||| target`, as fast_align and cdec read it.

use crate::Result;
use crate::corpus::{Lines, Pair};

pub const SEPARATOR: &str = "|||";

pub fn pairs(mut lines: Lines, keep_blank_rows: bool) -> impl FnMut() -> Result<Option<Pair>> {
    let finder = memchr::memmem::Finder::new(SEPARATOR);
    move || {
        while let Some(line) = lines.next().transpose()? {
            let mut separators = finder.find_iter(line.as_bytes());
            let fault = match (separators.next(), separators.next()) {
                (Some(at), None) => {
                    let (source, target) = (&line[..at], &line[at + SEPARATOR.len()..]);
                    return Ok(Some(Pair::new(source.trim_ascii(), target.trim_ascii())));
                }
                (None, _) if line.trim().is_empty() && keep_blank_rows => {
                    return Ok(Some(Pair::new("", "")));
                }
                (None, _) if line.trim().is_empty() => continue,
                (None, _) => "there is no ||| between a source and a target",
                _ => "there is more than one |||",
            };
            return Err(lines
                .error(fault)
                .remedy("mend that line, or give the sides as two files"));
        }
        Ok(None)
    }
}

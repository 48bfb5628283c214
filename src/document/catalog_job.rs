//! Translating what is missing in a PO or XLIFF file.

use std::io::{self, Write};

use super::Job;
use super::catalog::Catalog;
use super::output::{gzip, is_standard_output};
use crate::events::{self, Progress, counted};
use crate::files::Draft;
use crate::pipeline::{Repairs, translate_with_repairs};
use crate::{Error, Result};

const LINES_PER_STEP: usize = 500;

pub fn fill(job: &Job, catalog: &Catalog) -> Result<()> {
    if job.json {
        return Err(Error::usage("--json and --n-best are for plain text, not for PO or XLIFF"));
    }
    // Opened first, so that a wrong path is found before the work is done.
    let to_file = !is_standard_output(&job.output);
    let draft = to_file.then(|| Draft::create(&job.output)).transpose()?;
    let mut repairs = Repairs::default();
    let filled = catalog.fill(&mut |lines| translate(job, lines, &mut repairs))?;
    match draft {
        Some(mut draft) => {
            let is_compressed = job.output.extension().is_some_and(|extension| extension == "gz");
            let bytes = if is_compressed { gzip(&filled.bytes) } else { Ok(filled.bytes) };
            let written = bytes.and_then(|bytes| draft.write_all(&bytes));
            written.map_err(|cause| Error::io("write", &job.output, cause))?;
            draft.keep()?;
        }
        None => {
            let mut stdout = io::stdout().lock();
            stdout.write_all(&filled.bytes).and_then(|()| stdout.flush()).map_err(Error::stdout)?;
        }
    }
    warn_of(repairs);
    events::note(format_args!("filled {}, marked for review", counted(filled.entries, "message")));
    Ok(())
}

fn translate(job: &Job, lines: &[String], repairs: &mut Repairs) -> Result<Vec<String>> {
    let progress = Progress::new("translating", Some(lines.len() as u64));
    let mut texts = Vec::new();
    for step in lines.chunks(LINES_PER_STEP) {
        let step: Vec<_> = step.iter().map(String::as_str).collect();
        for mut line in translate_with_repairs(job.translator, &step, &job.options)? {
            *repairs += line.repairs;
            texts.push(line.hypotheses.swap_remove(0).text);
        }
        progress.advance(step.len() as u64, "lines");
    }
    Ok(texts)
}

fn warn_of(repairs: Repairs) {
    for (count, noun, fate) in [
        (repairs.too_long, "sentence", "had to be cut, being too long for the model"),
        (repairs.reached_limit, "translation", "reached the limit that --max-length-ratio sets"),
        (repairs.untranslated, "sentence", "got no translation, and stayed as in the source"),
        (repairs.unknown_script, "line", "stayed as in the source, in a script new to the model"),
        (repairs.appended, "placeholder", "found no place, and went to the end of the sentence"),
        (repairs.wrong_numbers, "sentence", "may have a wrong number, currency or unit"),
        (repairs.missing_terms, "glossary term", "did not reach the translation"),
    ] {
        if count > 0 {
            events::warn(format_args!("{} {fate}", counted(count, noun)));
        }
    }
}

//! Two files, in which line n of one translates line n of the other.

use std::path::Path;

use crate::corpus::{Lines, Pair, unequal_lines};
use crate::{Result, events};

pub fn pairs(mut sources: Lines, mut targets: Lines) -> impl FnMut() -> Result<Option<Pair>> {
    move || match (sources.next().transpose()?, targets.next().transpose()?) {
        (Some(source), Some(target)) => Ok(Some(Pair { source, target })),
        (None, None) => Ok(None),
        (Some(extra), None) | (None, Some(extra)) => {
            finish(&mut sources, &mut targets, extra).map(|()| None)
        }
    }
}

/// One side has ended. Blank lines at the end of the other shift nothing, so they are let pass.
fn finish(sources: &mut Lines, targets: &mut Lines, first_extra: String) -> Result<()> {
    let mut only_blanks = first_extra.trim().is_empty();
    for line in sources.by_ref().chain(targets.by_ref()) {
        only_blanks &= line?.trim().is_empty();
    }
    let [first, second] = [sources, targets].map(|side| (Path::new(side.name()), side.given()));
    if only_blanks {
        let longer = if first.1 > second.1 { first.0 } else { second.0 };
        warn_of_blank_end(longer.display(), first.1.abs_diff(second.1));
        return Ok(());
    }
    Err(unequal_lines(first, second).remedy(format_args!(
        "to pair up unaligned text, run: vertere corpus align-sentences {} {}",
        first.0.display(),
        second.0.display()
    )))
}

pub fn warn_of_blank_end(file: impl std::fmt::Display, surplus: usize) {
    let blanks = events::counted(surplus, "blank line");
    events::warn(format_args!("{file} ends in {blanks} with no counterpart"));
}

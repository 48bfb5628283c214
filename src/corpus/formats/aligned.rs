//! Two files, in which line n of one translates line n of the other.

use std::path::Path;

use crate::corpus::{Lines, Pair, unequal_lines};
use crate::{Error, Result};

pub fn pairs(mut sources: Lines, mut targets: Lines) -> impl FnMut() -> Result<Option<Pair>> {
    move || match (sources.next().transpose()?, targets.next().transpose()?) {
        (Some(source), Some(target)) => Ok(Some(Pair { source, target })),
        (None, None) => Ok(None),
        _ => Err(mismatch(&mut sources, &mut targets)?),
    }
}

fn mismatch(sources: &mut Lines, targets: &mut Lines) -> Result<Error> {
    sources.by_ref().chain(targets.by_ref()).try_for_each(|line| line.map(drop))?;
    let [first, second] = [sources, targets].map(|side| (Path::new(side.name()), side.number()));
    Ok(unequal_lines(first, second).remedy(format_args!(
        "to pair up unaligned text, run: vertere corpus align-sentences {} {}",
        first.0.display(),
        second.0.display()
    )))
}

use super::{Conversion, Destination};
use crate::{Result, events};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    corpus: Conversion,
    #[command(flatten)]
    destination: Destination,
}

pub fn run(args: Args) -> Result<()> {
    let mut writer = args.corpus.writer(&args.destination.output)?;
    let mut written = 0;
    for pair in args.corpus.pairs()? {
        writer.write(&pair?)?;
        written += 1;
    }
    writer.finish()?;
    events::note(format_args!("wrote {}", events::counted(written, "pair")));
    Ok(())
}

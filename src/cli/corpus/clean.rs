use std::path::PathBuf;

use super::{Conversion, Destination};
use crate::corpus::clean::{Cleaner, Reason, Rules};
use crate::{Result, corpus, events, files};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    corpus: Conversion,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    rules: Rules,
    /// Drop pairs that share a sentence with these files, such as a test set
    #[arg(long, value_name = "FILE", num_args = 1..)]
    exclude: Vec<PathBuf>,
    /// Also write the counts to this file, as JSON
    #[arg(long, value_name = "FILE")]
    counts: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    let mut cleaner = Cleaner::new(args.rules)?;
    for file in &args.exclude {
        corpus::for_each_sentence(file, &args.corpus.read, |sentence| cleaner.exclude(sentence))?;
    }
    let mut writer = args.corpus.writer(&args.destination.output)?;
    let (mut read, mut dropped) = (0, [0_usize; Reason::ALL.len()]);
    for pair in args.corpus.pairs()? {
        let pair = pair?;
        read += 1;
        match cleaner.judge(&pair) {
            Some(reason) => dropped[reason as usize] += 1,
            None => writer.write(&pair)?,
        }
    }
    writer.finish()?;
    let kept = read - dropped.iter().sum::<usize>();
    events::note(format_args!("kept {kept} of {}, and dropped:", events::counted(read, "pair")));
    let mut counts = serde_json::json!({"read": read, "kept": kept});
    for (reason, key, description) in Reason::ALL {
        events::note(format_args!("{:>10} {description}", dropped[reason as usize]));
        counts["dropped"][key] = dropped[reason as usize].into();
    }
    args.counts.map_or(Ok(()), |path| files::write(&path, format!("{counts:#}\n")))
}

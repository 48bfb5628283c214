use std::path::PathBuf;

use super::Conversion;
use crate::corpus::OutputFormat;
use crate::corpus::split::{Ranked, Size};
use crate::{Error, Result, events, files};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    corpus: Conversion,
    /// The folder for the parts, which are called train, valid and test
    #[arg(short, long, alias = "output", value_name = "DIR")]
    out: PathBuf,
    /// The size of the validation part: pairs, or a share such as 5%
    #[arg(long, value_name = "SIZE", default_value = "1000")]
    valid: Size,
    /// The size of the test part
    #[arg(long, value_name = "SIZE", default_value = "1000")]
    test: Size,
    /// Another seed gives another split
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Replace files of those names
    #[arg(long)]
    overwrite: bool,
}

/// The test part is chosen first, so that the size of the validation part does not change it.
const PARTS: [&str; 3] = ["test", "valid", "train"];

pub fn run(args: Args) -> Result<()> {
    let pairs = args.corpus.pairs()?;
    let mut paths = PARTS.iter().flat_map(|part| args.paths(part));
    if let Some(path) = paths.find(|path| path.exists() && !args.overwrite) {
        return Err(Error::new(format!("{} exists already", path.display()))
            .remedy("choose another --out, or pass --overwrite"));
    }
    files::create_folder(&args.out)?;
    let writers = PARTS.iter().map(|part| args.corpus.writer(&args.paths(part)));
    let mut writers = writers.collect::<Result<Vec<_>>>()?;
    let mut counts = [0; PARTS.len()];
    Ranked::read(pairs, args.seed, &args.out)?.deal(&[args.test, args.valid], |part, pair| {
        let part = part.unwrap_or(PARTS.len() - 1);
        counts[part] += 1;
        writers[part].write(&pair)
    })?;
    for ((writer, part), count) in writers.into_iter().zip(PARTS).zip(counts).rev() {
        writer.finish()?;
        let paths: Vec<_> = args.paths(part).iter().map(|p| p.display().to_string()).collect();
        events::note(format_args!("{}: {}", paths.join(" "), events::counted(count, "pair")));
    }
    Ok(())
}

impl Args {
    /// Two files stay two, unless a format is asked for.
    fn paths(&self, part: &str) -> Vec<PathBuf> {
        let extensions = match (self.corpus.to, self.corpus.files.len()) {
            (None, 2) => self.corpus.languages().unwrap_or(["src", "tgt"].map(String::from)).into(),
            (format, _) => vec![format.unwrap_or(OutputFormat::Tsv).extension().to_owned()],
        };
        extensions.iter().map(|extension| self.out.join(format!("{part}.{extension}"))).collect()
    }
}

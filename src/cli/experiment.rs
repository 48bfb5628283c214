//! `vertere experiment`

use std::io::Write;
use std::path::{Path, PathBuf};

use super::compute::Compute;
use crate::experiment::{self, Plan, REPORT_FILE};
use crate::{Error, Result};

#[derive(clap::Args)]
pub struct Args {
    /// A TOML file that names a corpus and lists the systems [default: a quick start on synthetic text]
    config: Option<PathBuf>,
    /// The folder for the models, the translations and the report [default: runs/NAME-OF-CONFIG]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    pub compute: Compute,
}

pub fn run(args: Args) -> Result<()> {
    let plan = args.config.as_deref().map_or_else(Plan::quick_start, Plan::from_file)?;
    let name = args.config.as_deref().and_then(Path::file_stem).unwrap_or("quick-start".as_ref());
    let out = args.out.unwrap_or_else(|| Path::new("runs").join(name));
    let report = experiment::run(&plan, &out, &args.compute.open_device()?)?;
    let printed = format!("{}\nReport: {}\n", report.text(), out.join(REPORT_FILE).display());
    std::io::stdout().write_all(printed.as_bytes()).map_err(Error::stdout)
}

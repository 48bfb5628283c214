//! `vertere train`

use std::path::PathBuf;

use candle_core::Device;

use super::compute::Compute;
use crate::corpus::ReadOptions;
use crate::model_folder::Arch;
use crate::neural::train::Team;
use crate::ops::ranks;
use crate::run::{self, Config, Earlier};
use crate::{Error, Result};

#[derive(clap::Args)]
pub struct Args {
    /// A TOML file of settings; flags override it. What neither sets is fitted to the corpus
    config: Option<PathBuf>,
    /// The folder for the model, the checkpoint and the log
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The kind of system [default: transformer]
    #[arg(long)]
    arch: Option<Arch>,
    /// Two line-aligned files, or one that holds both sides
    #[arg(long, num_args = 1..=2, value_name = "FILE", action = clap::ArgAction::Set)]
    train: Option<Vec<PathBuf>>,
    /// The validation corpus [default: a part held out of the training corpus]
    #[arg(long, num_args = 1..=2, value_name = "FILE", action = clap::ArgAction::Set)]
    valid: Option<Vec<PathBuf>>,
    /// A budget of time, to which the learning rate fits itself
    #[arg(long, value_name = "M", value_parser = positive)]
    max_minutes: Option<f64>,
    /// A budget of updates
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    max_steps: Option<u64>,
    /// Decides the starting weights, the data order and dropout [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Any key of the config, as in --set rnn.attention=none
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Go on with the run in --out, from its last checkpoint
    #[arg(long)]
    resume: bool,
    /// Replace the run in --out
    #[arg(long, conflicts_with = "resume")]
    overwrite: bool,
    /// Start from this neural model's weights and vocabulary
    #[arg(long, value_name = "MODEL")]
    init: Option<PathBuf>,
    #[command(flatten)]
    read: ReadOptions,
    #[command(flatten)]
    compute: Compute,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&minutes: &f64| minutes > 0.0).ok_or("expected a number above 0")
}

pub fn run(args: Args) -> Result<()> {
    let Some(ranks) = ranks::join()? else { return train_on(&args, &args.compute.start()?) };
    let device = args.compute.start_in_turn(ranks.local_rank());
    Team::work(ranks, device, |device| train_on(&args, device))
}

fn train_on(args: &Args, device: &Device) -> Result<()> {
    let mut config = args.config.as_deref().map(Config::from_file).transpose()?.unwrap_or_default();
    // JSON, since it can say that a flag was not given.
    let flags = serde_json::json!({
        "arch": args.arch,
        "seed": args.seed,
        "init": serde_json::to_value(&args.init).map_err(Error::usage)?,
        "data.train": serde_json::to_value(&args.train).map_err(Error::usage)?,
        "data.valid": serde_json::to_value(&args.valid).map_err(Error::usage)?,
        "train.max_minutes": args.max_minutes,
        "train.max_steps": args.max_steps,
    });
    for (key, value) in
        flags.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null())
    {
        config.set(key, value, "the command line")?;
    }
    let read = toml::Value::try_from(&args.read).map_err(Error::usage)?;
    config.merge(toml::Table::from_iter([("data".to_owned(), read)]), "the command line")?;
    args.set.iter().try_for_each(|assignment| config.assign(assignment))?;

    let earlier = match (args.resume, args.overwrite) {
        (true, _) => Earlier::Resume,
        (_, true) => Earlier::Overwrite,
        _ => Earlier::Refuse,
    };
    run::train(&config, &args.out, earlier, device).map(drop)
}

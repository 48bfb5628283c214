//! `vertere export`

use std::path::PathBuf;

use crate::model_folder::{Arch, ModelFolder};
use crate::{Error, Result, console, phrase};

#[derive(clap::Args)]
pub struct Args {
    /// A model folder, or the --out folder of a run
    #[arg(long)]
    model: PathBuf,
    /// What to write
    #[arg(long, value_enum)]
    format: Format,
    /// The folder or file to write
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A folder with the phrase-table, reordering-table and lm.arpa of a phrase-based model
    Moses,
    /// The n-gram language model of a phrase-based model, as one ARPA file
    Arpa,
}

pub fn run(Args { model, format, out }: Args) -> Result<()> {
    let folder = ModelFolder::open(&model)?;
    if folder.arch != Arch::Phrase {
        return Err(Error::usage(format!("{} is a neural model", model.display()))
            .remedy("this format is for models that were trained with --arch phrase"));
    }
    let is_model_file = out.canonicalize().is_ok_and(|out| {
        let is_inside = out.parent() == folder.path.canonicalize().ok().as_deref();
        is_inside && out.extension().is_some_and(|kind| kind == "bin" || kind == "json")
    });
    if is_model_file {
        return Err(Error::usage(format!(
            "--out would overwrite {}, a part of the model",
            out.display()
        ))
        .remedy("give the export a name of its own"));
    }
    let model = phrase::Model::load(&folder)?;
    match format {
        Format::Moses => model.export_moses(&out)?,
        Format::Arpa => model.export_arpa(&out)?,
    }
    console::note(format_args!("wrote {}", out.display()));
    Ok(())
}

//! `vertere doctor`

use std::io::Write;

use candle_core::Device;

use super::compute::Compute;
use super::translate::count;
use crate::neural::train::{TIMED_STEPS, TrialModel};
use crate::ops::{self, Backend, Isa, Precision, speed};
use crate::{Error, Result};

#[derive(clap::Args)]
pub struct Args {
    /// Add what a bug report needs: versions, and the speed of training this Transformer, op by op
    #[arg(long, value_name = "SIZE", num_args = 0..=1, default_missing_value = "base")]
    report: Option<TrialModel>,
    /// Target tokens in a step of the report [default: 8192 on a GPU, 512 on the CPU]
    #[arg(long, value_name = "N", value_parser = count(1 << 20), requires = "report")]
    batch_tokens: Option<usize>,
    #[command(flatten)]
    pub compute: Compute,
}

fn print(line: String) -> Result<()> {
    writeln!(std::io::stdout(), "{line}").map_err(Error::stdout)
}

pub fn run(args: Args) -> Result<()> {
    let with = |is_on: bool| if is_on { "with" } else { "without" };
    print(format!(
        "vertere {} for {} {}, {} CUDA and {} MPI",
        env!("CARGO_PKG_VERSION"),
        std::env::consts::ARCH,
        std::env::consts::OS,
        with(cfg!(feature = "cuda")),
        with(cfg!(feature = "mpi")),
    ))?;
    let sets: Vec<_> = Isa::supported().map(Isa::name).collect();
    print(format!("instruction sets of the CPU: {}", sets.join(", ")))?;
    if args.report.is_some() {
        ops::library_versions().into_iter().try_for_each(print)?;
    }

    let (device, mut differing) = (args.compute.open_device()?, 0);
    for precision in
        [Precision::F32, Precision::Tf32, Precision::Bf16, Precision::F16, Precision::Int16]
    {
        let backend = Backend::unchecked(&device, precision)?;
        if backend.precision() == precision {
            differing += show_kernels(backend)?;
        }
    }
    if let Some(model) = args.report {
        show_training(model, args.batch_tokens, &device)?;
    }
    if differing > 0 {
        return Err(Error::new("some kernels differ from their references")
            .remedy("please report this, with the output of: vertere doctor --report"));
    }
    Ok(())
}

/// Gives how many differ.
fn show_kernels(backend: Backend) -> Result<usize> {
    print(format!("\n{backend}"))?;
    let kernels = ops::compare_kernels(backend)?;
    for kernel in &kernels {
        let verdict = if kernel.agrees() { "ok" } else { "DIFFERS" };
        let (name, finding, tolerance) = (kernel.name, kernel.finding(), kernel.tolerance);
        print(format!("  {name:<20} {verdict:<8} {finding} (at most {tolerance:.0e})"))?;
    }
    let (size, rate) = (speed::SIZE, speed::product_rate(backend)? / 1e9);
    print(format!(
        "  a linear layer of {size} by {size} on {size} rows runs at {rate:.0} GFLOP/s"
    ))?;
    Ok(kernels.iter().filter(|kernel| !kernel.agrees()).count())
}

fn show_training(model: TrialModel, tokens: Option<usize>, device: &Device) -> Result<()> {
    // The default of training.
    let backend = Backend::unchecked(device, Precision::Int16)?;
    print(format!("\ntraining Transformer {} on {backend}", format!("{model:?}").to_lowercase()))?;
    let trial = model.run(backend, tokens.unwrap_or(if device.is_cpu() { 512 } else { 8192 }))?;
    let seconds = trial.step.as_secs_f64();
    print(format!(
        "  {:.1}M parameters, {} target tokens: {:.1} ms a step, {:.0} tokens/s (the mean of {TIMED_STEPS})",
        trial.parameters as f64 / 1e6,
        trial.target_tokens,
        1e3 * seconds,
        trial.target_tokens as f64 / seconds,
    ))?;
    if !trial.ops.is_empty() {
        print("  op by op, forward and backward, with a wait around each:".to_owned())?;
    }
    let line = |(name, time): (&str, std::time::Duration)| {
        print(format!("  {name:<20} {:>8.2} ms", 1e3 * time.as_secs_f64()))
    };
    trial.ops.into_iter().try_for_each(line)
}

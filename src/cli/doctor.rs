//! `vertere doctor`

use std::io::Write;

use super::compute::Compute;
use crate::ops::{self, Backend, Isa, Precision, speed};
use crate::{Error, Result};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub compute: Compute,
}

pub fn run(args: Args) -> Result<()> {
    let print = |line: String| writeln!(std::io::stdout(), "{line}").map_err(Error::stdout);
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

    let (device, mut differing) = (args.compute.open_device()?, 0);
    for precision in [Precision::F32, Precision::Tf32, Precision::Bf16] {
        let backend = Backend::unchecked(&device, precision)?;
        if backend.precision() != precision {
            continue;
        }
        print(format!("\n{backend}"))?;
        for kernel in ops::compare_kernels(backend)? {
            let verdict = if kernel.agrees() { "ok" } else { "DIFFERS" };
            let (name, finding, tolerance) = (kernel.name, kernel.finding(), kernel.tolerance);
            print(format!("  {name:<20} {verdict:<8} {finding} (at most {tolerance:.0e})"))?;
            differing += usize::from(!kernel.agrees());
        }
        let (size, rate) = (speed::SIZE, speed::product_rate(backend)? / 1e9);
        print(format!(
            "  a linear layer of {size} by {size} on {size} rows runs at {rate:.0} GFLOP/s"
        ))?;
    }
    if differing > 0 {
        return Err(Error::new("some kernels differ from their references")
            .remedy("please report this, with the output above"));
    }
    Ok(())
}

//! The flags of every command that computes.

use std::num::NonZeroUsize;

use candle_core::Device;

use crate::{Error, Result};

const MAX_THREADS: usize = 1024;

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Hardware")]
pub struct Compute {
    /// Where to compute: auto, cpu, cuda or cuda:N
    #[arg(long, default_value = "auto", value_parser = parse_device)]
    device: DeviceChoice,
    /// How many CPU threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

#[derive(Debug, Clone, Copy)]
enum DeviceChoice {
    Auto,
    Cpu,
    Cuda(usize),
}

fn parse_device(text: &str) -> Result<DeviceChoice, String> {
    match text {
        "auto" => Ok(DeviceChoice::Auto),
        "cpu" => Ok(DeviceChoice::Cpu),
        "cuda" => Ok(DeviceChoice::Cuda(0)),
        _ => (text.strip_prefix("cuda:").and_then(|index| index.parse().ok()))
            .map(DeviceChoice::Cuda)
            .ok_or_else(|| "expected auto, cpu, cuda or cuda:N".to_owned()),
    }
}

impl Compute {
    /// Sizes rayon's global pool, which all parallel code uses, and opens the device.
    pub fn start(&self) -> Result<Device> {
        let threads = self.threads.map_or(0, NonZeroUsize::get);
        if threads > MAX_THREADS {
            return Err(Error::usage(format!("--threads is {threads}; the most is {MAX_THREADS}")));
        }
        (rayon::ThreadPoolBuilder::new().num_threads(threads).build_global())
            .map_err(|cause| Error::new(format!("cannot start the threads: {cause}")))?;
        match self.device {
            DeviceChoice::Auto | DeviceChoice::Cpu => Ok(Device::Cpu),
            DeviceChoice::Cuda(index) => Err(Error::usage(format!(
                "cannot use cuda:{index}: this build has no CUDA support"
            ))
            .remedy("pass --device cpu, or leave the flag out")),
        }
    }
}

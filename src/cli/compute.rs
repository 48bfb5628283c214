//! The flags of every command that computes.

use std::num::NonZeroUsize;

use candle_core::Device;

use crate::Result;
use crate::ops::DeviceChoice;

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Hardware")]
pub struct Compute {
    /// Where to compute: auto, cpu, cuda or cuda:N
    #[arg(long, default_value = "auto", value_parser = parse_device)]
    pub device: DeviceChoice,
    /// How many CPU threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

fn parse_device(text: &str) -> Result<DeviceChoice, String> {
    match text {
        "auto" => Ok(DeviceChoice::Auto),
        "cpu" => Ok(DeviceChoice::Cpu),
        "cuda" => Ok(DeviceChoice::Cuda(None)),
        _ => (text.strip_prefix("cuda:").and_then(|index| index.parse().ok()))
            .map(|index| DeviceChoice::Cuda(Some(index)))
            .ok_or_else(|| "expected auto, cpu, cuda or cuda:N".to_owned()),
    }
}

impl Compute {
    /// 0 for the default.
    pub fn threads(&self) -> usize {
        self.threads.map_or(0, NonZeroUsize::get)
    }

    pub fn open_device(&self) -> Result<Device> {
        self.device.open(0)
    }
}

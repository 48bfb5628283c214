//! Finds and opens the device that the user asked for, and moves values to and from it.

use candle_core::{Device, Tensor};

use crate::{Error, Result};

#[derive(Debug, Clone, Copy, Default)]
pub enum DeviceChoice {
    #[default]
    Auto,
    Cpu,
    /// With no number, the GPU that is this process's turn.
    Cuda(Option<usize>),
}

/// A vector of `values`. Unlike candle's own copies, this and [`values_of`] wait until a GPU has
/// finished, which CUDA does not promise by itself.
pub fn tensor_on(device: &Device, values: Vec<f32>) -> candle_core::Result<Tensor> {
    let count = values.len();
    let on_host = Tensor::from_vec(values, count, &Device::Cpu)?;
    let placed = on_host.to_device(device)?;
    device.synchronize().map(|()| placed)
}

/// The values of a contiguous f32 tensor on any device.
pub fn values_of(tensor: &Tensor) -> candle_core::Result<Vec<f32>> {
    #[cfg(feature = "cuda")]
    if let candle_core::DeviceLocation::Cuda { gpu_id } = tensor.device().location() {
        return super::cuda::Gpu::open(gpu_id).map_err(candle_core::Error::wrap)?.download(tensor);
    }
    tensor.flatten_all()?.to_vec1()
}

#[cfg(not(feature = "cuda"))]
impl DeviceChoice {
    pub fn open(self, _turn: usize) -> Result<Device> {
        let Self::Cuda(index) = self else { return Ok(Device::Cpu) };
        Err(Error::usage(format!(
            "cannot use cuda:{}: this build has no CUDA support",
            index.unwrap_or(0)
        ))
        .remedy("build it with: cargo install --locked --features cuda --path .")
        .remedy("or pass --device cpu, or leave the flag out"))
    }
}

#[cfg(feature = "cuda")]
impl DeviceChoice {
    /// `turn` counts the processes of this job that came before on this machine.
    pub fn open(self, turn: usize) -> Result<Device> {
        use super::cuda::Gpu;
        use crate::events::{counted, note};

        if matches!(self, Self::Cpu) {
            return Ok(Device::Cpu);
        }
        let index = match (self, Gpu::count()) {
            (Self::Auto, Err(cause)) => {
                note(format_args!("using the CPU: {cause}"));
                return Ok(Device::Cpu);
            }
            (_, Err(cause)) => {
                return Err(Error::new(format!("cannot use CUDA: {cause}"))
                    .remedy("check that nvidia-smi lists one, and that CUDA_VISIBLE_DEVICES does not hide it")
                    .remedy("or pass --device cpu"));
            }
            (Self::Cuda(Some(index)), Ok(count)) if index >= count => {
                let found = counted(count, "GPU");
                return Err(Error::usage(format!(
                    "cannot use cuda:{index}: the driver finds {found}"
                ))
                .remedy("they are numbered from 0"));
            }
            (Self::Cuda(Some(index)), _) => index,
            (_, Ok(count)) => turn % count,
        };
        let gpu = Gpu::open(index)?;
        note(format_args!("using {gpu}"));
        Ok(gpu.device.clone())
    }
}

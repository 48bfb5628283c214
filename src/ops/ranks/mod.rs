//! The processes of one `mpirun`, and the sums between them.

#[cfg(feature = "mpi")]
mod mpi;
#[cfg(all(feature = "mpi", feature = "cuda"))]
mod nccl;

use candle_core::Tensor;

use super::Backend;
use crate::Result;

/// Where Open MPI, MPICH and Slurm say how many processes they started.
const COUNT_VARIABLES: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"];

/// All the ranks call the methods that move data, in the same order, on the thread that joined.
pub trait Ranks {
    fn rank(&self) -> usize;

    fn count(&self) -> usize;

    /// Its rank among those on this machine.
    fn local_rank(&self) -> usize;

    /// Gives every rank the words of rank 0.
    fn broadcast(&self, words: &mut Vec<u32>);

    /// Gives every rank the sums over all of them.
    fn sum(&self, values: &mut [f32]);

    /// Prepares for [`Ranks::sum_tensor`] on this backend's device.
    fn connect(&self, backend: Backend) -> Result<()>;

    fn sum_tensor(&self, tensor: &mut Tensor) -> Result<()>;

    /// Ends every rank at once, since the others would wait for this one for ever.
    fn abort(&self) -> !;
}

/// None for a process that runs alone.
pub fn join() -> Result<Option<Box<dyn Ranks>>> {
    let count = |name| std::env::var(name).ok()?.parse::<usize>().ok();
    if COUNT_VARIABLES.into_iter().find_map(count).is_none_or(|count| count < 2) {
        return Ok(None);
    }
    #[cfg(feature = "mpi")]
    return mpi::World::join();
    #[cfg(not(feature = "mpi"))]
    {
        crate::events::warn(
            "this build has no MPI, so each process of the job trains alone; \
             to share one run among them, build with --features mpi",
        );
        Ok(None)
    }
}

//! Ranks over MPI. Its own error handler ends the job if a call fails.

use candle_core::Tensor;
use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::traits::{Communicator, CommunicatorCollectives, Root};

use super::Ranks;
use crate::ops::Backend;
use crate::ops::cpu::HostMut;
use crate::{Error, Result, events};

/// MPI counts in 32 bits, and a sum needs a second buffer.
const MOST_AT_ONCE: usize = 1 << 24;

pub struct World {
    #[cfg(feature = "cuda")]
    gpus: std::cell::OnceCell<super::nccl::Gpus>,
    local_rank: usize,
    /// Last, since dropping it ends MPI.
    universe: Universe,
}

impl World {
    pub fn join() -> Result<Option<Box<dyn Ranks>>> {
        let (universe, _) = mpi::initialize_with_threading(Threading::Funneled)
            .ok_or_else(|| Error::new("MPI was started already"))?;
        let all = universe.world();
        if all.size() == 1 {
            events::warn("MPI sees this process alone; under Slurm, try srun --mpi=pmix");
            return Ok(None);
        }
        let local_rank = all.split_shared(all.rank()).rank() as usize;
        Ok(Some(Box::new(Self {
            #[cfg(feature = "cuda")]
            gpus: Default::default(),
            local_rank,
            universe,
        })))
    }
}

impl Ranks for World {
    fn rank(&self) -> usize {
        self.universe.world().rank() as usize
    }

    fn count(&self) -> usize {
        self.universe.world().size() as usize
    }

    fn local_rank(&self) -> usize {
        self.local_rank
    }

    fn broadcast(&self, words: &mut Vec<u32>) {
        let (all, mut count) = (self.universe.world(), words.len() as u64);
        let leader = all.process_at_rank(0);
        leader.broadcast_into(&mut count);
        words.resize(count as usize, 0);
        words.chunks_mut(MOST_AT_ONCE).for_each(|part| leader.broadcast_into(part));
    }

    fn sum(&self, values: &mut [f32]) {
        for sums in values.chunks_mut(MOST_AT_ONCE) {
            let own = sums.to_vec();
            self.universe.world().all_reduce_into(&own[..], sums, SystemOperation::sum());
        }
    }

    #[cfg_attr(not(feature = "cuda"), expect(unused_variables))]
    fn connect(&self, backend: Backend) -> Result<()> {
        #[cfg(feature = "cuda")]
        if let Backend::Cuda(cuda) = backend {
            let gpus = super::nccl::Gpus::connect(cuda.gpu, self)?;
            self.gpus.get_or_init(|| gpus);
        }
        Ok(())
    }

    fn sum_tensor(&self, tensor: &mut Tensor) -> Result<()> {
        #[cfg(feature = "cuda")]
        if let Some(gpus) = self.gpus.get() {
            return Ok(tensor.inplace_op1(gpus)?);
        }
        self.sum(&mut HostMut::new(tensor)?);
        Ok(())
    }

    fn abort(&self) -> ! {
        self.universe.world().abort(1)
    }
}

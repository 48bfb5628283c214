//! Data-parallel training. Rank 0 runs the trainer as it would alone, and is the only one that
//! touches a file. The other ranks keep a copy of the weights and follow its orders, so all agree
//! on the batch, the learning rate and when to stop.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use candle_core::Device;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::TrainerSettings;
use super::checkpoint::Checkpoint;
use super::gradient::{Descent, Gradient};
use crate::cancellation::Deferred;
use crate::neural::models::{Architecture, Example, Shape, Vocabularies};
use crate::ops::ranks::Ranks;
use crate::ops::{self, Moments, Precision, Weights};
use crate::{Error, Result, events};

/// What rank 0 gets to write a checkpoint in, once it has found that the others are lost.
const TIME_TO_SAVE: Duration = Duration::from_secs(120);

#[derive(Serialize, Deserialize)]
enum Order {
    /// The weights and the optimizer's two moments come next.
    Start {
        shape: Shape,
        vocabularies: Vocabularies,
        settings: Box<TrainerSettings>,
        is_on_cpu: bool,
        is_f16: bool,
    },
    /// The batch comes next.
    Descend(Descent),
    Compare {
        checksum: u64,
    },
    Stop,
}

pub struct Team {
    pub ranks: Box<dyn Ranks>,
    /// Whether the others are in the middle of an order, and so cannot be told to stop.
    is_busy: Cell<bool>,
}

impl Team {
    /// Runs `lead` on rank 0, and follows its trainer on the others.
    pub fn work(
        ranks: Box<dyn Ranks>,
        device: Result<Device>,
        lead: impl FnOnce(&Device, &Rc<Self>) -> Result<()>,
    ) -> Result<()> {
        let team = Rc::new(Self { ranks, is_busy: Cell::new(false) });
        let rank = team.ranks.rank();
        let outcome = device.and_then(|device| match rank {
            0 => lead(&device, &team),
            _ => team.follow(&device),
        });
        match &outcome {
            Err(error) if rank > 0 || team.is_busy.get() || error.has_lost_ranks() => {
                team.abort(error)
            }
            _ if rank == 0 => team.give(&Order::Stop).unwrap_or_else(|error| team.abort(&error)),
            _ => {}
        }
        outcome
    }

    fn abort(&self, error: &Error) -> ! {
        let rank = self.ranks.rank();
        events::note(format_args!("error on rank {rank}: {error}"));
        if rank > 0 && error.has_lost_ranks() {
            // Rank 0 will find the same, and normally ends the job long before this is over.
            std::thread::sleep(self.ranks.timeout() + TIME_TO_SAVE);
        }
        self.ranks.abort()
    }

    pub(super) fn start(
        &self,
        architecture: &Architecture,
        settings: &TrainerSettings,
        state: &Checkpoint,
    ) -> Result<()> {
        let Architecture { shape, vocabularies, .. } = architecture.clone();
        let (backend, settings) = (state.weights.backend, Box::new(settings.clone()));
        events::note(format_args!("sharing each batch among {} ranks", self.ranks.count()));
        self.along_with(
            &Order::Start {
                shape,
                vocabularies,
                settings,
                is_on_cpu: backend.device().is_cpu(),
                is_f16: backend.precision() == Precision::F16,
            },
            || {
                for tensor in
                    [state.weights.values(), &state.optimizer.mean, &state.optimizer.square]
                {
                    self.ranks.broadcast(
                        &mut ops::values_of(tensor)?.into_iter().map(f32::to_bits).collect(),
                    )?;
                }
                self.ranks.connect(&state.weights)
            },
        )
    }

    /// Has the others take the step that `own` takes here.
    pub(super) fn descend<T>(
        &self,
        batch: &[Example],
        descent: &Descent,
        own: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.along_with(&Order::Descend(descent.clone()), || {
            self.ranks.broadcast(&mut to_words(batch))?;
            own()
        })
    }

    /// Says whether all the copies of the weights are still the same.
    pub(super) fn compare(&self, weights: &Weights) -> Result<()> {
        self.give(&Order::Compare { checksum: checksum(weights)? })?;
        match self.ranks.sum(0.0)? {
            0.0 => events::note(format_args!(
                "all {} ranks hold identical weights",
                self.ranks.count()
            )),
            count => events::warn(format_args!(
                "the weights of {count} ranks drifted from those of rank 0, which are the ones saved; \
                 give every rank the same hardware and --threads"
            )),
        }
        Ok(())
    }

    fn give(&self, order: &Order) -> Result<()> {
        let json = serde_json::to_string(order).map_err(Error::new)?;
        self.ranks.broadcast(&mut json.bytes().map(u32::from).collect())
    }

    fn along_with<T>(&self, order: &Order, own_part: impl FnOnce() -> Result<T>) -> Result<T> {
        self.give(order)?;
        self.is_busy.set(true);
        own_part().inspect(|_| self.is_busy.set(false))
    }

    fn receive(&self) -> Result<Vec<u32>> {
        let mut words = Vec::new();
        self.ranks.broadcast(&mut words).map(|()| words)
    }

    fn next_order(&self) -> Result<Order> {
        let json: Vec<u8> =
            self.ranks.await_broadcast()?.into_iter().map(|byte| byte as u8).collect();
        serde_json::from_slice(&json).map_err(|cause| {
            Error::new(format!("cannot understand rank 0: {cause}"))
                .remedy("run the same build on every machine")
        })
    }

    fn follow(self: &Rc<Self>, device: &Device) -> Result<()> {
        // A signal reaches every rank, and rank 0 needs the others to finish its step.
        let _signal = Deferred::begin();
        let Order::Start { shape, vocabularies, settings, is_on_cpu, is_f16 } =
            self.next_order()?
        else {
            return Ok(());
        };
        if is_on_cpu != device.is_cpu() {
            return Err(Error::new("some ranks have a GPU and some have none")
                .remedy("pass --device cuda to see why, or --device cpu"));
        }
        let architecture = Architecture::new(shape, vocabularies);
        let backend = super::backend(&settings, device)?.suited_to(&architecture.layout)?;
        // Only ranks in f16 repeat a step that overflows.
        if is_f16 != (backend.precision() == Precision::F16) {
            return Err(Error::new("some of the GPUs have bf16, and others take f16 in its place")
                .remedy("set train.precision to f16 or f32"));
        }
        let receive = || -> Result<_> {
            Ok(ops::tensor_on(device, self.receive()?.into_iter().map(f32::from_bits).collect())?)
        };
        let mut weights = Weights::new(architecture.layout.clone(), receive()?, backend);
        let mut optimizer = Moments { mean: receive()?, square: receive()? };
        self.ranks.connect(&weights)?;
        let mut gradient = Gradient::new(&weights, &settings, Some(self.clone()))?;
        loop {
            match self.next_order()? {
                Order::Descend(descent) => {
                    let batch = from_words(&self.receive()?);
                    gradient.descend(
                        (&architecture, &mut weights, &mut optimizer),
                        &batch,
                        &descent,
                    )?;
                }
                Order::Compare { checksum: leaders } => {
                    self.ranks.sum(f32::from(checksum(&weights)? != leaders))?;
                }
                Order::Start { .. } | Order::Stop => return Ok(()),
            }
        }
    }
}

fn checksum(weights: &Weights) -> Result<u64> {
    Ok(xxh3_64(bytemuck::cast_slice(&ops::values_of(weights.values())?)))
}

/// Each example's place, its weight, its two lengths and its tokens.
fn to_words(batch: &[Example]) -> Vec<u32> {
    let words = |Example { source, target, place, weight }: &Example| {
        let head = [*place as u32, weight.to_bits(), source.len() as u32, target.len() as u32];
        [&head, &source[..], target].concat()
    };
    batch.iter().flat_map(words).collect()
}

fn from_words(mut words: &[u32]) -> Vec<Example> {
    let mut batch = Vec::new();
    while let [place, weight, source_length, target_length, rest @ ..] = words {
        let (source, rest) = rest.split_at(*source_length as usize);
        let (target, rest) = rest.split_at(*target_length as usize);
        batch.push(Example {
            source: source.to_vec(),
            target: target.to_vec(),
            place: (*place).into(),
            weight: f32::from_bits(*weight),
        });
        words = rest;
    }
    batch
}

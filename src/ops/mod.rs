//! Fused tensor operations. Models are written once, forward only, as calls on a [`Graph`].
//!
//! Each op has a folder: `mod.rs` says what it computes, `reference.rs` computes that in plain
//! candle under candle's autograd, `cpu.rs` has the fast forward and backward pass,
//! and `cuda.rs` launches those of `kernels.cuh`. Tests hold the fast passes to the reference, and
//! the reference to finite differences.
//!
//! Every activation is a matrix with one row a token. Sentences lie end to end, unpadded.
#![allow(unsafe_code)]

mod additive;
mod arrange;
mod attention;
mod cell;
mod embedding;
mod gate;
mod linear;
mod loss;
mod norm;
mod optimizer;
mod top_k;

mod allocator;
mod backend;
mod compare;
mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
mod device;
mod dropout;
mod graph;
mod layout;
mod lora;
mod loss_scale;
mod product;
pub mod ranks;
mod sample;
pub mod speed;
mod tape;
#[cfg(test)]
pub mod testing;
mod weights;

pub use allocator::keep_freed_memory;
pub use arrange::NO_ROW;
pub use attention::{Attention, Buckets, Columns, History, RelativeBias, Scoring, Span};
pub use backend::Backend;
pub use cell::CellKind;
#[cfg(feature = "cuda")]
use compare::Kernel;
pub use compare::compare_kernels;
pub use cpu::{Isa, Precision};
pub use device::{DeviceChoice, library_versions, release_memory, tensor_on, values_of};
pub use dropout::{Dropout, DropoutKeys, Mask, hash};
pub use embedding::{Embedding, Sinusoids, sinusoid_table};
pub use gate::Activation;
pub use graph::Graph;
pub use layout::{Init, Layout, Param};
pub use linear::Linear;
pub use loss::{Objective, WordSample};
pub use norm::Norm;
pub use optimizer::{Method, Moments, Update, blend, sum_gradients};
pub use top_k::Prediction;
pub use weights::{Source, Weights, gather};

//! Loading any model, and running a whole file or stream through it.

mod catalog;
mod format;
mod job;
mod load;
mod output;
mod partial;
mod warnings;
mod windows;

pub use job::Job;
pub use load::{load, load_neural};
pub use output::refuse_overwriting;

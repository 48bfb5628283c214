//! A file or a stream in, and the same translated out.
//!
//! A [`Job`] reads plain text in `windows` of lines and writes each to its `output`; a file stays
//! `partial` until it is whole, so a stopped job can go on. A PO or XLIFF file is a `catalog`,
//! whose missing translations are filled in. No format knows a model: all of them go through
//! [`crate::pipeline`].

mod catalog;
mod catalog_job;
mod job;
mod json_output;
mod output;
mod partial;
mod windows;

pub use job::Job;
pub use output::refuse_overwriting;

//! Runs the real binary in temporary folders. One test binary, since each costs a link.

mod support;

mod align;
mod align_sentences;
mod catalogs;
mod corpus;
mod evaluate;
mod faults;
mod experiment;
mod hub;
mod lm;
mod report;
mod toy;
mod train;
mod translate;
mod usage;

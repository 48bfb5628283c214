//! Runs the real binary in temporary folders. One test binary, since each costs a link.

mod support;

mod align;
mod align_sentences;
mod catalogs;
mod corpus;
mod evaluate;
mod experiment;
mod faults;
mod format_1;
mod hub;
mod lm;
mod phrase;
mod report;
mod toy;
mod train;
mod translate;
mod usage;

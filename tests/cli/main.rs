//! Runs the real binary in temporary folders. One test binary, since each costs a link.

mod support;

mod corpus;
mod hub;
mod usage;

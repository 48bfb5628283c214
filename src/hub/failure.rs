//! The ways in which one try at a download fails, told apart by what to do next.

use std::time::Duration;

use crate::Error;

pub enum Failure {
    /// The hub has no such file.
    Missing,
    /// The hub wants a token, or another one.
    Denied { status: u16 },
    /// Too many requests. `wait` is what the hub asks for, if it says.
    RateLimited { wait: Option<Duration> },
    /// Another try may well succeed.
    Passing(String),
    /// Another try would end the same way.
    Lasting(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Lasting(error)
    }
}

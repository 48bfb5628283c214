//! Notes, warnings and progress. They go to the listener of the [`runtime::Caller`], if it has one.

use std::fmt::{self, Display};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use crate::runtime::{self, Listener};

/// What a listener hears while the library works. It displays as the command line would print it.
///
/// The wording of messages may change from one release to the next.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Event {
    /// What is being done or was found.
    Note(String),
    /// Something that deserves a look, though the work goes on.
    Warning(String),
    /// A long task has begun, moved on or ended.
    Progress(Task),
}

/// How far a long task has come.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Task {
    /// The same in all the events of one task, and in no others.
    pub id: u64,
    /// What is being done, such as `training`.
    pub label: String,
    /// How much is done, in the units of `total`.
    pub done: u64,
    /// The part of `done` that an earlier run did, which says nothing of the speed.
    pub skipped: u64,
    /// `None` when the amount of work is unknown.
    pub total: Option<u64>,
    /// A few words, such as `step 120, loss 3.210, 9000 tokens/s`.
    pub status: String,
    /// Whether this is the task's last event. It may have failed or been cancelled.
    pub has_ended: bool,
}

impl Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Note(message) => f.write_str(message),
            Self::Warning(message) => write!(f, "warning: {message}"),
            Self::Progress(task) if task.status.is_empty() => f.write_str(&task.label),
            Self::Progress(task) => write!(f, "{}: {}", task.label, task.status),
        }
    }
}

pub fn note(message: impl Display) {
    runtime::caller().listener.inspect(|listener| listener(&Event::Note(message.to_string())));
}

pub fn warn(message: impl Display) {
    runtime::caller().listener.inspect(|listener| listener(&Event::Warning(message.to_string())));
}

/// "1 pair", "2 pairs".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Reports on a [`Task`], from any thread, until it is dropped.
pub struct Progress {
    listener: Option<Listener>,
    id: u64,
    label: String,
    total: Option<u64>,
    done: AtomicU64,
    skipped: AtomicU64,
    started: Instant,
}

impl Progress {
    /// `total` is `None` when the amount of work is unknown.
    pub fn new(label: &str, total: Option<u64>) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let progress = Self {
            listener: runtime::caller().listener,
            id: NEXT_ID.fetch_add(1, Relaxed),
            label: label.to_owned(),
            total,
            done: 0.into(),
            skipped: 0.into(),
            started: Instant::now(),
        };
        progress.report(String::new(), false);
        progress
    }

    /// Starts part of the way through, without counting that part in the time left.
    pub fn skip_to(&self, position: u64) {
        self.skipped.store(position, Relaxed);
        self.set(position, String::new());
    }

    /// Moves on by `amount`, and shows the rate in `unit`s a second.
    pub fn advance(&self, amount: u64, unit: &str) {
        let done = self.done.fetch_add(amount, Relaxed) + amount;
        let rate =
            (done - self.skipped.load(Relaxed)) as f64 / self.started.elapsed().as_secs_f64();
        self.report(format!("{done} {unit}, {rate:.0}/s"), false);
    }

    /// Moves to `position`, with a status of the caller's own.
    pub fn set(&self, position: u64, status: String) {
        self.done.store(position, Relaxed);
        self.report(status, false);
    }

    fn report(&self, status: String, has_ended: bool) {
        let Self { listener: Some(listener), id, label, total, done, skipped, .. } = self else {
            return;
        };
        listener(&Event::Progress(Task {
            id: *id,
            label: label.clone(),
            done: done.load(Relaxed),
            skipped: skipped.load(Relaxed),
            total: *total,
            status,
            has_ended,
        }));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.report(String::new(), true);
    }
}

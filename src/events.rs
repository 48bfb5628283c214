//! Notes, warnings and progress. All of it goes to standard error, which may be closed.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, MultiProgress, ProgressBar, ProgressStyle};

const PLAIN_LINE_INTERVAL: Duration = Duration::from_secs(30);

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

pub fn note(message: impl Display) {
    if cfg!(test) {
        // The test harness captures only what goes through the macro.
        return eprintln!("{message}");
    }
    BARS.suspend(|| {
        // One write, so that the lines of several ranks do not mix. If it fails, there is nobody
        // left to tell.
        let _ = std::io::stderr().write_all(format!("{message}\n").as_bytes());
    });
}

pub fn warn(message: impl Display) {
    note(format_args!("warning: {message}"));
}

/// "1 pair", "2 pairs".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A bar with rate and time left on a terminal, and a plain line now and then elsewhere.
pub struct Progress {
    label: String,
    bar: ProgressBar,
    last_plain_line: Option<Mutex<Instant>>,
}

impl Progress {
    /// `total` is `None` when the amount of work is unknown.
    pub fn new(label: &str, total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => "{prefix} [{bar:24}] {percent}% {msg}, {eta} left",
            None => "{prefix} {spinner} {msg}",
        };
        let style = ProgressStyle::with_template(template).expect("a valid template");
        let bar = BARS.add(total.map_or_else(ProgressBar::no_length, ProgressBar::new));
        bar.set_style(style.progress_chars("=> "));
        bar.set_prefix(label.to_owned());
        let last_plain_line = (!std::io::stderr().is_terminal()).then(|| Instant::now().into());
        Self { label: label.to_owned(), bar, last_plain_line }
    }

    /// Starts part of the way through, without counting that part in the time left.
    pub fn skip_to(&self, position: u64) {
        self.bar.set_position(position);
        self.bar.reset_eta();
    }

    /// Moves on by `amount`, and shows the rate in `unit`s a second.
    pub fn advance(&self, amount: u64, unit: &str) {
        self.bar.inc(amount);
        self.show(format!("{} {unit}, {:.0}/s", self.bar.position(), self.bar.per_sec()));
    }

    /// Moves to `position`, with a status of the caller's own.
    pub fn set(&self, position: u64, status: String) {
        self.bar.set_position(position);
        self.show(status);
    }

    fn show(&self, status: String) {
        let Some(last_line) = &self.last_plain_line else { return self.bar.set_message(status) };
        let Ok(mut last_line) = last_line.try_lock() else { return };
        if last_line.elapsed() >= PLAIN_LINE_INTERVAL {
            *last_line = Instant::now();
            let left =
                self.bar.length().map(|_| format!(", {} left", HumanDuration(self.bar.eta())));
            note(format_args!("{}: {status}{}", self.label, left.unwrap_or_default()));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
        BARS.remove(&self.bar);
    }
}

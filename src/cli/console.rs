//! Shows the library's events on standard error, which may be closed.

use std::collections::HashMap;
use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, MultiProgress, ProgressBar, ProgressStyle};

use crate::{Event, Task};

const PLAIN_LINE_INTERVAL: Duration = Duration::from_secs(30);

/// A task gets a bar with the time left on a terminal, and a plain line now and then elsewhere.
pub struct Console {
    is_terminal: bool,
    screen: MultiProgress,
    bars: Mutex<HashMap<u64, Bar>>,
}

struct Bar {
    drawn: ProgressBar,
    skipped: u64,
    last_plain_line: Instant,
}

impl Console {
    pub fn new() -> Self {
        Self {
            is_terminal: std::io::stderr().is_terminal(),
            screen: MultiProgress::new(),
            bars: Mutex::default(),
        }
    }

    pub fn show(&self, event: &Event) {
        match event {
            Event::Progress(task) => self.show_task(task),
            message => self.print(message),
        }
    }

    pub fn print(&self, message: impl Display) {
        self.screen.suspend(|| {
            // One write, so that the lines of several ranks do not mix. If it fails, there is
            // nobody left to tell.
            let _ = std::io::stderr().write_all(format!("{message}\n").as_bytes());
        });
    }

    fn show_task(&self, task: &Task) {
        let mut bars = self.bars.lock().unwrap_or_else(PoisonError::into_inner);
        if task.has_ended {
            if let Some(Bar { drawn, .. }) = bars.remove(&task.id) {
                drawn.finish_and_clear();
                self.screen.remove(&drawn);
            }
            return;
        }
        let bar = bars.entry(task.id).or_insert_with(|| self.new_bar(task));
        bar.drawn.set_position(task.done);
        if std::mem::replace(&mut bar.skipped, task.skipped) != task.skipped {
            bar.drawn.reset_eta();
        }
        if self.is_terminal {
            bar.drawn.set_message(task.status.clone());
        } else if bar.last_plain_line.elapsed() >= PLAIN_LINE_INTERVAL {
            bar.last_plain_line = Instant::now();
            let left = task.total.map(|_| format!(", {} left", HumanDuration(bar.drawn.eta())));
            self.print(format_args!("{}: {}{}", task.label, task.status, left.unwrap_or_default()));
        }
    }

    fn new_bar(&self, task: &Task) -> Bar {
        let template = match task.total {
            Some(_) => "{prefix} [{bar:24}] {percent}% {msg}, {eta} left",
            None => "{prefix} {spinner} {msg}",
        };
        let style = ProgressStyle::with_template(template).expect("a valid template");
        let drawn =
            self.screen.add(task.total.map_or_else(ProgressBar::no_length, ProgressBar::new));
        drawn.set_style(style.progress_chars("=> "));
        drawn.set_prefix(task.label.clone());
        Bar { drawn, skipped: 0, last_plain_line: Instant::now() }
    }
}

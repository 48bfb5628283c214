//! Reading input a window of lines at a time. A window is large enough to sort into good
//! batches, and small enough that memory stays flat.

use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use crate::{Error, Result, runtime};

/// Windows start small, so that a job soon has something to show and to resume from.
const FEWEST_LINES: usize = 512;
const MOST_LINES: usize = 4096;
const MOST_BYTES: usize = 1 << 20;
const LINES_READ_AHEAD: usize = 64;
/// A writer that pauses for this long may be waiting for our answer.
const LONGEST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_WAIT: Duration = Duration::from_millis(100);

pub struct Windows {
    lines: Receiver<Result<String>>,
    /// Whether the lines come from a pipe or a terminal. A file's windows never depend on timing.
    is_live: bool,
    /// Met after some good lines, which go first.
    failure: Option<Error>,
}

impl Windows {
    pub fn new(
        mut lines: impl Iterator<Item = Result<String>> + Send + 'static,
        is_live: bool,
    ) -> Result<Self> {
        let (sender, receiver) = mpsc::sync_channel(LINES_READ_AHEAD);
        runtime::spawn(move || lines.try_for_each(|line| sender.send(line)))?;
        Ok(Self { lines: receiver, is_live, failure: None })
    }

    /// The lines after the first `done`; none at the end of the input.
    pub fn next(&mut self, done: usize, n_best: usize) -> Result<Vec<String>> {
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        let Ok(first) = self.lines.recv() else { return Ok(Vec::new()) };
        let mut window = vec![first?];
        let most_lines = done.clamp(FEWEST_LINES, MOST_LINES).min(8 * MOST_LINES / n_best);
        let (deadline, mut bytes) = (Instant::now() + LONGEST_WAIT, window[0].len());
        while window.len() < most_lines && bytes < MOST_BYTES && self.failure.is_none() {
            let line = if self.is_live {
                let left = deadline.saturating_duration_since(Instant::now());
                self.lines.recv_timeout(left.min(LONGEST_PAUSE)).ok()
            } else {
                self.lines.recv().ok()
            };
            match line {
                Some(Ok(line)) => {
                    bytes += line.len();
                    window.push(line);
                }
                Some(Err(failure)) => self.failure = Some(failure),
                None => break,
            }
        }
        Ok(window)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_of_an_endless_input_are_bounded_in_lines_and_bytes() {
        let endless =
            |length| Windows::new(std::iter::repeat(Ok("x".repeat(length))), false).unwrap();
        let sizes = [0, 1024, 1_000_000].map(|done| endless(10).next(done, 1).unwrap().len());
        assert_eq!(sizes, [FEWEST_LINES, 1024, MOST_LINES]);
        assert_eq!(endless(MOST_BYTES / 4).next(0, 1).unwrap().len(), 4);
    }

    #[test]
    fn lines_before_an_error_come_first() {
        let lines = [Ok("good".to_owned()), Err(Error::new("bad"))];
        let mut windows = Windows::new(lines.into_iter(), false).unwrap();
        assert_eq!(windows.next(0, 1).unwrap(), ["good"]);
        assert_eq!(windows.next(1, 1).unwrap_err().to_string(), "bad");
    }
}

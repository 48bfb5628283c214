//! Ctrl-C and SIGTERM. They end the process at once with status 130, except while some work
//! holds a [`crate::cancellation::Deferred`] in order to save itself first. Once that has had a
//! moment, another signal does not wait.

use std::sync::LazyLock;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::{Cancellation, Error, Result};

pub const EXIT_STATUS: u8 = 130;

/// `timeout` and some job schedulers send their one signal twice in a row.
const REPEATS_IGNORED_FOR: Duration = Duration::from_millis(500);
const LOOK_EVERY: Duration = Duration::from_millis(50);

/// What a signal cancels. The first call installs the handlers.
pub fn cancellation() -> Result<Cancellation> {
    static INSTALLED: LazyLock<Result<Cancellation>> = LazyLock::new(|| {
        let cancellation = Cancellation::new();
        let Cancellation { requested, exits_at_once, .. } = &cancellation;
        exits_at_once.store(true, SeqCst);
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_shutdown(signal, EXIT_STATUS.into(), exits_at_once.clone())
                .and_then(|_| flag::register(signal, requested.clone()))
                .map_err(|cause| Error::new(format!("cannot handle Ctrl-C: {cause}")))?;
        }
        Ok(cancellation)
    });
    INSTALLED.clone()
}

/// The command's outcome; or after a signal, its last words if it left any.
pub fn wait_for(outcome: &Receiver<Result<()>>, cancellation: &Cancellation) -> Result<()> {
    let mut signalled = None;
    loop {
        match outcome.recv_timeout(LOOK_EVERY) {
            Ok(outcome) => return outcome,
            Err(RecvTimeoutError::Disconnected) => return Err(Error::new("the command was lost")),
            Err(RecvTimeoutError::Timeout) if !cancellation.is_cancelled() => continue,
            Err(RecvTimeoutError::Timeout) => {}
        }
        if let Some(stopped) = cancellation.replace_last_words(None) {
            return Err(stopped);
        }
        if signalled.get_or_insert_with(Instant::now).elapsed() >= REPEATS_IGNORED_FOR {
            cancellation.exits_at_once.store(true, SeqCst);
        }
    }
}

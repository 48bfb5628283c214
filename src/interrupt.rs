//! Ctrl-C and SIGTERM. They end the process at once with status 130, except while some work
//! holds a [`Deferred`] in order to save itself first. Once that has had a moment, another
//! signal does not wait.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, Once};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::{Error, Result};

pub const EXIT_STATUS: u8 = 130;

/// `timeout` and some job schedulers send their one signal twice in a row.
const REPEATS_IGNORED_FOR: Duration = Duration::from_millis(500);

static EXIT_AT_ONCE: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(true.into()));
static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub fn install_handlers() -> Result<()> {
    let install = |signal| {
        flag::register_conditional_shutdown(signal, EXIT_STATUS.into(), EXIT_AT_ONCE.clone())?;

        flag::register(signal, REQUESTED.clone()).map(drop)
    };
    let installed = install(SIGINT).and_then(|()| install(SIGTERM));
    installed.map_err(|cause| Error::new(format!("cannot handle Ctrl-C: {cause}")))
}

pub fn was_requested() -> bool {
    REQUESTED.load(SeqCst)
}

fn arm_second_signal() {
    while !REQUESTED.load(SeqCst) {
        std::thread::sleep(REPEATS_IGNORED_FOR);
    }
    std::thread::sleep(REPEATS_IGNORED_FOR);
    EXIT_AT_ONCE.store(true, SeqCst);
}

/// While this lives, a signal only sets [`Deferred::requested`].
pub struct Deferred {
    exited_at_once: bool,
}

impl Deferred {
    pub fn begin() -> Self {
        static WATCHER: Once = Once::new();
        // Without this thread, the only loss is that a second signal waits too.
        WATCHER.call_once(|| drop(std::thread::Builder::new().spawn(arm_second_signal)));
        Self { exited_at_once: EXIT_AT_ONCE.swap(false, SeqCst) }
    }

    pub fn requested(&self) -> bool {
        was_requested()
    }
}

impl Drop for Deferred {
    fn drop(&mut self) {
        EXIT_AT_ONCE.fetch_or(self.exited_at_once, SeqCst);
    }
}

//! Ctrl-C and SIGTERM. They end the process at once with status 130, except while some work
//! holds a [`Deferred`] in order to save itself first. A second signal never waits.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::{Error, Result};

pub const EXIT_STATUS: u8 = 130;

static EXIT_AT_ONCE: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(true.into()));
static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub fn install_handlers() -> Result<()> {
    // Handlers run in this order, so the first signal arms the exit for the second.
    let install = |signal| {
        flag::register_conditional_shutdown(signal, EXIT_STATUS.into(), EXIT_AT_ONCE.clone())?;
        flag::register(signal, EXIT_AT_ONCE.clone())?;
        flag::register(signal, REQUESTED.clone()).map(drop)
    };
    let installed = install(SIGINT).and_then(|()| install(SIGTERM));
    installed.map_err(|cause| Error::new(format!("cannot handle Ctrl-C: {cause}")))
}

/// While this lives, a signal only sets [`Deferred::requested`].
pub struct Deferred {
    exited_at_once: bool,
}

impl Deferred {
    pub fn begin() -> Self {
        Self { exited_at_once: EXIT_AT_ONCE.swap(false, SeqCst) }
    }

    pub fn requested(&self) -> bool {
        REQUESTED.load(SeqCst)
    }
}

impl Drop for Deferred {
    fn drop(&mut self) {
        EXIT_AT_ONCE.fetch_or(self.exited_at_once, SeqCst);
    }
}

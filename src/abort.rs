//! Outliving a driver that aborts the process, for long enough to give the terminal back and to print the figures so far.

use std::cell::Cell;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use signal_hook::consts::SIGABRT;

use crate::{Error, Result};

/// The time that the main thread gets. After it the abort takes its course.
const GRACE: Duration = Duration::from_secs(10);

static HAS_HAPPENED: AtomicBool = AtomicBool::new(false);
thread_local!(static IS_MAIN: Cell<bool> = const { Cell::new(false) });

/// From now on a thread that aborts, other than the calling one, only stands still.
#[expect(unsafe_code, reason = "the safe handlers all return at once, and the process then ends")]
pub fn catch() -> io::Result<()> {
    IS_MAIN.set(true);
    let stand_still = || {
        HAS_HAPPENED.store(true, SeqCst);
        if !IS_MAIN.get() {
            std::thread::sleep(GRACE);
        }
    };
    // SAFETY: an atomic store, a constant thread-local and nanosleep take no lock and do not allocate.
    unsafe { signal_hook::low_level::register(SIGABRT, stand_still) }.map(drop)
}

/// Fails once a thread has aborted. The caller must then end the process without waiting for that thread.
pub fn check() -> Result<()> {
    match HAS_HAPPENED.load(SeqCst) {
        true => Err(Error::failure(
            "a thread has aborted, as UHD's do when a B210 has vanished. Check each radio's cable and power",
        )),
        false => Ok(()),
    }
}

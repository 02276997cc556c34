//! How the command ends: on a signal, and on an error.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

use crate::console::note;
use crate::{Error, Result, abort};

/// A flag that Ctrl-C, SIGTERM and a closed terminal set, in place of ending the process.
pub fn catch_signals() -> Result<Arc<AtomicBool>> {
    let interrupted = Arc::<AtomicBool>::default();
    // With SIGXFSZ caught, a file that passes its size limit gives an error like a full disk.
    for (signal, flag) in
        [(SIGINT, &interrupted), (SIGTERM, &interrupted), (SIGHUP, &interrupted), (SIGXFSZ, &Arc::default())]
    {
        signal_hook::flag::register(signal, flag.clone()).map_err(Error::failure)?;
    }
    abort::catch().map_err(Error::failure)?;
    Ok(interrupted)
}

/// Prints an error, and returns the exit status for it.
pub fn report(error: &Error) -> u8 {
    note(&format!("error: {error}"));
    if error.is_bad_input() { 2 } else { 1 }
}

/// Passes an `outcome` on, but ends the process at once on an error that has left a thread stuck in a driver. An orderly
/// exit runs the driver's destructors, which may wait for that thread.
pub fn unless_stuck(is_stuck: bool, outcome: Result<()>) -> Result<()> {
    let is_stuck = is_stuck || abort::check().is_err();
    match abort::check().and(outcome) {
        Err(error) if is_stuck => signal_hook::low_level::exit(report(&error).into()),
        outcome => outcome,
    }
}

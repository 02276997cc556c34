//! What a host sees of a sweep, where the command has a terminal.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use indicatif::ProgressBar;

/// One experiment. One thread runs it, and others may watch or interrupt it.
#[derive(Clone, Debug)]
pub struct Experiment {
    pub(super) bar: ProgressBar,
    pub(super) interrupted: Arc<AtomicBool>,
    pub(super) rows: Arc<OnceLock<String>>,
}

impl Default for Experiment {
    fn default() -> Self {
        Self { bar: ProgressBar::hidden(), interrupted: Arc::default(), rows: Arc::default() }
    }
}

impl Experiment {
    /// Ends it soon, as Ctrl-C ends the command.
    pub fn interrupt(&self) {
        self.interrupted.store(true, SeqCst);
    }

    /// The points that are done, all points, and the one under way in words.
    pub fn progress(&self) -> (u64, u64, String) {
        (self.bar.position(), self.bar.length().unwrap_or(0), self.bar.message())
    }

    /// What `--json` prints, once it has ended with any points.
    pub fn rows(&self) -> Option<&str> {
        self.rows.get().map(String::as_str)
    }
}

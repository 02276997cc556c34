//! The clock of the virtual air, which a test holds while it starts or stops one end of a link.

use std::fs::File;
use std::os::unix::fs::FileExt;

use crate::*;

/// The first fields of `Air` in tests/radios/air.hpp.
const NOW: u64 = 0;
const IS_HELD: u64 = 1;
const ALONE_FOR: u64 = 2;

pub struct Clock(File);

impl Clock {
    pub fn of(bench: &Bench) -> Self {
        let mut options = File::options();
        Self(options.read(true).write(true).create(true).truncate(false).open(bench.path("air")).unwrap())
    }

    /// From here on, time stands still whenever one end has been alone for `samples`.
    pub fn holding(bench: &Bench, samples: i64) -> Self {
        let clock = Self::of(bench);
        clock.set_limit(samples);
        clock
    }

    /// The air's time in samples.
    pub fn now(&self) -> i64 {
        self.field(NOW)
    }

    pub fn wait_until_held(&self) {
        wait_until(|| self.field(IS_HELD) == 1);
    }

    /// The summary of an end that was left alone. A transmitter needs time to run on, to send its last samples.
    #[track_caller]
    pub fn stop(&self, process: Process, signal: &str) -> Value {
        self.wait_until_held();
        process.signal(signal);
        self.release();
        process.summary()
    }

    pub fn release(&self) {
        self.set_limit(0);
    }

    fn set_limit(&self, samples: i64) {
        self.0.write_all_at(&samples.to_ne_bytes(), 8 * ALONE_FOR).unwrap();
    }

    fn field(&self, index: u64) -> i64 {
        let mut bytes = [0; 8];
        self.0.read_exact_at(&mut bytes, 8 * index).map_or(0, |()| i64::from_ne_bytes(bytes))
    }
}

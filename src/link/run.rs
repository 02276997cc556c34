//! One run's options and shared state.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};

use gcmb_blocks::modulation::Constellation;

use super::{Link, Telemetry};

/// How a flowgraph is run. The default runs in real time, with seed 1, until it is stopped.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RunOptions {
    /// Ends after this many frames.
    pub frames: Option<u64>,
    /// Ends after this much signal time.
    pub seconds: Option<f64>,
    /// Fixes an emulated run's counts, with any number of threads, on one SIMD path.
    pub seed: u64,
    /// Holds emulation and replay to the sample rate.
    pub paced: bool,
    /// Worker threads; `None` is one for each core, up to four.
    pub threads: Option<usize>,
}

impl Default for RunOptions {
    fn default() -> Self {
        Self { frames: None, seconds: None, seed: 1, paced: true, threads: None }
    }
}

/// What the monitor's keys change while the link runs. A value is `None` until a block offers it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Controls {
    pub snr_db: Option<f64>,
    pub doppler_hz: Option<f64>,
    pub constellation: Option<Constellation>,
    pub feedback_off: bool,
}

#[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only radios wait for each other"))]
pub struct Run {
    pub link: Link,
    pub options: RunOptions,
    /// Whether every block is paced by the graph, so that feedback can be delayed by an exact number of frames.
    pub lockstep: bool,
    pub has_radio: bool,
    pub has_transmitter: bool,
    pub has_receiver: bool,
    pub has_emulator: bool,
    pub has_file_sink: bool,
    /// A radio receiver in this process is not yet streaming, or a radio transmitter is still sending.
    pub awaits_receiver: AtomicBool,
    pub awaits_transmitter: AtomicBool,
    /// The monitor would like fresh constellation points.
    pub wants_scatter: AtomicBool,
    /// Each block's type and name.
    blocks: Vec<(&'static str, String)>,
    stopping: AtomicBool,
    telemetry: Mutex<Telemetry>,
    controls: Mutex<Controls>,
}

impl Run {
    pub fn new(
        link: Link,
        options: RunOptions,
        lockstep: bool,
        has_radio: bool,
        blocks: Vec<(&'static str, String)>,
    ) -> Self {
        let has = |type_name: &str| blocks.iter().any(|block| block.0 == type_name);
        Self {
            telemetry: Mutex::new(Telemetry::new(&link)),
            link,
            options,
            lockstep,
            has_radio,
            has_transmitter: has("ofdm_tx"),
            has_receiver: has("ofdm_rx"),
            has_emulator: has("channel_emulator"),
            has_file_sink: has("file_sink"),
            awaits_receiver: has("soapy_source").into(),
            awaits_transmitter: has("soapy_sink").into(),
            wants_scatter: false.into(),
            stopping: false.into(),
            controls: Mutex::default(),
            blocks,
        }
    }

    /// The name of the first block of a type.
    pub fn name_of(&self, type_name: &str) -> Option<&str> {
        self.blocks.iter().find(|block| block.0 == type_name).map(|block| block.1.as_str())
    }

    /// Ends the sources, so that the graph drains.
    pub fn stop(&self) {
        self.stopping.store(true, SeqCst);
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(SeqCst)
    }

    /// Whether the wall clock holds the sources to the sample rate. A radio does that by itself.
    pub fn is_paced(&self) -> bool {
        self.options.paced && !self.has_radio
    }

    /// Hold this only for a few assignments: every block takes it for every frame.
    pub fn telemetry(&self) -> MutexGuard<'_, Telemetry> {
        self.telemetry.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn controls(&self) -> MutexGuard<'_, Controls> {
        self.controls.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds to a named counter of the summary. Adding 0 makes it appear.
    pub fn count(&self, counter: &'static str, amount: u64) {
        *self.telemetry().counters.entry(counter).or_default() += amount;
    }

    /// How many frames old a CSI report may be when it is used, and so how many the receiver keeps. A power of two.
    pub fn report_history(&self) -> usize {
        let queued_in_radios = if self.lockstep { 64 } else { 4096 };
        (self.link.feedback_delay + self.link.feedback_timeout + queued_in_radios).next_power_of_two() as usize
    }

    /// The samples that `--seconds` allows.
    pub fn sample_limit(&self) -> u64 {
        self.options.seconds.map_or(u64::MAX, |seconds| (seconds * self.telemetry().sample_rate).round() as u64)
    }
}

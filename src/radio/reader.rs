//! A radio's receive stream.

use std::time::{Duration, Instant};

use gcmb_blocks::{Complex32, MAX_PORTS};
use soapysdr::{ErrorCode, RxStream};

use super::boards::{describe, to_args};
use super::device::{CALL_TIMEOUT_US, Radio};
use super::stamps::Stamps;
use crate::Result;
use crate::link::kit::{Counters, Meter};
use crate::link::messages::Samples;

/// Channels start together only at a time in the future.
const START_DELAY_NS: i64 = 100_000_000;
/// No more is lost in one gap than the longest pause between two reads, and this.
const UNSEEN_PAUSE: Duration = Duration::from_secs(2);

pub struct Reader {
    stream: RxStream<Complex32>,
    pub radio: Radio,
    pub mtu: usize,
    /// The radio's time when the stream was started by it, until samples come.
    started_ns: Option<i64>,
    was_started: bool,
    is_timed: bool,
    stamps: Option<Stamps>,
    /// A read whose time is suspect waits here for the next, and that one then for its turn.
    held: Samples,
    holding: Option<Held>,
    last_read: Instant,
    longest_pause: Duration,
    /// Overflows that the radio has told of, and whose gap has not been seen.
    told_overflows: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum Held {
    Suspect,
    Sound,
}

impl Reader {
    pub fn new(radio: Radio) -> Result<Self> {
        let stream = radio.device.rx_stream_args(&radio.settings.channels, to_args(&radio.settings.stream_args))?;
        let has_stamps = radio.driver.has_stamps && radio.device.has_hardware_time(None).unwrap_or(false);
        Ok(Self {
            mtu: stream.mtu()?.clamp(1, 1 << 22),
            started_ns: None,
            was_started: false,
            is_timed: radio.is_timed(),
            stamps: has_stamps.then(Stamps::default),
            held: Samples::default(),
            holding: None,
            last_read: Instant::now(),
            longest_pause: Duration::ZERO,
            told_overflows: 0,
            stream,
            radio,
        })
    }

    pub fn has_begun(&self) -> bool {
        self.stream.active()
    }

    /// Starts the stream, and confirms the settings.
    pub fn begin(&mut self, counters: &mut Meter<Counters>) -> Result<()> {
        self.radio.refresh()?;
        let is_first = !std::mem::replace(&mut self.was_started, true);
        self.started_ns = match self.is_timed.then(|| self.radio.device.get_hardware_time(None)).transpose() {
            // A clock that could be read before has gone with its board.
            Err(error) if !is_first => return self.survive(&error, counters),
            now_ns => now_ns.ok().flatten(),
        };
        let outcome = self.stream.activate(self.started_ns.map(|now_ns| now_ns.saturating_add(START_DELAY_NS)));
        if is_first {
            // The time until now was the other radio's, or a calibration's.
            self.radio.patience.renew();
            self.last_read = Instant::now();
        }
        match outcome {
            Ok(()) => self.radio.confirm(),
            Err(error) => {
                self.is_timed &= error.code != ErrorCode::NotSupported;
                self.survive(&error, counters)
            }
        }
    }

    /// Returns whether `samples` were filled.
    pub fn read(&mut self, samples: &mut Samples, counters: &mut Meter<Counters>) -> Result<bool> {
        if self.holding.take_if(|held| *held == Held::Sound).is_some() {
            std::mem::swap(samples, &mut self.held);
            return Ok(true);
        }
        if !self.fill(samples, counters)? {
            return Ok(false);
        }
        self.longest_pause = self.longest_pause.max(std::mem::replace(&mut self.last_read, Instant::now()).elapsed());
        let longest_gap = (self.longest_pause + UNSEEN_PAUSE).as_secs_f64() * self.radio.band.sample_rate();
        let judge = |stamps: &mut Stamps| stamps.judge(self.stream.time_ns(), samples.len(), self.radio.band.sample_rate(), longest_gap);
        let verdict = self.stamps.as_mut().map(judge).unwrap_or_default();
        if verdict.gap_before_last > 0 {
            counters.count("timestamp_jumps", 1);
            counters.count("samples_dropped", verdict.gap_before_last);
            // A LimeSDR shows an overflow in no other way.
            counters.count("overflows", (self.told_overflows == 0).into());
            self.told_overflows = self.told_overflows.saturating_sub(1);
        } else if verdict.was_wild {
            counters.count("wild_timestamps", 1);
        }
        if !verdict.is_suspect {
            self.told_overflows = 0;
        }
        let was_holding = self.holding.is_some();
        if was_holding || verdict.is_suspect {
            std::mem::swap(samples, &mut self.held);
            self.holding = Some(if verdict.is_suspect { Held::Suspect } else { Held::Sound });
        }
        (samples.dropped_before, self.held.dropped_before) = (verdict.gap_before_last, 0);
        Ok(was_holding || !verdict.is_suspect)
    }

    fn fill(&mut self, samples: &mut Samples, counters: &mut Meter<Counters>) -> Result<bool> {
        // Always exactly one MTU: a HackRF serves stale data after a shorter read.
        let channels = self.radio.settings.channels.len();
        samples.antennas.resize_with(channels, Vec::new);
        let mut buffers: [&mut [Complex32]; MAX_PORTS] = Default::default();
        for (buffer, antenna) in buffers.iter_mut().zip(&mut samples.antennas) {
            antenna.resize(self.mtu, Complex32::ZERO);
            *buffer = antenna;
        }
        self.radio.patience.expect(&"a read from the radio");
        let count = match self.stream.read(&mut buffers[..channels], CALL_TIMEOUT_US) {
            Ok(count @ 1..) => count.min(self.mtu),
            Ok(0) => return self.pause(Duration::from_micros(200), "empty reads").map(|()| false),
            Err(error) => return self.survive(&error, counters).map(|()| false),
        };
        self.radio.patience.renew();
        self.started_ns = None;
        samples.antennas.iter_mut().for_each(|antenna| antenna.truncate(count));
        counters.count("partial_reads", (count < self.mtu).into());
        Ok(true)
    }

    fn survive(&mut self, error: &soapysdr::Error, counters: &mut Meter<Counters>) -> Result<()> {
        let mut pause = Duration::from_micros(200);
        match error.code {
            // It waits for a start time that will never come.
            ErrorCode::Timeout if self.started_ns.is_some() && self.started_ns == self.radio.device.get_hardware_time(None).ok() => {
                tracing::warn!("{}: the radio's clock stands still, so receiving starts without it", self.radio.settings.name);
                counters.count("clocks_abandoned", 1);
                self.is_timed = false;
                self.stream.deactivate(None).ok();
            }
            ErrorCode::Timeout => counters.count("read_timeouts", 1),
            ErrorCode::Overflow | ErrorCode::Corruption => {
                self.told_overflows += 1;
                counters.count(if error.code == ErrorCode::Overflow { "overflows" } else { "corrupt_reads" }, 1);
            }
            // Such as a start time that had passed. The stream is then started again.
            _ => {
                counters.count("stream_errors", 1);
                self.stream.deactivate(None).ok();
                pause = Duration::from_millis(10);
            }
        }
        self.pause(pause, &describe(error))
    }

    /// After a call that moved nothing. A real-time thread must not spin.
    fn pause(&self, time: Duration, last_word: &str) -> Result<()> {
        std::thread::sleep(time);
        self.radio.patience.check(last_word)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.radio.patience.expect(&"closing the radio");
    }
}

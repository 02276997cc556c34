//! A radio's transmit stream.
//!
//! On a radio with a clock, samples are written a set time ahead of it. Any other is kept full, and holds the writer up.

use std::time::{Duration, Instant};

use gcmb_blocks::resample::Interpolator;
use gcmb_blocks::{Complex32, MAX_PORTS};
use soapysdr::{ErrorCode, TxStream};

use super::boards::{describe, to_args};
use super::device::{CALL_TIMEOUT_US, Radio};
use super::drivers::with_defaults;
use super::lead::Lead;
use super::settings::value_of;
use crate::Result;
use crate::link::kit::{Counters, Meter};

/// Buffers in flight below a driver without a clock. The first this many may be lost, and the last are not drained.
const HIDDEN_BUFFERS: usize = 4;
/// A clock that tells one time for this long stands still.
const STANDSTILL: Duration = Duration::from_millis(500);
/// A clock that is this much further behind than the lead has been set back.
const SETBACK_NS: i64 = 1_000_000_000;
/// The largest value of a bladeRF's 12 bits. Beyond theirs, it and a HackRF wrap round.
const FULL_SCALE: f32 = 2047.0 / 2048.0;
/// What only the stream's status tells.
const FAULTS: [ErrorCode; 3] = [ErrorCode::Underflow, ErrorCode::TimeError, ErrorCode::Corruption];

/// Samples that go out back to back from a time on a radio's clock.
#[derive(Clone, Copy)]
struct Burst {
    start_ns: i64,
    samples: u64,
}

pub struct Writer {
    stream: TxStream<Complex32>,
    pub radio: Radio,
    pub mtu: usize,
    /// One for each channel if it oversamples, and what they gave last.
    interpolators: Vec<Interpolator>,
    oversampled: Vec<Vec<Complex32>>,
    /// Samples wait here until they fill an MTU: a HackRF holds back a part, and an X310 may underflow on one.
    staged: Vec<Vec<Complex32>>,
    is_timed: bool,
    burst: Option<Burst>,
    /// The end of what was written, and the radio's time when last asked, which takes a round trip.
    written_ns: i64,
    clock_ns: i64,
    lead: Lead,
    /// MTUs that the driver holds when it is kept full.
    untimed_buffers: usize,
    /// Each kind's count on each channel.
    faults: [[u64; MAX_PORTS]; FAULTS.len()],
    counters: Meter<Counters>,
}

fn counter(code: ErrorCode) -> &'static str {
    match code {
        ErrorCode::Timeout => "write_timeouts",
        ErrorCode::Underflow => "underflows",
        ErrorCode::TimeError => "late_writes",
        _ => "stream_errors",
    }
}

impl Writer {
    pub fn new(radio: Radio, lead_ns: Option<i64>, counters: Meter<Counters>) -> Result<Self> {
        let args = with_defaults(&radio.settings.stream_args, radio.driver.transmit_args.iter().copied());
        let buffers = value_of(&args, "buffers").and_then(|count| count.parse().ok()).unwrap_or(HIDDEN_BUFFERS);
        let stream = radio.device.tx_stream_args(&radio.settings.channels, to_args(&args))?;
        let mtu = stream.mtu()?.clamp(1, 1 << 22);
        Ok(Self {
            staged: radio.settings.channels.iter().map(|_| Vec::with_capacity(mtu)).collect(),
            interpolators: Vec::new(),
            oversampled: Vec::new(),
            faults: Default::default(),
            is_timed: radio.is_timed(),
            burst: None,
            written_ns: 0,
            clock_ns: 0,
            lead: Lead::new(lead_ns),
            untimed_buffers: buffers.min(64) + HIDDEN_BUFFERS + radio.driver.hidden_queue / mtu,
            stream,
            radio,
            mtu,
            counters,
        })
    }

    pub fn has_begun(&self) -> bool {
        self.stream.active()
    }

    /// The most samples that are written and not yet on the air.
    pub fn queued(&self) -> u64 {
        let ahead = if self.is_timed { self.radio.samples_in(self.lead.ns() as f64 / 1e9) } else { (self.untimed_buffers * self.mtu) as u64 };
        ahead + 2 * self.mtu as u64
    }

    /// Starts the stream, confirms the gain, and leads in with zeros.
    pub fn begin(&mut self) -> Result<()> {
        let band = self.radio.band;
        if band.oversampling > 1 {
            self.interpolators = vec![Interpolator::new(band.oversampling, band.if_hz / band.sample_rate()); self.staged.len()];
            self.oversampled = vec![Vec::new(); self.staged.len()];
        }
        self.radio.refresh()?;
        self.stream.activate(None)?;
        self.radio.confirm()?;
        self.radio.patience.renew();
        if self.is_timed {
            self.send_zeros(1, false)?;
            // Now is the time to find a clock that does not run: no frame is lost by it yet.
            self.wait_for_clock(self.clock_ns + 1);
            if self.is_timed {
                return Ok(());
            }
            // The zeros would wait for their time for ever.
            self.radio.patience.expect(&"stopping the stream");
            self.stream.deactivate(None)?;
            return self.begin();
        }
        self.send_zeros(HIDDEN_BUFFERS, false)?;
        // The driver ran dry between its start and the first write, which harmed nothing.
        for _ in 0..64 {
            let Some(_) = self.next_event() else { break };
        }
        Ok(())
    }

    /// Sends the link's samples from the `first` on.
    pub fn send(&mut self, antennas: &[Vec<Complex32>], first: usize) -> Result<()> {
        self.radio.patience.renew();
        self.read_status()?;
        if self.interpolators.is_empty() {
            return self.stage(antennas, first);
        }
        self.stage_oversampled(|channel, interpolator, fast| interpolator.run(&antennas[channel][first..], fast))
    }

    fn stage_oversampled(&mut self, fill: impl Fn(usize, &mut Interpolator, &mut Vec<Complex32>)) -> Result<()> {
        let mut oversampled = std::mem::take(&mut self.oversampled);
        (0..oversampled.len()).for_each(|channel| fill(channel, &mut self.interpolators[channel], &mut oversampled[channel]));
        let outcome = if oversampled.is_empty() { Ok(()) } else { self.stage(&oversampled, 0) };
        self.oversampled = oversampled;
        outcome
    }

    fn stage(&mut self, antennas: &[Vec<Complex32>], mut first: usize) -> Result<()> {
        while first < antennas[0].len() {
            let count = (antennas[0].len() - first).min(self.mtu - self.staged[0].len());
            let mut limited = 0;
            for (staged, samples) in self.staged.iter_mut().zip(antennas) {
                let parts: &[f32] = bytemuck::cast_slice(&samples[first..first + count]);
                let beyond = parts.iter().map(|part| u32::from(part.abs() > FULL_SCALE || part.is_nan())).sum::<u32>();
                staged.extend_from_slice(&samples[first..first + count]);
                let limit = |part: f32| if part.is_nan() { 0.0 } else { part.clamp(-FULL_SCALE, FULL_SCALE) };
                for sample in staged.iter_mut().rev().take(if beyond > 0 { count } else { 0 }) {
                    let before = std::mem::replace(sample, Complex32::new(limit(sample.re), limit(sample.im)));
                    limited += u64::from(before != *sample);
                }
            }
            self.counters.count("samples_limited", limited);
            first += count;
            if self.staged[0].len() == self.mtu {
                self.write(false)?;
            }
        }
        Ok(())
    }

    /// Pads what is staged with zeros, and writes `buffers` MTUs in all.
    pub fn send_zeros(&mut self, buffers: usize, end_burst: bool) -> Result<()> {
        for buffer in 1..=buffers {
            self.staged.iter_mut().for_each(|staged| staged.resize(self.mtu, Complex32::ZERO));
            self.write(end_burst && buffer == buffers)?;
        }
        Ok(())
    }

    /// Writes the staged MTU, in as many parts as the driver takes.
    fn write(&mut self, end_burst: bool) -> Result<()> {
        if self.is_timed && self.burst.is_some() && self.written_ns - self.clock_ns > self.lead.ns() {
            self.wait_for_clock(self.written_ns - self.lead.ns() * 7 / 8);
        }
        if self.is_timed && self.burst.is_none() && let Some(now_ns) = self.read_clock() {
            self.clock_ns = now_ns;
            self.burst = Some(Burst { start_ns: self.written_ns.max(now_ns.saturating_add(self.lead.ns())), samples: 0 });
        }
        let mut first = 0;
        while first < self.mtu {
            let mut buffers: [&[Complex32]; MAX_PORTS] = Default::default();
            buffers.iter_mut().zip(&self.staged).for_each(|(buffer, staged)| *buffer = &staged[first..]);
            let stamp = self.burst.filter(|burst| burst.samples == 0).map(|burst| burst.start_ns);
            self.radio.patience.expect(&"a write to the radio");
            match self.stream.write(&buffers[..self.staged.len()], stamp, end_burst, CALL_TIMEOUT_US) {
                Ok(0) => self.pause("empty writes")?,
                Ok(count) => {
                    self.radio.patience.renew();
                    first += count;
                    self.counters.count("partial_writes", (first < self.mtu).into());
                    if let Some(burst) = &mut self.burst {
                        burst.samples += count as u64;
                        self.written_ns = burst.start_ns.saturating_add(self.radio.nanoseconds(burst.samples));
                    }
                }
                Err(error) => {
                    self.counters.count(counter(error.code), 1);
                    self.pause(&describe(&error))?;
                    if error.code == ErrorCode::TimeError {
                        (self.burst, first) = (None, self.mtu);
                    }
                }
            }
        }
        self.staged.iter_mut().for_each(Vec::clear);
        self.lead.note_signal(self.radio.nanoseconds(self.mtu as u64));
        self.burst.take_if(|_| end_burst);
        Ok(())
    }

    /// After a call that moved nothing. A real-time thread must not spin.
    fn pause(&self, last_word: &str) -> Result<()> {
        std::thread::sleep(Duration::from_micros(200));
        self.radio.patience.check(last_word)
    }

    fn read_clock(&mut self) -> Option<i64> {
        self.radio.patience.expect(&"reading the radio's clock");
        self.radio.device.get_hardware_time(None).inspect_err(|_| self.abandon_clock("cannot be read")).ok()
    }

    fn abandon_clock(&mut self, fault: &str) {
        tracing::warn!("{}: the radio's clock {fault}, so its queue is kept full instead, which ages the feedback", self.radio.settings.name);
        self.counters.count("clocks_abandoned", 1);
        self.radio.patience.renew();
        (self.is_timed, self.burst) = (false, None);
    }

    /// This is what bounds the lead, and so the age of the feedback.
    fn wait_for_clock(&mut self, time_ns: i64) {
        let (mut last_ns, mut moved, start) = (None, Instant::now(), Instant::now());
        let crawling = self.radio.patience.timeout + Duration::from_nanos(self.lead.ns() as u64);
        while self.is_timed && let Some(now_ns) = self.read_clock() {
            // One wild time must not end the waiting for good.
            self.clock_ns = now_ns.min(self.written_ns);
            let early_ns = time_ns.saturating_sub(now_ns);
            if early_ns <= 0 {
                break;
            } else if early_ns > self.lead.ns() + SETBACK_NS + self.radio.nanoseconds(self.mtu as u64) {
                self.counters.count("clock_setbacks", 1);
                (self.burst, self.written_ns) = (None, 0);
                break;
            } else if start.elapsed() > crawling {
                self.abandon_clock("hardly moves");
            } else if last_ns.replace(now_ns) != Some(now_ns) {
                moved = Instant::now();
                self.radio.patience.renew();
            } else if moved.elapsed() > STANDSTILL.min(self.radio.patience.timeout / 2) {
                self.abandon_clock("stands still");
            }
            std::thread::sleep(Duration::from_nanos(early_ns.clamp(50_000, 10_000_000) as u64));
        }
    }

    /// The next of the [`FAULTS`] that the radio reports, with its first channel and its time; or the end of a burst.
    fn next_event(&mut self) -> Option<Option<(usize, usize, i64)>> {
        let (mut channels, mut flags, mut time_ns) = (0, 0, 0);
        self.radio.patience.expect(&"reading the stream's status");
        match self.stream.read_status(&mut channels, &mut flags, &mut time_ns, 0).map_err(|error| error.code) {
            Ok(_) => Some(None),
            Err(code) => {
                let channel = channels.trailing_zeros() as usize % usize::BITS as usize % MAX_PORTS;
                FAULTS.iter().position(|&fault| fault == code).map(|fault| Some((fault, channel, time_ns)))
            }
        }
    }

    /// A late write returns no error; only the status tells. After either fault the channels must be aligned anew.
    fn read_status(&mut self) -> Result<()> {
        let mut is_broken = false;
        for _ in 0..64 {
            let Some(event) = self.next_event() else { break };
            let Some((fault, channel, time_ns)) = event else { continue };
            // A USRP tells of one fault once for each channel.
            let counts = &mut self.faults[fault];
            self.counters.count(counter(FAULTS[fault]), counts.iter().all(|&count| count <= counts[channel]).into());
            counts[channel] += 1;
            is_broken |= self.burst.is_some_and(|burst| time_ns == 0 || time_ns >= burst.start_ns);
        }
        if !is_broken {
            return Ok(());
        }
        self.send_zeros(1, true)?;
        self.lead.note_underflow();
        Ok(())
    }

    /// Ends with zeros, since some radios hold the last sample on air.
    pub fn close(mut self) -> Result<()> {
        let mut outcome = Ok(());
        if self.stream.active() {
            outcome = self.stage_oversampled(|_, interpolator, fast| interpolator.finish(fast));
            outcome = outcome.and_then(|()| self.send_zeros(2 + if self.is_timed { 0 } else { self.untimed_buffers }, true));
            if outcome.is_ok() {
                self.wait_for_clock(self.written_ns);
            }
            self.radio.patience.expect(&"stopping the stream");
            outcome = outcome.and(self.stream.deactivate(None).map_err(Into::into));
        }
        self.radio.patience.expect(&"closing the radio");
        outcome
    }
}

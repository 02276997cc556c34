//! Transmitting through a radio.

use std::sync::Arc;
use std::time::{Duration, Instant};

use gcmb_blocks::{Complex32, MAX_ANTENNAS};
use soapysdr::{Direction, ErrorCode, TxStream};

use super::RadioSettings;
use super::device::{CALL_TIMEOUT_US, Radio, Watchdog, describe, to_args};
use super::status::{Receiving, Transmitting};
use crate::Result;
use crate::link::kit::{Block, Counters, Input, Link, Meter, Output, Progress, Setup};
use crate::link::measurements::Tuned;
use crate::link::messages::Samples;

/// A HackRF's driver queues 15 buffers unless told otherwise, which would age the feedback by a quarter of a second.
const HACKRF_BUFFERS: usize = 3;
/// Buffers in flight below a driver without a clock. The first so many may be lost, and the last are not drained.
const HIDDEN_BUFFERS: usize = 4;

pub fn build_sink(setup: &Setup, settings: RadioSettings) -> Result<Box<dyn Block>> {
    let lead_ns = (setup.settings().number("lead_ms")? * 1e6) as i64;
    Ok(Box::new(Sink {
        input: setup.input("in")?,
        receiver: setup.input("receiver")?,
        status: setup.output("status")?,
        is_heard: false,
        settings,
        lead_ns,
        stream: None,
        counters: Some(setup.counters()),
        tuned: setup.meter(Tuned::default()),
        link: setup.link().clone(),
    }))
}

struct Sink {
    input: Input<Samples>,
    receiver: Input<Receiving>,
    status: Output<Transmitting>,
    /// Whether a receiver in this link is streaming.
    is_heard: bool,
    settings: RadioSettings,
    lead_ns: i64,
    stream: Option<Stream>,
    /// Until the stream takes them.
    counters: Option<Meter<Counters>>,
    tuned: Meter<Tuned>,
    link: Arc<Link>,
}

/// Samples that go out back to back from a time on a radio's clock.
#[derive(Clone, Copy)]
struct Burst {
    start_ns: i64,
    samples: u64,
}

struct Stream {
    stream: TxStream<Complex32>,
    radio: Radio,
    mtu: usize,
    /// Samples wait here until they fill an MTU: a HackRF holds back a part, and an X310 may underflow on one.
    staged: Vec<Vec<Complex32>>,
    burst: Option<Burst>,
    /// The end of what was written, and the radio's time when last asked, which takes a round trip.
    written_ns: i64,
    clock_ns: i64,
    lead_ns: i64,
    /// Buffers of zeros that push the last samples out.
    tail_buffers: usize,
    watchdog: Watchdog,
    counters: Meter<Counters>,
}

impl Stream {
    fn send(&mut self, antennas: &[Vec<Complex32>]) -> Result<()> {
        if !self.stream.active() {
            self.stream.activate(None)?;
            self.send_zeros(if self.radio.has_clock { 1 } else { HIDDEN_BUFFERS }, false)?;
        }
        self.read_status()?;
        let (mut first, length) = (0, antennas[0].len());
        while first < length {
            let count = (length - first).min(self.mtu - self.staged[0].len());
            let mut limited = 0;
            for (staged, samples) in self.staged.iter_mut().zip(antennas) {
                // Beyond ±1 a HackRF's driver wraps round.
                let limit = |part: f32| if part.is_nan() { 0.0 } else { part.clamp(-1.0, 1.0) };
                let samples = &samples[first..first + count];
                staged.extend(samples.iter().map(|sample| Complex32::new(limit(sample.re), limit(sample.im))));
                limited += samples.iter().zip(&staged[staged.len() - count..]).filter(|(before, after)| before != after).count();
            }
            self.counters.count("samples_limited", limited as u64);
            first += count;
            if self.staged[0].len() == self.mtu {
                self.write(false)?;
            }
        }
        Ok(())
    }

    /// Pads what is staged with zeros, and writes `buffers` MTUs in all.
    fn send_zeros(&mut self, buffers: usize, end_burst: bool) -> Result<()> {
        for buffer in 1..=buffers {
            self.staged.iter_mut().for_each(|staged| staged.resize(self.mtu, Complex32::ZERO));
            self.write(end_burst && buffer == buffers)?;
        }
        Ok(())
    }

    /// Writes the staged MTU, in as many parts as the driver takes.
    fn write(&mut self, end_burst: bool) -> Result<()> {
        if self.radio.has_clock && self.burst.is_none() {
            self.clock_ns = self.radio.device.get_hardware_time(None)?;
            self.burst = Some(Burst { start_ns: self.written_ns.max(self.clock_ns + self.lead_ns), samples: 0 });
        } else if self.radio.has_clock && self.written_ns - self.clock_ns > self.lead_ns {
            self.wait_for_clock(self.written_ns - self.lead_ns * 3 / 4)?;
        }
        let mut first = 0;
        while first < self.mtu {
            let mut buffers: [&[Complex32]; MAX_ANTENNAS] = Default::default();
            buffers.iter_mut().zip(&self.staged).for_each(|(buffer, staged)| *buffer = &staged[first..]);
            let stamp = self.burst.filter(|burst| burst.samples == 0).map(|burst| burst.start_ns);
            match self.stream.write(&buffers[..self.staged.len()], stamp, end_burst, CALL_TIMEOUT_US) {
                Ok(0) => self.watchdog.check("empty writes")?,
                Ok(count) => {
                    self.watchdog.feed();
                    first += count;
                    self.counters.count("partial_writes", (first < self.mtu).into());
                    if let Some(burst) = &mut self.burst {
                        burst.samples += count as u64;
                        self.written_ns = burst.start_ns + self.radio.nanoseconds(burst.samples);
                    }
                }
                Err(error) => {
                    self.counters.count(counter(error.code), 1);
                    self.watchdog.check(&describe(&error))?;
                    if error.code == ErrorCode::TimeError {
                        (self.burst, first) = (None, self.mtu);
                    } else if error.code != ErrorCode::Timeout {
                        std::thread::sleep(Duration::from_millis(1));
                    }
                }
            }
        }
        self.staged.iter_mut().for_each(Vec::clear);
        self.burst.take_if(|_| end_burst);
        Ok(())
    }

    /// This is what bounds the lead, and so the age of the feedback.
    fn wait_for_clock(&mut self, time_ns: i64) -> Result<()> {
        loop {
            let now_ns = self.radio.device.get_hardware_time(None)?;
            if std::mem::replace(&mut self.clock_ns, now_ns) < now_ns {
                self.watchdog.feed();
            }
            if now_ns >= time_ns {
                return Ok(());
            }
            self.watchdog.check("its clock stands still")?;
            std::thread::sleep(Duration::from_nanos((time_ns - now_ns).min(10_000_000) as u64));
        }
    }

    /// A late write returns no error; only the status tells. After either fault the channels must be aligned anew.
    fn read_status(&mut self) -> Result<()> {
        let mut is_broken = false;
        for _ in 0..64 {
            let (mut channels, mut flags, mut time_ns) = (0, 0, 0);
            match self.stream.read_status(&mut channels, &mut flags, &mut time_ns, 0).map_err(|error| error.code) {
                Ok(_) => {}
                Err(code @ (ErrorCode::Underflow | ErrorCode::TimeError | ErrorCode::Corruption)) => {
                    self.counters.count(counter(code), 1);
                    is_broken |= self.burst.is_some_and(|burst| time_ns == 0 || time_ns >= burst.start_ns);
                }
                Err(_) => break,
            }
        }
        if is_broken { self.send_zeros(1, true) } else { Ok(()) }
    }

    /// Ends with zeros, since some radios hold the last sample on air.
    fn close(&mut self) -> Result<()> {
        if !self.stream.active() {
            return Ok(());
        }
        let drained = self.send_zeros(self.tail_buffers, true).and_then(|()| if self.radio.has_clock { self.wait_for_clock(self.written_ns) } else { Ok(()) });
        drained.and(self.stream.deactivate(None).map_err(Into::into))
    }
}

fn counter(code: ErrorCode) -> &'static str {
    match code {
        ErrorCode::Timeout => "write_timeouts",
        ErrorCode::Underflow => "underflows",
        ErrorCode::TimeError => "late_writes",
        _ => "stream_errors",
    }
}

impl Block for Sink {
    fn start(&mut self) -> Result<()> {
        let (other, Some(counters)) = (self.receiver.take(), self.counters.take()) else { return Ok(()) };
        let radio = Radio::open(&self.settings, Direction::Tx, &self.link, other.as_ref().map(|other| &*other.board))?;
        self.tuned.update(|tuned| tuned.report.clone_from(&radio.report));
        if let Some(status) = self.status.buffer() {
            status.board.clone_from(&radio.board);
            self.status.send();
        }
        let mut args = to_args(&self.settings.stream_args);
        if radio.is_hackrf && args.get("buffers").is_none() {
            args.set("buffers", HACKRF_BUFFERS.to_string());
        }
        let queued: usize = args.get("buffers").and_then(|count| count.parse().ok()).unwrap_or(HIDDEN_BUFFERS);
        let stream = radio.device.tx_stream_args(&self.settings.channels, args)?;
        let mtu = stream.mtu()?.clamp(1, 1 << 22);
        self.stream = Some(Stream {
            tail_buffers: 2 + if radio.has_clock { 0 } else { queued.min(64) + HIDDEN_BUFFERS },
            stream,
            radio,
            mtu,
            staged: self.settings.channels.iter().map(|_| Vec::with_capacity(mtu)).collect(),
            burst: None,
            written_ns: 0,
            clock_ns: 0,
            lead_ns: self.lead_ns,
            watchdog: Watchdog::new(self.settings.timeout),
            counters,
        });
        Ok(())
    }

    fn work(&mut self) -> Result<Progress> {
        while let Some(status) = self.receiver.take() {
            self.is_heard = status.is_streaming;
        }
        if !self.is_heard && !self.receiver.has_ended() {
            return Ok(Progress::WaitUntil(Instant::now() + Duration::from_millis(1)));
        }
        let (Some(samples), Some(stream)) = (self.input.take(), &mut self.stream) else { return Ok(Progress::Idle) };
        samples.check(self.settings.channels.len())?;
        stream.watchdog.feed();
        if let Err(error) = stream.send(&samples.antennas) {
            // Worth a try. If the radio has vanished, the watchdog has run out and ends it at once.
            self.stream.take().map(|mut stream| stream.close());
            return Err(error);
        }
        Ok(Progress::Worked)
    }

    fn finish(&mut self) -> Result<()> {
        self.stream.take().map_or(Ok(()), |mut stream| {
stream.watchdog.feed();
stream.close()
})
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        // Another block has failed, and this one's error would add nothing.
        self.finish().ok();
    }
}

//! Receiving from a radio.

use std::sync::Arc;
use std::time::Duration;

use gcmb_blocks::{Complex32, MAX_ANTENNAS};
use soapysdr::{Direction, ErrorCode, RxStream};

use super::RadioSettings;
use super::device::{CALL_TIMEOUT_US, Radio, Watchdog, describe, to_args};
use super::status::{Receiving, Transmitting};
use crate::Result;
use crate::link::kit::{Block, Counters, Input, Link, Meter, Output, Progress, Setup, Stop};
use crate::link::measurements::Tuned;
use crate::link::messages::Samples;

/// Channels start together only at a time in the future.
const START_DELAY_NS: i64 = 100_000_000;
/// The signal time that the buffers can hold while the receiver is busy.
const BUFFERED_S: f64 = 0.05;

pub fn build_source(setup: &Setup, settings: RadioSettings) -> Result<Box<dyn Block>> {
    Ok(Box::new(Source {
        output: setup.output("out")?,
        transmitter: setup.input("transmitter")?,
        status: setup.output("status")?,
        settings,
        stream: None,
        counters: setup.counters(),
        tuned: setup.meter(Tuned::default()),
        stop: setup.stop(),
        link: setup.link().clone(),
    }))
}

struct Source {
    output: Output<Samples>,
    transmitter: Input<Transmitting>,
    status: Output<Receiving>,
    settings: RadioSettings,
    stream: Option<Stream>,
    counters: Meter<Counters>,
    tuned: Meter<Tuned>,
    stop: Stop,
    link: Arc<Link>,
}

struct Stream {
    stream: RxStream<Complex32>,
    radio: Radio,
    mtu: usize,
    watchdog: Watchdog,
    stamps: Stamps,
    received: u64,
    /// Whether the radio has said that it dropped samples since the last read.
    overflowed: bool,
    /// Set once this process' transmitter has ended.
    last_sample: Option<u64>,
}

/// Finds gaps from timestamps. Some drivers give none or garbage, so they count only after they have run evenly.
#[derive(Default)]
struct Stamps {
    expected_ns: Option<i64>,
    even_reads: u32,
}

impl Stamps {
    /// The samples missing before a read of `count` at `time_ns`.
    fn gap(&mut self, radio: &Radio, time_ns: i64, count: usize) -> u64 {
        let late = self.expected_ns.map(|expected| (time_ns.saturating_sub(expected) as f64 * radio.sample_rate / 1e9).round());
        self.expected_ns = Some(time_ns.saturating_add(radio.nanoseconds(count as u64)));
        let is_trusted = self.even_reads >= 2;
        match late {
            Some(-1.0..=1.0) => self.even_reads = self.even_reads.saturating_add(1),
            // Gaps may follow each other closely, but time never runs backwards.
            Some(1.0..) if is_trusted => {}
            _ => self.even_reads = 0,
        }
        late.filter(|&late| is_trusted && late > 1.0).map_or(0, |late| late as u64)
    }
}

impl Stream {
    fn activate(&mut self) -> Result<(), soapysdr::Error> {
        let start = self.radio.has_clock.then(|| self.radio.device.get_hardware_time(None)).transpose()?;
        self.stream.activate(start.map(|now| now + START_DELAY_NS))
    }

    /// Returns whether `samples` were filled.
    fn read(&mut self, channels: usize, samples: &mut Samples, counters: &mut Meter<Counters>) -> Result<bool> {
        // Always exactly one MTU: a HackRF serves stale data after a shorter read.
        samples.antennas.resize_with(channels, Vec::new);
        let mut buffers: [&mut [Complex32]; MAX_ANTENNAS] = Default::default();
        for (buffer, antenna) in buffers.iter_mut().zip(&mut samples.antennas) {
            antenna.resize(self.mtu, Complex32::ZERO);
            *buffer = antenna;
        }
        let started = if self.stream.active() { Ok(()) } else { self.activate() };
        let count = match started.and_then(|()| self.stream.read(&mut buffers[..channels], CALL_TIMEOUT_US)) {
            Ok(count @ 1..) => count.min(self.mtu),
            Ok(0) => return self.watchdog.check("empty reads").map(|()| false),
            Err(error) => return self.survive(&error, counters).map(|()| false),
        };
        self.watchdog.feed();
        samples.antennas.iter_mut().for_each(|antenna| antenna.truncate(count));
        samples.dropped_before = if self.radio.has_clock { self.stamps.gap(&self.radio, self.stream.time_ns(), count) } else { 0 };
        if samples.dropped_before > 0 {
            counters.count("timestamp_jumps", 1);
            counters.count("samples_dropped", samples.dropped_before);
            // A LimeSDR shows an overflow in no other way.
            counters.count("overflows", (!self.overflowed).into());
        }
        counters.count("partial_reads", (count < self.mtu).into());
        (self.overflowed, self.received) = (false, self.received + count as u64);
        Ok(true)
    }

    fn survive(&mut self, error: &soapysdr::Error, counters: &mut Meter<Counters>) -> Result<()> {
        match error.code {
            ErrorCode::Timeout => counters.count("read_timeouts", 1),
            ErrorCode::Overflow | ErrorCode::Corruption => {
                self.overflowed = true;
                counters.count(if error.code == ErrorCode::Overflow { "overflows" } else { "corrupt_reads" }, 1);
            }
            // Such as a start time that had passed. The next read starts the stream again.
            _ => {
                counters.count("stream_errors", 1);
                self.stream.deactivate(None).ok();
                std::thread::sleep(Duration::from_millis(10));
            }
        }
        self.watchdog.check(&describe(error))
    }

    /// With a transmitter in this process, the receiver goes on until that one's last frame must have come.
    fn has_ended(&mut self, transmitter: &mut Input<Transmitting>, link: &Link, stop: &Stop) -> bool {
        while transmitter.take().is_some() {}
        if link.own_run_id.is_none() && (link.is_replay() || !transmitter.is_connected()) {
            return stop.is_requested() || self.received >= link.sample_limit();
        }
        if !transmitter.has_ended() {
            return false;
        }
        let queued = (BUFFERED_S * self.radio.sample_rate) as u64 + 20 * self.mtu as u64;
        self.received >= *self.last_sample.get_or_insert(self.received + queued)
    }
}

impl Block for Source {
    fn start(&mut self) -> Result<()> {
        let other = self.transmitter.take();
        let radio = Radio::open(&self.settings, Direction::Rx, &self.link, other.as_ref().map(|other| &*other.board))?;
        self.tuned.update(|tuned| tuned.report.clone_from(&radio.report));
        if let Some(status) = self.status.buffer() {
            status.board.clone_from(&radio.board);
            self.status.send();
        }
        let stream = radio.device.rx_stream_args(&self.settings.channels, to_args(&self.settings.stream_args))?;
        let mtu = stream.mtu()?.clamp(1, 1 << 22);
        self.output.set_buffers((BUFFERED_S * radio.sample_rate) as usize / mtu);
        let (watchdog, stamps) = (Watchdog::new(self.settings.timeout), Stamps::default());
        self.stream = Some(Stream { stream, radio, mtu, watchdog, stamps, received: 0, overflowed: false, last_sample: None });
        Ok(())
    }

    fn work(&mut self) -> Result<Progress> {
        let Some(stream) = &mut self.stream else { return Ok(Progress::Done) };
        if stream.has_ended(&mut self.transmitter, &self.link, &self.stop) {
            return Ok(Progress::Done);
        }
        let Some(samples) = self.output.buffer() else {
            // The wait is ours, not the radio's.
            stream.watchdog.feed();
            return Ok(Progress::Idle);
        };
        let is_first = stream.received == 0;
        if stream.read(self.settings.channels.len(), samples, &mut self.counters)? {
            self.output.send();
            if let Some(status) = self.status.buffer().filter(|_| is_first) {
                status.is_streaming = true;
                self.status.send();
            }
        }
        Ok(Progress::Worked)
    }
}

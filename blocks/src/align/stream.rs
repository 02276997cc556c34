//! One board's samples: the frames in them, the board's clock, and a cursor that reads them in the transmitter's time.

use std::collections::VecDeque;
use std::ops::Range;

use super::blind::{BlindTracker, Residuals};
use super::drift::{Drift, MOST_SFO};
use super::mixer::Mixer;
use super::skew_watch::{Evidence, SkewWatch};
use crate::frame::{Format, Frame, TRANSMIT_RMS};
use crate::receive::{HeardBeacon, Next, Receiver};
use crate::resample::fractional::{MARGINS, resample};
use crate::sync::{Input, InputLevel, MeanDelay, moments};
use crate::{Complex32, LANES};

/// The figures below are for frames of this many samples. Errors of a slope fall with the cube of the length.
const USUAL_FRAME: f64 = 4800.0;
/// The standard deviations of the CFO and the SFO that a frame's pilots give at an SNR of 0 dB.
const PILOT_ERRORS: [f64; 2] = [6e-6, 25e-6];
/// What multipath adds to those of a frame's arrival, in samples, and of its SFO, at any SNR.
const ARRIVAL_FLOOR: f64 = 1.6;
const SFO_FLOOR: f64 = 0.5e-6;
/// After weak frames have shown a jump of the delay, the SFO is uncertain by this much. A jump of this many samples counts as a realignment.
const SFO_DOUBT: f64 = 20e-6;
const NOTABLE_JUMP: f64 = 8.0;
/// From this SNR on, a frame's SFO is to be trusted, and one frame shows that the CFO or the delay has jumped. Below it, that takes three.
const CLEAR_SNR: f64 = 5.0;
/// A weak frame's figures are far more often wild than their variances say, so those count this many times.
const WEAK_DOUBT: f64 = 6.0;
/// A frame whose head has this many times the last one's noise is demodulated whole.
const CALM_NOISE: f32 = 2.5;
/// Over this many frames, a clock that is not yet known moves by less than the tolerance.
const REACH_FRAMES: i32 = 64;
/// The cursor is set this many samples before a frame, so that a receiver sees the whole preamble begin.
pub(super) const LEAD_IN: usize = 96;
const HISTORY: usize = LEAD_IN + MARGINS[0] + 64;

/// Two sightings of one frame may lie this many samples apart. The delay's filter takes up so small a jump by itself.
pub(super) const TOLERANCE: f64 = 48.0;

/// A frame that one board has heard.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    /// The run id and the sequence number.
    pub name: (u16, u32),
    pub samples: usize,
    /// The position at which it began, by the channel's mean delay.
    pub arrival: f64,
    offsets: Offsets,
    /// Otherwise its offsets are an earlier frame's, and its arrival is only good to a few samples.
    is_measured: bool,
}

/// What a frame's pilots show, and the SNR at which they do.
#[derive(Clone, Copy, Debug)]
struct Offsets {
    cfo: f64,
    sfo: f64,
    snr: f64,
}

impl Sighting {
    /// The frames from it to a `later` one, if that is of the same run.
    fn frames_to(&self, later: &Self) -> Option<i32> {
        (self.name.0 == later.name.0).then_some(later.name.1.wrapping_sub(self.name.1) as i32)
    }

    /// Whether it tells where the frame of another sighting lies in its own stream. Boards with a weak signal seldom hear the same
    /// frame, so there an earlier one will do.
    pub fn locates(&self, other: &Self) -> bool {
        let reach = if self.offsets.snr.min(other.offsets.snr) > CLEAR_SNR { 0 } else { REACH_FRAMES };
        self.frames_to(other).is_some_and(|frames| (0..=reach).contains(&frames))
    }

    /// The position at which a `later` frame should begin, on a board with this `clock_offset`.
    fn foresee(&self, later: &Self, clock_offset: f64) -> Option<f64> {
        self.frames_to(later)
            .map(|frames| self.arrival + f64::from(frames) * self.samples as f64 * (1.0 + clock_offset))
    }

    /// Whether a `later` one lies where this one and their numbers put it.
    fn leads_to(&self, later: &Self, clock_offset: f64) -> Option<bool> {
        let expected = self.foresee(later, clock_offset)?;
        Some((later.arrival - expected).abs() < TOLERANCE + 5e-6 * (expected - self.arrival).abs())
    }
}

#[derive(Clone)]
pub(super) struct Stream {
    input: Input,
    receiver: Receiver,
    frame: Frame,
    mean_delay: MeanDelay,
    /// The mean delay and the rest, of the last frame that was demodulated whole.
    measured: Option<(f64, Offsets, Evidence)>,
    blind: BlindTracker,
    /// Whether the frame time that is being read needs no blind tracking.
    is_followed: bool,
    frame_samples: i64,
    /// The frames that the cursor has not reached, and the last one that it has.
    pub sightings: VecDeque<Sighting>,
    last: Option<Sighting>,
    /// Whether its cursor stands at the same instant of the transmission as the others'.
    pub is_joined: bool,
    pub frames: u64,
    pub realignments: u64,
    /// The cursor's position is the samples read so far plus this `delay`.
    read: i64,
    delay: Drift,
    cfo: Drift,
    mixer: Mixer,
    mixed: Vec<Complex32>,
    pub watch: SkewWatch,
    /// The watch has been told of the samples up to here, and has called these stretches garbled.
    watched: i64,
    garbled: VecDeque<Range<i64>>,
}

impl Stream {
    /// For a board that may lag others by up to `longest_delay` samples.
    pub fn new(format: &Format, longest_delay: f64) -> Self {
        let format = &format.for_one_antenna();
        Self {
            input: Input::new(1, HISTORY, 8 * format.frame_samples()),
            receiver: Receiver::new(format),
            frame: Frame::default(),
            mean_delay: MeanDelay::new(format),
            measured: None,
            blind: BlindTracker::new(format),
            is_followed: false,
            frame_samples: format.frame_samples() as i64,
            sightings: VecDeque::with_capacity(64),
            last: None,
            is_joined: false,
            frames: 0,
            realignments: 0,
            read: 0,
            delay: Drift::new([1.0, 50e-6], [0.05, 0.004e-6], USUAL_FRAME),
            cfo: Drift::new([0.1, 1e-6 / USUAL_FRAME], [2e-7, 2e-8 / USUAL_FRAME], USUAL_FRAME),
            mixer: Mixer::default(),
            mixed: Vec::new(),
            watch: SkewWatch::new(longest_delay as u64 / format.frame_samples() as u64),
            watched: 0,
            garbled: VecDeque::with_capacity(16),
        }
    }

    pub fn receiver(&mut self) -> &mut Receiver {
        &mut self.receiver
    }

    pub fn level(&self) -> &InputLevel {
        self.receiver.input_level()
    }

    /// Takes at most a frame time of `samples`, and finds the frames that they complete.
    pub fn push(&mut self, samples: &[Complex32], mut take_beacon: impl FnMut(&HeardBeacon)) {
        let oldest = self.sightings.front().map_or(i64::MAX, |sighting| sighting.arrival as i64);
        let needed = (self.position() as i64 - self.last.map_or(0, |last| last.samples as i64))
            .min(oldest)
            .min(self.receiver.searched())
            .min(self.watched);
        self.input.push(&[samples], needed - HISTORY as i64);
        self.receiver.push(&[samples]);
        loop {
            let most_noise = self.measured.map_or(0.0, |(.., evidence)| CALM_NOISE * evidence.disturbance);
            match self.receiver.next_or_place(&mut self.frame, most_noise) {
                Some(Next::Frame) => self.measure(),
                Some(Next::Located) => self.sight(false),
                None => break,
            }
        }
        while let Some(heard) = self.receiver.take_beacon() {
            if heard.beacon.round != 0 {
                self.watch.note_beacon(heard.noise_variance);
            }
            self.watched = self.watched.max(heard.arrival as i64 + self.frame_samples);
            take_beacon(&heard);
        }
        while self.watched + self.frame_samples <= self.receiver.searched() {
            let samples = self.input.raw.slice(0, self.watched, self.frame_samples as usize);
            let power = vectorised!(simd => moments(simd, samples)).1 / TRANSMIT_RMS.powi(2);
            self.judge(self.watched..self.watched + self.frame_samples, Evidence { power, disturbance: power });
        }
    }

    fn judge(&mut self, stretch: Range<i64>, evidence: Evidence) {
        self.watched = stretch.end;
        if self.watch.note(evidence) {
            let start = self
                .garbled
                .pop_back_if(|last| last.end + self.frame_samples > stretch.start)
                .map_or(stretch.start, |last| last.start);
            self.garbled.push_back(start..stretch.end);
        }
    }

    /// Whether the middle of the next `count` samples is garbled.
    pub fn is_garbled(&mut self, count: usize) -> bool {
        let middle = self.position() as i64 + count as i64 / 2;
        while self.garbled.pop_front_if(|stretch| stretch.end <= middle).is_some() {}
        self.garbled.front().is_some_and(|stretch| stretch.contains(&middle))
    }

    /// Takes a frame that was demodulated whole.
    fn measure(&mut self) {
        let (frame, sign) = (&self.frame, if self.receiver.is_mirrored() { -1.0 } else { 1.0 });
        let (power, at_antenna) = (frame.head.mean_power(), frame.gain.powi(-2));
        let disturbance = frame.noise_variance.max(frame.head_noise);
        let offsets = Offsets {
            cfo: sign * f64::from(frame.carrier_offset),
            sfo: f64::from(frame.clock_offset).clamp(-MOST_SFO, MOST_SFO),
            snr: f64::from(power / frame.noise_variance - 1.0).clamp(0.05, 1e8),
        };
        let evidence = Evidence { power: power * at_antenna, disturbance: disturbance * at_antenna };
        self.measured = Some((self.mean_delay.of(frame).into(), offsets, evidence));
        self.sight(true);
    }

    /// Notes the latest frame. Unless that `is_measured`, it is taken to be like the last one that was.
    fn sight(&mut self, is_measured: bool) {
        let (Some((delay, offsets, evidence)), &Frame { header, start, samples, .. }) = (self.measured, &self.frame)
        else {
            return;
        };
        self.judge(start..start + samples as i64, evidence);
        if (delay + offsets.cfo + offsets.sfo + offsets.snr).is_finite() {
            let (name, arrival) = ((header.run_id, header.sequence), start as f64 + delay);
            self.sightings.push_back(Sighting { name, samples, arrival, offsets, is_measured });
            self.frames += 1;
        }
    }

    /// Where the cursor stands.
    pub fn position(&self) -> f64 {
        self.read as f64 + self.delay.value
    }

    /// The position after the last sample.
    pub fn end(&self) -> f64 {
        self.input.raw.end() as f64
    }

    /// How much faster the board's clock runs than the transmitter's.
    pub fn clock_offset(&self) -> f64 {
        self.delay.rate.clamp(-MOST_SFO, MOST_SFO)
    }

    pub fn carrier_offset(&self) -> f64 {
        self.cfo.value
    }

    /// The transmitter's samples from the cursor to a `position`.
    fn until(&self, position: f64) -> f64 {
        (position - self.position()) / (1.0 + self.clock_offset())
    }

    /// The next frame, and the samples until it begins.
    pub fn next(&self) -> Option<(&Sighting, f64)> {
        self.sightings.front().map(|sighting| (sighting, self.until(sighting.arrival)))
    }

    /// Whether the next frame lies elsewhere than the last one and their numbers put it.
    pub fn has_jumped(&self) -> bool {
        self.last.zip(self.sightings.front()).and_then(|(last, next)| last.leads_to(next, self.clock_offset()))
            == Some(false)
    }

    /// The samples from the cursor on that can be read.
    pub fn available(&self) -> f64 {
        self.until(self.end() - (MARGINS[1] + LANES + 2) as f64)
    }

    /// The samples from the cursor on in which no frame is known to begin, or may still be found to.
    pub fn without_frames(&self) -> f64 {
        self.next().map_or_else(|| self.until(self.receiver.searched().min(self.watched) as f64), |(_, ahead)| ahead)
    }

    /// Moves the cursor to a `position`, or as near as the samples that are kept allow.
    pub fn seek(&mut self, position: f64) {
        let position = position.max((self.input.raw.first + MARGINS[0] as i64 + 2) as f64);
        self.delay.jump_to(position - self.read as f64, NOTABLE_JUMP);
        // The frame time that the cursor is in began somewhere else.
        self.is_followed = true;
    }

    /// Moves the cursor to just before the frame of a `target` sighting, which may be another stream's, and returns the samples that
    /// it has skipped. `None` if no frame that it has heard locates that one.
    pub fn join_at(&mut self, target: &Sighting) -> Option<f64> {
        let (before, exact) = (self.position(), self.sightings.iter().position(|own| own.name == target.name));
        let place = exact.or_else(|| self.sightings.iter().rposition(|own| own.locates(target)))?;
        let anchor = self.sightings[place];
        self.sightings.drain(..place + usize::from(exact.is_none()));
        match self.last.replace(anchor) {
            Some(last) => self.realignments += u64::from(last.leads_to(&anchor, self.clock_offset()) == Some(false)),
            None => self.cfo.value = anchor.offsets.cfo,
        }
        self.is_joined = true;
        self.seek(anchor.foresee(target, self.clock_offset())? - LEAD_IN as f64);
        Some(self.position() - before)
    }

    /// Forgets the frames that the cursor has passed, as long as they lie where they should.
    pub fn forget_passed(&mut self) {
        while let Some((&next, ahead)) = self.next()
            && ahead < -TOLERANCE
            && self.last.is_some_and(|last| last.leads_to(&next, self.clock_offset()) == Some(true))
        {
            self.last = self.sightings.pop_front();
        }
    }

    /// Lets the frame at the cursor correct the delay, the SFO and the CFO, with which that very frame is then read.
    pub fn follow_next(&mut self) {
        let Some(sighting @ Sighting { arrival, samples, .. }) = self.sightings.pop_front() else { return };
        let Offsets { cfo, sfo, snr } = sighting.offsets;
        (self.is_followed, self.last) = (snr > CLEAR_SNR, Some(sighting));
        if !sighting.is_measured {
            return;
        }
        let (patience, doubt, before) =
            if self.is_followed { (1, 1.0, self.position()) } else { (3, WEAK_DOUBT, self.position()) };
        let [of_cfo, of_sfo] =
            PILOT_ERRORS.map(|error| error * error * (1.0 + 1.0 / snr) / snr * (USUAL_FRAME / samples as f64).powi(3));
        self.delay.measure(
            arrival - self.read as f64,
            doubt * (MeanDelay::variance(snr) + ARRIVAL_FLOOR.powi(2)),
            patience,
            if self.is_followed { 0.0 } else { SFO_DOUBT },
        );
        if self.is_followed {
            self.delay.measure_rate(-sfo, of_sfo + SFO_FLOOR.powi(2));
        }
        self.realignments += u64::from((self.position() - before).abs() > NOTABLE_JUMP);
        self.cfo.measure(cfo, doubt * of_cfo, patience, 0.0);
    }

    /// Ends a frame time of this many `samples`, which lies just behind the cursor. Unless a clear frame has corrected the clock,
    /// whatever is there does. If nothing is, and no frame has been heard for long, the CFO stops drifting on.
    pub fn end_frame(&mut self, samples: usize, is_long_idle: bool) {
        if std::mem::take(&mut self.is_followed) || !self.is_joined || self.receiver.is_mirrored() {
            return;
        }
        let arrival = self.position() - samples as f64 * (1.0 + self.clock_offset());
        if let Some(Residuals { delay, cfo }) =
            self.blind.measure(&self.input.raw, arrival, samples, self.cfo.value, -self.clock_offset())
        {
            self.delay.nudge(delay.0, delay.1 + ARRIVAL_FLOOR.powi(2));
            self.cfo.nudge(cfo.0, cfo.1);
        } else if is_long_idle {
            self.cfo.rate = 0.0;
        }
    }

    /// Appends `count` samples from the cursor on to `output`, without the CFO and the SFO. Those that have not come are zeros.
    pub fn read(&mut self, count: usize, output: &mut Vec<Complex32>) {
        self.seek_within_kept();
        let (position, known) = (self.position(), (self.available().max(0.0) as usize).min(count));
        if known > 0 {
            let first = position.floor() as i64 - MARGINS[0] as i64;
            let length = ((known as f64 * (1.0 + self.clock_offset())) as usize + MARGINS[0] + MARGINS[1] + 2)
                .next_multiple_of(LANES);
            self.mixer.retune(position, self.cfo.value);
            self.mixer.run(self.input.raw.slice(0, first, length), first, &mut self.mixed);
            resample(&self.mixed, position - first as f64, self.clock_offset(), known, output);
        }
        output.resize(output.len() + count - known, Complex32::ZERO);
        self.read += count as i64;
        self.delay.rate = self.clock_offset();
        self.delay.advance(count as f64);
        self.cfo.advance(count as f64);
    }

    fn seek_within_kept(&mut self) {
        if self.position() < (self.input.raw.first + MARGINS[0] as i64) as f64 {
            self.seek(self.position());
        }
    }
}

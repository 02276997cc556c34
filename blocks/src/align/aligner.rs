//! Joining the boards' streams, frame by frame.
//!
//! While the streams are *apart*, nothing is read until one frame has been heard by all. Their cursors are set to it, and then
//! move on together. Each frame corrects the clock of each stream that has heard it, and a stream that has not goes on by what
//! it knows. Once two streams disagree on which frame comes when, they are apart again.

use super::report::{self, LONGEST_DELAY_S};
use super::skew_meter::SkewMeter;
use super::stream::{LEAD_IN, Sighting, Stream, TOLERANCE};
use crate::frame::{Format, SkewNote};
use crate::sync::InputLevel;
use crate::{Complex32, MAX_PORTS};

/// One call reads at most this many frame times, so that a backlog does not make one huge chunk.
const MOST_FRAMES: usize = 8;
/// After this many frame times without a frame, a CFO is no longer taken to drift on.
const COASTING_FRAMES: usize = 64;
/// The silence that pushes the last frame through the streams' receivers, in frame times.
const TAIL_FRAMES: usize = 3;

/// What an [`Aligner`] knows of one receiving board.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct BoardState {
    /// The samples by which its stream is later than the earliest one. `None` while it is not aligned.
    pub delay: Option<f64>,
    /// How much faster its clock runs than the transmitter's: 1e-6 for each ppm.
    pub clock_offset: f64,
    /// Its CFO, in cycles per sample.
    pub carrier_offset: f64,
    /// The frames that it has heard by itself.
    pub frames: u64,
    /// The times that its frames had jumped, and were found again.
    pub realignments: u64,
    /// Its samples that have come, and wait for those of the others.
    pub waiting: f64,
    /// Its samples as they came.
    pub input: InputLevel,
}

enum Step {
    Went,
    /// This many samples were passed over, to join the streams or because they are garbled.
    Skipped(u64),
    NeedsSamples,
}

/// Puts the streams of receivers with clocks of their own onto the transmitter's time and frequency. The result does not depend on
/// which stream's samples come first.
#[derive(Clone)]
pub struct Aligner {
    format: Format,
    streams: Vec<Stream>,
    is_apart: bool,
    /// The length of each stream that has ended, and whether no more samples will come at all.
    ends: [Option<f64>; MAX_PORTS],
    is_finished: bool,
    /// In samples.
    longest_delay: f64,
    /// The frames come on a grid of this many samples. The cursors stand `into_frame` after a point of it, and this many points after a frame.
    frame_samples: usize,
    into_frame: usize,
    idle_frames: usize,
    /// Whether the latest samples were skipped as garbled.
    is_garbled: bool,
    /// The samples that were skipped before the next to be read.
    skipped: u64,
    meter: SkewMeter,
    is_answer_due: bool,
    /// From the other station's beacons.
    heard_notes: Vec<SkewNote>,
}

impl Aligner {
    /// For a board on each receive antenna of `format`. The `sample_rate` says how many samples half a second is.
    pub fn new(format: &Format, sample_rate: f64) -> Self {
        let longest_delay = LONGEST_DELAY_S * sample_rate + 4.0 * format.frame_samples() as f64;
        Self {
            format: *format,
            streams: vec![Stream::new(format, longest_delay); format.rx_antennas()],
            is_apart: true,
            ends: [None; MAX_PORTS],
            is_finished: false,
            longest_delay,
            frame_samples: format.frame_samples(),
            into_frame: 0,
            idle_frames: 0,
            is_garbled: false,
            skipped: 0,
            meter: SkewMeter::new(format, longest_delay),
            is_answer_due: false,
            heard_notes: Vec::with_capacity(4 * MAX_PORTS),
        }
    }

    /// See [`Receiver::set_full_scale`](crate::ofdm::Receiver::set_full_scale).
    pub fn set_full_scale(&mut self, level: f32) {
        self.streams.iter_mut().for_each(|stream| stream.receiver().set_full_scale(level));
    }

    /// See [`Receiver::ignore_run`](crate::ofdm::Receiver::ignore_run).
    pub fn ignore_run(&mut self, run_id: u16) {
        self.streams.iter_mut().for_each(|stream| stream.receiver().ignore_run(run_id));
    }

    /// Takes any number of `samples` of one `antenna`. If they `follow_gap`, the frame that the gap has cut is given up.
    ///
    /// # Panics
    /// If the format has no such antenna.
    pub fn push(&mut self, antenna: usize, samples: &[Complex32], follow_gap: bool) {
        if follow_gap {
            self.streams[antenna].receiver().expect_gap();
        }
        for piece in samples.chunks(self.format.frame_samples()) {
            let (Self { streams, meter, is_answer_due, heard_notes, .. }, mut solved) = (&mut *self, None);
            streams[antenna].push(piece, |heard| {
                heard_notes.extend(heard.beacon.note.filter(|_| heard_notes.len() < heard_notes.capacity()));
                if heard.beacon.round != 0 {
                    solved = meter.take(antenna, heard).or(solved);
                    *is_answer_due |= meter.is_solved((heard.beacon.run_id, heard.beacon.round));
                }
            });
            if let Some(has_found_skew) = solved {
                self.streams.iter_mut().for_each(|stream| stream.watch.note_answer(has_found_skew));
            }
        }
    }

    /// Says that whatever is pushed for this `antenna` from now on is only padding. Frames that reach into it are skipped.
    ///
    /// # Panics
    /// If the format has no such antenna.
    pub fn end(&mut self, antenna: usize) {
        self.ends[antenna].get_or_insert(self.streams[antenna].end());
    }

    /// Says that no more samples will come, so that [`Self::pull`] gives out all that it holds.
    pub fn finish(&mut self) {
        if !std::mem::replace(&mut self.is_finished, true) {
            let silence = vec![Complex32::ZERO; TAIL_FRAMES * self.format.frame_samples()];
            for antenna in 0..self.streams.len() {
                self.end(antenna);
                self.push(antenna, &silence, false);
            }
        }
    }

    /// Replaces `antennas` with the aligned samples that are ready, which may be none. Returns how many were skipped before them.
    pub fn pull(&mut self, antennas: &mut Vec<Vec<Complex32>>) -> u64 {
        let most = MOST_FRAMES * self.format.frame_samples();
        antennas.resize_with(self.streams.len(), Vec::new);
        for samples in antennas.iter_mut() {
            samples.clear();
            samples.reserve(3 * self.format.frame_samples());
        }
        let mut skipped = std::mem::take(&mut self.skipped);
        while antennas[0].len() < most {
            match if self.is_apart { self.search(antennas) } else { self.follow(antennas) } {
                Step::Went => {}
                Step::Skipped(samples) if antennas[0].is_empty() => skipped += samples,
                Step::Skipped(samples) => {
                    self.skipped = samples;
                    break;
                }
                Step::NeedsSamples => break,
            }
        }
        if antennas[0].is_empty() {
            self.skipped += std::mem::take(&mut skipped);
        }
        skipped
    }

    /// Replaces `bytes` with a skew report for a [`Deskewer`](super::Deskewer), and returns true, if one is due.
    pub fn take_report(&mut self, bytes: &mut Vec<u8>) -> bool {
        let is_troubled = self.streams.iter_mut().fold(false, |any, stream| stream.watch.take_alarm() | any);
        match std::mem::take(&mut self.is_answer_due) {
            true => report::write(self.meter.notes(), bytes),
            false => report::write(is_troubled.then_some(SkewNote::Request).into_iter(), bytes),
        }
    }

    /// As [`Self::take_report`], for what the other station's beacons have said of this station's transmitter.
    pub fn take_heard_report(&mut self, bytes: &mut Vec<u8>) -> bool {
        report::write(self.heard_notes.drain(..), bytes)
    }

    /// The state of the board on one `antenna`.
    pub fn board(&self, antenna: usize) -> BoardState {
        let joined = self.streams.iter().filter(|stream| stream.is_joined);
        let (stream, earliest) = (&self.streams[antenna], joined.map(Stream::position).fold(f64::MAX, f64::min));
        BoardState {
            delay: stream.is_joined.then(|| stream.position() - earliest),
            clock_offset: stream.clock_offset(),
            carrier_offset: stream.carrier_offset(),
            frames: stream.frames,
            realignments: stream.realignments,
            waiting: stream.available().max(0.0),
            input: *stream.level(),
        }
    }

    /// By how many cycles per sample the transmitters' carriers differ, if their beacons show that they share no clock.
    pub fn transmitters_cfo_difference(&self) -> Option<f64> {
        self.meter.cfo_difference
    }

    fn read(&mut self, count: usize, antennas: &mut [Vec<Complex32>]) -> Step {
        // A frame is timed by its mean delay, so its last FFT window ends a little before it does.
        let needed = count as f64 - (self.format.cyclic_prefix() / 2) as f64;
        let is_cut = |(stream, end): (&Stream, Option<f64>)| {
            stream.is_joined && end.is_some_and(|end| stream.position() + needed > end)
        };
        let is_garbled = self.streams.iter().zip(self.ends).any(is_cut)
            || self.streams.iter_mut().any(|stream| stream.is_garbled(count));
        let before = antennas[0].len();
        // The receiver's filters look a little beyond the last good frame.
        let was_garbled = std::mem::replace(&mut self.is_garbled, is_garbled);
        let kept = if is_garbled { count.min(LEAD_IN) * usize::from(!was_garbled) } else { count };
        for (stream, samples) in self.streams.iter_mut().zip(antennas) {
            stream.read(count, samples);
            samples.truncate(before + kept);
        }
        self.into_frame = (self.into_frame + count) % self.frame_samples;
        if self.into_frame == 0 {
            self.idle_frames += 1;
            for stream in &mut self.streams {
                stream.end_frame(self.frame_samples, self.idle_frames > COASTING_FRAMES);
            }
        }
        if is_garbled { Step::Skipped((count - kept) as u64) } else { Step::Went }
    }

    /// Reads up to `limit` samples that hold no frame, so that the receiver can say what they do hold.
    fn read_idle(&mut self, limit: f64, antennas: &mut [Vec<Complex32>]) -> Step {
        let left = self.streams.iter().zip(self.ends).filter_map(|(stream, end)| Some(end? - stream.position()));
        let known = match self.is_finished {
            false => self.streams.iter().map(Stream::available).fold(limit, f64::min),
            true => left.fold(0.0, f64::max).min(limit),
        };
        let count = (known.round().max(0.0) as usize).min(self.frame_samples - self.into_frame);
        if count > 0 { self.read(count, antennas) } else { Step::NeedsSamples }
    }

    /// The samples from a `stream`'s cursor on that are sure to hold the start of no frame.
    fn without_frames(&self, stream: &Stream) -> f64 {
        if self.is_finished && stream.sightings.is_empty() { f64::MAX } else { stream.without_frames() }
    }

    /// The whole samples until a frame that is sighted so far `ahead`. A sighting is noisy, so a point of the grid near it counts instead.
    fn on_grid(&self, ahead: f64) -> f64 {
        let (period, into_frame) = (self.frame_samples as f64, self.into_frame as f64);
        let point = ((ahead + into_frame) / period).round() * period - into_frame;
        if (ahead - point).abs() <= TOLERANCE { point } else { ahead.round() }
    }

    /// The step while the streams are joined.
    fn follow(&mut self, antennas: &mut [Vec<Complex32>]) -> Step {
        self.streams.iter_mut().for_each(Stream::forget_passed);
        let joined = self.streams.iter().filter(|stream| stream.is_joined);
        if self.streams.iter().any(|stream| !stream.is_joined && !stream.sightings.is_empty()) {
            self.is_apart = true;
            return Step::Went;
        }
        let next = joined.clone().filter_map(Stream::next).min_by(|a, b| a.1.total_cmp(&b.1));
        let until_start = next.map_or(f64::MAX, |(_, ahead)| self.on_grid(ahead));
        let Some((&Sighting { name, samples, .. }, ahead)) = next.filter(|_| until_start < 1.0) else {
            let unheard = joined.filter(|stream| stream.sightings.is_empty());
            return self
                .read_idle(unheard.map(|stream| self.without_frames(stream)).fold(until_start, f64::min), antennas);
        };
        // A stream that has missed the frame must have shown that its own next one does not begin within it.
        let span = samples as f64 - TOLERANCE;
        let is_unsure = |stream: &Stream| stream.sightings.is_empty() && self.without_frames(stream) < span;
        let is_short = |stream: &Stream| !self.is_finished && stream.available() < samples as f64 + TOLERANCE;
        if joined.clone().any(is_unsure) || self.streams.iter().any(is_short) {
            return Step::NeedsSamples;
        }
        let hears = |stream: &Stream| stream.next().is_some_and(|(_, own)| own < span);
        let is_other =
            |stream: &Stream| stream.next().is_some_and(|(other, own)| other.name != name || own - ahead > TOLERANCE);
        // After a jump, a stream that has missed the frame may have it elsewhere.
        let is_missed = !joined.clone().all(hears);
        let mut hearing = joined.filter(|stream| hears(stream));
        if ahead < -TOLERANCE || hearing.any(|stream| is_other(stream) || (is_missed && stream.has_jumped())) {
            self.is_apart = true;
            return Step::Went;
        }
        self.streams.iter_mut().filter(|stream| hears(stream)).for_each(Stream::follow_next);
        (self.frame_samples, self.into_frame, self.idle_frames) = (samples, 0, 0);
        self.read(samples, antennas)
    }

    /// The step while the streams are apart.
    fn search(&mut self, antennas: &mut [Vec<Complex32>]) -> Step {
        let (longest_delay, hearing) =
            (self.longest_delay, self.streams.iter().filter(|stream| !stream.sightings.is_empty()));
        let Some(busiest) = hearing.clone().max_by_key(|stream| stream.sightings.len()) else {
            // The faster clocks' samples must not pile up.
            for stream in self.streams.iter_mut().filter(|stream| stream.without_frames() > longest_delay) {
                stream.seek(stream.position() + longest_delay / 2.0);
            }
            let idle = self.streams.iter().map(|stream| self.without_frames(stream)).fold(f64::MAX, f64::min);
            return self.read_idle(idle, antennas);
        };
        let is_common = |target: &&Sighting| {
            hearing.clone().all(|stream| stream.sightings.iter().rev().any(|own| own.locates(target)))
        };
        let is_overdue = self.is_finished
            || hearing.clone().any(|stream| stream.end() - stream.sightings[0].arrival > longest_delay);
        // Only the latest frames can be news, and looking for those alone keeps a long wait cheap.
        let mut latest = hearing.clone().flat_map(|stream| stream.sightings.iter().rev().take(MOST_FRAMES));
        if !is_overdue && (hearing.clone().count() < self.streams.len() || !latest.any(|sighting| is_common(&sighting)))
        {
            return Step::NeedsSamples;
        }
        let firsts =
            hearing.clone().filter_map(|stream| Some((stream.sightings.iter().find(is_common)?, stream.end())));
        let (&target, end) =
            firsts.min_by_key(|(sighting, _)| sighting.name).unwrap_or((&busiest.sightings[0], busiest.end()));
        self.join(&target, end - target.arrival)
    }

    /// Sets the cursors to the frame of a `target` sighting. A stream that cannot locate it is left out, at this `lag` behind its end.
    fn join(&mut self, target: &Sighting, lag: f64) -> Step {
        let (was_joined, mut skipped) = (self.streams.iter().any(|stream| stream.is_joined), f64::MAX);
        for stream in &mut self.streams {
            skipped = skipped.min(stream.join_at(target).unwrap_or_else(|| {
                stream.sightings.clear();
                stream.is_joined = false;
                stream.seek(stream.end() - lag - LEAD_IN as f64);
                f64::MAX
            }));
        }
        (self.frame_samples, self.into_frame) = (target.samples, target.samples - LEAD_IN);
        self.is_apart = false;
        Step::Skipped((skipped as u64).max(was_joined.into()))
    }
}

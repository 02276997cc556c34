//! Acquisition from what earlier frames tell: a transmitter sends its frames back to back, and its offsets change slowly.
//!
//! An alpha-beta filter follows the frames' arrival, and an average their CFO. Where the signal is weak, a frame is first
//! looked for where it is expected, with no need for its preamble. Where it is strong, that is tried only after the search
//! has passed the place in vain. Until a first frame has come, there is only the search.

use super::acquisition::{Acquisition, Counts, Found, HeardBeacon, Shared};
use super::front_end::{FrontEnd, Tracking};
use super::header_prior::HeaderPrior;
use super::header_reader::HeaderReader;
use super::search::Search;
use crate::frame::{Format, Frame};
use crate::sync::{Location, MeanDelay, Prefilter};

/// Below this ratio of signal to noise, what earlier frames tell is more exact than what a preamble does.
const WEAK: f32 = 5.0;
/// After this many frames that did not come, the transmitter is taken to have stopped.
const MOST_MISSES: u32 = 64;
/// The channel's mean delay is kept at this share of the cyclic prefix, as the search would put it.
const MEAN_DELAY: f32 = 0.35;
/// The filter's gains once it has settled, and the frames that this takes.
const ALPHA: f32 = 0.15;
const BETA: f32 = 0.006;
const SETTLED: f32 = 32.0;
/// The frames in the averages of the CFO and the levels.
const AVERAGED: f32 = 8.0;
/// In subcarrier spacings: a larger change of the CFO is another transmitter's, and one frame can move it by the second.
const CFO_JUMP: f32 = 0.2;
const CFO_STEP: f32 = 0.005;

/// What the frames so far have shown.
#[derive(Clone, Copy, Debug)]
struct Track {
    run_id: u16,
    frames: f32,
    /// The last frame's nominal start and length, and how many samples after that start its mean delay lay.
    start: i64,
    samples: i64,
    delay: f32,
    /// What each frame adds to that.
    drift: f32,
    cfo: f32,
    /// At the antenna.
    noise_variance: f32,
    power: f32,
}

impl Track {
    fn is_weak(&self) -> bool {
        self.power - self.noise_variance < WEAK * self.noise_variance
    }

    /// Where the frame lies that comes a number of `frames` after the last.
    fn location(&self, format: &Format, frames: u32) -> Location {
        let shift = self.delay + self.drift * frames as f32 - MEAN_DELAY * format.cyclic_prefix() as f32;
        let start = self.start + self.samples * i64::from(frames) + shift.round() as i64;
        Location { start, cfo: self.cfo.into(), sfo: 0.0 }
    }

    /// After a frame that shows `new` by itself, unless that does not continue this track.
    fn continued(self, format: &Format, new: Self) -> Option<Self> {
        let elapsed = ((new.start - self.start) as f32 / self.samples as f32).round();
        let expected =
            (self.start + self.samples * elapsed as i64 - new.start) as f32 + self.delay + self.drift * elapsed;
        let (error, cfo_error, spacing) =
            (new.delay - expected, new.cfo - self.cfo, (format.fft_size() as f32).recip());
        let fits = error.abs() < format.cyclic_prefix() as f32 / 2.0 && cfo_error.abs() < CFO_JUMP * spacing;
        // At first the gains are those of a least-squares line.
        let frames = (self.frames + 1.0).min(1e3);
        let (alpha, beta) = ((4.0 * frames - 2.0) / (frames * frames + frames), 6.0 / (frames * frames + frames));
        let average = |old: f32, new: f32| old + (new - old) / frames.min(AVERAGED);
        (fits && new.run_id == self.run_id && elapsed >= 1.0).then(|| Self {
            frames,
            delay: expected + alpha.max(ALPHA) * error,
            // A few noisy frames must not suggest a drift that no crystal has.
            drift: self.drift + beta.clamp(BETA, ALPHA) * error / elapsed,
            cfo: average(
                self.cfo,
                self.cfo + cfo_error.clamp(-CFO_STEP * AVERAGED * spacing, CFO_STEP * AVERAGED * spacing),
            ),
            noise_variance: average(self.noise_variance, new.noise_variance),
            power: average(self.power, new.power),
            ..new
        })
    }
}

#[derive(Clone)]
pub(super) struct Flywheel {
    format: Format,
    search: Search,
    reader: HeaderReader,
    prior: HeaderPrior,
    track: Option<Track>,
    /// The next frame that may still come, counted from the last one, and whether its place has been tried.
    next: u32,
    is_tried: bool,
    /// As they were after the last frame.
    counts: Counts,
    mean_delay: MeanDelay,
}

impl Flywheel {
    pub fn new(format: &Format) -> Self {
        Self {
            format: *format,
            search: Search::new(format),
            reader: HeaderReader::new(format),
            prior: HeaderPrior::new(),
            track: None,
            next: 1,
            is_tried: false,
            counts: Counts::default(),
            mean_delay: MeanDelay::new(format),
        }
    }

    /// Looks for a header at `location`, whose samples must have come.
    fn try_place(
        &mut self,
        front_end: &mut FrontEnd,
        track: &Track,
        location: Location,
        frame: &mut Frame,
    ) -> Option<Found> {
        front_end
            .clean(location.start - Prefilter::HISTORY..location.end(&self.format, self.format.head_symbols()), None);
        let decoded = self.reader.read_expected(front_end, &location, track.noise_variance, frame);
        let header = decoded.or_else(|| self.prior.read(self.next, self.reader.llrs()))?;
        Found::new(&self.format, header, location).filter(|_| header.run_id == track.run_id && header.beacon.is_none())
    }
}

impl Acquisition for Flywheel {
    fn acquire(&mut self, front_end: &mut FrontEnd, shared: &mut Shared, frame: &mut Frame) -> Option<Found> {
        while let Some(track) = self.track.filter(|_| self.next <= MOST_MISSES) {
            let location = Location { sfo: shared.sfo, ..track.location(&self.format, self.next) };
            self.search.limit = location.start + self.format.preamble_samples() as i64;
            if self.is_tried || !track.is_weak() {
                let found = self.search.acquire(front_end, shared, frame);
                if found.is_some() || !self.search.is_at_limit() {
                    return found;
                }
            }
            if self.is_tried {
                (self.next, self.is_tried) = (self.next + 1, false);
                continue;
            }
            if location.end(&self.format, self.format.head_symbols()) > front_end.available() {
                return None;
            }
            self.is_tried = true;
            if let Some(found) = self.try_place(front_end, &track, location, frame) {
                // The search may have counted this frame's preamble already.
                shared.counts.detections = shared
                    .counts
                    .detections
                    .clamp(self.counts.detections + 1, self.counts.detections + u64::from(self.next));
                return Some(found);
            }
        }
        (self.track, self.search.limit) = (None, i64::MAX);
        self.search.acquire(front_end, shared, frame)
    }

    fn demodulate(&mut self, front_end: &mut FrontEnd, found: &Found, frame: &mut Frame) {
        let settled = self
            .track
            .filter(|track| track.is_weak() && track.frames >= SETTLED && track.run_id == found.header.run_id);
        let tracking = settled.map_or(Tracking::On, |track| Tracking::WithSfo(-track.drift / track.samples as f32));
        front_end.demodulate(&found.location, found.header.body_symbols(), tracking, frame);
    }

    fn finish(&mut self, found: &Found, frame: &mut Frame) {
        let at_antenna = frame.gain.powi(-2);
        let new = Track {
            run_id: found.header.run_id,
            frames: 1.0,
            start: frame.start,
            samples: frame.samples as i64,
            delay: self.mean_delay.of(frame),
            drift: 0.0,
            cfo: frame.carrier_offset,
            noise_variance: frame.noise_variance * at_antenna,
            power: frame.head.mean_power() * at_antenna,
        };
        self.track = self.track.and_then(|track| track.continued(&self.format, new)).or(Some(new));
        self.track.take_if(|track| !(track.delay + track.cfo + track.power + track.noise_variance).is_finite());
        (self.next, self.is_tried) = (1, false);
        self.prior.note(&found.header);
        self.reader.learn(frame);
        self.search.finish(found, frame);
    }

    fn pass_on(&mut self, Found { header, location }: &Found, position: i64, counts: Counts) -> bool {
        let is_as_expected = |track: Track| {
            let error = location.start - track.location(&self.format, self.next).start;
            let is_alike = track.samples == self.format.samples_with(header.body_symbols()) as i64;
            !track.is_weak()
                && track.run_id == header.run_id
                && is_alike
                && error.abs() < self.format.cyclic_prefix() as i64 / 2
        };
        if !self.track.is_some_and(is_as_expected) {
            return false;
        }
        (self.next, self.is_tried, self.counts) = (self.next + 1, false, counts);
        self.search.go_on_from(position, counts);
        true
    }

    fn go_on_from(&mut self, position: i64, counts: Counts) {
        // After a gap in the samples, the next frame can be anywhere.
        self.track.take_if(|track| position > track.start + track.samples);
        self.counts = counts;
        self.search.go_on_from(position, counts);
    }

    fn earliest(&self) -> i64 {
        self.search.earliest().min(self.track.map_or(i64::MAX, |track| track.location(&self.format, self.next).start))
    }

    fn take_beacon(&mut self) -> Option<HeardBeacon> {
        self.search.take_beacon()
    }

    fn boxed(&self) -> Box<dyn Acquisition> {
        Box::new(self.clone())
    }
}

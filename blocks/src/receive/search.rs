//! Acquisition from the samples alone: detect a preamble, confirm it on the sounding symbols, and decode the header.

use std::collections::VecDeque;

use super::acquisition::{Acquisition, Counts, Found, HeardBeacon, Shared};
use super::front_end::FrontEnd;
use super::header_reader::HeaderReader;
use crate::correct::{Backoff, Chains, Event, Stretch};
use crate::frame::{Beacon, Format, Frame, Header, PERIOD, Training};
use crate::sync::{Location, MeanDelay, Prefilter, Timing, preamble};

/// The samples that are cleaned at a time while it looks for a preamble.
const SPAN: usize = 512;
/// Trying every other CFO and exchange of I and Q is costly. It is allowed this many times in a row, and then once in so
/// many frame times.
const EXPLORATIONS: i64 = 4;
const EXPLORATION_FRAMES: i64 = 16;
/// A ratio of powers that no fading gives within a frame time.
const LEVEL_JUMP: f32 = 1000.0;
/// The prefilter is needed only against noise that is this coloured, in nats, and this share of the signal.
const PREFILTER_COLOUR: f32 = 0.3;
const PREFILTER_NOISE: f32 = 1.0 / 16.0;
/// The prefilter is fitted to a frame's noise again after this many frames, and then kept through this many idle stretches.
const PREFILTER_PERIOD: u64 = 12;
const PREFILTER_STRETCHES: u32 = 8;
/// The most beacons that wait to be taken.
const KEPT_BEACONS: usize = 16;
/// The idle stretches after a beacon that are not studied.
const BEACON_STRETCHES: u32 = 16;
/// For this many frame times after a beacon, a preamble without a header is taken for another beacon.
const BEACON_FRAMES: usize = 8;

#[derive(Clone)]
pub(super) struct Search {
    format: Format,
    /// Where it goes on.
    position: i64,
    /// It pauses once it has come this far.
    pub limit: i64,
    prefilter: Prefilter,
    timing: Timing,
    reader: HeaderReader,
    /// The whole sixteenths of the sample rate in the last CFO, which the preamble cannot tell apart.
    alias: i32,
    /// Where the samples begin that hold no frame and have not been studied, and the counts up to there.
    idle_start: i64,
    counts_before_idle: Counts,
    idle_backoff: Backoff,
    /// Exploring is allowed from here on.
    next_exploration: i64,
    frames: u64,
    beacons: VecDeque<HeardBeacon>,
    beacons_until: i64,
    mean_delay: MeanDelay,
}

/// What came of one preamble.
#[derive(Clone, Copy, Default)]
struct Attempt {
    /// Where the last frame whose sounding was confirmed starts.
    confirmed: Option<i64>,
    found: Option<Found>,
    /// The checksum of a user's code, if a header named one.
    named_code: Option<u16>,
}

impl Search {
    pub fn new(format: &Format) -> Self {
        let timing = Timing::new(format, &Training::new(format));
        let most_samples = FrontEnd::history(format) + timing.reach().max(SPAN + preamble::REACH);
        Self {
            format: *format,
            position: 0,
            limit: i64::MAX,
            prefilter: Prefilter::new(format.rx_antennas(), most_samples),
            timing,
            reader: HeaderReader::new(format),
            alias: 0,
            idle_start: 0,
            counts_before_idle: Counts::default(),
            idle_backoff: Backoff::default(),
            next_exploration: i64::MIN / 2,
            frames: 0,
            beacons: VecDeque::with_capacity(KEPT_BEACONS),
            beacons_until: i64::MIN,
            mean_delay: MeanDelay::new(format),
        }
    }

    /// Moves on to the next thing that looks like a preamble. Returns false if the samples end first, or at the limit.
    fn detect(&mut self, front_end: &mut FrontEnd, counts: &mut Counts) -> bool {
        loop {
            if self.position >= self.idle_end() {
                self.close_idle_stretch(front_end, counts);
            }
            let last = self.idle_end().min(self.limit).min(self.position + SPAN as i64) - 1;
            let range = self.position..front_end.available().min(last + preamble::REACH as i64);
            if range.end - range.start < preamble::REACH as i64 {
                return false;
            }
            front_end.clean(range.start - Prefilter::HISTORY..range.end, None);
            if preamble::detect(self.prefilter.run(front_end.samples(), range.clone()), &mut self.position, range.end) {
                return true;
            }
        }
    }

    pub fn is_at_limit(&self) -> bool {
        self.position >= self.limit
    }

    fn idle_end(&self) -> i64 {
        self.idle_start + Stretch::idle_samples(&self.format) as i64
    }

    /// Goes back over a stretch without frames, once, if a study of it finds what may have hidden them.
    fn close_idle_stretch(&mut self, front_end: &mut FrontEnd, counts: &mut Counts) {
        if front_end.corrections.are_on() && self.study_idle(front_end) {
            (self.position, *counts) =
                (self.idle_start, Counts { ignored_frames: counts.ignored_frames, ..self.counts_before_idle });
        }
        (self.idle_start, self.counts_before_idle) = (self.idle_end(), *counts);
    }

    fn study_idle(&mut self, FrontEnd { input, corrections, .. }: &mut FrontEnd) -> bool {
        let (end, quarter) = (self.idle_end(), Stretch::idle_samples(&self.format) as i64 / 4);
        let levels = [4, 3, 2, 1].map(|k| input.raw.power(end - k * quarter..end - (k - 1) * quarter));
        // Across a jump in level, what was learnt before is void, and nothing new can be.
        if levels.iter().any(|&level| levels.iter().any(|&other| level > LEVEL_JUMP * other)) {
            let has_changed_samples = std::mem::take(&mut self.prefilter.is_active) || corrections.change_samples();
            corrections.forget(Event::LevelJumped);
            self.idle_backoff = Backoff::default();
            return has_changed_samples;
        }
        // A converter at a low gain gives one value over and over. What was fitted to that would be trusted without limit.
        if input.raw.is_flat(end - 4 * quarter..end) {
            return false;
        }
        self.idle_backoff.pass_time();
        let (stretch, may_search) = (Stretch::idle(self.idle_start), self.idle_backoff.is_over());
        let has_learnt = corrections.study_idle(&input.raw, &stretch, may_search);
        if may_search {
            self.prefilter.design(corrections.samples(&input.raw), stretch.span(&self.format));
            self.idle_backoff.note(false);
        }
        has_learnt || (may_search && self.prefilter.is_active)
    }

    /// Tries the preamble at the search position with each of these `aliases` of its CFO.
    fn try_aliases(
        &mut self,
        front_end: &mut FrontEnd,
        aliases: impl Iterator<Item = i32>,
        frame: &mut Frame,
    ) -> Attempt {
        let (position, mut attempt) = (self.position, Attempt::default());
        let range = position - FrontEnd::history(&self.format) as i64..position + self.timing.reach() as i64;
        front_end.clean(range.start - Prefilter::HISTORY..range.end, None);
        let coarse_cfo = preamble::coarse_cfo(self.prefilter.run(front_end.samples(), range), &self.format, position);
        // The prefilter blurs the timing, so the samples without it come first.
        let views = 1 + usize::from(self.prefilter.is_active);
        for (alias, is_filtered) in aliases.flat_map(|alias| [(alias, false), (alias, true)].into_iter().take(views)) {
            let cfo = coarse_cfo + alias as f32 / PERIOD as f32;
            let filtered = self.prefilter.output().unwrap_or(front_end.samples());
            let samples = if is_filtered { filtered } else { front_end.samples() };
            let Some(start) = self.timing.find_start(samples, position, cfo) else { continue };
            let location =
                Location { start, cfo: preamble::fine_cfo(filtered, &self.format, start, cfo).into(), sfo: 0.0 };
            attempt.confirmed = attempt.confirmed.max(Some(start));
            let header = self.reader.read(front_end, location, frame);
            attempt.found = header.and_then(|header| Found::new(&self.format, header, location));
            attempt.named_code = attempt.named_code.or(header.and_then(|header| header.named_code));
            if attempt.found.is_some() {
                self.alias = alias;
                break;
            }
        }
        attempt
    }

    /// Tries the preamble with I and Q exchanged, on all chains or on one, and at every CFO.
    fn explore(&mut self, front_end: &mut FrontEnd, frame: &mut Frame) -> Option<Found> {
        if !front_end.corrections.are_on() || self.position < self.next_exploration {
            return None;
        }
        let (pause, antennas) = (EXPLORATION_FRAMES * self.format.frame_samples() as i64, self.format.rx_antennas());
        self.next_exploration = self.next_exploration.max(self.position - (EXPLORATIONS - 1) * pause) + pause;
        let on_all_or_none = [Chains::those(0..antennas, |_| true), Chains::NONE].map(|chains| (chains, PERIOD as i32));
        // The other chains can carry a header whatever one of them does, so a header is weak evidence for an exchange on one
        // chain. It is not enough against the frames that a flywheel has just followed.
        let is_open = antennas > 1 && self.limit == i64::MAX;
        let on_one = (0..antennas).filter(|_| is_open).map(|chain| (Chains::those(chain..chain + 1, |_| true), 3));
        for (chains, aliases) in on_all_or_none.into_iter().chain(on_one) {
            front_end.corrections.try_swapping(chains);
            // 0, −1, 1, −2 and so on.
            let aliases = (0..aliases).map(|k| if k % 2 == 0 { k / 2 } else { -(k + 1) / 2 });
            if let Some(found) = self.try_aliases(front_end, aliases, frame).found {
                if chains != Chains::NONE {
                    front_end.corrections.swap_iq(chains);
                }
                return Some(found);
            }
        }
        front_end.corrections.try_swapping(Chains::NONE);
        None
    }

    /// Notes a `beacon` whose head is in `frame`.
    fn keep_beacon(&mut self, beacon: Beacon, location: Location, frame: &mut Frame) {
        // Beacons and the silence between them would pass for spurs and coloured noise.
        self.idle_backoff.wait_at_least(BEACON_STRETCHES);
        self.beacons_until = location.start + (BEACON_FRAMES * self.format.frame_samples()) as i64;
        self.reader.sound(&Header::of_beacon(beacon), frame);
        let (arrival, at_antenna) = (location.start as f64 + f64::from(self.mean_delay.of(frame)), frame.gain.powi(-2));
        let (noise_variance, power) = (frame.noise_variance * at_antenna, frame.head.mean_power() * at_antenna);
        if self.beacons.len() == KEPT_BEACONS {
            self.beacons.pop_front();
        }
        self.beacons.extend(arrival.is_finite().then_some(HeardBeacon {
            beacon,
            arrival,
            cfo: location.cfo,
            noise_variance,
            power,
        }));
    }

    /// Moves past the preamble of a frame at `start`, or else a little way on.
    fn skip(&mut self, start: Option<i64>) {
        let past_preamble = start.map_or(self.position, |start| start + self.format.preamble_samples() as i64);
        self.position = past_preamble.max(self.position + preamble::WINDOW as i64 / 2);
    }
}

impl Acquisition for Search {
    fn acquire(&mut self, front_end: &mut FrontEnd, shared: &mut Shared, frame: &mut Frame) -> Option<Found> {
        let Shared { counts, ignored_run, sfo, spacing, foreign_code } = shared;
        while self.detect(front_end, counts) && self.position + self.timing.reach() as i64 <= front_end.available() {
            // The likeliest first: a CFO stays as it was.
            let last = self.alias;
            let aliases = if last.abs() > 1 {
                [last, last - 1, last + 1]
            } else {
                [last, (last + 2) % 3 - 1, (last + 3) % 3 - 1]
            };
            let Attempt { confirmed, found, named_code } = self.try_aliases(front_end, aliases.into_iter(), frame);
            if let Some(checksum) = named_code {
                let before = if checksum == foreign_code.0 { foreign_code.1 } else { 0 };
                *foreign_code = (checksum, if found.is_some() { 0 } else { before.saturating_add(1) });
            }
            match found.or_else(|| self.explore(front_end, frame)) {
                Some(own) if Some(own.header.run_id) == *ignored_run => {
                    (self.alias, counts.ignored_frames) = (last, counts.ignored_frames + 1);
                    self.skip(Some(own.location.start));
                }
                Some(Found { header, location }) if let Some(beacon) = header.beacon => {
                    counts.beacons += 1;
                    self.keep_beacon(beacon, location, frame);
                    self.skip(Some(location.start));
                }
                Some(Found { header, location }) => {
                    (counts.detections, self.beacons_until) = (counts.detections + 1, i64::MIN);
                    return Some(Found { header, location: Location { sfo: *sfo, ..location } });
                }
                None if self.position < self.beacons_until => self.skip(confirmed),
                None => {
                    *if confirmed.is_some() { &mut counts.detections } else { &mut counts.false_starts } += 1;
                    spacing.note(self.position);
                    self.skip(confirmed);
                }
            }
        }
        None
    }

    fn finish(&mut self, _: &Found, frame: &mut Frame) {
        self.reader.learn(frame);
        let is_fresh = self.prefilter.is_active
            && !self.idle_backoff.has_failed()
            && !self.frames.is_multiple_of(PREFILTER_PERIOD);
        if frame.noise_colour < PREFILTER_COLOUR || frame.head_noise < PREFILTER_NOISE * frame.head.mean_power() {
            self.prefilter.is_active = false;
        } else if !is_fresh || self.frames < PREFILTER_PERIOD {
            self.prefilter.design_for_noise(&self.format, &frame.covariance, frame.carrier_offset);
        }
        (self.idle_backoff, self.frames) = (Backoff::default(), self.frames + 1);
        self.idle_backoff.wait_at_least(if self.prefilter.is_active { PREFILTER_STRETCHES } else { 0 });
    }

    fn go_on_from(&mut self, position: i64, counts: Counts) {
        (self.position, self.idle_start, self.counts_before_idle) = (position, position, counts);
    }

    fn earliest(&self) -> i64 {
        self.position.min(self.idle_start)
    }

    fn take_beacon(&mut self) -> Option<HeardBeacon> {
        self.beacons.pop_front()
    }

    fn boxed(&self) -> Box<dyn Acquisition> {
        Box::new(self.clone())
    }
}

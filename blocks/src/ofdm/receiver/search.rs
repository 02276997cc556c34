//! Finding the next frame and decoding its header.

use std::ops::Range;

use super::{Pending, Receiver, view};
use crate::ofdm::demodulator::{Location, Pass};
use crate::ofdm::flaws::{Corrections, prefilter};
use crate::ofdm::sync::{self, Timing};
use crate::ofdm::training::PERIOD;
use crate::ofdm::window::Window;
use crate::ofdm::{Format, Frame, Header, Training};
use crate::{LANES, MAX_ANTENNAS, Matrices};

/// The samples that are cleaned at a time while the receiver looks for a preamble.
const SPAN: usize = 512;
/// Every other offset and mirroring may be tried this many times in a row, and then once in so many frame times.
const EXPLORATIONS: i64 = 4;
const EXPLORATION_FRAMES: i64 = 16;

#[derive(Clone)]
pub(super) struct Search {
    /// Where it goes on.
    pub position: i64,
    timing: Timing,
    /// The whole sixteenths of the sample rate in the last carrier offset, which the preamble cannot tell apart.
    alias: i32,
    pub detections: u64,
    pub false_starts: u64,
    pub ignored_run: Option<u16>,
    pub ignored_frames: u64,
    /// Since where no frame was found, nor the samples studied; and the two counts there.
    idle_since: (i64, [u64; 2]),
    /// Exploring is allowed from here on.
    next_exploration: i64,
    channel: Matrices,
    work: [Matrices; 3],
}

/// What came of one preamble.
#[derive(Clone, Copy, Default)]
struct Attempt {
    /// Where the last frame whose sounding was confirmed starts.
    confirmed: Option<i64>,
    found: Option<Pending>,
}

impl Search {
    pub fn new(format: &Format, training: &Training) -> Self {
        let head = Matrices::new(format.carriers(), format.streams(), format.head_symbols());
        Self {
            position: 0,
            timing: Timing::new(format, training),
            alias: 0,
            detections: 0,
            false_starts: 0,
            ignored_run: None,
            ignored_frames: 0,
            idle_since: (0, [0; 2]),
            next_exploration: i64::MIN / 2,
            channel: Matrices::default(),
            work: [head.clone(), head.clone(), head],
        }
    }

    /// The most samples that it looks at in one go.
    pub fn most_samples(&self, format: &Format) -> usize {
        Receiver::history(format) + self.timing.reach().max(SPAN + sync::REACH)
    }

    /// From where on it may still need the samples.
    pub fn earliest(&self) -> i64 {
        self.position.min(self.idle_since.0)
    }

    pub fn go_on_from(&mut self, position: i64) {
        (self.position, self.idle_since) = (position, (position, [self.detections, self.false_starts]));
    }
}

impl Receiver {
    pub(super) fn search(&mut self, frame: &mut Frame) -> Option<Pending> {
        while self.detect() {
            let position = self.search.position;
            if position + self.search.timing.reach() as i64 > self.available() {
                return None;
            }
            // The likeliest first: an offset stays as it was.
            let last = self.search.alias;
            let aliases = if last.abs() > 1 {
                [last, last - 1, last + 1]
            } else {
                [last, (last + 2) % 3 - 1, (last + 3) % 3 - 1]
            };
            let Attempt { confirmed, mut found } = self.try_offsets(aliases.into_iter(), frame);
            found = found.or_else(|| self.explore(frame));
            if let Some(own) = found.filter(|found| Some(found.header.run_id) == self.search.ignored_run) {
                let past_preamble = own.location.start + self.format.preamble_samples() as i64;
                self.search.position = past_preamble.max(position + sync::WINDOW as i64 / 2);
                (self.search.alias, self.search.ignored_frames) = (last, self.search.ignored_frames + 1);
                continue;
            }
            self.search.detections += u64::from(confirmed.is_some() || found.is_some());
            if found.is_some() {
                return found;
            }
            self.search.false_starts += u64::from(confirmed.is_none());
            let past_preamble = confirmed.map(|start| start + self.format.preamble_samples() as i64);
            self.search.position = past_preamble.unwrap_or(position).max(position + sync::WINDOW as i64 / 2);
        }
        None
    }

    /// Moves on to the next thing that looks like a preamble. Returns false if the samples end first.
    fn detect(&mut self) -> bool {
        loop {
            self.study_idle();
            let (position, limit) = (self.search.position, self.idle_limit());
            let end = self.available().min(limit.min(position + SPAN as i64) + sync::REACH as i64 - 1);
            if position + sync::REACH as i64 > end {
                return false;
            }
            let samples = self.corrections.as_deref_mut().map_or(&self.input.raw, |corrections| {
                corrections.cleaner.clean(&self.input.raw, position - prefilter::ORDER as i64..end);
                corrections.prefilter.run(corrections.cleaner.view(&self.input.raw), position..end)
            });
            if sync::detect(samples, &mut self.search.position, end) {
                return true;
            }
        }
    }

    fn idle_limit(&self) -> i64 {
        self.search.idle_since.0 + Corrections::idle_samples(&self.format) as i64
    }

    /// After a stretch without frames, looks for what hides them, and goes back over the stretch if that finds anything.
    fn study_idle(&mut self) {
        let (end, (start, counts)) = (self.idle_limit(), self.search.idle_since);
        if self.search.position < end {
            return;
        }
        let position = self.search.position;
        if self.corrections.as_mut().is_some_and(|corrections| corrections.study_idle(&self.input.raw, end)) {
            [self.search.detections, self.search.false_starts] = counts;
            (self.search.position, self.search.idle_since) = (start, (end, counts));
        } else {
            self.search.go_on_from(end);
            self.search.position = position;
        }
    }

    /// The samples that finding and reading a header may touch.
    fn around_header(&self) -> Range<i64> {
        let position = self.search.position;
        position - Self::history(&self.format) as i64..position + self.search.timing.reach() as i64
    }

    fn try_offsets(&mut self, aliases: impl Iterator<Item = i32>, frame: &mut Frame) -> Attempt {
        let (position, range, mut attempt) = (self.search.position, self.around_header(), Attempt::default());
        if let Some(corrections) = &mut self.corrections {
            corrections.cleaner.clean(&self.input.raw, range.start - prefilter::ORDER as i64..range.end);
            corrections.prefilter.run(corrections.cleaner.view(&self.input.raw), range);
        }
        let offset = sync::coarse_offset(filtered(&self.corrections, &self.input.raw), &self.format, position);
        // The filter blurs the timing, so the samples as they are come first.
        let views =
            if self.corrections.as_ref().is_some_and(|corrections| corrections.prefilter.is_active) { 2 } else { 1 };
        for (alias, is_filtered) in aliases.flat_map(|alias| [(alias, false), (alias, true)].into_iter().take(views)) {
            let (offset, filtered) =
                (offset + alias as f32 / PERIOD as f32, filtered(&self.corrections, &self.input.raw));
            let samples = if is_filtered { filtered } else { view(&self.corrections, &self.input.raw) };
            let Some(start) = self.search.timing.find_start(samples, position, offset) else { continue };
            attempt.confirmed = attempt.confirmed.max(Some(start));
            let carrier_offset = sync::fine_offset(filtered, &self.format, start, offset).into();
            attempt.found =
                self.read_header(Location { start, carrier_offset, clock_offset: self.clock_offset }, frame);
            if attempt.found.is_some() {
                self.search.alias = alias;
                break;
            }
        }
        attempt
    }

    /// Tries the preamble with I and Q exchanged, on all chains or on one, and at every carrier offset.
    fn explore(&mut self, frame: &mut Frame) -> Option<Pending> {
        let (position, pause) = (self.search.position, EXPLORATION_FRAMES * self.format.frame_samples() as i64);
        let corrections = self.corrections.as_mut().filter(|_| position >= self.search.next_exploration)?;
        self.search.next_exploration = self.search.next_exploration.max(position - (EXPLORATIONS - 1) * pause) + pause;
        let (before, antennas) = (corrections.cleaner.mirrored, self.format.antennas());
        let flipped = |chains: Range<usize>| -> [bool; MAX_ANTENNAS] {
            std::array::from_fn(|k| before[k] != chains.contains(&k))
        };
        let single_chains = (0..antennas).filter(|_| antennas > 1).map(|chain| (flipped(chain..chain + 1), 1));
        let half = PERIOD as i32 / 2;
        for (mirrored, farthest) in [(flipped(0..antennas), half), (before, half)].into_iter().chain(single_chains) {
            self.corrections.as_mut()?.cleaner.on_trial = Some(mirrored).filter(|&trial| trial != before);
            // 0, −1, 1, −2 and so on.
            let aliases =
                (0..(2 * farthest + 1).min(PERIOD as i32)).map(|k| if k % 2 == 0 { k / 2 } else { -(k + 1) / 2 });
            if let Some(pending) = self.try_offsets(aliases, frame).found {
                self.corrections.as_mut()?.end_trial(true);
                return Some(pending);
            }
        }
        self.corrections.as_mut()?.end_trial(false);
        None
    }

    pub(super) fn read_header(&mut self, location: Location, frame: &mut Frame) -> Option<Pending> {
        let head_only = Location { clock_offset: if frame.is_told { location.clock_offset } else { 0.0 }, ..location };
        self.demodulate(&head_only, Pass::Head, frame);
        let header = match frame.is_told {
            true => self.training.decode_header(&frame.head, &frame.told_channel),
            false => self.decode_header(frame).or_else(|| self.rescue_header(&head_only, frame)),
        }?;
        let fits = self.format.samples_with(header.body_symbols()) <= Format::MAX_FRAME_SAMPLES;
        let is_ours = fits && header.mode.code.antennas() == self.format.streams();
        is_ours.then_some(Pending { header, location, clock_corrected: false })
    }

    fn decode_header(&mut self, frame: &Frame) -> Option<Header> {
        let (Search { channel, work: [whitened, ..], .. }, known) = (&mut self.search, self.format.sounding_symbols());
        if let Some(whitening) = self.corrections.as_deref().and_then(Corrections::whitening) {
            Matrices::multiply(whitening, &frame.head, whitened);
            // The whitening jumps between subcarriers, so this channel cannot be smoothed.
            self.training.least_squares(whitened, known, channel);
            if let Some(header) = self.training.decode_header(whitened, channel) {
                return Some(header);
            }
        }
        self.training.least_squares(&frame.head, known, channel);
        self.smoother.smooth(channel, frame.noise_variance / known as f32, false);
        self.training.decode_header(&frame.head, channel)
    }

    /// For interference that no frame has shown yet: ignores the pilots, and counts whatever is strong for less, be it a
    /// direction, a subcarrier or a pair of symbols.
    fn rescue_header(&mut self, location: &Location, frame: &mut Frame) -> Option<Header> {
        self.corrections.as_ref()?;
        self.demodulate(location, Pass::UntrackedHead, frame);
        let [head, covariance, whitening] = &mut self.search.work;
        Matrices::multiply_adjoint(&frame.head, &frame.head, head);
        covariance.local_mean_of(head, 1);
        covariance.add_to_diagonal(1e-3 * covariance.mean_diagonal());
        if self.format.antennas() == 1 {
            covariance.keep_diagonal();
        }
        whitening.whitening_of(covariance);
        Matrices::multiply(whitening, &frame.head, head);
        let mut powers = [0.0; LANES];
        for pair in self.format.sounding_symbols() / 2..head.columns() / 2 {
            covariance.columns_of(head, 2 * pair..2 * pair + 2);
            powers[pair] = covariance.mean_power();
        }
        self.training.least_squares(head, self.format.sounding_symbols(), &mut self.search.channel);
        head.scale_columns(|symbol| powers[symbol / 2].max(1e-9).recip());
        self.training.decode_header(head, &self.search.channel)
    }
}

/// What synchronisation works on.
fn filtered<'a>(corrections: &'a Option<Box<Corrections>>, raw: &'a Window) -> &'a Window {
    corrections.as_deref().and_then(|corrections| corrections.prefilter.output()).unwrap_or(view(corrections, raw))
}

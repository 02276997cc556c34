//! Spurs: tones A(n)·e^(2πi·f·n), taken out of the samples before the FFT spreads them over every subcarrier.
//!
//! A cyclic prefix repeats the end of its symbol, so in their difference the signal cancels and a tone is left. The
//! finder takes f from the peak of a periodogram, which is its ML estimate (Rife and Boorstyn, "Single tone parameter
//! estimation from discrete-time observations", 1974). The canceller follows A and f, and subtracts the tone. This file
//! decides when to search, and whether a find was real.

mod canceller;
mod envelope;
mod finder;
mod in_head;
mod prefixes;
mod tone;

use super::backoff::Backoff;
use super::correction::{Correction, Event, Pass, Stretch, Verdict};
use super::impairments::{Impairments, MAX_SPURS};
use crate::frame::{Format, Frame, TRANSMIT_RMS};
use crate::sync::Window;
use canceller::Canceller;

/// A resemblance of the prefixes that noise reaches once in 10⁶ frames.
const SUSPICIOUS: f32 = 14.0;
/// A spur exactly on a subcarrier does not show in the prefixes. It is suspected where the pilots are this much noisier
/// than the head, or one subcarrier is this much noisier than the rest.
const NOISY_PILOTS: f32 = 4.0;
const NOISY_SUBCARRIER: f32 = 10.0;
/// A spectral line may be the payload's own, as where a PRBS has few ones, and subtracting it then adds a tone. So a new spur is
/// false if subtracting it raises the head's noise by this factor.
const FALSE_FIND: f32 = 1.5;
/// A new spur is also false if subtracting it adds a tone to the cyclic prefixes, unless the head's noise falls to this share.
const TRUE_FIND: f32 = 0.9;
/// While a spur's estimate settles, one pass in this many looks for another spur, which may be what keeps it from settling.
const SETTLING_PASSES: u32 = 4;
/// An idle stretch is searched for frames again if the known spurs have changed by this share of its power.
const IDLE_CHANGE: f32 = 0.1;
/// Spurs are steady while they differ from what was expected by less than the noise, or than this share of the signal.
const STEADY_CHANGE: f32 = 0.003;

/// The two measures of a spur that do not depend on the payload.
#[derive(Clone, Copy)]
struct Evidence {
    head_noise: f32,
    in_prefixes: f32,
}

#[derive(Clone)]
pub(super) struct Spurs {
    format: Format,
    canceller: Canceller,
    /// For searches that the prefixes call for, and for those that only the noise does.
    prefix_backoff: Backoff,
    noise_backoff: Backoff,
    /// Whether a new spur's estimate is still settling, and the power by which the last pass changed the estimates.
    is_settling: bool,
    change: f32,
    /// The evidence before the spur that the last pass found was subtracted.
    before_find: Option<Evidence>,
    /// An idle stretch with its spurs still in.
    uncancelled: Window,
}

impl Spurs {
    /// For up to `capacity` samples at a time.
    pub fn new(format: &Format, capacity: usize) -> Self {
        let (prefix_backoff, noise_backoff, is_settling, change, before_find) = Default::default();
        let (canceller, uncancelled) = (Canceller::new(format), Window::new(format.rx_antennas(), capacity));
        Self {
            format: *format,
            canceller,
            prefix_backoff,
            noise_backoff,
            is_settling,
            change,
            before_find,
            uncancelled,
        }
    }

    /// Returns whether it found a new spur.
    fn search(&mut self, Pass { stretch, samples, head, history, .. }: &Pass, frame: &Frame) -> bool {
        let is_noisy = frame.noise_variance > NOISY_PILOTS * frame.head_noise
            || head.residual.peak_power() > NOISY_SUBCARRIER * head.residual.mean_power();
        if history.is_calm(frame) && !is_noisy {
            return false;
        }
        let in_prefixes = self.canceller.in_prefixes(samples, stretch);
        let is_in_prefixes = in_prefixes > SUSPICIOUS;
        let backoff = if is_in_prefixes && self.prefix_backoff.is_over() {
            &mut self.prefix_backoff
        } else {
            &mut self.noise_backoff
        };
        if !(is_in_prefixes || is_noisy) || !backoff.is_over() {
            return false;
        }
        let has_found = self.canceller.find(samples, stretch);
        backoff.note(has_found);
        self.before_find = has_found.then_some(Evidence { head_noise: frame.head_noise, in_prefixes });
        has_found
    }

    /// Whether subtracting the newest spur has made `frame` worse than it was `before`.
    fn is_false_find(&mut self, before: Evidence, pass: &Pass, frame: &Frame) -> bool {
        frame.head_noise > FALSE_FIND * before.head_noise
            || (frame.head_noise > TRUE_FIND * before.head_noise
                && self.canceller.in_prefixes(pass.samples, &pass.stretch) > before.in_prefixes.max(SUSPICIOUS))
    }
}

impl Correction for Spurs {
    fn lookahead(&self) -> Option<usize> {
        self.canceller.is_active().then_some(0)
    }

    fn clean_samples(&mut self, samples: &mut Window, stretch: Option<&Stretch>) {
        match stretch {
            Some(stretch) => self.change = self.canceller.fit_and_subtract(samples, stretch),
            None => self.canceller.subtract_expected(samples),
        }
    }

    fn measure(&mut self, pass: &mut Pass, frame: &Frame) -> Verdict {
        if self.before_find.take().is_some_and(|before| pass.number > 1 && self.is_false_find(before, pass, frame)) {
            self.canceller.forget_newest();
            self.prefix_backoff.wait_at_least(1);
            self.noise_backoff.wait_at_least(1);
            self.is_settling = false;
            return Verdict::DemodulateAgain;
        }
        let noise_in_samples = frame.noise_floor.min(frame.head_noise) * (TRANSMIT_RMS / frame.gain).powi(2);
        self.is_settling &= self.canceller.is_active() && self.change > noise_in_samples;
        if self.is_settling && !pass.number.is_multiple_of(SETTLING_PASSES) {
            return Verdict::DemodulateAgain;
        }
        if !self.search(pass, frame) {
            return Verdict::Accept;
        }
        self.is_settling = true;
        Verdict::DemodulateAgain
    }

    fn commit(&mut self, pass: &mut Pass, frame: &mut Frame) {
        frame.is_impaired |= self.canceller.is_active();
        let tolerated = frame.head_noise.max(STEADY_CHANGE * frame.head.mean_power());
        pass.is_steady &= !self.canceller.is_active() || self.change < tolerated * (TRANSMIT_RMS / frame.gain).powi(2);
        self.canceller.probe_head(pass, frame);
        self.canceller.commit(&pass.stretch);
        self.prefix_backoff.pass_time();
        self.noise_backoff.pass_time();
        self.is_settling = false;
    }

    fn study_idle(&mut self, samples: &mut Window, stretch: &Stretch, may_search: bool) -> bool {
        let whole = samples.first..samples.end();
        if may_search {
            self.uncancelled.copy_from(samples, whole.clone());
        }
        let change = self.canceller.fit_and_subtract(samples, stretch);
        let has_changed = change > 0.0 && change > IDLE_CHANGE * samples.power(stretch.span(&self.format));
        let mut found = 0;
        while may_search && found < MAX_SPURS && self.canceller.find(samples, stretch) {
            // The first fit refines the frequency for the second.
            for _ in 0..2 {
                samples.copy_from(&self.uncancelled, whole.clone());
                self.canceller.fit_and_subtract(samples, stretch);
            }
            found += 1;
        }
        self.canceller.commit(stretch);
        has_changed || found > 0
    }

    fn forget(&mut self, _: Event) {
        self.canceller.forget();
        (self.prefix_backoff, self.noise_backoff) = Default::default();
    }

    fn follow(&mut self, leader: &Self) {
        self.canceller.follow(&leader.canceller);
        Self {
            prefix_backoff: self.prefix_backoff,
            noise_backoff: self.noise_backoff,
            is_settling: self.is_settling,
            change: self.change,
            before_find: self.before_find,
            ..
        } = *leader;
    }

    fn report(&self, signal_power: Option<f32>, impairments: &mut Impairments) {
        let mut spurs =
            self.canceller.confirmed().filter_map(|(frequency, power)| Some((frequency, power / signal_power?)));
        impairments.spurs = std::array::from_fn(|_| spurs.next());
    }
}

//! The choice of the MCS with the most expected goodput:
//!
//! ```text
//! efficiency · (1 − floor) · Φ((expected effective SNR − needed one − margin) / σ)
//! ```
//!
//! σ holds the doubt about the prediction and the width of the code's waterfall. Each CRC moves the margin of its family and
//! the error floor of its mode by one step of expectation maximisation. The margin so takes in whatever acts like noise,
//! and the floor whatever more SNR would not mend, such as bursts, or a channel too fast to track.
//!
//! On the largest constellations a frame that fails takes ten times the CPU time of a good one, so the choice counts it twice.

use super::effective_snr::{Curve, FAMILIES, Family, Information};
use super::floors::Floors;
use super::regression::Regression;
use super::requests::{MOST_CODES, Request, Requests};
use crate::LANES;
use crate::code::{Code, Scheme};
use crate::fec::CodeRate;
use crate::frame::{Header, Mcs};
use crate::modulation::Constellation;

/// Each rate's two codes, and the information in a coded bit at which a frame of ten LDPC codewords seldom fails.
const NEEDS: [([CodeRate; 2], f32); 4] = [
    ([CodeRate::Half, CodeRate::LdpcHalf], 0.625),
    ([CodeRate::TwoThirds, CodeRate::LdpcTwoThirds], 0.775),
    ([CodeRate::ThreeQuarters, CodeRate::LdpcThreeQuarters], 0.84),
    ([CodeRate::FiveSixths, CodeRate::LdpcFiveSixths], 0.905),
];
const CONVOLUTIONAL_LOSS_DB: f32 = 3.0;
/// The standard deviation of the effective SNR at which a frame fails.
const WATERFALL_DB: f32 = 0.35;
/// With this factor, the logistic function is within 0.01 of Φ.
const LOGISTIC: f32 = 1.7;
/// Half the frames fail a little below the SNR at which they seldom do.
const FIRST_MARGIN_DB: f32 = -0.15;
const MARGIN_RANGE_DB: (f32, f32) = (-3.0, 30.0);
/// How far a frame whose CRC is a complete surprise moves the margin.
const MARGIN_STEP_DB: f32 = 0.03;
/// What was learnt is forgotten over this many times the feedback's age, but no fewer frames than this.
const MEMORY_AGES: f32 = 48.0;
const MEMORY_FRAMES: f32 = 2048.0;
/// A floor is kept this many times as long, as only failing again can renew it.
const FLOOR_MEMORIES: f32 = 4.0;
/// A frame that took too long counts as this many that failed, as it makes the next ones late too.
const TOO_COSTLY: f32 = 3.0;

#[derive(Clone, Debug)]
struct Candidate {
    code: Code,
    curve: Curve,
    regression: Regression,
    /// The effective SNR that LDPC needs at each rate.
    needs_db: [f32; 4],
}

impl Candidate {
    fn new(code: Code) -> Self {
        let curve = Curve::new(code);
        let needs_db = NEEDS.map(|(_, share)| curve.snr_db_for(share));
        Self { code, curve, regression: Regression::default(), needs_db }
    }

    /// The adaptive precoder backs off to GCMB, which is of its family.
    fn is_for(&self, code: &Code) -> bool {
        (Family::of(&self.code), self.code.constellation()) == (Family::of(code), code.constellation())
    }

    /// A frame that fails has had the whole search, which on a dense constellation takes the time of ten sound ones.
    /// Counting it twice costs little goodput, as that is flat around the best mode.
    fn failure_weight(&self) -> f32 {
        let dense_bits = if Family::of(&self.code) == Family::Rotation { 12.0 } else { 14.0 };
        if self.code.bits_per_use() >= dense_bits { 2.0 } else { 1.0 }
    }

    fn need_db(&self, rate: usize, is_ldpc: bool) -> f32 {
        self.needs_db[rate] + if is_ldpc { 0.0 } else { CONVOLUTIONAL_LOSS_DB }
    }
}

/// The receiver's half of `link.rate=auto`. For each coded frame, call [`Self::learn`] and then [`Self::request`].
#[derive(Clone, Debug)]
pub struct RateAdapter {
    own: Code,
    candidates: Vec<Candidate>,
    /// By family.
    margins_db: [f32; FAMILIES],
    floors: Floors,
    requests: Requests,
}

impl RateAdapter {
    /// Chooses among the constellations of `code`'s family on its scheme. If that forms beams, it also chooses one beam,
    /// and at 2×2 a constellation for each beam.
    pub fn new(code: &Code) -> Self {
        let with_beams = [Some(Scheme::OneBeam), (code.size() == 2 && code.streams() == 2).then_some(Scheme::Svd)];
        let is_other = |other: Code| code.scheme().is_beamformed() && Family::of(&other) != Family::of(code);
        let others = with_beams.into_iter().flatten();
        Self::among(
            code,
            others.filter(|&other| Code::new(other, code.size(), Constellation::Qam4).is_ok_and(is_other)),
        )
    }

    /// One that never leaves `code`'s scheme, for comparing schemes.
    pub fn within_scheme(code: &Code) -> Self {
        Self::among(code, std::iter::empty())
    }

    fn among(code: &Code, others: impl Iterator<Item = Scheme>) -> Self {
        let family = Constellation::WITH_PAIRS.iter().filter(|c| c.is_hex() == code.constellation().is_hex());
        let own = |other: Code| other.with_dispersion(code.own_dispersion());
        let codes = |scheme: Scheme| family.clone().flat_map(move |&c| Code::new(scheme, code.size(), c).map(own));
        let candidates: Vec<Candidate> =
            std::iter::once(code.scheme()).chain(others).flat_map(codes).map(Candidate::new).collect();
        let floors = Floors::new(candidates.iter().map(|candidate| candidate.code.bits(LANES, 1)));
        Self { own: *code, candidates, margins_db: [FIRST_MARGIN_DB; FAMILIES], floors, requests: Requests::new() }
    }

    /// Whether a transmitter that follows this adapter may send `code`: on its own scheme, on the one that this backs off to,
    /// or on one that any adapter may ask for.
    pub fn may_lead_to(&self, code: &Code) -> bool {
        [self.own.scheme(), self.own.unadapted().scheme(), Scheme::OneBeam, Scheme::Svd].contains(&code.scheme())
    }

    /// Takes a frame: its `header`, whether it was `intact`, and what it met. `stream_snrs` are λ²/N0, and `beam_snrs`
    /// |H·v̂|²/N0 of the beams that it took, each by subcarrier and then stream.
    pub fn learn(&mut self, header: &Header, stream_snrs: &[f32], beam_snrs: &[f32], intact: bool) {
        let (met, lag) = (self.information(stream_snrs, beam_snrs), self.requests.lag(header));
        let (request, memory) = (self.requests.before(header, lag), MEMORY_FRAMES.max(MEMORY_AGES * lag as f32));
        let Mcs { code, rate } = header.mode;
        for (index, candidate) in self.candidates.iter_mut().enumerate() {
            let (family, met_db) = (Family::of(&candidate.code), candidate.curve.effective_snr_db(&met));
            // An open-loop frame says nothing of what beams would have given.
            if let Some(request) = request.filter(|_| header.report_age > 0 || family == Family::of(&self.own)) {
                candidate.regression.add(request.predicted_db[index], met_db, lag as f32, memory);
            }
            let is_used = candidate.is_for(&code);
            if let Some(used) = NEEDS.iter().position(|(rates, _)| is_used && rates.contains(&rate)) {
                let margin_db = &mut self.margins_db[family as usize];
                let slack_db = met_db - candidate.need_db(used, rate.is_ldpc()) - *margin_db;
                let (success, floor) = (log_success(slack_db, 0.0).exp(), self.floors.get(index, used));
                // The chance, now that the CRC is known, that the SNR was enough.
                let was_enough = if intact { 1.0 } else { success * floor / (success * floor + 1.0 - success) };
                self.floors.add(index, used, !intact, was_enough);
                *margin_db += MARGIN_STEP_DB * (success - was_enough);
            }
        }
        self.floors.forget(FLOOR_MEMORIES * memory);
        self.settle_margins(Family::of(&code), memory);
    }

    /// Notes that a frame in this `mode` could not be decoded in time. The mode and those above it are then asked for less.
    pub fn note_too_costly(&mut self, mode: &Mcs) {
        let code = self.candidates.iter().position(|candidate| candidate.is_for(&mode.code));
        if let Some((code, rate)) = code.zip(NEEDS.iter().position(|(rates, _)| rates.contains(&mode.rate))) {
            self.floors.add(code, rate, true, TOO_COSTLY);
        }
    }

    /// The MCS to ask for on the frame with this `header`, given the λ²/N0 that are expected when the request takes effect.
    /// A transmitter from before LDPC must be asked for the convolutional code.
    pub fn request(&mut self, header: &Header, expected_snrs: &[f32], is_ldpc: bool) -> Mcs {
        let predicted_db = self.effective_snrs_db(expected_snrs, expected_snrs);
        let outlook = |index: usize| {
            let (mean_db, variance) = self.candidates[index].regression.expect(predicted_db[index]);
            Outlook { mean_db, variance, failure_weight: self.candidates[index].failure_weight() }
        };
        let mode = self.best(outlook, header.report_age > 0, is_ldpc);
        self.requests.add(Request { sequence: header.sequence, mode, predicted_db });
        mode
    }

    /// Moves the margin of `code`'s family by this many decibels.
    pub(crate) fn move_margin(&mut self, code: &Code, step_db: f32) {
        self.margins_db[Family::of(code) as usize] += step_db;
        self.settle_margins(Family::of(code), MEMORY_FRAMES);
    }

    /// The best MCS for a channel that is known, and needs no prediction.
    pub(crate) fn best_when_known(
        &self,
        stream_snrs: &[f32],
        beam_snrs: &[f32],
        beamformed: bool,
        is_ldpc: bool,
    ) -> Mcs {
        let snrs_db = self.effective_snrs_db(stream_snrs, beam_snrs);
        self.best(|index| Outlook { mean_db: snrs_db[index], variance: 0.0, failure_weight: 1.0 }, beamformed, is_ldpc)
    }

    fn information(&self, stream_snrs: &[f32], beam_snrs: &[f32]) -> Information {
        Information::new(
            &self.own,
            stream_snrs,
            if beam_snrs.len() == stream_snrs.len() { beam_snrs } else { stream_snrs },
        )
    }

    fn effective_snrs_db(&self, stream_snrs: &[f32], beam_snrs: &[f32]) -> [f32; MOST_CODES] {
        let information = self.information(stream_snrs, beam_snrs);
        std::array::from_fn(|index| {
            self.candidates.get(index).map_or(0.0, |one| one.curve.effective_snr_db(&information))
        })
    }

    /// The margins that are not `used` learn nothing, and must not bar their modes for good.
    fn settle_margins(&mut self, used: Family, memory: f32) {
        for (family, margin_db) in self.margins_db.iter_mut().enumerate() {
            let drift_db = if family == used as usize { 0.0 } else { (*margin_db - FIRST_MARGIN_DB).max(0.0) / memory };
            *margin_db = (*margin_db - drift_db).clamp(MARGIN_RANGE_DB.0, MARGIN_RANGE_DB.1);
        }
    }

    fn best(&self, outlook: impl Fn(usize) -> Outlook, beamformed: bool, is_ldpc: bool) -> Mcs {
        let mut best = (f32::MIN, Mcs::robust(&self.own));
        for (index, candidate @ &Candidate { code, .. }) in self.candidates.iter().enumerate() {
            if !(beamformed || code.scheme() == self.own.scheme()) || (code.constellation().is_pair() && !is_ldpc) {
                continue;
            }
            let (Outlook { mean_db, variance, failure_weight }, margin_db) =
                (outlook(index), self.margins_db[Family::of(&code) as usize]);
            for (rate, (rates, _)) in NEEDS.iter().enumerate() {
                let mode = Mcs { code, rate: rates[usize::from(is_ldpc)] };
                // In logarithms, so that the safest mode wins where none should work.
                let most = (mode.efficiency() * (1.0 - self.floors.get(index, rate))).ln();
                if most > best.0 {
                    let merit = most
                        + failure_weight
                            * log_success(mean_db - candidate.need_db(rate, is_ldpc) - margin_db, variance);
                    best = if merit > best.0 { (merit, mode) } else { best };
                }
            }
        }
        best.1
    }
}

/// What is expected of a candidate's effective SNR, and how many times a failure counts.
struct Outlook {
    mean_db: f32,
    variance: f32,
    failure_weight: f32,
}

/// The logarithm of the chance that an effective SNR with this `variance` is enough, if it has this slack on average.
fn log_success(slack_db: f32, variance: f32) -> f32 {
    let odds = LOGISTIC * slack_db / (variance + WATERFALL_DB * WATERFALL_DB).sqrt();
    odds.min(0.0) - (-odds.abs()).exp().ln_1p()
}

//! Choosing the scheme, the constellation and the code rate.
//!
//! Each subcarrier's singular values, and the beams that the frames really take, give the information that a mode's bits
//! carry there. The mode is expected to work if their mean reaches what its LDPC code needs. The frame errors that follow
//! move an SNR margin, so that the prediction need not be exact.

mod information;

use crate::code::{Code, Scheme};
use crate::fec::CodeRate;
pub use crate::frame::Mcs;
use crate::modulation::Constellation;
#[allow(deprecated)]
pub use crate::released::Mode;

/// Each rate's two codes, and the information in a coded bit at which a frame of ten LDPC codewords seldom fails.
const NEEDS: [([CodeRate; 2], f32); 4] = [
    ([CodeRate::Half, CodeRate::LdpcHalf], 0.625),
    ([CodeRate::TwoThirds, CodeRate::LdpcTwoThirds], 0.775),
    ([CodeRate::ThreeQuarters, CodeRate::LdpcThreeQuarters], 0.84),
    ([CodeRate::FiveSixths, CodeRate::LdpcFiveSixths], 0.905),
];
const CONVOLUTIONAL_LOSS_DB: f32 = 3.0;
/// A margin rises by this after a bad frame, and falls by a share of it after a good one, for 1.5 % bad frames.
const PENALTY_DB: f32 = 0.1;
const REWARD_DB: f32 = PENALTY_DB * 0.015;
const FIRST_MARGIN_DB: f32 = 0.2;
const MARGIN_RANGE_DB: (f32, f32) = (-1.0, 30.0);
/// Subcarriers that a prediction looks at.
const SAMPLED_CARRIERS: usize = 24;

/// Ways of using the beams. Each is predicted in its own way, and so has its own margin.
#[derive(Clone, Copy, PartialEq)]
enum Family {
    /// Every symbol goes over all beams.
    Rotation,
    OneBeam,
    /// Each beam carries its own symbols.
    EachBeam,
}

impl Family {
    fn of(code: &Code) -> Self {
        match code.scheme() {
            Scheme::OneBeam => Self::OneBeam,
            Scheme::Svd => Self::EachBeam,
            _ => Self::Rotation,
        }
    }
}

/// The mean bits that a symbol carries: by family, strong beam or the others, and half its label's bits less one.
type Offer = [[[f32; 4]; 2]; 3];

/// The receiver's half of `link.rate=auto`.
#[derive(Clone, Debug)]
pub struct RateAdapter {
    own: Code,
    candidates: Vec<Code>,
    /// By family.
    margins_db: [f32; 3],
    /// Bad frames in a row.
    failures: f32,
}

impl RateAdapter {
    /// Chooses among the constellations of `code`'s family on its scheme. If that forms beams, it also chooses one beam,
    /// and at 2×2 a constellation for each beam.
    pub fn new(code: &Code) -> Self {
        let mut schemes = vec![code.scheme()];
        schemes.extend(code.scheme().is_beamformed().then_some(Scheme::OneBeam));
        schemes
            .extend((code.scheme().is_beamformed() && code.size() == 2 && code.streams() == 2).then_some(Scheme::Svd));
        let family = Constellation::WITH_PAIRS.iter().filter(|c| c.is_hex() == code.constellation().is_hex());
        let codes = |&scheme: &Scheme| family.clone().filter_map(move |&c| Code::new(scheme, code.size(), c).ok());
        information::prepare();
        Self {
            own: *code,
            candidates: schemes.iter().flat_map(codes).collect(),
            margins_db: [FIRST_MARGIN_DB; 3],
            failures: 0.0,
        }
    }

    /// Takes the fate of a frame that was sent with `code`.
    pub fn observe(&mut self, code: &Code, intact: bool) {
        // A run of bad frames is no bad luck, and moves the margin faster.
        self.failures = if intact { 0.0 } else { self.failures + 1.0 };
        let used = Family::of(code) as usize;
        let step =
            if intact { -REWARD_DB * self.margins_db[used].max(1.0) } else { PENALTY_DB * self.failures.min(4.0) };
        self.margins_db[used] = (self.margins_db[used] + step).clamp(MARGIN_RANGE_DB.0, MARGIN_RANGE_DB.1);
        // The other margins learn nothing while unused, and must not bar their modes for good.
        let unused = self.margins_db.iter_mut().enumerate().filter(|(family, _)| intact && *family != used);
        unused.filter(|(_, margin)| **margin > FIRST_MARGIN_DB).for_each(|(_, margin)| *margin -= REWARD_DB / 4.0);
    }

    /// The fastest mode with the convolutional code and one constellation that should work, given λ²/N0 by subcarrier and
    /// then stream. Unless the frames are `beamformed`, that is on the link's own scheme.
    pub fn choose(&self, stream_snrs: &[f32], beamformed: bool) -> Mcs {
        self.best(&self.offer(stream_snrs, stream_snrs, CONVOLUTIONAL_LOSS_DB), beamformed, false)
    }

    /// [`Self::choose`] among the LDPC codes, and with a constellation for each beam too. `beam_snrs` are those of the beams
    /// that a frame took, |H·v̂|²/N0, which stale feedback makes more even than the singular values. If there are none, the
    /// feedback is taken to be ideal.
    pub fn choose_ldpc(&self, stream_snrs: &[f32], beam_snrs: &[f32], beamformed: bool) -> Mcs {
        let beam_snrs = if beam_snrs.len() == stream_snrs.len() { beam_snrs } else { stream_snrs };
        self.best(&self.offer(stream_snrs, beam_snrs, 0.0), beamformed, true)
    }

    fn best(&self, offer: &Offer, beamformed: bool, is_ldpc: bool) -> Mcs {
        let usable = self.candidates.iter().filter(|code| beamformed || code.scheme() == self.own.scheme());
        let modes = usable.filter(|code| is_ldpc || !code.constellation().is_pair()).flat_map(|&code| {
            let (offer, [strong, weak]) =
                (&offer[Family::of(&code) as usize], code.constellation().on_beams().map(|c| c.bits() / 2 - 1));
            let share = (offer[0][strong] + offer[1][weak] * (code.streams() - 1) as f32) / code.bits(1, 1) as f32;
            NEEDS.map(|(rates, need)| (Mcs { code, rate: rates[usize::from(is_ldpc)] }, share - need))
        });
        // Among modes that are equally fast, and where none should work, the safest.
        let merit = |&(mode, slack): &(Mcs, f32)| {
            if slack >= 0.0 { mode.efficiency() + slack / 100.0 } else { slack.max(-1.0) }
        };
        modes.max_by(|a, b| merit(a).total_cmp(&merit(b))).map_or(Mcs::robust(&self.own), |best| best.0)
    }

    fn offer(&self, stream_snrs: &[f32], beam_snrs: &[f32], loss_db: f32) -> Offer {
        let (size, mut offer) = (self.own.size(), Offer::default());
        let carriers = stream_snrs.chunks_exact(size).zip(beam_snrs.chunks_exact(size));
        let sampled = carriers.clone().step_by(carriers.len().div_ceil(SAMPLED_CARRIERS).max(1));
        let weight = (sampled.len() as f32).recip();
        let mut add = |family: Family, beam: usize, weight: f32, snr: f32| {
            let snr_db = 10.0 * snr.max(1e-3).log10() - self.margins_db[family as usize] - loss_db;
            for (qam, bits) in offer[family as usize][beam].iter_mut().enumerate() {
                *bits += weight * information::bits(2 * qam + 2, snr_db);
            }
        };
        for (streams, beams) in sampled {
            // Bit-interleaved ML lies between the MMSE receiver and one that knows all the other symbols.
            let volume: f32 = streams.iter().map(|snr| 1.0 + snr).product();
            let harmonic = size as f32 / streams.iter().map(|snr| (1.0 + snr).recip()).sum::<f32>();
            add(Family::Rotation, 0, weight, (volume.powf((size as f32).recip()) * harmonic).sqrt() - 1.0);
            add(Family::OneBeam, 0, weight, size as f32 * beams[0]);
            for beam in 0..size {
                let snr = if size == 2 { volume / (1.0 + beams[1 - beam]) - 1.0 } else { streams[beam] };
                add(Family::EachBeam, beam.min(1), if beam == 0 { weight } else { weight / (size - 1) as f32 }, snr);
            }
        }
        offer[Family::Rotation as usize][1] = offer[Family::Rotation as usize][0];
        offer
    }
}

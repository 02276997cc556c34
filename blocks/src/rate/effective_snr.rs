//! The effective SNR of a code on a channel, by mutual information (Brueninghaus and others, "Link performance models for
//! system level simulations of broadband radio access systems", 2005).

use super::information::{self, LOWEST_DB, STEPS};
use crate::code::Code;

/// The subcarriers that are looked at.
const SAMPLED_CARRIERS: usize = 24;
/// Beyond this share of its bits a code has all that it can use, and its effective SNR rises no further.
const SATURATED: f32 = 0.99;
/// In a pair, the weak beam is taken to be so much weaker for each bit that it carries less.
const DB_PER_BIT: f32 = 3.0;
/// Bit-interleaved ML lies between the MMSE receiver and one that knows all the other symbols. For beams that leak, it
/// lies this share of the way from the first, in decibels.
const ML_SHARE: f32 = 0.1;
/// A rotation loses this share of the decibels that leaking beams cost an MMSE receiver.
const LEAK_SHARE: f32 = 0.35;

/// Ways of using the beams, each of which has its own model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Family {
    /// Every symbol goes over all beams.
    Rotation,
    OneBeam,
    /// Each beam carries its own symbols.
    EachBeam,
    /// At most one symbol a use, which gathers the power of every path, as in Alamouti's code.
    AllPaths,
}

pub(super) const FAMILIES: usize = 4;

impl Family {
    pub fn of(code: &Code) -> Self {
        match code.streams() {
            _ if code.is_one_beam() => Self::OneBeam,
            _ if code.is_unmixed() => Self::EachBeam,
            1 => Self::AllPaths,
            _ => Self::Rotation,
        }
    }
}

/// The mean bits that a symbol carries on one channel: by family, the strong beam or the others, and QAM.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Information([[[f32; 4]; 2]; FAMILIES]);

impl Information {
    /// `stream_snrs` are λ²/N0 and `beam_snrs` |H·v̂|²/N0, each by subcarrier and then stream. The link's `own` code says
    /// how many symbols share a use of the channel.
    pub fn new(own: &Code, stream_snrs: &[f32], beam_snrs: &[f32]) -> Self {
        let (size, uses_per_symbol) = (own.size(), own.uses() as f32 / own.symbols() as f32);
        // A code with fewer symbols than streams is carried by the strongest eigenmodes.
        let mixed = if Family::of(own) == Family::Rotation { own.streams() } else { size };
        let carriers = stream_snrs.chunks_exact(size).zip(beam_snrs.chunks_exact(size));
        let sampled = carriers.clone().step_by(carriers.len().div_ceil(SAMPLED_CARRIERS).max(1));
        let (weight, Self(mut bits)) = ((sampled.len() as f32).recip(), Self::default());
        let mut add = |family: Family, beam: usize, weight: f32, snr_db: f32| {
            let sums = bits[family as usize][beam].iter_mut().zip(information::bits(snr_db));
            sums.for_each(|(sum, bits)| *sum += weight * bits);
        };
        for (streams, beams) in sampled {
            let volume: f32 = streams[..mixed].iter().map(|snr| 1.0 + snr).product();
            let harmonic = mixed as f32 / streams[..mixed].iter().map(|snr| (1.0 + snr).recip()).sum::<f32>();
            let geometric = if mixed == 2 { volume.sqrt() } else { volume.powf((mixed as f32).recip()) };
            let leak_db = (decibels(beams[..mixed].iter().map(|snr| 1.0 + snr).product::<f32>() / volume)
                / mixed as f32)
                .max(0.0);
            // Under a rotation, ML lies halfway between the two.
            add(Family::Rotation, 0, weight, decibels((geometric * harmonic).sqrt() - 1.0) - LEAK_SHARE * leak_db);
            add(Family::OneBeam, 0, weight, decibels(size as f32 * beams[0]));
            add(Family::AllPaths, 0, weight, decibels(uses_per_symbol * beams.iter().sum::<f32>()));
            for beam in 0..size {
                let snr_db = match size {
                    2 => {
                        (1.0 - ML_SHARE) * decibels(volume / (1.0 + beams[1 - beam]) - 1.0)
                            + ML_SHARE * decibels(beams[beam])
                    }
                    _ => decibels(streams[beam]),
                };
                add(Family::EachBeam, beam.min(1), if beam == 0 { weight } else { weight / (size - 1) as f32 }, snr_db);
            }
        }
        bits[Family::Rotation as usize][1] = bits[Family::Rotation as usize][0];
        Self(bits)
    }
}

/// Good to 0.02 dB, from the bits of the float, as a logarithm would be most of the work.
#[inline]
fn decibels(ratio: f32) -> f32 {
    let bits = ratio.max(1e-3).to_bits();
    let fraction = (bits % (1 << 23)) as f32 / (1 << 23) as f32;
    3.0103 * ((bits >> 23) as f32 - 127.0 + fraction + 0.346 * fraction * (1.0 - fraction))
}

/// The share of one code's bits that carry information on AWGN, at each step of SNR.
#[derive(Clone, Debug)]
pub(super) struct Curve {
    code: Code,
    shares: [f32; STEPS],
}

impl Curve {
    pub fn new(code: Code) -> Self {
        let [strong, weak] = code.constellation().on_beams().map(|constellation| constellation.bits() as f32);
        let at = |snr_db: f32| {
            share(&code, [information::bits(snr_db), information::bits(snr_db - DB_PER_BIT * (strong - weak))])
        };
        Self { code, shares: std::array::from_fn(|step| at(LOWEST_DB + step as f32)) }
    }

    pub fn effective_snr_db(&self, Information(bits): &Information) -> f32 {
        self.snr_db_for(share(&self.code, bits[Family::of(&self.code) as usize]))
    }

    /// The SNR at which this `share` is reached.
    pub fn snr_db_for(&self, share: f32) -> f32 {
        let share = share.max(self.shares[0]).min(SATURATED);
        let step = self.shares.partition_point(|&below| below < share).clamp(1, STEPS - 1);
        LOWEST_DB + step as f32 - (self.shares[step] - share) / (self.shares[step] - self.shares[step - 1]).max(1e-6)
    }
}

/// From the `bits` of each QAM on the strong beam and on the others.
fn share(code: &Code, bits: [[f32; 4]; 2]) -> f32 {
    let [strong, weak] = code.constellation().on_beams().map(|constellation| constellation.bits() / 2 - 1);
    (bits[0][strong] + bits[1][weak] * (code.streams() - 1) as f32)
        / (code.streams() * code.constellation().bits()) as f32
}

//! The link budget: by how much a radio's signal is too weak.

use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::ofdm::TRANSMIT_RMS;
use gcmb_blocks::rate::Mcs;

use crate::link::measurements::Tuned;

const THERMAL_DBM_HZ: f64 = -174.0;
/// From this SNR on, the search finds preambles.
pub const AUDIBLE_DB: f64 = -2.0;
/// Over Shannon's limit: what QAM needs on a still channel without FEC and with it, and a margin.
const GAPS_DB: [f64; 2] = [8.5, 4.0];
const MARGIN_DB: f64 = 5.0;

/// The SNR at which a `mode` works well on a cable.
pub fn needed_db(mode: &Mcs) -> f64 {
    let bits = f64::from(mode.efficiency()) * mode.code.uses() as f64 / mode.code.symbols() as f64;
    10.0 * (bits.exp2() - 1.0).log10() + GAPS_DB[usize::from(mode.rate != CodeRate::Uncoded)] + MARGIN_DB
}

/// What two known boards give through the attenuator that the manual prescribes.
pub struct Budget {
    pub attenuator_db: f64,
    pub arrives_dbm: f64,
    pub snr_db: f64,
}

impl Budget {
    pub fn new(transmitter: &Tuned, receiver: &Tuned, sample_rate: f64) -> Option<Self> {
        let (attenuator_db, noise_figure_db) =
            receiver.levels.map(|levels| (levels.attenuator_db, levels.noise_figure_db))?;
        let back_off_db = -20.0 * f64::from(TRANSMIT_RMS).log10();
        let arrives_dbm = transmitter.levels?.output_dbm + transmitter.gain_db - back_off_db - attenuator_db;
        Some(Self { attenuator_db, arrives_dbm, snr_db: arrives_dbm - noise_dbm(noise_figure_db, sample_rate) })
    }
}

/// The power at a known `receiver`'s port when its samples are at `level_dbfs`, and the most that it stands.
pub fn input_dbm(receiver: &Tuned, level_dbfs: f64) -> Option<(f64, f64)> {
    let above_least_db = receiver.gain_db - receiver.gain_range_db.0;
    receiver.levels.map(|levels| (levels.full_scale_dbm - above_least_db + level_dbfs, levels.limit_dbm))
}

/// How far an input at `level_dbfs` is above a known `receiver`'s own noise.
pub fn above_noise_db(receiver: &Tuned, level_dbfs: f64, sample_rate: f64) -> Option<f64> {
    Some(input_dbm(receiver, level_dbfs)?.0 - noise_dbm(receiver.levels?.noise_figure_db, sample_rate))
}

fn noise_dbm(noise_figure_db: f64, sample_rate: f64) -> f64 {
    THERMAL_DBM_HZ + 10.0 * sample_rate.log10() + noise_figure_db
}

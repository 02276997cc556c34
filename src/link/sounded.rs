//! What a channel estimator measures.

use gcmb_blocks::beamform::Svd;
use gcmb_blocks::ofdm::{Format, Frame};
use gcmb_blocks::{MAX_PORTS, Matrices};

use super::messages::{Estimate, Quality};
use super::turning::{Turning, Turns};

/// Subcarriers of a frame that the monitor shows, and frames from which it takes the ideal BER.
const SHOWN: usize = 48;
const RECENT_FRAMES: usize = 2048;
const BAND_POINTS: usize = 8;

/// By a channel estimator.
#[derive(Debug, Default)]
pub struct Sounded {
    /// Sums over frames of the signal's power at an antenna, of N0, and of the power of each transmit and each receive antenna's paths.
    pub(crate) signal_power: f64,
    pub(crate) noise_power: f64,
    pub(crate) path_powers: [[f64; MAX_PORTS]; 2],
    /// Sums over frames of the SNR at even steps across the band, and of λ1² and λ2² over N0.
    pub(crate) band_snrs: [f64; BAND_POINTS],
    pub(crate) beam_snrs: [f64; 2],
    /// λ1 and λ2 across the band.
    pub(crate) singular_values: Option<[[f32; 2]; SHOWN]>,
    pub(crate) recent_snrs: RecentSnrs,
    /// The sum of the error vector's power over frames, and those frames.
    pub(crate) error_vector: (f64, u64),
    /// The same for what the noise alone would leave of it, behind an MMSE equaliser.
    noise_vector: (f64, u64),
    /// Sums over closed-loop frames of the first beam's share of the power beyond an even one, and of the most that this
    /// could be; and those frames.
    pub(crate) beam_gains: (f64, f64, f64),
    pub(crate) turns: Turns,
    /// Only the estimator's own copy has this.
    turning: Turning,
}

impl Clone for Sounded {
    fn clone(&self) -> Self {
        Self { recent_snrs: self.recent_snrs.clone(), turning: Turning::default(), ..*self }
    }

    fn clone_from(&mut self, other: &Self) {
        self.recent_snrs.catch_up_with(&other.recent_snrs);
        *self = Self { recent_snrs: std::mem::take(&mut self.recent_snrs), turning: Turning::default(), ..*other };
    }
}

/// λ1²/N0 and λ2²/N0 on one subcarrier of each of the latest frames.
#[derive(Clone, Debug, Default)]
pub(crate) struct RecentSnrs {
    pub frames: u64,
    ring: Vec<[f32; 2]>,
}

impl RecentSnrs {
    fn push(&mut self, snrs: [f32; 2]) {
        self.ring.resize(RECENT_FRAMES, [0.0; 2]);
        self.ring[self.frames as usize % RECENT_FRAMES] = snrs;
        self.frames += 1;
    }

    fn latest(&self, frames: u64) -> impl Iterator<Item = [f32; 2]> {
        let first = self.frames - frames.min(RECENT_FRAMES as u64).min(self.frames);
        (first..self.frames).map(|frame| self.ring[frame as usize % RECENT_FRAMES])
    }

    /// The SNRs of the last `frames` frames, as far as they are kept.
    pub fn last(&self, frames: u64) -> Vec<[f32; 2]> {
        self.latest(frames).collect()
    }

    /// Copies only what is new in a `later` state of the same ring, as this is published with every frame.
    fn catch_up_with(&mut self, later: &Self) {
        let missing = later.frames.wrapping_sub(self.frames).min(RECENT_FRAMES as u64).min(later.frames);
        self.frames = later.frames - missing;
        later.latest(missing).for_each(|snrs| self.push(snrs));
    }
}

impl Sounded {
    /// Takes a frame, the `channel` that was estimated for it, and the SVD of that.
    pub fn note(&mut self, frame: &Frame, channel: &Matrices, svd: &Svd) {
        let (columns, quality) = (channel.columns(), Quality::of(frame, channel));
        if !(quality.signal_power + quality.noise_power).is_finite() {
            return;
        }
        self.turning.note(frame, channel, &mut self.turns);
        self.signal_power += quality.signal_power;
        self.noise_power += quality.noise_power;
        let values = |carrier: usize| [0, 1].map(|stream| svd.singular_value(carrier, stream));
        let step = channel.carriers() / SHOWN;
        self.singular_values = Some(std::array::from_fn(|k| values(k * step).map(|value| value / frame.gain)));

        // One subcarrier of each frame, in turn, is enough for the averages.
        let carrier = frame.header.sequence as usize * 19 % channel.carriers();
        let snrs = values(carrier).map(|value| value.powi(2) / frame.noise_variance.max(1e-9));
        self.recent_snrs.push(snrs);
        let streams = frame.header.mode.code.streams().min(channel.rows()).min(columns);
        let left =
            |beam: usize| (1.0 + svd.singular_value(carrier, beam).powi(2) / frame.noise_variance.max(1e-9)).recip();
        self.noise_vector.0 += f64::from((0..streams).map(left).sum::<f32>());
        self.noise_vector.1 += streams as u64;
        self.beam_snrs = [0, 1].map(|beam| self.beam_snrs[beam] + f64::from(snrs[beam]));
        for (row, column) in (0..channel.rows() * columns).map(|k| (k / columns, k % columns)) {
            // A receive chain's gain does not matter, as long as its noise has it too.
            let whitening = frame.noise_variance / frame.noise_at(carrier, row).max(1e-20);
            let power = f64::from(channel.get(carrier, row, column).norm_sqr() * whitening);
            self.path_powers[0][column] += power;
            self.path_powers[1][row] += power;
        }
    }

    /// Takes the same `frame` and `channel`, to see the shape of the band.
    pub fn note_band(&mut self, frame: &Frame, channel: &Matrices, format: &Format) {
        let subbands = format.rx_ports() / format.rx_antennas();
        for (point, sum) in self.band_snrs.iter_mut().enumerate() {
            let place = point * (subbands * channel.carriers() - 1) / (BAND_POINTS - 1);
            let (subband, carrier) = (place / channel.carriers(), place % channel.carriers());
            for row in (subband..channel.rows()).step_by(subbands) {
                let power: f32 =
                    (0..channel.columns()).map(|column| channel.get(carrier, row, column).norm_sqr()).sum();
                *sum += f64::from(power / frame.noise_at(carrier, row).max(1e-9));
            }
        }
    }

    /// Takes an `estimate` and the `svd` of its channel, to see how well the beams that the frame took fit that.
    pub fn note_beams(&mut self, estimate: &Estimate, svd: &Svd) {
        let Some(header) = estimate.header.filter(|header| header.report_age > 0) else { return };
        let (channel, tx_ports) = (estimate.beams(), svd.v().rows());
        let carrier = header.sequence as usize * 19 % channel.carriers();
        let taken =
            |beam: usize| (0..channel.rows()).map(|row| channel.get(carrier, row, beam).norm_sqr()).sum::<f32>();
        let ideal = |beam: usize| svd.singular_value(carrier, beam).powi(2);
        let all: f32 = (0..tx_ports).map(ideal).sum();
        // Where the beams hold all of H, their own sum is from the same instant.
        let is_whole = channel.columns() == tx_ports && header.training == 0;
        let all_taken = if is_whole { (0..tx_ports).map(taken).sum() } else { all };
        // A user's precoder may give the first beam more or less power than 1, and its match counts for that much.
        let power =
            if header.training > 0 { first_beam_power(estimate, header.mode.code.is_one_beam(), carrier) } else { 1.0 };
        let even = power / tx_ports as f64;
        let (got, best) = (f64::from(taken(0) / all_taken) - even, power * f64::from(ideal(0) / all) - even);
        if (got + best).is_finite() {
            self.beam_gains = (self.beam_gains.0 + got, self.beam_gains.1 + best, self.beam_gains.2 + power);
        }
    }

    /// The share of beamforming's gain that the frames since `before` got: 1 on the right beams, and 0 on unrelated ones.
    /// `None` if they are few, or all beams are about as good.
    pub fn beam_match_since(&self, before: &Self) -> Option<f64> {
        let (now, before) = (self.beam_gains, before.beam_gains);
        let (got, best, frames) = (now.0 - before.0, now.1 - before.1, now.2 - before.2);
        (frames >= 30.0 && best > 0.2 * frames).then(|| (got / best).clamp(0.0, 1.0))
    }

    /// How far the second beam's mean power was below the first one's, in the frames since `before`.
    pub(crate) fn beam_gap_db_since(&self, before: &Self) -> Option<f64> {
        decibels((self.beam_snrs[0] - before.beam_snrs[0]) / (self.beam_snrs[1] - before.beam_snrs[1]))
    }

    /// Takes the error vector's `power` in a frame that stands for a number of `frames`.
    pub fn note_error_vector(&mut self, power: f32, frames: u64) {
        if power.is_finite() {
            self.error_vector = (self.error_vector.0 + f64::from(power) * frames as f64, self.error_vector.1 + frames);
        }
    }

    /// The received SNR in dB over the frames since `before`.
    pub fn snr_db_since(&self, before: &Self) -> Option<f64> {
        decibels((self.signal_power - before.signal_power) / (self.noise_power - before.noise_power))
    }

    /// The error vector in dB over the frames since `before`.
    pub fn evm_db_since(&self, before: &Self) -> Option<f64> {
        decibels((self.error_vector.0 - before.error_vector.0) / (self.error_vector.1 - before.error_vector.1) as f64)
    }

    /// What the noise alone would make it.
    pub(crate) fn evm_db_of_noise_since(&self, before: &Self) -> Option<f64> {
        decibels((self.noise_vector.0 - before.noise_vector.0) / (self.noise_vector.1 - before.noise_vector.1) as f64)
    }
}

/// The power that the transmitter gave the first beam on a `carrier`, by the precoder that an `estimate` has measured.
fn first_beam_power(estimate: &Estimate, is_one_beam: bool, carrier: usize) -> f64 {
    let v = &estimate.precoder;
    let power = |carrier: usize| (0..v.rows()).map(|row| v.get(carrier, row, 0).norm_sqr()).sum::<f32>();
    // Fewer receive antennas see only a share of each beam. The beams in use were sent with a mean power of 1, which tells that share.
    let seen = match is_one_beam {
        _ if estimate.channel.rows() >= v.rows() => 1.0,
        true => (0..v.carriers()).map(power).sum::<f32>() / v.carriers() as f32,
        false => v.mean_power() * v.rows() as f32,
    };
    (power(carrier) / seen).into()
}

fn decibels(ratio: f64) -> Option<f64> {
    Some(10.0 * ratio.log10()).filter(|db| db.is_finite())
}

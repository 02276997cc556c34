//! The impairments that the receiver measured, in the units of the summary.

use gcmb_blocks::Array;
use serde::Serialize;

use crate::text::si;

/// An image below this is not worth a word in the text.
const FAINT_DB: f64 = -45.0;
/// Beyond this times the noise floor, what disturbs the subcarriers is the signal's own, and as uneven as the channel.
const MOSTLY_NOISE: f32 = 1.3;

/// What the receiver measured of the boards and the room, over the last few thousand frames and before it corrected
/// anything. `None` is a figure that could not be measured.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Impairments {
    /// The largest Doppler shift of the Jakes spectrum that fades as fast.
    pub doppler_hz: Option<f64>,
    /// The RMS delay spread. With one antenna it reads up to a third low.
    pub delay_spread_ns: Option<f64>,
    /// The linewidth of both ends' oscillators together; 0 if it is too narrow to tell from noise.
    pub phase_noise_hz: Option<f64>,
    /// Each receive chain's image over its signal. One that noise or the other end's could feign is NaN, and null in JSON.
    /// Without a CFO or fading, the two ends' images may not be told apart.
    pub rx_image_db: Option<Vec<f64>>,
    /// Each transmit chain's.
    pub tx_image_db: Option<Vec<f64>>,
    /// The tones at the receiver, strongest first.
    pub spurs: Option<Vec<Spur>>,
    /// Whether I and Q are exchanged.
    pub mirrored: Option<bool>,
    /// The noise's mean over its geometric mean, across antennas and subcarriers: 0 if it is white.
    pub uneven_noise_db: Option<f64>,
    /// The share of OFDM symbols that bursts hit. A share under 0.2 % is given as 0, because fades can look the same.
    pub burst_share: Option<f64>,
    /// The share of frames in which a gain was switched.
    pub gain_step_share: Option<f64>,
    /// The share in which a few samples were lost or repeated.
    pub slip_share: Option<f64>,
    /// The share in which a receive chain dropped out.
    pub dropout_share: Option<f64>,
    /// The distortion over the signal that an amplifier's compression explains, if it stands out from the noise.
    pub compression_db: Option<f64>,
}

/// A tone at the receiver.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Spur {
    /// From the receiver's centre.
    pub offset_hz: f64,
    /// Its power while it is on, over the received signal's.
    pub level_db: f64,
}

pub(super) fn decibels(ratio: f32) -> f64 {
    10.0 * f64::from(ratio).max(1e-12).log10()
}

impl Impairments {
    pub(super) fn new(measured: &gcmb_blocks::ofdm::Impairments, array: Array, sample_rate: f64) -> Self {
        let hertz = |cycles: f32| f64::from(cycles) * sample_rate;
        let images = |powers: &[f32]| {
            let level = |&power: &f32| if power.is_nan() { f64::NAN } else { decibels(power) };
            powers.iter().any(|power| !power.is_nan()).then(|| powers.iter().map(level).collect())
        };
        let spur = |&(frequency, power): &(f32, f32)| Spur { offset_hz: hertz(frequency), level_db: decibels(power) };
        let mut spurs: Vec<Spur> = measured.spurs.iter().flatten().map(spur).collect();
        spurs.sort_by(|a, b| b.level_db.total_cmp(&a.level_db));
        let has_frames = measured.mirrored.is_some();
        Self {
            doppler_hz: measured.doppler.map(hertz),
            delay_spread_ns: measured.delay_spread.map(|samples| f64::from(samples) / sample_rate * 1e9),
            phase_noise_hz: measured.linewidth.map(hertz),
            rx_image_db: measured.images.and_then(|[powers, _]| images(&powers[..array.rx])),
            tx_image_db: measured.images.and_then(|[_, powers]| images(&powers[..array.tx])),
            spurs: has_frames.then_some(spurs),
            mirrored: measured.mirrored,
            uneven_noise_db: (has_frames && measured.noise < MOSTLY_NOISE * measured.noise_floor)
                .then(|| decibels(measured.noise_unevenness)),
            burst_share: has_frames.then_some(measured.burst_share.into()),
            gain_step_share: has_frames.then_some(measured.gain_step_share.into()),
            slip_share: has_frames.then_some(measured.slip_share.into()),
            dropout_share: has_frames.then_some(measured.dropout_share.into()),
            compression_db: (measured.compression > 0.0).then(|| decibels(measured.compression)),
        }
    }

    /// Those that are worth a word; `None` if nothing was measured.
    pub(crate) fn text(&self) -> Option<String> {
        let image = |side: &str, images: &Option<Vec<f64>>| {
            let worst = images.iter().flatten().copied().reduce(f64::max).filter(|&level_db| level_db > FAINT_DB)?;
            Some(format!("{side} image {worst:.0} dB"))
        };
        let spurs = self.spurs.as_deref().unwrap_or_default();
        let more = if spurs.len() > 1 { format!(" and {} more", spurs.len() - 1) } else { String::new() };
        let in_frames = |what: &str, share: Option<f64>| {
            share.filter(|&share| share >= 0.001).map(|share| format!("{what} in {:.1} % of frames", 100.0 * share))
        };
        let items = [
            self.doppler_hz.map(|hz| format!("Doppler {}", si(hz.round(), "Hz"))),
            self.delay_spread_ns.map(|ns| format!("delay spread {ns:.0} ns")),
            self.phase_noise_hz.filter(|&hz| hz >= 0.5).map(|hz| format!("phase noise {}", si(hz.round(), "Hz"))),
            self.mirrored.filter(|&mirrored| mirrored).map(|_| "I and Q exchanged".into()),
            image("RX", &self.rx_image_db),
            image("TX", &self.tx_image_db),
            spurs
                .first()
                .map(|spur| format!("spur {:.0} dB at {}{more}", spur.level_db, si(spur.offset_hz.round(), "Hz"))),
            self.uneven_noise_db.filter(|&db| db >= 0.5).map(|db| format!("uneven noise {db:.1} dB")),
            self.burst_share
                .filter(|&share| share >= 0.001)
                .map(|share| format!("bursts in {:.1} % of symbols", 100.0 * share)),
            in_frames("gain steps", self.gain_step_share),
            in_frames("sample slips", self.slip_share),
            in_frames("dropouts", self.dropout_share),
            self.compression_db.filter(|&db| db > FAINT_DB).map(|db| format!("compression {db:.0} dB")),
        ];
        Some(items.into_iter().flatten().collect::<Vec<_>>().join(", ")).filter(|text| !text.is_empty())
    }
}

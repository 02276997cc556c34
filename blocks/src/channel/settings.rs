//! What an emulated channel is like.

use std::sync::Arc;

use super::{ChannelImpairments, Clusters, SeparateBoards, Trace};

named_enum! {
    /// The propagation between the antennas. Entries of H have unit mean power.
    pub enum Model {
        /// 3GPP TR 38.901 TDL-A.
        #[default]
        TdlA = "tdl-a",
        /// TDL-B.
        TdlB = "tdl-b",
        /// TDL-C.
        TdlC = "tdl-c",
        /// TDL-D, whose line of sight has rank one.
        TdlD = "tdl-d",
        /// TDL-E, whose line of sight has rank one.
        TdlE = "tdl-e",
        /// Rayleigh fading, the same on every subcarrier.
        Flat = "flat",
        /// H = √S·I, or on an array that is not square, a fixed H with equal beams.
        Awgn = "awgn",
        /// A measured [`Trace`].
        Trace = "trace",
        /// [`Clusters`] of paths between uniform linear arrays.
        Clustered = "clustered",
    }
}

/// The emulator's settings. The default is TDL-A at 50 ns, 5 Hz and 25 dB, with no other impairment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChannelSettings {
    /// The propagation.
    pub model: Model,
    /// On each occupied subcarrier, N0 = S / SNR: the total transmit power over the SNR.
    pub snr_db: f64,
    /// The largest Doppler shift of a Jakes spectrum; at most 1 % of the sample rate.
    pub doppler_hz: f64,
    /// The RMS delay spread of a TDL model, or of the clusters.
    pub delay_spread_ns: f64,
    /// 0 fades continuously; n draws an independent, static channel every n frames.
    pub hold_frames: u64,
    /// Unless 0, the channel jumps to an independent one after this many frames, and goes on fading from there.
    pub jump_frames: u64,
    /// The correlation of neighbouring transmit antennas, in [0, 1]; antennas k apart have its k-th power.
    pub tx_correlation: f64,
    /// The same for receive antennas.
    pub rx_correlation: f64,
    /// The measurement that [`Model::Trace`] plays.
    pub trace: Option<Arc<Trace>>,
    /// The geometry of [`Model::Clustered`].
    pub clusters: Clusters,
    /// Samples of noise before the signal. `None` draws up to 500 from the seed.
    pub delay_samples: Option<usize>,
    /// How much faster the transmitter's oscillator runs. It moves the carrier and the sample clock.
    pub clock_ppm: f64,
    /// The carrier frequency.
    pub carrier_hz: f64,
    /// The receiver's DC offset, as a share of full scale.
    pub dc_offset: f64,
    /// The receiver's gain on Q over that on I.
    pub iq_gain_db: f64,
    /// The receiver's error in the angle between I and Q.
    pub iq_phase_deg: f64,
    /// The 3 dB linewidth of Wiener phase noise, common to all antennas.
    pub phase_noise_hz: f64,
    /// I and Q are limited to ± this; 0 is no limit, or ±1 with a converter.
    pub clip_level: f64,
    /// The converter's bits over the clipping range; 0 for none.
    pub converter_bits: u32,
    /// What real boards and a busy band add.
    pub flaws: ChannelImpairments,
    /// The delays and clocks of antennas that are on boards of their own.
    pub boards: SeparateBoards,
}

impl ChannelSettings {
    /// The level at which I and Q are clipped; the largest number if they are not.
    pub fn full_scale(&self) -> f32 {
        let unset = if self.converter_bits > 0 { 1.0 } else { f32::MAX };
        if self.clip_level > 0.0 { self.clip_level as f32 } else { unset }
    }
}

impl Default for ChannelSettings {
    fn default() -> Self {
        Self {
            model: Model::TdlA,
            snr_db: 25.0,
            doppler_hz: 5.0,
            delay_spread_ns: 50.0,
            hold_frames: 0,
            jump_frames: 0,
            tx_correlation: 0.0,
            rx_correlation: 0.0,
            trace: None,
            clusters: Clusters::default(),
            delay_samples: None,
            clock_ppm: 0.0,
            carrier_hz: 2.45e9,
            dc_offset: 0.0,
            iq_gain_db: 0.0,
            iq_phase_deg: 0.0,
            phase_noise_hz: 0.0,
            clip_level: 0.0,
            converter_bits: 0,
            flaws: ChannelImpairments::default(),
            boards: SeparateBoards::default(),
        }
    }
}

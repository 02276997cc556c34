//! Draws of H from the channel models, without any signal.

use gcmb_blocks::channel::{ChannelSettings, Fading};
use gcmb_blocks::ofdm::{Format, Layout};
use gcmb_blocks::{Array, Complex32, Matrices, Random};

use super::planes::entries;
use crate::Result;
use crate::channel::settings::{SETTINGS, set_propagation};
use crate::error::refuse;
use crate::settings::Settings;

/// The emulator's settings from this one on are those of the radios.
const FIRST_OF_THE_RADIOS: &str = "delay_samples";

/// The band that channels are drawn on: the data subcarriers of a link.
#[derive(Clone, Copy, Debug)]
pub struct Band {
    /// The link's FFT size.
    pub fft_size: usize,
    /// The link's sample rate.
    pub sample_rate: f64,
}

/// A number of channels, by draw, subcarrier, receive antenna and transmit antenna. They are independent, or else follow each other
/// at an `interval_s`. `settings` are those of an emulator's propagation, and the model may also be the simulator's `rayleigh`.
pub fn draw_channels(
    count: usize,
    (array, Band { fft_size, sample_rate }): (Array, Band),
    interval_s: Option<f64>,
    settings: &[(String, String)],
    seed: u64,
) -> Result<Vec<Complex32>> {
    let propagation = &SETTINGS[..SETTINGS.iter().position(|setting| setting.key == FIRST_OF_THE_RADIOS).unwrap_or(0)];
    let (mut own, mut model, mut is_rayleigh) = (Settings::defaults(propagation)?, ChannelSettings::default(), false);
    for (key, value) in settings {
        match (key.as_str(), value.as_str()) {
            ("model", "rayleigh") if interval_s.is_none() => is_rayleigh = true,
            ("model", "rayleigh") => {
                refuse!("the model rayleigh has only independent draws: use flat or a TDL model with interval_s")
            }
            ("snr_db" | "hold_frames" | "draw_frames", _) => refuse!("{key} is for a link, and does not change H"),
            _ => own.set(key, value, "".as_ref()).map_err(|error| error.at(key))?,
        }
    }
    set_propagation(&own, array, sample_rate, &mut model)?;
    let format = Format::new(2, Layout::Spatial, fft_size, 16, 60)?;
    let frequencies: Vec<f32> =
        format.data_subcarriers(0).map(|k| (f64::from(k) * sample_rate / fft_size as f64) as f32).collect();
    let (mut fading, mut random) = (Fading::for_array(&model, array, seed)?, Random::new(seed));
    let (mut channel, mut all) = (Matrices::new(frequencies.len(), array.rx, array.tx), Vec::new());
    if all.try_reserve_exact(count.saturating_mul(frequencies.len() * array.paths())).is_err() {
        refuse!("{count} channels of that size do not fit the memory");
    }
    for draw in 0..count {
        if is_rayleigh {
            channel.clear();
            random.add_noise(&mut channel, 1.0);
        } else {
            match interval_s {
                Some(interval_s) => fading.advance(if draw > 0 { interval_s } else { 0.0 }),
                None => fading.draw(),
            }
            fading.response(&frequencies, &mut channel);
        }
        all.extend(entries(&channel));
    }
    Ok(all)
}

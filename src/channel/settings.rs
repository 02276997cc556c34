//! The emulator's settings.

use std::sync::Arc;

use gcmb_blocks::channel::{ChannelSettings, Flaws, Model};

use crate::error::refuse;
use crate::link::kit::{Setting, Settings, Unit};
use crate::{Result, npy};

const LEVELS: (f64, f64) = (-100.0, 40.0);
const OFFSETS: (f64, f64) = (-5e9, 5e9);

pub const SETTINGS: &[Setting] = &[
    Setting::choice("model", "tdl-a", Model::NAMES, "the propagation"),
    Setting::number(
        "snr_db",
        "25",
        Unit::Decibels,
        (-200.0, 300.0),
        "on each occupied subcarrier, N0 = antennas / SNR",
    ),
    Setting::number(
        "doppler_hz",
        "5",
        Unit::Hertz,
        (0.0, 1e8),
        "the largest Doppler shift; at most 1 % of the sample rate",
    ),
    Setting::number("delay_spread_ns", "50", Unit::Nanoseconds, (0.0, 1e6), "the RMS delay spread of a TDL model"),
    Setting::count("hold_frames", "0", (0, u32::MAX), "0 fades continuously; n draws a static channel every n frames"),
    Setting::number("tx_correlation", "0", Unit::None, (0.0, 1.0), "of neighbouring transmit antennas"),
    Setting::number("rx_correlation", "0", Unit::None, (0.0, 1.0), "of neighbouring receive antennas"),
    Setting::path("trace", "for the trace model: a complex .npy shaped [snapshots, subcarriers, rx, tx]"),
    Setting::number("trace_spacing_hz", "312.5k", Unit::Hertz, (1.0, 1e9), "between the trace's subcarriers"),
    Setting::number("trace_interval_ms", "2", Unit::Milliseconds, (1e-3, 1e9), "between the trace's snapshots"),
    Setting::count(
        "delay_samples",
        "",
        (0, 1_000_000),
        "the signal's delay, whose whole frames age the feedback too; unset draws up to 500",
    ),
    Setting::number("clock_ppm", "0", Unit::Ppm, (-200.0, 200.0), "the oscillator error, on carrier and sample clock"),
    Setting::number("carrier_hz", "2.45G", Unit::Hertz, (0.0, 1e12), "turns clock_ppm into a carrier offset"),
    Setting::number("dc_offset", "0", Unit::None, (0.0, 10.0), "as a share of full scale; each antenna sends 0.2 RMS"),
    Setting::number("iq_gain_db", "0", Unit::Decibels, (-20.0, 20.0), "the gain on Q over that on I"),
    Setting::number("iq_phase_deg", "0", Unit::Degrees, (-45.0, 45.0), "the error in the angle between I and Q"),
    Setting::number("phase_noise_hz", "0", Unit::Hertz, (0.0, 1e6), "the linewidth of Wiener phase noise"),
    Setting::number(
        "clip_level",
        "0",
        Unit::None,
        (0.0, 100.0),
        "limits I and Q; 0 is no limit, or 1 with a converter",
    ),
    Setting::count("converter_bits", "", (0, 24), "bits over the clipping range; 0 or unset is no converter"),
    Setting::choice(
        "preset",
        "none",
        &["none", "cheap-boards"],
        "gives the flaws that are unset the values of cheap 8-bit boards",
    ),
    Setting::numbers(
        "tx_iq_gains_db",
        Unit::Decibels,
        (-6.0, 6.0),
        "each transmit chain's gain on Q over I; a list repeats over the antennas",
    ),
    Setting::numbers(
        "tx_iq_phases_deg",
        Unit::Degrees,
        (-45.0, 45.0),
        "each transmit chain's error in the angle between I and Q",
    ),
    Setting::number(
        "carrier_leak_db",
        "",
        Unit::Decibels,
        LEVELS,
        "each transmitter's unmodulated carrier, over its signal",
    ),
    Setting::numbers("rx_iq_gains_db", Unit::Decibels, (-6.0, 6.0), "each receive chain's, added to iq_gain_db"),
    Setting::numbers("rx_iq_phases_deg", Unit::Degrees, (-30.0, 30.0), "each receive chain's, added to iq_phase_deg"),
    Setting::numbers("rx_iq_skews", Unit::None, (-0.5, 0.5), "samples by which each receive chain's Q lags its I"),
    Setting::numbers(
        "rx_gains_db",
        Unit::Decibels,
        (-60.0, 60.0),
        "each receive chain's gain, on signal and noise alike",
    ),
    Setting::number(
        "droop_db",
        "",
        Unit::Decibels,
        (-20.0, 0.0),
        "the receive filter's gain on the outermost subcarrier",
    ),
    Setting::flag("swap_iq", "the receiver exchanges I and Q"),
    Setting::number(
        "chain_phase_noise_hz",
        "",
        Unit::Hertz,
        (0.0, 1e6),
        "the linewidth of an oscillator that each chain has to itself",
    ),
    Setting::numbers("spurs_hz", Unit::Hertz, OFFSETS, "tones at the receiver, from its centre"),
    Setting::numbers("spur_levels_db", Unit::Decibels, LEVELS, "their power over the received signal's; unset is -20"),
    Setting::number("spur_drift_hz", "0", Unit::Hertz, OFFSETS, "how far the spurs move in a second"),
    Setting::number(
        "spur_on_ms",
        "0",
        Unit::Milliseconds,
        (0.0, 1e9),
        "the spurs are on this long, then off as long; 0 is always on",
    ),
    Setting::number(
        "neighbour_db",
        "",
        Unit::Decibels,
        LEVELS,
        "a noise-like signal from one direction, over the received signal",
    ),
    Setting::number("neighbour_hz", "", Unit::Hertz, OFFSETS, "its centre; unset is a quarter of the sample rate"),
    Setting::number(
        "neighbour_width_hz",
        "",
        Unit::Hertz,
        (1.0, 1e10),
        "its bandwidth; unset is a tenth of the sample rate",
    ),
    Setting::number("burst_db", "", Unit::Decibels, LEVELS, "wideband bursts, over the received signal"),
    Setting::number("burst_ms", "0.008", Unit::Milliseconds, (1e-6, 1e9), "the length of a burst"),
    Setting::number("burst_period_ms", "0.225", Unit::Milliseconds, (1e-6, 1e9), "from one burst to the next"),
];

/// The defaults, with the converter that `settings` ask for.
pub fn front_end(settings: &Settings) -> Result<ChannelSettings> {
    let mut channel = ChannelSettings::default();
    let preset_bits = if settings.text("preset")? == "cheap-boards" { 8 } else { 0 };
    channel.converter_bits = settings.count("converter_bits").map_or(preset_bits, |bits| bits as u32);
    channel.clip_level = settings.number("clip_level")?;
    Ok(channel)
}

pub fn channel_settings(settings: &Settings, antennas: usize, sample_rate: f64) -> Result<ChannelSettings> {
    let mut channel = front_end(settings)?;
    for (field, key) in [
        (&mut channel.snr_db, "snr_db"),
        (&mut channel.doppler_hz, "doppler_hz"),
        (&mut channel.delay_spread_ns, "delay_spread_ns"),
        (&mut channel.tx_correlation, "tx_correlation"),
        (&mut channel.rx_correlation, "rx_correlation"),
        (&mut channel.clock_ppm, "clock_ppm"),
        (&mut channel.carrier_hz, "carrier_hz"),
        (&mut channel.dc_offset, "dc_offset"),
        (&mut channel.iq_gain_db, "iq_gain_db"),
        (&mut channel.iq_phase_deg, "iq_phase_deg"),
        (&mut channel.phase_noise_hz, "phase_noise_hz"),
    ] {
        *field = settings.number(key)?;
    }
    channel.model = settings.parsed("model")?;
    channel.hold_frames = settings.count("hold_frames")? as u64;
    channel.delay_samples = settings.count("delay_samples").ok();
    if settings.text("preset")? == "cheap-boards" {
        channel.flaws = Flaws::cheap_boards(sample_rate);
    }
    set_flaws(settings, antennas, sample_rate, &mut channel.flaws)?;
    if let Ok(path) = settings.path("trace") {
        if channel.model != Model::Trace {
            refuse!("a trace is given, but the model is {}: set model to trace", channel.model);
        }
        let (spacing_hz, interval_s) =
            (settings.number("trace_spacing_hz")?, settings.number("trace_interval_ms")? / 1e3);
        channel.trace = Some(Arc::new(npy::read_trace(path, antennas, spacing_hz, interval_s)?));
    }
    Ok(channel)
}

/// Overrides those of `flaws` that are set.
fn set_flaws(settings: &Settings, antennas: usize, sample_rate: f64, flaws: &mut Flaws) -> Result<()> {
    flaws.spurs_hz = settings.numbers("spurs_hz").unwrap_or(&flaws.spurs_hz).into();
    let (chains, spurs) = ((antennas, "antennas"), (flaws.spurs_hz.len(), "spurs_hz"));
    for (field, key, (most, what)) in [
        (&mut flaws.tx_iq_gains_db, "tx_iq_gains_db", chains),
        (&mut flaws.tx_iq_phases_deg, "tx_iq_phases_deg", chains),
        (&mut flaws.rx_iq_gains_db, "rx_iq_gains_db", chains),
        (&mut flaws.rx_iq_phases_deg, "rx_iq_phases_deg", chains),
        (&mut flaws.rx_iq_skews, "rx_iq_skews", chains),
        (&mut flaws.rx_gains_db, "rx_gains_db", chains),
        (&mut flaws.spur_levels_db, "spur_levels_db", spurs),
    ] {
        match settings.numbers(key) {
            Ok(values) if values.len() > most => refuse!("{key} has {} values for {most} {what}", values.len()),
            Ok(values) => *field = values.into(),
            Err(_) => {}
        }
    }
    (flaws.neighbour_hz, flaws.neighbour_width_hz) = (sample_rate / 4.0, sample_rate / 10.0);
    for (field, key) in [
        (&mut flaws.droop_db, "droop_db"),
        (&mut flaws.chain_phase_noise_hz, "chain_phase_noise_hz"),
        (&mut flaws.spur_drift_hz, "spur_drift_hz"),
        (&mut flaws.spur_on_ms, "spur_on_ms"),
        (&mut flaws.neighbour_hz, "neighbour_hz"),
        (&mut flaws.neighbour_width_hz, "neighbour_width_hz"),
        (&mut flaws.burst_ms, "burst_ms"),
        (&mut flaws.burst_period_ms, "burst_period_ms"),
    ] {
        *field = settings.number(key).unwrap_or(*field);
    }
    for (field, key) in [
        (&mut flaws.carrier_leak_db, "carrier_leak_db"),
        (&mut flaws.neighbour_db, "neighbour_db"),
        (&mut flaws.burst_db, "burst_db"),
    ] {
        *field = settings.number(key).ok().or(*field);
    }
    flaws.swap_iq = settings.flag("swap_iq")?;
    Ok(())
}

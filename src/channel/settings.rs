//! The emulator's settings.

use std::sync::Arc;

use gcmb_blocks::Array;
use gcmb_blocks::channel::{ChannelImpairments, ChannelSettings, Clusters, Model, SeparateBoards};

use crate::error::refuse;
use crate::link::kit::{Link, Setting, Settings, Unit};
use crate::{Result, trace};

const ANGLES: (f64, f64) = (-360.0, 360.0);
const CLUSTER_KEYS: [&str; 5] = ["clusters", "angle_spread_deg", "antenna_spacing", "tx_angles_deg", "rx_angles_deg"];
const DELAYS: (f64, f64) = (0.0, 20e6);
const LEVELS: (f64, f64) = (-100.0, 40.0);
const OFFSETS: (f64, f64) = (-5e9, 5e9);

pub const SETTINGS: &[Setting] = &[
    Setting::choice("model", "tdl-a", Model::NAMES, "the propagation"),
    Setting::number(
        "snr_db",
        "25",
        Unit::Decibels,
        (-200.0, 300.0),
        "the mean SNR at a receive antenna, on each occupied subcarrier; N0 = streams / SNR",
    ),
    Setting::number(
        "doppler_hz",
        "5",
        Unit::Hertz,
        (0.0, 1e8),
        "the largest Doppler shift; at most 1 % of the sample rate",
    ),
    Setting::number(
        "delay_spread_ns",
        "50",
        Unit::Nanoseconds,
        (0.0, 1e6),
        "the RMS delay spread of a TDL model, or of the clusters",
    ),
    Setting::count("hold_frames", "0", (0, u32::MAX), "0 fades continuously; n draws a static channel every n frames"),
    Setting::count(
        "draw_frames",
        "",
        (0, 1_000_000),
        "draws independent channels, waits for feedback on each, then counts this many frames; 0 is off; unset is 0, or 1 in a sweep",
    ),
    Setting::number("tx_correlation", "0", Unit::None, (0.0, 1.0), "of neighbouring transmit antennas"),
    Setting::number("rx_correlation", "0", Unit::None, (0.0, 1.0), "of neighbouring receive antennas"),
    Setting::count("clusters", "", (1, 64), "of the clustered model; unset is 4"),
    Setting::number(
        "angle_spread_deg",
        "",
        Unit::Degrees,
        (0.0, 180.0),
        "the RMS spread of a cluster's rays at each end; unset is 5",
    ),
    Setting::number(
        "antenna_spacing",
        "",
        Unit::None,
        (0.0, 100.0),
        "of the clustered model's linear arrays, in wavelengths; unset is 0.5",
    ),
    Setting::numbers(
        "tx_angles_deg",
        Unit::Degrees,
        ANGLES,
        "the first clusters' directions at the transmitter, from broadside; the others' are random",
    ),
    Setting::numbers("rx_angles_deg", Unit::Degrees, ANGLES, "the first clusters' directions at the receiver"),
    Setting::path("trace", "a measured channel to play: a complex array in a .npy, .npz or .mat file"),
    Setting::text(
        "trace_axes",
        "",
        "the trace's axes, such as snapshots,subcarriers,rx,tx; if unset, gcmb infers them from the data",
    ),
    Setting::choice(
        "trace_domain",
        "",
        &["frequency", "delay"],
        "delay is for an impulse response whose taps are one sample apart; if unset, a trace that looks like one is refused",
    ),
    Setting::path(
        "trace_delays",
        "for a trace of path gains: their delays in seconds; unset is the array tau in the trace's file, if it has one",
    ),
    Setting::number(
        "trace_spacing_hz",
        "",
        Unit::Hertz,
        (1.0, 1e9),
        "between the trace's subcarriers; unset is the file's own, or 312.5k",
    ),
    Setting::number(
        "trace_interval_ms",
        "",
        Unit::Milliseconds,
        (1e-3, 1e9),
        "between the trace's snapshots; unset is the file's own, or 2",
    ),
    Setting::count(
        "delay_samples",
        "",
        (0, 1_000_000),
        "the signal's delay; each whole frame of it also delays the feedback; unset is a random delay of up to 500",
    ),
    Setting::number("clock_ppm", "0", Unit::Ppm, (-200.0, 200.0), "the oscillator error, on carrier and sample clock"),
    Setting::number(
        "carrier_hz",
        "2.45G",
        Unit::Hertz,
        (0.0, 1e12),
        "turns clock_ppm into a carrier offset; link.frequency_hz takes the place of this default",
    ),
    Setting::numbers(
        "tx_delays",
        Unit::None,
        DELAYS,
        "the samples by which each transmit antenna is late, as on a board of its own; see link.alignment",
    ),
    Setting::numbers("rx_delays", Unit::None, DELAYS, "the samples by which each receive antenna's stream is late"),
    Setting::numbers(
        "rx_clocks_ppm",
        Unit::Ppm,
        (-100.0, 100.0),
        "how much faster each receive antenna's own crystal runs, on carrier and sample clock",
    ),
    Setting::number("dc_offset", "0", Unit::None, (0.0, 10.0), "as a share of full scale; each antenna sends 0.2 RMS"),
    Setting::number("iq_gain_db", "0", Unit::Decibels, (-20.0, 20.0), "the gain on Q over that on I"),
    Setting::number("iq_phase_deg", "0", Unit::Degrees, (-45.0, 45.0), "the error in the angle between I and Q"),
    Setting::number("phase_noise_hz", "0", Unit::Hertz, (0.0, 1e6), "the linewidth of Wiener phase noise"),
    Setting::number(
        "clip_level",
        "0",
        Unit::None,
        (0.0, 100.0),
        "the level at which I and Q clip; 0 means no clipping, or clipping at 1 if converter_bits is set",
    ),
    Setting::count("converter_bits", "", (0, 24), "bits over the clipping range; 0 or unset is no converter"),
    Setting::choice(
        "preset",
        "none",
        &["none", "cheap-boards"],
        "gives the impairments that are unset the values of cheap 8-bit boards",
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
        "the power of a noise-like interferer from one direction, relative to the received signal",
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
    Setting::number(
        "leak_db",
        "",
        Unit::Decibels,
        LEVELS,
        "self-interference: the power of the station's own transmitter, which enters at the port named leak, relative to the received signal",
    ),
];

/// The defaults, with the converter that `settings` ask for.
pub fn front_end(settings: &Settings) -> Result<ChannelSettings> {
    let mut channel = ChannelSettings::default();
    let preset_bits = if settings.text("preset")? == "cheap-boards" { 8 } else { 0 };
    channel.converter_bits = settings.count("converter_bits").map_or(preset_bits, |bits| bits as u32);
    channel.clip_level = settings.number("clip_level")?;
    Ok(channel)
}

/// The frames that close the loop on each draw, and the rounds that are then counted.
pub fn draws(settings: &Settings, link: &Link) -> Result<Option<(u64, u64)>> {
    let Some(rounds) = settings.count("draw_frames").ok().filter(|&rounds| rounds > 0) else { return Ok(None) };
    if settings.count("hold_frames")? > 0 {
        refuse!(
            "draw_frames and hold_frames both draw channels: set one of them to 0; for static channels, use draw_frames with doppler_hz=0"
        );
    }
    let (frame, longest) = (link.format.frame_samples(), |key: &str| {
        settings.numbers(key).unwrap_or_default().iter().fold(0.0, |a: f64, &b| a.max(b)) as usize
    });
    // An aligner waits a frame longer for a stream that has missed a header.
    let in_boards = longest("tx_delays").next_multiple_of(frame)
        + longest("tx_delays").min(1) * frame
        + longest("rx_delays")
        + frame * usize::from(link.is_aligned());
    let on_the_way = (settings.count("delay_samples").unwrap_or(500) + 64 + in_boards) / frame;
    // This many reports are all lost once in a hundred times.
    let repeats = if link.feedback_loss < 1.0 && link.has_csi_reports {
        (0.01f64.ln() / link.feedback_loss.ln()).ceil() as u64
    } else {
        0
    };
    Ok(Some((link.feedback_delay + on_the_way as u64 + repeats.min(link.feedback_timeout), rounds as u64)))
}

/// Gives a `channel` the propagation that `settings` ask for, between these `antennas`.
pub fn set_propagation(
    settings: &Settings,
    antennas: Array,
    sample_rate: f64,
    channel: &mut ChannelSettings,
) -> Result<()> {
    let Clusters { count, angle_spread_deg, antenna_spacing, tx_angles_deg, rx_angles_deg, .. } = &mut channel.clusters;
    for (field, key) in [
        (&mut channel.doppler_hz, "doppler_hz"),
        (&mut channel.delay_spread_ns, "delay_spread_ns"),
        (&mut channel.tx_correlation, "tx_correlation"),
        (&mut channel.rx_correlation, "rx_correlation"),
        (angle_spread_deg, "angle_spread_deg"),
        (antenna_spacing, "antenna_spacing"),
    ] {
        *field = settings.number(key).unwrap_or(*field);
    }
    [*tx_angles_deg, *rx_angles_deg] =
        ["tx_angles_deg", "rx_angles_deg"].map(|key| settings.numbers(key).unwrap_or_default().into());
    *count = settings.count("clusters").unwrap_or(*count);
    channel.model = settings.parsed("model")?;
    let is_set = |key: &&str| settings.number(key).is_ok() || settings.numbers(key).is_ok();
    if let Some(key) = CLUSTER_KEYS.into_iter().find(is_set).filter(|_| channel.model != Model::Clustered) {
        refuse!("{key} is for the model clustered, but the model is {}", channel.model);
    }
    if settings.path("trace").is_ok() {
        if ![Model::Trace, Model::default()].contains(&channel.model) {
            refuse!("a trace is given, but the model is {}: set model to trace", channel.model);
        }
        channel.model = Model::Trace;
        channel.trace = Some(Arc::new(trace::for_emulator(settings, antennas, sample_rate)?));
    }
    Ok(())
}

pub fn channel_settings(settings: &Settings, link: &Link) -> Result<ChannelSettings> {
    let (mut channel, antennas, sample_rate) = (front_end(settings)?, link.format.physical_array(), link.sample_rate);
    for (field, key) in [
        (&mut channel.snr_db, "snr_db"),
        (&mut channel.clock_ppm, "clock_ppm"),
        (&mut channel.dc_offset, "dc_offset"),
        (&mut channel.iq_gain_db, "iq_gain_db"),
        (&mut channel.iq_phase_deg, "iq_phase_deg"),
        (&mut channel.phase_noise_hz, "phase_noise_hz"),
    ] {
        *field = settings.number(key)?;
    }
    channel.hold_frames = settings.count("hold_frames")? as u64;
    channel.jump_frames = link
        .wiring
        .schedule
        .period()
        .filter(|_| settings.count("draw_frames").is_ok_and(|rounds| rounds > 0))
        .unwrap_or(0);
    channel.carrier_hz = match settings.number("carrier_hz")? {
        usual if usual == channel.carrier_hz => link.frequency_hz().unwrap_or(usual),
        own => own,
    };
    if let Some(link_hz) = link.frequency_hz().filter(|&hz| hz != channel.carrier_hz) {
        tracing::warn!(
            "the emulator goes by its carrier_hz of {}, and not by link.frequency_hz of {link_hz}",
            channel.carrier_hz
        );
    }
    channel.delay_samples = settings.count("delay_samples").ok();
    if settings.text("preset")? == "cheap-boards" {
        channel.flaws = ChannelImpairments::cheap_boards(sample_rate);
    }
    set_impairments(settings, antennas, sample_rate, &mut channel.flaws)?;
    let SeparateBoards { tx_delays, rx_delays, rx_clocks_ppm, .. } = &mut channel.boards;
    set_list(settings, "tx_delays", (antennas.tx, "antennas"), tx_delays)?;
    set_list(settings, "rx_delays", (antennas.rx, "antennas"), rx_delays)?;
    set_list(settings, "rx_clocks_ppm", (antennas.rx, "antennas"), rx_clocks_ppm)?;
    set_propagation(settings, antennas, sample_rate, &mut channel)?;
    Ok(channel)
}

/// Overrides a `list` if its `key` is set. It may have at `most` one value for each of `what`.
fn set_list(settings: &Settings, key: &str, (most, what): (usize, &str), list: &mut Vec<f64>) -> Result<()> {
    match settings.numbers(key) {
        Ok(values) if values.len() > most => refuse!("{key} has {} values for {most} {what}", values.len()),
        Ok(values) => *list = values.into(),
        Err(_) => {}
    }
    Ok(())
}

/// Overrides those of `impairments` that are set.
fn set_impairments(
    settings: &Settings,
    antennas: Array,
    sample_rate: f64,
    impairments: &mut ChannelImpairments,
) -> Result<()> {
    impairments.spurs_hz = settings.numbers("spurs_hz").unwrap_or(&impairments.spurs_hz).into();
    let (tx, rx, spurs) =
        ((antennas.tx, "antennas"), (antennas.rx, "antennas"), (impairments.spurs_hz.len(), "spurs_hz"));
    for (field, key, most) in [
        (&mut impairments.tx_iq_gains_db, "tx_iq_gains_db", tx),
        (&mut impairments.tx_iq_phases_deg, "tx_iq_phases_deg", tx),
        (&mut impairments.rx_iq_gains_db, "rx_iq_gains_db", rx),
        (&mut impairments.rx_iq_phases_deg, "rx_iq_phases_deg", rx),
        (&mut impairments.rx_iq_skews, "rx_iq_skews", rx),
        (&mut impairments.rx_gains_db, "rx_gains_db", rx),
        (&mut impairments.spur_levels_db, "spur_levels_db", spurs),
    ] {
        set_list(settings, key, most, field)?;
    }
    (impairments.neighbour_hz, impairments.neighbour_width_hz) = (sample_rate / 4.0, sample_rate / 10.0);
    for (field, key) in [
        (&mut impairments.droop_db, "droop_db"),
        (&mut impairments.chain_phase_noise_hz, "chain_phase_noise_hz"),
        (&mut impairments.spur_drift_hz, "spur_drift_hz"),
        (&mut impairments.spur_on_ms, "spur_on_ms"),
        (&mut impairments.neighbour_hz, "neighbour_hz"),
        (&mut impairments.neighbour_width_hz, "neighbour_width_hz"),
        (&mut impairments.burst_ms, "burst_ms"),
        (&mut impairments.burst_period_ms, "burst_period_ms"),
    ] {
        *field = settings.number(key).unwrap_or(*field);
    }
    for (field, key) in [
        (&mut impairments.carrier_leak_db, "carrier_leak_db"),
        (&mut impairments.neighbour_db, "neighbour_db"),
        (&mut impairments.burst_db, "burst_db"),
    ] {
        *field = settings.number(key).ok().or(*field);
    }
    impairments.swap_iq = settings.flag("swap_iq")?;
    Ok(())
}

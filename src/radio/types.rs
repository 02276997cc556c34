//! The radio blocks' types. They exist in every build, so that radio flowgraphs can be listed and checked.

use super::hub::{JOINER, SPLITTER};
use super::settings::RadioSettings;
use super::status::{Receiving, Transmitting};
use super::{build_sink, build_source};
use crate::link::kit::{BlockType, Declaration, Link, Pace, Port, Setting, Settings, Unit};
use crate::link::messages::Samples;

/// The settings that both directions have, then `$more`.
macro_rules! settings {
    ($($more:expr),*) => {
        &[
            Setting::text("args", "", "SoapySDR device arguments, such as driver=uhd,serial=31AB2C0; for several boards, one part for each, with ; between them").required(),
            Setting::number("frequency_hz", "", Unit::Hertz, (1e3, 1e12), "unset is link.frequency_hz"),
            Setting::number("bandwidth_hz", "", Unit::Hertz, (1e3, 1e10), "the analogue filter; unset is the narrowest that passes the link's band"),
            Setting::text("channels", "", "the device's channels, such as 0,1; unset takes the first"),
            Setting::text("antennas", "", "one port for all channels, or one for each, such as TX/RX"),
            Setting::text("gains", "", "in dB: a total, or stages such as LNA=16,VGA=20, or for a receiver auto; unset is the least"),
            Setting::number("lo_offset_hz", "0", Unit::Hertz, (-1e9, 1e9), "moves the oscillator, and its spike, off the carrier by the radio's own digital tuner"),
            Setting::count("oversampling", "1", (1, 64), "the radio's rate over the link's; it is lowered if the radio is too slow"),
            Setting::number("if_hz", "", Unit::Hertz, (-1e9, 1e9), "where the carrier lies in an oversampled band; unset is 2/3 of the link's rate if oversampling is 3 or more"),
            Setting::text("clock_source", "", "such as internal or external"),
            Setting::text("time_source", "", "such as none or external"),
            Setting::text("stream_args", "", "SoapySDR stream arguments, such as WIRE=sc8"),
            Setting::number("timeout_s", "", Unit::Seconds, (0.1, 1e3), "the longest that a radio may be silent or a call take; unset is 3, and more to load firmware"),
            Setting::choice("priority", "real-time", &["real-time", "normal"], "what the radio's threads ask the system for"),
            $($more),*
        ]
    };
}

pub const SOURCE: BlockType = BlockType::new(
    "soapy_source",
    "receives from a SoapySDR radio",
    &[
        Port::output::<Samples>("out"),
        Port::output::<Receiving>("status"),
        Port::input::<Transmitting>("transmitter").listening(),
        Port::input::<Transmitting>("board").listening_across(),
        Port::input::<Receiving>("siblings"),
    ],
    settings!(Setting::number(
        "backlog_ms",
        "",
        Unit::None,
        (0.0, 1e9),
        "how long samples may wait before the detector skips searches to catch up; unset is 25 plus the duration of one read"
    )),
    |setup| build_source(setup, RadioSettings::new(setup, false)?),
)
.declaring(|settings, _, link| Ok(Declaration::Receiver(carrier_hz(settings, link))))
.with_hub(&JOINER)
.paced_by(Pace::Device);

pub const SINK: BlockType = BlockType::new(
    "soapy_sink",
    "transmits through a SoapySDR radio",
    &[
        Port::input::<Samples>("in"),
        Port::input::<Receiving>("receiver").listening(),
        Port::output::<Transmitting>("status"),
        Port::input::<Transmitting>("siblings"),
    ],
    settings!(
        Setting::number(
            "lead_ms",
            "",
            Unit::Milliseconds,
            (0.5, 1e3),
            "how long before their transmit time samples are written, if the radio has a hardware clock; unset is 10, and more for a while after underflows"
        ),
        Setting::number(
            "max_gain_db",
            "",
            Unit::Decibels,
            (-200.0, 200.0),
            "the most that the monitor's keys may raise the gain to; unset is the gain at the start"
        )
    ),
    |setup| build_sink(setup, RadioSettings::new(setup, true)?),
)
.declaring(|settings, _, link| Ok(Declaration::Transmitter(carrier_hz(settings, link))))
.with_hub(&SPLITTER)
.paced_by(Pace::Device);

fn carrier_hz(settings: &Settings, link: &Link) -> Option<f64> {
    settings.number("frequency_hz").ok().or(link.frequency_hz())
}

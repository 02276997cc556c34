//! All that is particular to a driver, in one table. A driver that is not listed gets [`ANY`].

use std::time::Duration;

use super::settings::{Pairs, value_of};
use crate::link::measurements::Levels;

pub const PORT_SPLIT_HZ: f64 = 1.95e9;

/// More damages a B210's input, the lowest limit that a maker states. It stands for any board's that is not known.
pub const DELICATE_DBM: f64 = -15.0;

type Defaults = &'static [(&'static str, &'static str)];

#[derive(Debug)]
pub struct Driver {
    /// Device arguments and search results that pick this row. The first row that fits counts.
    pub when: Defaults,
    /// The USB vendor ids of its boards.
    pub usb_vendors: &'static [&'static str],
    /// Arguments that apply unless the user gives their own.
    pub device_args: Defaults,
    pub transmit_args: Defaults,
    /// What opening or starting may take: loading an FPGA, or calibrating.
    pub opening: Duration,
    /// Whether streams may be started, and samples sent, at a time on the radio's clock.
    pub is_timed: bool,
    /// Whether the time of each read can show a gap.
    pub has_stamps: bool,
    /// Samples between a write and the air, beyond some MTUs. This many zeros push the last ones out.
    pub hidden_queue: usize,
    /// Whether its overall gain is safe and well spread over the stages.
    pub spreads_gain: bool,
    /// Steps in dB that the driver rounds to without saying so: receiving, and transmitting.
    pub gain_steps: [&'static [(&'static str, f64)]; 2],
    /// A stage that is raised to so many dB before any other, because the noise figure depends on it.
    pub first_stage: Option<(&'static str, f64)>,
    /// Stages that move only when they are named.
    pub amplifiers: &'static [&'static str],
    /// Stages whose number is a reduction of the gain.
    pub reductions: &'static [&'static str],
    /// The ports that are matched below [`PORT_SPLIT_HZ`] and above it: receiving, and transmitting.
    pub ports: Option<[[&'static str; 2]; 2]>,
    /// Whether its overall frequency is only the oscillator's, without the digital tuner's part.
    pub tunes_in_parts: bool,
    /// The share of the sample rate that its filter has, whatever it is set to.
    pub fixed_filter: Option<f64>,
    /// The most channels with which it tells of lost samples: receiving, and transmitting.
    pub tells_losses: [usize; 2],
    /// Whether receiving on the transmit frequency uses the transmit oscillator, and powers its own down.
    pub shares_oscillator: bool,
    /// What to add where a board has fewer channels than its user expects.
    pub lacks_channels: &'static str,
    /// `tests/radios/levels.hpp` has their sources.
    pub levels: Option<Levels>,
    /// The most that its master clock runs at, shared by the channels, if the rate picks that clock.
    pub master_clock_hz: Option<f64>,
    /// Of one sample on the way to the computer.
    pub sample_bytes: f64,
    /// The rates at which it works well, and what happens beyond them.
    pub good_rates: (f64, f64, &'static str),
}

pub const ANY: Driver = Driver {
    when: &[],
    usb_vendors: &[],
    device_args: &[],
    transmit_args: &[],
    opening: Duration::ZERO,
    is_timed: true,
    has_stamps: true,
    hidden_queue: 1 << 20,
    spreads_gain: false,
    gain_steps: [&[], &[]],
    first_stage: None,
    amplifiers: &["AMP"],
    reductions: &[],
    ports: None,
    tunes_in_parts: false,
    fixed_filter: None,
    tells_losses: [usize::MAX; 2],
    shares_oscillator: false,
    lacks_channels: "",
    levels: None,
    master_clock_hz: None,
    sample_bytes: 4.0,
    good_rates: (0.0, f64::MAX, ""),
};

const fn levels(output_dbm: f64, full_scale_dbm: f64, noise_figure_db: f64, attenuator_db: f64) -> Option<Levels> {
    Some(Levels { output_dbm, full_scale_dbm, noise_figure_db, attenuator_db, limit_dbm: DELICATE_DBM })
}

const UHD: Driver = Driver { when: &[("driver", "uhd")], usb_vendors: &["2500", "3923"], opening: Duration::from_secs(120), spreads_gain: true, ..ANY };
/// Only the boards from before RFNoC read it.
const DROP_LATE_BURSTS: Defaults = &[("underflow_policy", "next_burst")];

const HACKRF: Driver = Driver {
    when: &[("driver", "hackrf")],
    usb_vendors: &["1d50"],
    // Its 15 would age the feedback by a quarter of a second.
    transmit_args: &[("buffers", "3")],
    gain_steps: [&[("LNA", 8.0), ("VGA", 2.0), ("AMP", 14.0)], &[("VGA", 1.0), ("AMP", 14.0)]],
    hidden_queue: 0,
    sample_bytes: 2.0,
    good_rates: (8e6, f64::MAX, "below 8 MS/s a HackRF's converters are out of specification, and neighbours alias in"),
    first_stage: Some(("LNA", 32.0)),
    levels: Some(Levels { output_dbm: -48.0, full_scale_dbm: 5.0, noise_figure_db: 22.0, attenuator_db: 30.0, limit_dbm: -5.0 }),
    ..ANY
};

const LIME: Driver = Driver {
    when: &[("driver", "lime")],
    usb_vendors: &["1d50", "0403"],
    transmit_args: &[("bufferLength", "131072")],
    opening: Duration::from_secs(30),
    // The time that it tells is that of the last samples received.
    is_timed: false,
    hidden_queue: 131_072,
    spreads_gain: true,
    tunes_in_parts: true,
    shares_oscillator: true,
    // Its FIFO tells of an underflow only after 100 ms without data.
    tells_losses: [usize::MAX, 0],
    levels: levels(-42.0, 10.0, 8.0, 35.0),
    ..ANY
};

const DRIVERS: &[Driver] = &[
    Driver {
        when: &[("driver", "uhd"), ("type", "b200")],
        // The 16 frames that it has by itself last 1.6 ms at 2 x 10 MS/s. Linux allows a process 16 MB of them.
        device_args: &[("num_recv_frames", "384"), ("num_send_frames", "256")],
        transmit_args: DROP_LATE_BURSTS,
        master_clock_hz: Some(61.44e6),
        levels: levels(-80.0, 10.0, 8.0, 35.0),
        ..UHD
    },
    Driver { when: &[("driver", "uhd"), ("type", "usrp2")], transmit_args: DROP_LATE_BURSTS, ..UHD },
    UHD,
    Driver { when: &[("driver", "hackrf"), ("device", "HackRF Pro")], fixed_filter: Some(0.75), ..HACKRF },
    // So a libhackrf that is older than the Pro calls it.
    Driver { when: &[("driver", "hackrf"), ("device", "unknown")], fixed_filter: Some(0.75), ..HACKRF },
    HACKRF,
    // It comes up on the ports for 900 MHz. The Mini picks its own.
    Driver {
        when: &[("driver", "lime"), ("name", "LimeSDR-USB")],
        ports: Some([["LNAW", "LNAH"], ["BAND1", "BAND2"]]),
        ..LIME
    },
    LIME,
    Driver {
        when: &[("driver", "bladerf")],
    usb_vendors: &["2cf0"],
        opening: Duration::from_secs(30),
        // With two channels its clock stays in reset.
        is_timed: false,
        has_stamps: false,
        hidden_queue: 32 * 4096,
        spreads_gain: true,
        tells_losses: [1, 0],
        levels: levels(-60.0, 10.0, 8.0, 35.0),
        ..ANY
    },
    Driver {
        when: &[("driver", "plutosdr")],
    usb_vendors: &["0456"],
        opening: Duration::from_secs(30),
        spreads_gain: true,
        hidden_queue: 0,
        tells_losses: [0, 0],
        good_rates: (0.0, 2.5e6, "above 2.5 MS/s some PlutoSDRs leave gaps in what they send, and the driver reports no losses"),
        lacks_channels: ". SoapyPlutoSDR offers one channel even on a board that has two, such as a Pluto+ or a LibreSDR",
        levels: levels(-82.0, 10.0, 8.0, 35.0),
        ..ANY
    },
    Driver {
        when: &[("driver", "rtlsdr")],
    usb_vendors: &["0bda"],
        // Its time only counts the samples that have come.
        is_timed: false,
        sample_bytes: 2.0,
        good_rates: (0.0, 2.56e6, "above 2.56 MS/s an RTL-SDR drops samples without a word"),
        levels: levels(f64::NAN, -10.0, 8.0, 30.0),
        ..ANY
    },
    Driver {
        when: &[("driver", "sdrplay")],
    usb_vendors: &["1df7"],
        // RFGR counts the states of an attenuator, not dB.
        amplifiers: &["RFGR"],
        reductions: &["IFGR"],
        gain_steps: [&[("IFGR", 1.0), ("RFGR", 1.0)], &[]],
        levels: levels(f64::NAN, -25.0, 8.0, 30.0),
        ..ANY
    },
];

impl Driver {
    /// For a board that `args` describe.
    pub fn of(args: &Pairs) -> &'static Self {
        let fits = |driver: &&Self| driver.when.iter().all(|(key, value)| value_of(args, key) == Some(value));
        DRIVERS.iter().find(fits).unwrap_or(&ANY)
    }
}

/// `args`, and those of `more` whose keys it lacks.
pub fn with_defaults<'a>(args: &Pairs, more: impl IntoIterator<Item = (&'a str, &'a str)>) -> Pairs {
    let missing = more.into_iter().filter(|(key, _)| value_of(args, key).is_none());
    args.iter().cloned().chain(missing.map(|(key, value)| (key.into(), value.into()))).collect()
}

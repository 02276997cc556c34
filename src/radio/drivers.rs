//! All that is particular to a driver, in one table. A driver that is not listed gets [`ANY`].

use std::time::Duration;

use super::settings::{Pairs, value_of};

type Defaults = &'static [(&'static str, &'static str)];

#[derive(Debug)]
pub struct Driver {
    /// Device arguments and search results that pick this row. The first row that fits counts.
    pub when: Defaults,
    /// Arguments that apply unless the user gives their own.
    pub device_args: Defaults,
    pub transmit_args: Defaults,
    /// What opening or starting may take: loading an FPGA, or calibrating.
    pub opening: Duration,
    /// Whether streams may be started, and samples sent, at a time on the radio's clock.
    pub is_timed: bool,
    /// Whether the time of each read can show a gap.
    pub has_stamps: bool,
    /// Samples between a write and the air, beyond some MTUs. So many zeros push the last ones out.
    pub hidden_queue: usize,
    /// Whether its overall gain is safe and well spread over the stages.
    pub spreads_gain: bool,
    /// Steps in dB that the driver rounds to without saying so: receiving, and transmitting.
    pub gain_steps: [&'static [(&'static str, f64)]; 2],
    /// Stages that move only when they are named.
    pub amplifiers: &'static [&'static str],
    /// For a radio that comes up with no port chosen: receiving, and transmitting.
    pub ports: [&'static str; 2],
    /// The most that its master clock runs at, shared by the channels, if the rate picks that clock.
    pub master_clock_hz: Option<f64>,
    /// Of one sample on the way to the computer.
    pub sample_bytes: f64,
    /// The rates at which it works well, and what happens beyond them.
    pub good_rates: (f64, f64, &'static str),
}

pub const ANY: Driver = Driver {
    when: &[],
    device_args: &[],
    transmit_args: &[],
    opening: Duration::ZERO,
    is_timed: true,
    has_stamps: true,
    hidden_queue: 1 << 20,
    spreads_gain: false,
    gain_steps: [&[], &[]],
    amplifiers: &["AMP"],
    ports: ["", ""],
    master_clock_hz: None,
    sample_bytes: 4.0,
    good_rates: (0.0, f64::MAX, ""),
};

const UHD: Driver = Driver {
    when: &[("driver", "uhd")],
    transmit_args: &[("underflow_policy", "next_burst")],
    opening: Duration::from_secs(120),
    spreads_gain: true,
    ..ANY
};

const DRIVERS: &[Driver] = &[
    Driver {
        when: &[("driver", "uhd"), ("type", "b200")],
        // The 16 frames that it has by itself last 1.6 ms at 2 x 10 MS/s. Linux allows a process 16 MB of them.
        device_args: &[("num_recv_frames", "384"), ("num_send_frames", "256")],
        master_clock_hz: Some(61.44e6),
        ..UHD
    },
    UHD,
    Driver {
        when: &[("driver", "hackrf")],
        // Its 15 would age the feedback by a quarter of a second.
        transmit_args: &[("buffers", "3")],
        gain_steps: [&[("LNA", 8.0), ("VGA", 2.0), ("AMP", 14.0)], &[("VGA", 1.0), ("AMP", 14.0)]],
        hidden_queue: 0,
        sample_bytes: 2.0,
        good_rates: (8e6, f64::MAX, "below 8 MS/s a HackRF's converters are out of specification, and neighbours alias in"),
        ..ANY
    },
    Driver {
        when: &[("driver", "lime")],
        transmit_args: &[("bufferLength", "131072")],
        opening: Duration::from_secs(30),
        // The time that it tells is that of the last samples received.
        is_timed: false,
        hidden_queue: 131_072,
        spreads_gain: true,
        ports: ["LNAW", "BAND1"],
        ..ANY
    },
    Driver {
        when: &[("driver", "bladerf")],
        opening: Duration::from_secs(30),
        // With two channels its clock stays in reset.
        is_timed: false,
        has_stamps: false,
        hidden_queue: 32 * 4096,
        spreads_gain: true,
        ..ANY
    },
    Driver {
        when: &[("driver", "plutosdr")],
        opening: Duration::from_secs(30),
        spreads_gain: true,
        hidden_queue: 0,
        good_rates: (0.0, 5e6, "a PlutoSDR's USB 2 may not carry more than 5 MS/s, and its driver reports no losses"),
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

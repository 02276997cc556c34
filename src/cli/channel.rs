//! The flags of `gcmb ber` that say what the channel is.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use gcmb_blocks::channel::{ChannelSettings, Model};

use super::values;
use crate::channel::settings::{SETTINGS, set_propagation};
use crate::error::refuse;
use crate::settings::Settings;
use crate::simulator::{Channel, Point};
use crate::text::{Unit, choose, warn_if_in_seconds};
use crate::trace::Hints;
use crate::{Result, trace};

#[derive(Args)]
pub struct ChannelArgs {
    /// rayleigh (independent subcarriers), flat, tdl-a to tdl-e, clustered, awgn, or a measured channel in a .npy, .npz or .mat file
    #[arg(long, default_value = "rayleigh")]
    channel: PathBuf,
    /// The axes of a measured channel, such as snapshots,subcarriers,rx,tx [default: by their looks]
    #[arg(long, value_name = "A,B,C,D")]
    trace_axes: Option<String>,
    /// frequency, or delay for an impulse response whose taps are 50 ns apart [default: frequency, if it looks so]
    #[arg(long, value_name = "DOMAIN")]
    trace_domain: Option<String>,
    /// For a channel of path gains: their delays in seconds [default: the array tau in its file, if there is one]
    #[arg(long, value_name = "FILE")]
    trace_delays: Option<PathBuf>,
    /// Of a TDL or a clustered channel [default: 50]
    #[arg(long, value_name = "NS", value_parser = |text: &str| values::number(text, Unit::Nanoseconds, 0.0, 1e6))]
    delay_spread_ns: Option<f64>,
    /// The number of clusters in a clustered channel [default: 4]
    #[arg(long, value_name = "N")]
    clusters: Option<String>,
    /// The RMS spread of a cluster's rays at each end [default: 5]
    #[arg(long, value_name = "DEG")]
    angle_spread_deg: Option<String>,
    /// Of the clustered channel's linear arrays, in wavelengths [default: 0.5]
    #[arg(long, value_name = "D")]
    antenna_spacing: Option<String>,
    /// The first clusters' directions at the transmitter, from broadside [default: random]
    #[arg(long, value_name = "A,B", allow_hyphen_values = true)]
    tx_angles_deg: Option<String>,
    /// The first clusters' directions at the receiver [default: random]
    #[arg(long, value_name = "A,B", allow_hyphen_values = true)]
    rx_angles_deg: Option<String>,
}

impl ChannelArgs {
    /// The flags that are keys of the emulator too, checked as those are.
    fn settings(&self) -> Result<Settings> {
        let mut settings = Settings::defaults(SETTINGS)?;
        for (key, value) in [
            ("trace_axes", &self.trace_axes),
            ("trace_domain", &self.trace_domain),
            ("clusters", &self.clusters),
            ("angle_spread_deg", &self.angle_spread_deg),
            ("antenna_spacing", &self.antenna_spacing),
            ("tx_angles_deg", &self.tx_angles_deg),
            ("rx_angles_deg", &self.rx_angles_deg),
        ] {
            let set = value.iter().try_for_each(|value| settings.set(key, value, Path::new("")));
            set.map_err(|error| error.at(format_args!("--{}", key.replace('_', "-"))))?;
        }
        Ok(settings)
    }

    /// The channel of these `points`.
    pub fn channel(&self, points: &[Point]) -> Result<Channel> {
        let (text, mut settings) = (self.channel.to_string_lossy(), self.settings()?);
        let models = Model::NAMES.iter().copied().filter(|&name| name != Model::Trace.name());
        let names: Vec<&str> = ["rayleigh"].into_iter().chain(models).collect();
        let name = (!text.contains(['.', '/']))
            .then(|| choose("channel", &text, &names))
            .transpose()?
            .map(|place| names[place]);
        if self.delay_spread_ns.is_some()
            && !name.is_some_and(|name| name.starts_with("tdl") || name == Model::Clustered.name())
        {
            refuse!("--delay-spread-ns is for a TDL channel or a clustered one, and --channel is {text}");
        }
        warn_if_in_seconds("--delay-spread-ns", self.delay_spread_ns.unwrap_or(0.0), Unit::Nanoseconds);
        let (mut model, is_model) = (ChannelSettings::default(), name.is_some_and(|name| name != "rayleigh"));
        settings.set("model", name.filter(|_| is_model).unwrap_or("flat"), Path::new(""))?;
        set_propagation(&settings, points[0].array, 1.0, &mut model)
            .map_err(|error| error.at(format_args!("--channel {text}")))?;
        model.delay_spread_ns = self.delay_spread_ns.unwrap_or(model.delay_spread_ns);
        match name {
            Some(_) if is_model => Ok(Channel::Model(model.into())),
            Some(_) => Ok(Channel::Rayleigh),
            None => self.trace(&Hints { delays: self.trace_delays.as_deref(), ..Hints::of(&settings) }, points),
        }
    }

    fn trace(&self, hints: &Hints, points: &[Point]) -> Result<Channel> {
        if points.iter().any(|point| point.array != points[0].array) {
            refuse!(
                "with a measured channel, only one antenna configuration can be simulated at a time: run one command for each, with the same --out"
            );
        }
        let (trace, mut checksum) =
            (trace::for_simulator(&self.channel, hints, points[0].array)?, crc32fast::Hasher::new());
        for index in 0..trace.snapshots() * trace.subcarriers() {
            checksum
                .update(bytemuck::cast_slice(trace.matrix(index / trace.subcarriers(), index % trace.subcarriers())));
        }
        let name = format!("{} {:08x}", self.channel.file_name().unwrap_or_default().display(), checksum.finalize());
        Ok(Channel::Trace(Arc::new(trace), name))
    }
}

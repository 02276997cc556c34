//! Channels over delay: a sounder's impulse responses, and the path gains and delays of Sionna and of ray tracers.

use std::path::Path;

use gcmb_blocks::Array as Antennas;
use gcmb_blocks::channel::Trace;
use num_complex::{Complex32, Complex64};

use super::array::Array;
use super::domain::Profile;
use super::hints::Hints;
use super::selection::{BINS, RX, SNAPSHOTS, Selection, TX, USUAL_AXES};
use super::{axes, file};
use crate::Result;
use crate::error::refuse;

/// The names under which a file may hold the delays beside the gains.
const DELAY_NAMES: [&str; 3] = ["tau", "delays", "delay"];
/// Sionna's axes for path gains, and for taps. Those of its ray tracer lack the first, the batch.
const SIONNA_PATHS: [usize; 7] = [SNAPSHOTS, SNAPSHOTS, RX, SNAPSHOTS, TX, BINS, SNAPSHOTS];
const SIONNA_TAPS: [usize; 7] = [SNAPSHOTS, SNAPSHOTS, RX, SNAPSHOTS, TX, SNAPSHOTS, BINS];
/// No radio path is this late, so a larger delay is in another unit than seconds.
const LATEST_S: f64 = 1e-2;

/// Gains over delay, with their axes sorted out.
pub struct Echoes {
    roles: Vec<usize>,
    /// The paths' delays in seconds, with a stride for each axis of the gains. Taps have none.
    delays: Option<(Vec<Complex64>, Vec<usize>)>,
}

impl Echoes {
    /// `None` if the `gains` from the file at `path` are to be read as a frequency response.
    pub fn find(path: &Path, gains: &mut Array, hints: &Hints) -> Result<Option<Self>> {
        match (hints.domain, hints.delays) {
            (Some("frequency"), Some(_)) => refuse!("delays are given, but the domain is frequency"),
            (Some("frequency"), None) => return Ok(None),
            _ if gains.values.is_empty() => return Ok(None),
            (_, Some(file)) => {
                let delays =
                    file::load_delays(file).map_err(|error| error.at(format_args!("its delays {}", file.display())))?;
                return Self::of_paths(gains, delays, hints).map(Some);
            }
            _ => {}
        }
        // A file may hold the delays beside a frequency response that was made from them.
        let beside = DELAY_NAMES.iter().find_map(|name| file::load_beside(path, name)).filter(|_| !gains.is_real);
        let paths = beside.map(|delays| Self::of_paths(gains, delays, hints));
        let is_smooth = |paths: &Self| Profile::along(gains, paths.axis()).is_smooth();
        match (paths, hints.domain) {
            (Some(Ok(paths)), domain) if domain.is_some() || !is_smooth(&paths) => Ok(Some(paths)),
            (_, Some(_)) => Self::of_taps(gains, hints).map(Some),
            _ => Ok(None),
        }
    }

    fn axis(&self) -> usize {
        self.roles.iter().position(|&role| role == BINS).unwrap_or(0)
    }

    fn of_taps(gains: &mut Array, hints: &Hints) -> Result<Self> {
        let own = Self { roles: roles(gains, hints, SIONNA_TAPS)?, delays: None };
        let (axis, is_of_delays) = (own.axis(), |axis: usize| Profile::along(gains, axis).is_of_delays());
        if hints.axes.is_none() && axis > 0 && !is_of_delays(axis) && is_of_delays(axis - 1) {
            refuse!(
                "its axis of length {} looks like the delays: name the axes with channel.trace_axes or --trace-axes, or for paths give \
                 channel.trace_delays or --trace-delays",
                gains.shape[axis - 1]
            );
        }
        Ok(own)
    }

    fn of_paths(gains: &mut Array, delays: Array, hints: &Hints) -> Result<Self> {
        let mut own = Self { roles: roles(gains, hints, SIONNA_PATHS)?, delays: None };
        let latest = delays.values.iter().map(|delay| delay.re).fold(0.0, f64::max);
        if !delays.is_real || latest > LATEST_S {
            refuse!("its delays must be real numbers in seconds, but reach {latest}");
        }
        // The delays' axes end with the paths', and may leave out the antennas and any axes in front.
        let up_to_paths = (0..=own.axis()).rev();
        let shared = up_to_paths.clone().filter(|&axis| ![RX, TX].contains(&own.roles[axis]));
        let layouts: [Vec<usize>; 3] =
            [shared.collect(), up_to_paths.collect(), (0..gains.shape.len()).rev().collect()];
        let fitted = |layout: &Vec<usize>| {
            let (mut strides, mut own_axes) =
                (vec![0; gains.shape.len()], delays.shape.iter().zip(delays.strides()).rev());
            for (&axis, (&size, stride)) in layout.iter().zip(&mut own_axes) {
                strides[axis] = (size == gains.shape[axis]).then_some(stride).or((size == 1).then_some(0))?;
            }
            (own_axes.all(|(&size, _)| size == 1) && (strides[own.axis()] > 0 || gains.shape[own.axis()] == 1))
                .then_some(strides)
        };
        let Some(strides) = layouts.iter().find_map(fitted).filter(|_| !delays.values.is_empty()) else {
            refuse!(
                "its delays have the shape {:?}, which does not fit the gains' {:?} as {}",
                delays.shape,
                gains.shape,
                axes::in_words(&own.roles).replace("subcarriers", "paths")
            );
        };
        own.delays = Some((delays.values, strides));
        Ok(own)
    }

    /// The trace of the first `antennas` of the `gains`, for a link of this `sample_rate`, and what to say of it.
    pub fn trace(
        self,
        gains: Array,
        antennas: Antennas,
        sample_rate: f64,
        interval_s: f64,
    ) -> Result<(Trace, Vec<String>)> {
        let (shape, what) = (gains.shape.clone(), if self.delays.is_some() { "paths" } else { "taps" });
        let mut gains = Selection::new(gains, &self.roles);
        let whole @ [_, paths, receivers, transmitters] = gains.shape();
        if receivers < antennas.rx || transmitters < antennas.tx {
            Trace::for_array(whole, antennas, 1.0, 1.0, |_| Complex64::ONE)?;
        }
        gains.keep_chains(antennas);
        let delays = self.delays.map(|(values, strides)| {
            let mut delays = Selection::with_strides(values, &shape, strides, &self.roles);
            delays.kept.clone_from(&gains.kept);
            delays
        });
        let path = |index: [usize; 4]| {
            let delay = delays.as_ref().map_or(index[BINS] as f64, |delays| delays.entry(index).re * sample_rate);
            // Ray tracers pad with a delay of −1, or with NaN.
            let is_padding = delay < 0.0 || delay.is_nan() || gains.entry(index).is_nan();
            (if is_padding { Complex64::ZERO } else { gains.entry(index) }, delay)
        };
        let snapshots = gains.shape()[SNAPSHOTS];
        let trace = Trace::of_paths([snapshots, paths], antennas, sample_rate, interval_s, path)?;
        let mut notes = vec![format!(
            "{} of {receivers} rx and {} of {transmitters} tx; {paths} {what} and {snapshots} snapshots",
            antennas.rx, antennas.tx
        )];
        if self.roles != USUAL_AXES {
            notes.push(format!(
                "took the shape {shape:?} as {}",
                axes::in_words(&self.roles).replace("subcarriers", what)
            ));
        }
        notes.extend(
            (snapshots < whole[SNAPSHOTS])
                .then(|| format!("left out {} snapshots without paths", whole[SNAPSHOTS] - snapshots)),
        );
        Ok((trace, notes))
    }
}

/// What each axis of the `gains` is, where [`BINS`] stands for the taps or the paths.
fn roles(gains: &mut Array, hints: &Hints, sionna: [usize; 7]) -> Result<Vec<usize>> {
    let roles = match gains.shape[..] {
        _ if hints.axes.is_some() || gains.is_real => axes::roles(gains, hints.axes)?,
        [_, _, _, _, _, _] | [_, _, _, _, _, _, _] => sionna[7 - gains.shape.len()..].to_vec(),
        [_, _, ..=8, ..=8] => USUAL_AXES.to_vec(),
        _ => axes::roles(gains, None)?,
    };
    if !roles.contains(&BINS) {
        refuse!("none of its axes is named as the taps or the paths");
    }
    Ok(roles)
}

/// Whether each snapshot of a `trace` has little to do with the one before.
pub fn are_unrelated(trace: &Trace) -> bool {
    let snapshot = |t: usize| (0..trace.subcarriers()).flat_map(move |bin| trace.matrix(t, bin));
    let overlap =
        |a: usize, b: usize| snapshot(a).zip(snapshot(b)).map(|(a, b)| a * b.conj()).sum::<Complex32>().norm();
    let likeness = |t: usize| f64::from(overlap(t - 1, t) / (overlap(t - 1, t - 1) * overlap(t, t)).sqrt());
    crate::stats::median((1..trace.snapshots().min(256)).map(likeness)) < 0.75
}

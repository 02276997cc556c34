//! A channel that is given over delay: an impulse response, or paths with a gain and a delay each.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::multipath::{self, SPREAD};
use super::trace::{Taps, Trace};
use crate::linalg::{narrow, widen};
use crate::resample::interpolation_tap;
use crate::{Array, Error, ensure};

/// The emulator's limit, less room for the taps that interpolate the first path and the last.
const MAX_TAPS: usize = multipath::MAX_TAPS - 3 * SPREAD;
const MAX_VALUES: usize = 1 << 27;
/// The frequency response is kept on the occupied subcarriers of an FFT of this size.
const FFT_SIZE: f64 = 64.0;
const OCCUPIED: usize = 52;

impl Trace {
    /// A trace of paths. `path([snapshot, path, rx, tx])` gives one's gain and its delay in samples, for all indices within the
    /// `snapshots`, the `paths` and the `array`. Each snapshot begins with its earliest path, and all are scaled by one factor to
    /// unit mean power on the occupied subcarriers. An emulator at this `sample_rate` plays every path, however late.
    pub fn of_paths(
        [snapshots, paths]: [usize; 2],
        array: Array,
        sample_rate: f64,
        interval_s: f64,
        path: impl Fn([usize; 4]) -> (Complex64, f64),
    ) -> Result<Self, Error> {
        let (entries, path) = (array.paths(), &path);
        let present = |snapshot: usize| {
            let all = (0..paths * entries)
                .map(move |k| (k % entries, path([snapshot, k / entries, k % entries / array.tx, k % array.tx])));
            all.filter(|(_, (gain, _))| *gain != Complex64::ZERO)
        };
        let (mut earliest, mut longest, mut largest, mut are_whole) = (Vec::new(), 0f64, 0f64, true);
        for snapshot in 0..snapshots {
            let first = present(snapshot).map(|(_, (_, delay))| delay).fold(f64::INFINITY, f64::min);
            for (_, (gain, delay)) in present(snapshot) {
                ensure!(
                    gain.is_finite() && delay.is_finite(),
                    "snapshot {snapshot} has a gain or a delay that is not a finite number"
                );
                (longest, largest) = (longest.max(delay - first), largest.max(gain.l1_norm()));
                are_whole &= (delay - first).fract() == 0.0;
            }
            earliest.push(first);
        }
        ensure!(longest < MAX_TAPS as f64, "its echoes last {longest:.0} samples; the limit is {MAX_TAPS}");
        let (before, width) = if are_whole { (0, 1) } else { (SPREAD / 2 - 1, SPREAD) };
        let length = longest as usize + width;
        ensure!(snapshots * length * entries <= MAX_VALUES, "its impulse responses would take more than 1 GiB");

        let (mut values, mut kernel) = (vec![Complex32::ZERO; snapshots * length * entries], (0.0, [0.0; SPREAD]));
        kernel.1[before] = 1.0;
        for (snapshot, taps) in values.chunks_exact_mut(length * entries).enumerate() {
            for (entry, (gain, delay)) in present(snapshot) {
                let delay = delay - earliest[snapshot];
                // As a rule all antennas share a path's delay, and so its kernel.
                if delay.fract() != kernel.0 {
                    let weight =
                        |tap: usize| interpolation_tap(tap as f64 - before as f64 - delay.fract(), SPREAD as f64, 4.0);
                    kernel = (delay.fract(), std::array::from_fn(weight));
                }
                let own = taps[delay as usize * entries + entry..].iter_mut().step_by(entries);
                own.zip(&kernel.1[..width]).for_each(|(tap, weight)| *tap += narrow(gain / largest) * weight);
            }
        }
        let delays = (0..length).map(|tap| tap as f64 - before as f64);
        let turns =
            |position: f64| delays.clone().map(move |delay| narrow(Complex64::cis(-TAU * position * delay / FFT_SIZE)));
        let turns: Vec<Complex32> = Self::usual_positions(OCCUPIED).into_iter().flat_map(turns).collect();
        let response = |[snapshot, bin, rx, tx]: [usize; 4]| {
            let taps = values[snapshot * length * entries + rx * array.tx + tx..].iter().step_by(entries);
            widen(taps.zip(&turns[bin * length..][..length]).map(|(tap, turn)| tap * turn).sum())
        };
        let shape = [snapshots, OCCUPIED, array.rx, array.tx];
        let trace = Self::for_array(shape, array, sample_rate / FFT_SIZE, interval_s, response)?;
        Ok(trace.with_taps(Taps { delays_s: delays.map(|delay| delay / sample_rate).collect(), values }))
    }
}

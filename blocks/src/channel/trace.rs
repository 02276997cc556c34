//! A measured channel, and the paths that stand for it in the time domain.

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::{Complex32, Complex64};

use crate::linalg::{narrow, widen};
use crate::{Array, Error, ensure};

/// Snapshots of H on subcarriers around the carrier. Unless it is given [positions](Self::with_positions), they are
/// equally spaced, and an even number of them is taken to skip DC.
#[derive(Clone, Debug)]
pub struct Trace {
    subcarriers: usize,
    array: Array,
    values: Vec<Complex32>,
    positions: Vec<f64>,
    spacing_hz: f64,
    interval_s: f64,
    /// The factor that gave the values unit mean power.
    scale: f32,
    /// For a channel that was given over delay, which is then played as it is.
    taps: Option<Taps>,
}

/// Impulse responses whose taps are one sample apart.
#[derive(Clone, Debug)]
pub(super) struct Taps {
    pub delays_s: Vec<f64>,
    /// By snapshot, tap, receiver and transmitter.
    pub values: Vec<Complex32>,
}

impl Trace {
    /// The most subcarriers in a trace.
    pub const MAX_SUBCARRIERS: usize = 8192;

    /// Takes the first `antennas` receivers and transmitters of `entry([snapshot, subcarrier, rx, tx])`, which has this
    /// `shape`, and scales them by one factor to unit mean power.
    pub fn new(
        shape: [usize; 4],
        antennas: usize,
        spacing_hz: f64,
        interval_s: f64,
        entry: impl Fn([usize; 4]) -> Complex64,
    ) -> Result<Self, Error> {
        Self::for_array(shape, Array::square(antennas), spacing_hz, interval_s, entry)
    }

    /// The same for the first antennas of any `array`.
    pub fn for_array(
        shape: [usize; 4],
        array: Array,
        spacing_hz: f64,
        interval_s: f64,
        entry: impl Fn([usize; 4]) -> Complex64,
    ) -> Result<Self, Error> {
        let ([snapshots, subcarriers, receivers, transmitters], Array { tx, rx }) = (shape, array);
        ensure!(snapshots * subcarriers * array.paths() > 0, "the trace is empty: its shape is {shape:?}");
        ensure!(
            subcarriers <= Self::MAX_SUBCARRIERS,
            "the trace has {subcarriers} subcarriers; the limit is {}",
            Self::MAX_SUBCARRIERS
        );
        ensure!(
            receivers >= rx && transmitters >= tx,
            "the trace has {receivers} receive and {transmitters} transmit antennas, but the link needs {}",
            if tx == rx { format!("{tx} of each") } else { format!("{rx} and {tx}") }
        );
        ensure!(
            spacing_hz > 0.0 && interval_s > 0.0,
            "the trace's subcarrier spacing and snapshot interval must be positive"
        );
        let matrix = array.paths();
        let indices = (0..snapshots * subcarriers * matrix)
            .map(|k| [k / matrix / subcarriers, k / matrix % subcarriers, k % matrix / tx, k % tx]);
        let mut power = 0.0;
        for index in indices.clone() {
            power += entry(index).norm_sqr() / indices.len() as f64;
            ensure!(power.is_finite(), "the trace's entry at {index:?} is not a finite number");
        }
        ensure!(power > 0.0, "the trace is all zero");
        let values = indices.map(|index| narrow(entry(index) / power.sqrt())).collect();
        let (positions, scale) = (Self::usual_positions(subcarriers), power.sqrt().recip() as f32);
        Ok(Self { subcarriers, array, values, positions, spacing_hz, interval_s, scale, taps: None })
    }

    /// Adds the `taps` whose frequency response the trace was made from.
    pub(super) fn with_taps(self, mut taps: Taps) -> Self {
        taps.values.iter_mut().for_each(|tap| *tap *= self.scale);
        Self { taps: Some(taps), ..self }
    }

    /// Where a number of subcarriers are taken to lie, in spacings from the carrier.
    pub fn usual_positions(subcarriers: usize) -> Vec<f64> {
        let skips_dc = |offset: f64| f64::from(subcarriers.is_multiple_of(2) && offset >= 0.0);
        (0..subcarriers).map(|k| k as f64 - (subcarriers / 2) as f64).map(|offset| offset + skips_dc(offset)).collect()
    }

    /// Puts the subcarriers at these rising `positions`, in spacings from the carrier.
    pub fn with_positions(self, positions: Vec<f64>) -> Result<Self, Error> {
        let rise = positions.is_sorted_by(|a, b| a < b) && positions.iter().all(|position| position.abs() < 1e6);
        ensure!(positions.len() == self.subcarriers && rise, "the trace needs a rising position for each subcarrier");
        Ok(Self { positions, ..self })
    }

    /// Antennas on each side; of an array that is not square, on its smaller one.
    pub fn antennas(&self) -> usize {
        self.array.tx.min(self.array.rx)
    }

    /// Its antennas.
    pub fn array(&self) -> Array {
        self.array
    }

    /// The number of snapshots.
    pub fn snapshots(&self) -> usize {
        self.values.len() / self.snapshot_length()
    }

    /// Subcarriers in a snapshot.
    pub fn subcarriers(&self) -> usize {
        self.subcarriers
    }

    /// One matrix, row by row.
    pub fn matrix(&self, snapshot: usize, subcarrier: usize) -> &[Complex32] {
        let size = self.array.paths();
        &self.values[snapshot * self.snapshot_length() + subcarrier * size..][..size]
    }

    fn snapshot_length(&self) -> usize {
        self.subcarriers * self.array.paths()
    }

    fn frequency_hz(&self, subcarrier: usize) -> f64 {
        self.spacing_hz * self.positions[subcarrier]
    }
}

/// Plays a trace as a grid of paths around its mean delay, fitted by least squares. What lies far outside that window
/// is measurement noise, which no cyclic prefix could hold.
#[derive(Clone, Debug)]
pub(super) struct TracePlayer {
    trace: Arc<Trace>,
    pub delays_s: Vec<f64>,
    /// Path by subcarrier.
    fit: DMatrix<Complex32>,
    /// In snapshots. The trace plays forwards, then backwards, so that it never jumps.
    pub time: f64,
}

impl TracePlayer {
    pub fn new(trace: Arc<Trace>) -> Self {
        if let Some(taps) = &trace.taps {
            return Self { delays_s: taps.delays_s.clone(), trace, fit: DMatrix::zeros(0, 0), time: 0.0 };
        }
        let (count, size) = (trace.subcarriers, trace.array.paths());
        let neighbours = trace
            .values
            .chunks_exact(trace.snapshot_length())
            .flat_map(|snapshot| snapshot.iter().zip(&snapshot[size..]));
        let step: Complex64 = neighbours.map(|(a, b)| a * b.conj()).map(widen).sum();
        let mean_delay = step.arg() / (TAU * trace.spacing_hz);
        let width = (trace.positions[count - 1] - trace.positions[0]).max(count as f64);
        let resolution = (1.15 * width * trace.spacing_hz).recip();
        let reach =
            |share: f64, most: f64| ((share / trace.spacing_hz).min(most) / resolution).round().min(128.0) as i32;
        let delays_s: Vec<f64> = (-reach(0.08, 1e-6)..=reach(0.14, 3e-6)).map(|k| f64::from(k) * resolution).collect();

        let paths = delays_s.len();
        let steering = DMatrix::from_fn(count, paths, |k, path| {
            Complex64::cis(-TAU * trace.frequency_hz(k) * (mean_delay + delays_s[path]))
        });
        let ridge = DMatrix::identity(paths, paths) * Complex64::from(1e-4 * count as f64);
        let fit = (steering.adjoint() * &steering + ridge)
            .lu()
            .solve(&steering.adjoint())
            .unwrap_or_else(|| DMatrix::zeros(paths, count));
        // Makes up for the power that the fit leaves out.
        let (mut before, mut after) = (1e-30, 1e-30);
        for snapshot in (0..trace.snapshots()).step_by(trace.snapshots().div_ceil(512)) {
            let measured = DMatrix::from_fn(count, size, |k, entry| trace.matrix(snapshot, k)[entry]).map(widen);
            before += measured.norm_squared();
            after += (&steering * (&fit * measured)).norm_squared();
        }
        Self { fit: fit.map(|z| narrow(z * (before / after).sqrt())), trace, delays_s, time: 0.0 }
    }

    pub fn trace(&self) -> &Trace {
        &self.trace
    }

    pub fn interval_s(&self) -> f64 {
        self.trace.interval_s
    }

    /// The gains by path, receiver and transmitter, between the two nearest snapshots.
    pub fn gains(&mut self, gains: &mut [Complex32]) {
        let last = self.trace.snapshots() - 1;
        self.time %= (2 * last).max(1) as f64;
        let position = (last as f64 - (self.time - last as f64).abs()).max(0.0);
        let (earlier, share) = (position as usize, position.fract() as f32);
        if let Some(Taps { values, .. }) = &self.trace.taps {
            let [from, to] = [earlier, last.min(earlier + 1)].map(|snapshot| &values[snapshot * gains.len()..]);
            return gains
                .iter_mut()
                .zip(from.iter().zip(to))
                .for_each(|(gain, (from, to))| *gain = from + (to - from) * share);
        }
        gains.fill(Complex32::ZERO);
        for (subcarrier, weights) in self.fit.column_iter().enumerate() {
            let (from, to) =
                (self.trace.matrix(earlier, subcarrier), self.trace.matrix(last.min(earlier + 1), subcarrier));
            for (gains, weight) in gains.chunks_exact_mut(from.len()).zip(&weights) {
                gains
                    .iter_mut()
                    .zip(from.iter().zip(to))
                    .for_each(|(gain, (from, to))| *gain += weight * (from + (to - from) * share));
            }
        }
    }
}

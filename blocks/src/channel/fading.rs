//! The gains of a channel's paths over time.

use std::f32::consts::{PI, TAU};

use num_complex::Complex32;

use super::clusters::Scattering;
use super::trace::TracePlayer;
use super::{ChannelSettings, Model, tdl};
use crate::simd::*;
use crate::{Array, Error, MAX_ANTENNAS, Matrices, Random, ensure};

/// Each Rayleigh gain is a sum of this many rays, which gives the Jakes spectrum.
const RAYS: usize = 2 * LANES;
/// The line of sight's share of the largest Doppler shift, as in TR 38.901.
const SIGHT_DOPPLER: f64 = 0.7;

#[derive(Clone, Debug)]
enum Source {
    Fixed,
    Trace(TracePlayer),
    Clusters(Scattering),
    Rays {
        amplitudes: Vec<f32>,
        /// For each ray of each gain: its phase in cycles, and the cosine of its angle of arrival.
        phases: Vec<f32>,
        cosines: Vec<f32>,
        /// If the first path is a line of sight: the phase of each receive and each transmit antenna.
        sight: Option<[Vec<f32>; 2]>,
    },
}

/// A MIMO channel as paths, each with a delay and a matrix of gains.
#[derive(Clone, Debug)]
pub struct Fading {
    tx_antennas: usize,
    rx_antennas: usize,
    delays_s: Vec<f64>,
    /// By path, receiver, then transmitter.
    gains: Vec<Complex32>,
    source: Source,
    doppler_hz: f64,
    /// Of receivers, and of transmitters.
    correlations: [f32; 2],
    random: Random,
}

impl Fading {
    /// The fading that `settings` describe, between `antennas` antennas on each side.
    pub fn new(settings: &ChannelSettings, antennas: usize, seed: u64) -> Result<Self, Error> {
        Self::for_array(settings, Array::square(antennas), seed)
    }

    /// The same on any `array`.
    pub fn for_array(settings: &ChannelSettings, array: Array, seed: u64) -> Result<Self, Error> {
        let Array { tx: tx_antennas, rx: rx_antennas } = array;
        let correlations = [settings.rx_correlation as f32, settings.tx_correlation as f32];
        ensure!(
            correlations.iter().all(|value| (0.0..=1.0).contains(value)),
            "antenna correlation must be from 0 to 1"
        );
        for antennas in [tx_antennas, rx_antennas] {
            ensure!((1..=Array::MAX_SIMULATED).contains(&antennas), "a channel cannot have {antennas} antennas");
        }
        let mut random = Random::new(seed);
        let profile: tdl::Profile = match settings.model {
            Model::TdlA => tdl::A,
            Model::TdlB => tdl::B,
            Model::TdlC => tdl::C,
            Model::TdlD => tdl::D,
            Model::TdlE => tdl::E,
            Model::Flat | Model::Awgn | Model::Trace | Model::Clustered => &[(0.0, 0.0)],
        };
        let mut delays_s: Vec<f64> = profile.iter().map(|(delay, _)| delay * settings.delay_spread_ns * 1e-9).collect();
        let source = match (settings.model, &settings.trace) {
            (Model::Awgn, _) => Source::Fixed,
            (Model::Trace, None) => {
                return Err(Error("the trace model needs a trace: set channel.trace to a .npy file".into()));
            }
            (Model::Trace, Some(trace)) => {
                ensure!(trace.array() == array, "the trace has {} antennas, not {array}", trace.array());
                let player = TracePlayer::new(trace.clone());
                delays_s.clone_from(&player.delays_s);
                Source::Trace(player)
            }
            (Model::Clustered, _) => {
                ensure!(
                    correlations == [0.0; 2],
                    "the clusters set the antennas' correlation: leave tx_correlation and rx_correlation at 0"
                );
                let scattering = Scattering::new(&settings.clusters, array, &mut random)?;
                delays_s = scattering.delays.iter().map(|delay| delay * settings.delay_spread_ns * 1e-9).collect();
                Source::Clusters(scattering)
            }
            (model, _) => Self::rays(profile, matches!(model, Model::TdlD | Model::TdlE), array, &mut random),
        };
        let gains = vec![Complex32::ZERO; delays_s.len() * rx_antennas * tx_antennas];
        let mut fading = Self {
            tx_antennas,
            rx_antennas,
            delays_s,
            gains,
            source,
            doppler_hz: settings.doppler_hz,
            correlations,
            random,
        };
        fading.advance(0.0);
        Ok(fading)
    }

    fn rays(profile: tdl::Profile, has_sight: bool, array: Array, random: &mut Random) -> Source {
        let powers = profile.iter().map(|(_, power_db)| 10f64.powf(power_db / 10.0));
        let total: f64 = powers.clone().sum();
        let rays = profile.len() * array.paths() * RAYS;
        let mut uniform = || random.uniform() as f32;
        Source::Rays {
            amplitudes: powers.map(|power| (power / total).sqrt() as f32).collect(),
            phases: (0..rays).map(|_| uniform()).collect(),
            cosines: (0..rays).map(|ray| (PI * ((ray % RAYS) as f32 + uniform()) / RAYS as f32).cos()).collect(),
            sight: has_sight
                .then(|| [array.rx, array.tx].map(|count| (0..count.max(MAX_ANTENNAS)).map(|_| uniform()).collect())),
        }
    }

    /// Lets `seconds` pass.
    pub fn advance(&mut self, seconds: f64) {
        let cycles = self.doppler_hz * seconds;
        match &mut self.source {
            Source::Fixed => {
                let array = Array { tx: self.tx_antennas, rx: self.rx_antennas };
                self.gains
                    .iter_mut()
                    .enumerate()
                    .for_each(|(k, gain)| *gain = fixed_gain(array, k / array.tx, k % array.tx));
            }
            Source::Trace(player) => {
                player.time += seconds / player.interval_s();
                player.gains(&mut self.gains);
            }
            Source::Clusters(scattering) => scattering.advance(cycles, &mut self.gains),
            Source::Rays { phases, cosines, sight, .. } => {
                vectorised!(simd => rotate_rays(simd, cycles as f32, phases, cosines, &mut self.gains));
                for phase in sight.iter_mut().flat_map(|[receivers, _]| receivers) {
                    *phase = (f64::from(*phase) + SIGHT_DOPPLER * cycles).fract() as f32;
                }
            }
        }
        self.shape_rays();
    }

    /// Replaces the gains with an independent draw: exactly Gaussian, new clusters, or a random snapshot of a trace.
    pub fn draw(&mut self) {
        match &mut self.source {
            Source::Fixed => {}
            Source::Trace(player) => {
                player.time = (self.random.uniform() * player.trace().snapshots() as f64).floor();
                player.gains(&mut self.gains);
            }
            Source::Clusters(_) => self.jump(),
            Source::Rays { sight, .. } => {
                self.gains.fill_with(|| self.random.gaussian());
                sight.iter_mut().flatten().flatten().for_each(|phase| *phase = self.random.uniform() as f32);
            }
        }
        self.shape_rays();
    }

    /// Goes to an independent place in the fading, or in the trace, from which [`Self::advance`] goes on.
    pub fn jump(&mut self) {
        match &mut self.source {
            Source::Fixed => {}
            Source::Trace(player) => {
                player.time = self.random.uniform() * 2.0 * (player.trace().snapshots() - 1) as f64
            }
            Source::Clusters(scattering) => scattering.draw(&mut self.random),
            Source::Rays { phases, sight, .. } => {
                phases
                    .iter_mut()
                    .chain(sight.iter_mut().flatten().flatten())
                    .for_each(|phase| *phase = self.random.uniform() as f32);
            }
        }
        self.advance(0.0);
    }

    /// Gives white, unit gains their correlation and their paths' powers.
    fn shape_rays(&mut self) {
        let Source::Rays { amplitudes, sight, .. } = &self.source else { return };
        let (tx_antennas, entries) = (self.tx_antennas, self.rx_antennas * self.tx_antennas);
        for (path, (gains, amplitude)) in self.gains.chunks_exact_mut(entries).zip(amplitudes).enumerate() {
            for (correlation, (stride, antennas)) in self
                .correlations
                .into_iter()
                .zip([(tx_antennas, self.rx_antennas), (1, tx_antennas)])
                .filter(|pair| pair.0 > 0.0)
            {
                for k in (0..entries).filter(|k| k / stride % antennas > 0) {
                    gains[k] = gains[k - stride] * correlation + gains[k] * (1.0 - correlation * correlation).sqrt();
                }
            }
            if let Some([receivers, transmitters]) = sight.as_ref().filter(|_| path == 0) {
                (0..entries).for_each(|k| {
                    gains[k] = Complex32::cis(TAU * (receivers[k / tx_antennas] + transmitters[k % tx_antennas]))
                });
            }
            gains.iter_mut().for_each(|gain| *gain *= amplitude);
        }
    }

    /// Replaces `channel` with H at each of `frequencies_hz` from the carrier.
    ///
    /// # Panics
    /// If their number is not a multiple of [`LANES`].
    pub fn response(&self, frequencies_hz: &[f32], channel: &mut Matrices) {
        let (tx_antennas, entries) = (self.tx_antennas, self.rx_antennas * self.tx_antennas);
        channel.reshape(frequencies_hz.len(), self.rx_antennas, tx_antennas);
        channel.clear();
        vectorised!(simd => {
            for (group, frequencies) in frequencies_hz.chunks_exact(LANES).enumerate() {
                for (gains, &delay) in self.gains.chunks_exact(entries).zip(&self.delays_s) {
                    let rotation = phasor(Real::from_slice(simd, frequencies) * -delay as f32);
                    for (k, &gain) in gains.iter().enumerate() {
                        let cell = channel.at_mut(group, k / tx_antennas, k % tx_antennas);
                        cell.store(rotation.mul_add(Cx::splat(simd, gain), cell.load(simd)));
                    }
                }
            }
        });
    }

    pub(super) fn set_doppler_hz(&mut self, doppler_hz: f64) {
        self.doppler_hz = doppler_hz;
    }

    /// About how many radians a second the gains rotate.
    pub(super) fn speed(&self) -> f64 {
        match &self.source {
            Source::Fixed => 0.0,
            Source::Trace(player) => 0.4 / player.interval_s(),
            Source::Rays { .. } | Source::Clusters(_) => std::f64::consts::TAU * self.doppler_hz,
        }
    }

    pub(super) fn delays_s(&self) -> &[f64] {
        &self.delays_s
    }

    pub(super) fn gains(&self) -> &[Complex32] {
        &self.gains
    }
}

/// An entry of the AWGN model's H, all of whose beams are equal. Unless it is square, shifts of a Zadoff–Chu sequence let
/// every antenna be heard.
fn fixed_gain(Array { tx, rx }: Array, row: usize, column: usize) -> Complex32 {
    if tx == rx {
        return (f32::from(row == column) * (tx as f32).sqrt()).into();
    }
    let length = tx.max(rx);
    let shift = (length + row - column) % length;
    Complex32::cis(PI * (shift * (shift + length % 2) % (2 * length)) as f32 / length as f32)
}

#[inline(always)]
fn rotate_rays<S: Simd>(simd: S, cycles: f32, phases: &mut [f32], cosines: &[f32], gains: &mut [Complex32]) {
    for ((phases, cosines), gain) in phases.chunks_exact_mut(RAYS).zip(cosines.chunks_exact(RAYS)).zip(gains) {
        let mut sum = Cx::zero(simd);
        for (phases, cosines) in phases.chunks_exact_mut(LANES).zip(cosines.chunks_exact(LANES)) {
            let rotated = Real::from_slice(simd, cosines).mul_add(cycles, Real::from_slice(simd, phases));
            (rotated - rotated.round_ties_even()).store_slice(phases);
            sum = sum + phasor(rotated);
        }
        *gain = sum.sum() / (RAYS as f32).sqrt();
    }
}

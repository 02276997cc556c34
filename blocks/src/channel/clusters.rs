//! Clustered paths between two uniform linear arrays.
//!
//! ```text
//! H(f, t) = Σ(clusters) √(P / R) · exp(−2πi·f·τ) · Σ(R rays) exp(i·φ + 2πi·fd·t·cos(θ − γ)) · a(θ) · a(ψ)ᵀ
//! ```
//!
//! A ray arrives from θ and leaves towards ψ, each Gaussian around its cluster's direction and measured from broadside. Entry n of a(θ) is
//! exp(2πi·n·d·sin θ), for antennas d wavelengths apart. The receiver travels towards γ.

use std::f32::consts::{SQRT_2, TAU};

use num_complex::Complex32;

use crate::{Array, Error, Random, ensure};

const RAYS: usize = 32;
const MOST_CLUSTERS: usize = 64;
/// The clusters are evenly spaced in delay, and their power falls by this many nepers from the first to one after the last.
const DECAY: f64 = 3.0;

/// The geometry of [`Model::Clustered`](super::Model::Clustered).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Clusters {
    /// Their number, from 1 to 64.
    pub count: usize,
    /// The standard deviation of the rays' angles within a cluster, at each end.
    pub angle_spread_deg: f64,
    /// The distance between neighbouring antennas, in wavelengths.
    pub antenna_spacing: f64,
    /// The directions of the first clusters at the transmitter, from broadside. The others' are drawn from the whole circle.
    pub tx_angles_deg: Vec<f64>,
    /// The directions of the first clusters at the receiver.
    pub rx_angles_deg: Vec<f64>,
}

impl Default for Clusters {
    fn default() -> Self {
        Self {
            count: 4,
            angle_spread_deg: 5.0,
            antenna_spacing: 0.5,
            tx_angles_deg: Vec::new(),
            rx_angles_deg: Vec::new(),
        }
    }
}

/// One draw of the clusters' rays.
#[derive(Clone, Debug)]
pub(super) struct Scattering {
    clusters: Clusters,
    array: Array,
    /// Each cluster's delay over the RMS delay spread, and the amplitude of each of its rays.
    pub delays: Vec<f64>,
    amplitudes: Vec<f32>,
    rays: Vec<Ray>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Ray {
    /// In cycles.
    phase: f64,
    /// Its share of the largest Doppler shift.
    doppler: f64,
    /// From one receive antenna to the next, and from one transmit antenna to the next.
    steps: [Complex32; 2],
}

impl Scattering {
    pub fn new(clusters: &Clusters, array: Array, random: &mut Random) -> Result<Self, Error> {
        let (count, given) = (clusters.count, clusters.tx_angles_deg.len().max(clusters.rx_angles_deg.len()));
        ensure!((1..=MOST_CLUSTERS).contains(&count), "there must be 1 to {MOST_CLUSTERS} clusters, and not {count}");
        ensure!(given <= count, "{given} directions are given for {count} clusters");
        let powers = (0..count).map(|k| (-DECAY * k as f64 / count as f64).exp());
        let moment =
            |order: i32| powers.clone().zip(0..).map(|(power, k)| power * f64::from(k).powi(order)).sum::<f64>();
        let spread = (moment(2) / moment(0) - (moment(1) / moment(0)).powi(2)).sqrt().max(1e-9);
        let mut own = Self {
            clusters: clusters.clone(),
            array,
            delays: (0..count).map(|k| k as f64 / spread).collect(),
            amplitudes: powers.clone().map(|power| (power / moment(0) / RAYS as f64).sqrt() as f32).collect(),
            rays: vec![Ray::default(); count * RAYS],
        };
        own.draw(random);
        Ok(own)
    }

    /// Draws the directions that are not given, and all rays, anew.
    pub fn draw(&mut self, random: &mut Random) {
        let Clusters { angle_spread_deg, antenna_spacing, tx_angles_deg, rx_angles_deg, .. } = &self.clusters;
        let (travel, spread) = (TAU * random.uniform() as f32, SQRT_2 * angle_spread_deg.to_radians() as f32);
        for (cluster, rays) in self.rays.chunks_exact_mut(RAYS).enumerate() {
            let [arrival, departure] = [rx_angles_deg, tx_angles_deg].map(|given| {
                given.get(cluster).map_or_else(|| TAU * random.uniform() as f32, |deg| deg.to_radians() as f32)
            });
            for ray in rays {
                let offsets = random.gaussian() * spread;
                let angles = [arrival + offsets.re, departure + offsets.im];
                *ray = Ray {
                    phase: random.uniform(),
                    doppler: (angles[0] - travel).cos().into(),
                    steps: angles.map(|angle| Complex32::cis(TAU * *antenna_spacing as f32 * angle.sin())),
                };
            }
        }
    }

    /// Lets this many `cycles` of the largest Doppler shift pass, and fills the `gains` by cluster, receiver and transmitter.
    pub fn advance(&mut self, cycles: f64, gains: &mut [Complex32]) {
        gains.fill(Complex32::ZERO);
        let clusters = self.rays.chunks_exact_mut(RAYS).zip(&self.amplitudes);
        for ((rays, &amplitude), gains) in clusters.zip(gains.chunks_exact_mut(self.array.paths())) {
            for Ray { phase, doppler, steps } in rays {
                *phase = (*phase + *doppler * cycles).fract();
                let mut first = Complex32::from_polar(amplitude, TAU * *phase as f32);
                for row in gains.chunks_exact_mut(self.array.tx) {
                    let mut gain = first;
                    for entry in row {
                        (*entry, gain) = (*entry + gain, gain * steps[1]);
                    }
                    first *= steps[0];
                }
            }
        }
    }
}

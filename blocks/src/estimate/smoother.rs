//! Smoothing a channel estimate across subcarriers.
//!
//! With its mean delay taken out, a response is a polynomial of low order over each segment of 48 subcarriers. The
//! smoother expands the estimate in orthonormal polynomials, and keeps the order k with the least risk
//!
//! ```text
//! Σ(j ≥ k) |c(j)|² + 2σ²·k
//! ```
//!
//! (Mallows, "Some comments on Cp", 1973). So it needs no delay spread as a setting, and its bias falls as the SNR rises.
//! Where the noise is coloured, each subcarrier is weighted by the inverse of its noise, and the fit bridges a stretch of
//! the band that a neighbour fills.

use std::f32::consts::TAU;

use super::polynomials::{GROUPS, Polynomials, Segment, Values};
use crate::frame::{Format, Frame, Layout, SEGMENT};
use crate::simd::*;
use crate::{Complex32, Matrices};

/// Centres to try after the mean delay, in cycles per subcarrier: real profiles have a long, weak tail.
const LATER: [f32; 3] = [0.0, 1.5 / 64.0, 3.5 / 64.0];
/// The risk of one more order, over σ². It is a little above Cp's 2, as there are many orders to choose from.
const PRICE: f32 = 2.2;

/// How a channel was smoothed: the delay taken out, in cycles per subcarrier, and the polynomials kept.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shape {
    pub delay: f32,
    pub order: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Smoother {
    /// The subcarrier numbers of a segment, from its middle.
    positions: Values,
    is_diagonal: bool,
    even: Polynomials,
    /// For each segment and row.
    weighted: Vec<Polynomials>,
    work: [Matrices; 4],
}

impl Smoother {
    pub fn new(format: &Format) -> Self {
        let numbers = format.segment_positions();
        let positions = std::array::from_fn(|group| {
            std::array::from_fn(|lane| numbers[group * LANES + lane] - numbers[SEGMENT / 2])
        });
        let (even, room) = (
            Polynomials::new(&positions),
            Matrices::new(format.carriers(), format.rx_ports(), format.rx_ports().max(format.tx_ports())),
        );
        let is_diagonal = format.layout() == Layout::Subbands;
        Self {
            positions,
            is_diagonal,
            weighted: vec![even.clone(); format.carriers() / SEGMENT * format.rx_ports()],
            even,
            work: std::array::from_fn(|_| room.clone()),
        }
    }

    /// Replaces `channel` with the best estimate of H at the head of a received `frame`.
    pub fn estimate(&mut self, frame: &Frame, channel: &mut Matrices) -> Shape {
        channel.copy_from(&frame.sounded);
        let shape = match frame.whitening() {
            _ if frame.sounded_share == 0.0 => Shape { delay: 0.0, order: SEGMENT },
            Some(_) => self.smooth_coloured(channel, &frame.covariance, frame.sounded_share),
            None => return self.smooth(channel, frame.noise_variance * frame.sounded_share),
        };
        self.keep_paths(channel);
        shape
    }

    /// Smooths a `channel` whose entries carry white noise of `variance`.
    pub(super) fn smooth(&self, channel: &mut Matrices, variance: f32) -> Shape {
        let shape = self.smooth_white(channel, variance, &LATER);
        self.keep_paths(channel);
        shape
    }

    /// Subbands do not reach each other.
    fn keep_paths(&self, channel: &mut Matrices) {
        if self.is_diagonal {
            channel.keep_diagonal();
        }
    }

    /// Smooths about the mean delay alone, which is enough for a header.
    pub fn smooth_roughly(&self, channel: &mut Matrices, variance: f32) {
        self.smooth_white(channel, variance, &LATER[..1]);
    }

    /// Keeps of `channel` what has this shape.
    pub(super) fn project(&self, channel: &mut Matrices, shape: Shape) {
        let cells = all_cells(channel);
        vectorised!(simd => self.project_cells(simd, &self.even, channel, cells, shape));
    }

    fn smooth_white(&self, channel: &mut Matrices, variance: f32, centres: &[f32]) -> Shape {
        let delay = self.mean_delay(channel);
        let shape =
            vectorised!(simd => self.choose(simd, &self.even, channel, all_cells(channel), variance, (delay, centres)));
        self.project(channel, shape);
        shape
    }

    /// The columns of `channel` carry noise of `share` times `covariance`.
    fn smooth_coloured(&mut self, channel: &mut Matrices, covariance: &Matrices, share: f32) -> Shape {
        let [mut mean, mut separating, mut rows, mut noise] = std::mem::take(&mut self.work);
        // One matrix for the whole band separates the antennas' noise, and so keeps the channel smooth.
        mean.band_mean_of(covariance);
        separating.whitening_of(&mean);
        Matrices::multiply(&separating, covariance, &mut rows);
        Matrices::multiply_adjoint(&rows, &separating, &mut noise);
        Matrices::multiply(&separating, channel, &mut rows);
        let (delay, mut widest) = (self.mean_delay(channel), Shape::default());
        let (rx_ports, tx_ports) = (channel.rows(), channel.columns());
        for index in 0..self.weighted.len() {
            let (segment, row) = (index / rx_ports, index % rx_ports);
            let weights =
                |group: usize| noise.at(segment * GROUPS + group, row, row).re.map(|noise| noise.max(1e-20).recip());
            self.weighted[index].follow(&self.positions, &std::array::from_fn(weights));
            let (polynomials, cells) =
                (&self.weighted[index], (0..tx_ports).map(|column| (segment, column * rx_ports + row)));
            let shape =
                vectorised!(simd => self.choose(simd, polynomials, &rows, cells.clone(), share, (delay, &LATER)));
            vectorised!(simd => self.project_cells(simd, polynomials, &mut rows, cells, shape));
            widest = if shape.order > widest.order { shape } else { widest };
        }
        // The inverse of a whitening W of C is C·Wᴴ.
        Matrices::multiply_adjoint(&mean, &separating, &mut noise);
        Matrices::multiply(&noise, &rows, channel);
        self.work = [mean, separating, rows, noise];
        widest
    }

    /// The shape with the least risk for some `cells` of a channel together. Each is a segment and an entry.
    #[inline(always)]
    fn choose<S: Simd>(
        &self,
        simd: S,
        polynomials: &Polynomials,
        channel: &Matrices,
        cells: impl ExactSizeIterator<Item = (usize, usize)> + Clone,
        variance: f32,
        (mean_delay, centres): (f32, &[f32]),
    ) -> Shape {
        let price = PRICE * variance * cells.len() as f32;
        let (mut least_risk, mut best) = (f32::INFINITY, Shape { delay: 0.0, order: SEGMENT });
        for delay in centres.iter().map(|later| mean_delay + later) {
            let (ramp, mut energy) = (self.ramp(simd, delay), [splat(simd, 0.0); GROUPS]);
            for cell in cells.clone() {
                let coefficients = polynomials.analyse::<_, GROUPS>(simd, &centred(simd, channel, cell, &ramp));
                for group in 0..GROUPS {
                    energy[group] += coefficients[group].power();
                }
            }
            let mut left_out = 0.0;
            for order in (1..=SEGMENT).rev() {
                let risk = left_out + price * order as f32;
                if risk < least_risk {
                    (least_risk, best) = (risk, Shape { delay, order });
                }
                left_out += energy[(order - 1) / LANES][(order - 1) % LANES];
            }
        }
        best
    }

    #[inline(always)]
    fn project_cells<S: Simd>(
        &self,
        simd: S,
        polynomials: &Polynomials,
        channel: &mut Matrices,
        cells: impl Iterator<Item = (usize, usize)>,
        Shape { delay, order }: Shape,
    ) {
        let ramp = self.ramp(simd, delay);
        for (segment, entry) in cells.filter(|_| order < SEGMENT) {
            let values = centred(simd, channel, (segment, entry), &ramp);
            let coefficients = match order.div_ceil(LANES) {
                1 => polynomials.analyse::<_, 1>(simd, &values),
                2 => polynomials.analyse::<_, 2>(simd, &values),
                _ => polynomials.analyse::<_, GROUPS>(simd, &values),
            };
            let smooth = polynomials.synthesise(simd, order, &coefficients);
            for group in 0..GROUPS {
                channel.group_mut(segment * GROUPS + group)[entry].store(smooth[group] * ramp[group].conj());
            }
        }
    }

    /// In cycles per subcarrier, from the phase step between neighbours.
    #[inline(always)]
    fn mean_delay(&self, channel: &Matrices) -> f32 {
        let mut step = Complex32::ZERO;
        for group in 0..channel.groups() {
            let positions = &self.positions[group % GROUPS];
            for cell in channel.group(group) {
                for lane in (1..LANES).filter(|&lane| positions[lane] - positions[lane - 1] == 1.0) {
                    step += cell.get(lane - 1) * cell.get(lane).conj();
                }
            }
        }
        step.arg() / TAU
    }

    #[inline(always)]
    fn ramp<S: Simd>(&self, simd: S, delay: f32) -> Segment<S> {
        let mut ramp = [Cx::zero(simd); GROUPS];
        for group in 0..GROUPS {
            ramp[group] = phasor(Real::load_array(simd, self.positions[group]) * delay);
        }
        ramp
    }
}

fn all_cells(channel: &Matrices) -> impl ExactSizeIterator<Item = (usize, usize)> + Clone + use<> {
    let entries = channel.rows() * channel.columns();
    (0..channel.groups() / GROUPS * entries).map(move |index| (index / entries, index % entries))
}

/// One entry of a channel over a segment, with a delay taken out by its `ramp`.
#[inline(always)]
fn centred<S: Simd>(simd: S, channel: &Matrices, (segment, entry): (usize, usize), ramp: &Segment<S>) -> Segment<S> {
    let mut values = *ramp;
    for group in 0..GROUPS {
        values[group] = ramp[group] * channel.group(segment * GROUPS + group)[entry].load(simd);
    }
    values
}

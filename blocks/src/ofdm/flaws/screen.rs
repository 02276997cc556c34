//! Finding the symbols that a burst has hit, and keeping interference out of the pilots before they are tracked.

use crate::linalg::quantile;
use crate::ofdm::Format;
use crate::simd::*;
use crate::{MAX_ANTENNAS, Matrices};

/// A symbol is hit if its empty subcarriers and its pilots are this much noisier than usual, or its pilots alone are.
const IN_BOTH: [f32; 2] = [3.0, 1.5];
const IN_PILOTS: f32 = 16.0;
/// A pilot that scatters this much more than most counts for less.
const NOISY_PILOT: f32 = 4.0;

#[derive(Clone, Debug)]
pub(in crate::ofdm) struct Screen {
    /// The pilots as they came: antenna by pilot, with one symbol a lane.
    pub pilots: Matrices,
    /// For each antenna and symbol, the power on the empty subcarriers at the band's edges.
    pub guards: Vec<Vec<f32>>,
    /// The row and the data subcarrier next to each pilot.
    neighbours: Vec<(usize, usize)>,
    /// For each pilot, by row and column, what whitens it; empty for white noise.
    whitening: Vec<[[crate::Complex32; MAX_ANTENNAS]; MAX_ANTENNAS]>,
    magnitudes: Vec<f32>,
    /// For each symbol, the squared change of the magnitudes since the one before: of one pilot, and of all.
    own_steps: Vec<f32>,
    steps: Vec<f32>,
    guard: Vec<f32>,
    scatters: Vec<f32>,
    sorted: Vec<f32>,
}

impl Screen {
    pub fn new(format: &Format) -> Self {
        let neighbours: Vec<(usize, usize)> = format.pilot_subcarriers().map(|k| format.above(k)).collect();
        let (pilots, magnitudes, own_steps, steps, guard, scatters, sorted) = Default::default();
        let (guards, whitening) = (vec![Vec::new(); format.antennas()], Vec::with_capacity(neighbours.len()));
        Self { pilots, guards, neighbours, whitening, magnitudes, own_steps, steps, guard, scatters, sorted }
    }

    /// Whitens the pilots of later frames as their neighbours are, or with `None` not at all.
    pub fn set_whitening(&mut self, whitening: Option<&Matrices>) {
        self.whitening.clear();
        let (Some(matrices), size) = (whitening, self.guards.len()) else { return };
        self.whitening.extend(self.neighbours.iter().map(|&(band, carrier)| {
            // The noisier side stands for the pilot.
            let gain = |&carrier: &usize| (band..band + size).map(|k| matrices.get(carrier, k, k).re).product::<f32>();
            let carrier = if gain(&carrier) < gain(&(carrier - 1)) { carrier } else { carrier - 1 };
            let entry = |row: usize, column: usize| {
                matrices.get(carrier, band + row.min(size - 1), band + column.min(size - 1))
            };
            std::array::from_fn(|row| std::array::from_fn(|column| entry(row, column)))
        }));
    }

    /// Weighs the `pilots` of `count` symbols, and replaces those that a burst has hit. If there are any, `weights` gets
    /// the usual noise over each symbol's; otherwise it is left empty.
    #[inline(always)]
    pub fn run<S: Simd>(&mut self, simd: S, pilots: &mut Matrices, count: usize, weights: Option<&mut Vec<f32>>) {
        self.pilots.copy_from(pilots);
        self.whiten(simd, pilots);
        let Some(weights) = weights else { return };
        self.measure_steps(simd, pilots, count);
        self.sorted.clone_from(&self.scatters);
        let usual = quantile(&mut self.sorted, 0.5);
        for (index, &scatter) in self.scatters.iter().enumerate().filter(|(_, scatter)| **scatter > NOISY_PILOT * usual)
        {
            for group in 0..pilots.groups() {
                let cell = &mut pilots.group_mut(group)[index];
                cell.store(cell.load(simd).scale((usual / scatter).sqrt()));
            }
        }
        self.find_bursts(count, weights);
        let Some(mut spared) = weights.iter().position(|&weight| weight == 1.0) else { return };
        for (symbol, &weight) in weights.iter().enumerate() {
            spared = if weight == 1.0 { symbol } else { spared };
            for index in (0..self.scatters.len()).filter(|_| spared != symbol) {
                let (antenna, pilot) = (index % pilots.rows(), index / pilots.rows());
                pilots.set(symbol, antenna, pilot, pilots.get(spared, antenna, pilot));
            }
        }
    }

    #[inline(always)]
    fn whiten<S: Simd>(&self, simd: S, pilots: &mut Matrices) {
        for (pilot, matrix) in self.whitening.iter().enumerate() {
            for group in 0..pilots.groups() {
                for row in 0..pilots.rows() {
                    let mut sum = Cx::zero(simd);
                    for column in 0..=row {
                        let value = self.pilots.at(group, column, pilot).load(simd);
                        sum = Cx::splat(simd, matrix[row][column]).mul_add(value, sum);
                    }
                    pilots.at_mut(group, row, pilot).store(sum);
                }
            }
        }
    }

    /// Magnitudes are blind to the oscillators, whose steps would look like bursts.
    #[inline(always)]
    fn measure_steps<S: Simd>(&mut self, simd: S, pilots: &Matrices, count: usize) {
        let (padded, cells) = (pilots.carriers(), pilots.rows() * pilots.columns());
        self.magnitudes.resize(cells * padded + LANES, 0.0);
        for (index, line) in self.magnitudes[LANES..].chunks_exact_mut(padded).enumerate() {
            for (group, values) in line.chunks_exact_mut(LANES).enumerate() {
                pilots.group(group)[index].load(simd).power().sqrt().store_slice(values);
            }
        }
        self.own_steps.resize(padded, 0.0);
        self.steps.clear();
        self.steps.resize(padded, 0.0);
        self.scatters.clear();
        for index in 0..cells {
            let (line, mut sum) = (&self.magnitudes[LANES + index * padded - 1..][..padded + 1], splat(simd, 0.0));
            for first in (0..padded).step_by(LANES) {
                let step = Real::from_slice(simd, &line[first + 1..][..LANES])
                    - Real::from_slice(simd, &line[first..][..LANES]);
                let symbols = lane_numbers(simd) + first as f32;
                let square =
                    (symbols.simd_gt(0.0) & symbols.simd_lt(count as f32)).select(step * step, splat(simd, 0.0));
                square.store_slice(&mut self.own_steps[first..][..LANES]);
                sum += square;
            }
            let scatter = sum.reduce_sum().max(1e-30);
            self.scatters.push(scatter);
            self.steps.iter_mut().zip(&self.own_steps).for_each(|(step, own)| *step += own / scatter);
        }
    }

    #[inline(always)]
    fn find_bursts(&mut self, count: usize, weights: &mut Vec<f32>) {
        self.guard.clear();
        self.guard.resize(count, 0.0);
        for powers in &self.guards {
            let share = powers.iter().sum::<f32>().max(1e-30).recip();
            self.guard.iter_mut().zip(powers).for_each(|(sum, power)| *sum += power * share);
        }
        // Most frames show at a glance that no symbol stands out.
        let is_even = |values: &[f32], ratio: f32| {
            let (peak, sum) = values
                .iter()
                .fold((0f32, 0.0), |(peak, sum), &value| (if value > peak { value } else { peak }, sum + value));
            let low = values.iter().filter(|&&value| value * (values.len() as f32) < 0.3 * sum).count();
            peak * (values.len() as f32) < ratio * sum && 4 * low < values.len()
        };
        if is_even(&self.guard, 2.2) && is_even(&self.steps[1..count], 5.0) {
            return;
        }
        // The lower quartile holds while bursts take up to half the time. These are its share of the mean for noise.
        let mut usual = |values: &[f32], share: f32| {
            self.sorted.clear();
            self.sorted.extend(values);
            quantile(&mut self.sorted, 0.25).max(1e-30) / share
        };
        let (usual_guard, usual_step) = (usual(&self.guard, 0.85), usual(&self.steps[1..count], 0.65));
        let excess = |symbol: usize| {
            let step = self.steps[symbol.max(1)].min(self.steps[(symbol + 1).min(count - 1)]) / usual_step;
            let (in_guard, in_pilots) = (self.guard[symbol] / usual_guard, 2.0 * step - 1.0);
            // At either end of the frame one step stands for both, and may be a neighbour's.
            let is_hit =
                (in_guard > IN_BOTH[0] && step > IN_BOTH[1]) || (step > IN_PILOTS && !symbol.is_multiple_of(count - 1));
            if is_hit { in_guard.max(in_pilots / 3.0).min(in_pilots * 6.0) } else { 1.0 }
        };
        if (0..count).any(|symbol| excess(symbol) > 1.0) {
            weights.extend((0..count).map(|symbol| excess(symbol).recip().max(1e-6)));
        }
    }
}

//! Poses a scheme's detection problem to the sphere decoder: a layer at a time, or a whole codeword.

use num_complex::Complex32;

use super::lane_sphere::{self, SURE_MARGIN, real_form};
use super::sphere::{MAX_LEVELS, Outcome, Sphere};
use crate::code::{Code, Dispersion};
use crate::detect::linear::Equaliser;
use crate::detect::observation::codewords;
use crate::detect::{Effort, Job, Observation};
use crate::modulation::{get_label, put_label};
use crate::{LANES, MAX_ANTENNAS, Matrices};

/// The real numbers that the largest codeword is received as.
const MOST_OBSERVED: usize = 2 * MAX_ANTENNAS * Dispersion::MOST_USES;

#[derive(Clone, Debug, Default)]
pub(in crate::detect) struct LatticeDecoder {
    layer: Sphere,
    whole: Sphere,
    /// The cells of H·Ai, unknown by unknown.
    columns: Vec<Complex32>,
}

/// One codeword on one subcarrier.
#[derive(Clone, Copy)]
struct Place {
    carrier: usize,
    first_column: usize,
    /// Its number among those of all groups.
    codeword: usize,
    /// The bit plane at which its first symbol starts.
    first_plane: usize,
}

fn places(code: &Code, received: &Matrices, carrier: usize) -> impl Iterator<Item = Place> {
    let (columns, uses, planes) = (received.columns(), code.uses(), code.bits(1, code.uses()));
    (0..columns).step_by(uses).map(move |first_column| {
        let codeword = (carrier / LANES * columns + first_column) / uses;
        Place { carrier, first_column, codeword, first_plane: codeword * planes }
    })
}

impl LatticeDecoder {
    /// Decodes layer by layer. Sets each codeword's `doubts` to the leaky lanes whose answer has a close rival.
    pub fn decide_layers(&mut self, job: &Job, equaliser: &Equaliser, doubts: &mut [u64], bytes: &mut [u8]) -> Effort {
        let (code, budget) = (job.code, job.plan.node_budget.max(LAYER_BUDGET));
        doubts.fill(0);
        if lane_sphere::fits(code) {
            return lane_sphere::decide(code, equaliser, bytes, doubts);
        }
        let (mut effort, mut point) = (Effort::default(), [0; MAX_LEVELS]);
        for carrier in 0..equaliser.streams.carriers() {
            let leaky = equaliser.leaky[carrier / LANES] & 1 << (carrier % LANES);
            self.prepare_layer(code, equaliser, carrier);
            for place in places(code, &equaliser.streams, carrier) {
                let (mut outcome, doubts) = (Outcome::default(), &mut doubts[place.codeword]);
                for_each_layer_problem(code, equaliser, place, |problem, first, stride| {
                    let (answer, part) = self.layer.decide(problem, None, budget);
                    answer.iter().enumerate().for_each(|(k, &index)| point[first + k * stride] = index);
                    outcome += part;
                    if leaky & !*doubts != 0 && self.layer.has_rival(SURE_MARGIN, budget) {
                        *doubts |= leaky;
                    }
                });
                write_point(code, place, &point[..2 * code.symbols()], bytes);
                effort += tally(outcome, false);
            }
        }
        effort
    }

    /// Searches the whole codeword from each answer in `bytes` that is in doubt or whose uses differ in weight; in an exact
    /// plan, from every answer.
    pub fn search_whole(&mut self, job: &Job, observation: &Observation, doubts: &[u64], bytes: &mut [u8]) -> Effort {
        let Job { code, plan, weights, .. } = *job;
        let per_symbol = match (code.is_threaded() && lane_sphere::fits(code), code.size()) {
            (false, _) => SCALAR_PASS,
            (true, 3) => PASS_OF_THREE,
            (true, _) => LANE_PASS,
        };
        let (mut effort, mut observed) = (Effort::uniform(codewords(code, observation), 0), [0.0; MOST_OBSERVED]);
        let mut allowance = plan.allowance(code.symbols() as f32 * per_symbol, effort.codewords as usize);
        for carrier in 0..observation.received.carriers() {
            let (mut prepared, weights) = (None, weights.of(carrier / LANES, code.uses()));
            for place in places(code, observation.received, carrier) {
                allowance.earn(1);
                if !plan.is_exact && weights.is_none() && doubts[place.codeword] >> (carrier % LANES) & 1 == 0 {
                    continue;
                }
                let (unknowns, budget) = (2 * code.symbols(), plan.node_budget.min(allowance.share()));
                if allowance.share() < unknowns as u64 {
                    effort.add_searches(1, 0, true);
                    continue;
                }
                let scale = *prepared.get_or_insert_with(|| self.prepare_whole(code, observation, weights, carrier));
                observe_whole(code, observation, place, &scale, &mut observed);
                let guess = read_point(code, place, bytes);
                let (answer, outcome) = self.whole.decide(&observed, Some(&guess[..unknowns]), budget);
                allowance.spend(outcome.nodes + unknowns as u64);
                write_point(code, place, answer, bytes);
                effort.add_searches(1, outcome.nodes as usize, outcome.over_budget);
            }
        }
        effort
    }

    /// Max-log LLRs over each layer of an `equaliser`'s streams, with the leak counted as noise; without one, over the whole codeword.
    pub fn llrs(
        &mut self,
        job: &Job,
        observation: &Observation,
        equaliser: Option<&Equaliser>,
        llrs: &mut [f32],
    ) -> Effort {
        let (code, budget, axis_bits) = (job.code, job.plan.node_budget, job.code.constellation().bits() / 2);
        let (mut effort, mut observed) = (Effort::default(), [0.0; MOST_OBSERVED]);
        for carrier in 0..observation.received.carriers() {
            let mut scale = [0.0; Dispersion::MOST_USES];
            match equaliser {
                Some(equaliser) => self.prepare_layer(code, equaliser, carrier),
                None => scale = self.prepare_whole(code, observation, None, carrier),
            }
            for place in places(code, observation.received, carrier) {
                let mut outcome = Outcome::default();
                let mut put = |unknown: usize, bit: usize, llr: f32| {
                    llrs[(place.first_plane + unknown * axis_bits + bit) * LANES + carrier % LANES] = llr;
                };
                if let Some(equaliser) = equaliser {
                    for_each_layer_problem(code, equaliser, place, |problem, first, stride| {
                        let put = |k: usize, bit: usize, llr: f32| put(first + k * stride, bit, llr);
                        outcome += self.layer.llrs(problem, budget.max(LAYER_BUDGET), put);
                    });
                } else {
                    observe_whole(code, observation, place, &scale, &mut observed);
                    outcome = self.whole.llrs(&observed, budget, put);
                }
                effort += tally(outcome, equaliser.is_none());
            }
        }
        effort
    }

    fn prepare_layer(&mut self, code: &Code, equaliser: &Equaliser, carrier: usize) {
        let size = code.size();
        let gains = &equaliser.gains[carrier / LANES * size..];
        let entry = |row: usize, column: usize| code.rotation(row, column) * gains[row][carrier % LANES];
        if code.is_real() {
            self.layer.prepare(code.constellation(), [size; 2], false, |row, column| entry(row, column).re);
        } else {
            self.layer.prepare(code.constellation(), [2 * size; 2], true, |row, column| real_form(row, column, entry));
        }
    }

    /// Returns the factor for each use that gives the noise unit variance.
    fn prepare_whole(
        &mut self,
        code: &Code,
        observation: &Observation,
        weights: Option<&[f32]>,
        carrier: usize,
    ) -> [f32; Dispersion::MOST_USES] {
        let (size, uses, channel) = (code.size(), code.uses(), observation.channel);
        let power: f32 = (0..size * size).map(|k| channel.get(carrier, k / size, k % size).norm_sqr()).sum();
        let scale = observation.noise_variance.max(1e-7 * power + 1e-20).sqrt().recip();
        let scale: [f32; Dispersion::MOST_USES] =
            std::array::from_fn(|slot| scale * weights.and_then(|weights| weights.get(slot)).unwrap_or(&1.0));
        let (cells, unknowns) = (size * uses, 2 * code.symbols());
        self.columns.clear();
        self.columns.resize(unknowns * cells, Complex32::ZERO);
        for (column, terms) in self.columns.chunks_exact_mut(cells).zip(code.terms()) {
            for &(cell, weight) in terms {
                let (slot, stream) = (cell / size, cell % size);
                (0..size).for_each(|row| {
                    column[slot * size + row] += channel.get(carrier, row, stream) * weight * scale[slot]
                });
            }
        }
        let parts: &[f32] = bytemuck::cast_slice(&self.columns);
        self.whole
            .prepare(code.constellation(), [2 * cells, unknowns], true, |row, column| parts[2 * cells * column + row]);
        scale
    }
}

/// A first pass takes as long as this many nodes for each symbol: on SIMD lanes, and without.
const LANE_PASS: f32 = 0.6;
const SCALAR_PASS: f32 = 7.0;
/// Three streams search on a sound channel too, which counts with their first pass.
const PASS_OF_THREE: f32 = 1.4;
/// A small budget is meant for whole codewords, and must not cut the search of a layer short.
const LAYER_BUDGET: u64 = 100_000;

/// Calls `solve(observed, first, stride)` for each independent problem of a codeword. Its k-th unknown is number
/// `first + k · stride` of the codeword's.
#[inline(always)]
fn for_each_layer_problem(
    code: &Code,
    equaliser: &Equaliser,
    place: Place,
    mut solve: impl FnMut(&[f32], usize, usize),
) {
    let size = code.size();
    for layer in 0..code.uses() {
        let mut z = [Complex32::ZERO; 8];
        for stream in 0..size {
            let (slot, factor) = code.thread(layer, stream);
            z[stream] = equaliser.streams.get(place.carrier, stream, place.first_column + slot) * factor.conj();
        }
        if code.is_real() {
            solve(&z.map(|z| z.re), 2 * size * layer, 2);
            solve(&z.map(|z| z.im), 2 * size * layer + 1, 2);
        } else {
            solve(bytemuck::cast_slice(&z), 2 * size * layer, 1);
        }
    }
}

fn observe_whole(code: &Code, observation: &Observation, place: Place, scale: &[f32], observed: &mut [f32]) {
    let size = code.size();
    for (k, pair) in observed.as_chunks_mut().0[..size * code.uses()].iter_mut().enumerate() {
        let z = observation.received.get(place.carrier, k % size, place.first_column + k / size) * scale[k / size];
        *pair = [z.re, z.im];
    }
}

fn tally(Outcome { nodes, over_budget }: Outcome, whole: bool) -> Effort {
    Effort { codewords: 1, fast: (!whole).into(), over_budget: over_budget.into(), nodes, worst_nodes: nodes }
}

/// Writes a codeword's labels from the real and imaginary index of each symbol.
fn write_point(code: &Code, place: Place, point: &[u8], bytes: &mut [u8]) {
    let (constellation, bits) = (code.constellation(), code.constellation().bits());
    for (symbol, &[re, im]) in point.as_chunks().0.iter().enumerate() {
        let label = constellation.label([re.into(), im.into()]);
        put_label(label, bits, place.carrier % LANES, &mut bytes[2 * (place.first_plane + symbol * bits)..]);
    }
}

fn read_point(code: &Code, place: Place, bytes: &[u8]) -> [u8; MAX_LEVELS] {
    let (constellation, bits, mut point) = (code.constellation(), code.constellation().bits(), [0; MAX_LEVELS]);
    for (symbol, indices) in point.as_chunks_mut().0[..code.symbols()].iter_mut().enumerate() {
        let label = get_label(bits, place.carrier % LANES, &bytes[2 * (place.first_plane + symbol * bits)..]);
        *indices = constellation.indices(label).map(|index| index as u8);
    }
    point
}

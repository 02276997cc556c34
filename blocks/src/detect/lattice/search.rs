//! Poses a scheme's detection problem to the sphere decoder: a layer at a time, or a whole codeword.

use num_complex::Complex32;

use super::first_pass::{FirstPass, SURE_MARGIN, real_form};
use super::lane_sphere;
use super::sphere::{MAX_LEVELS, Outcome, Sphere};
use crate::code::{Code, Scheme};
use crate::detect::linear::Equaliser;
use crate::detect::{Effort, Observation, Plan, UseWeights};
use crate::modulation::{get_label, put_label};
use crate::{LANES, MAX_ANTENNAS};

#[derive(Clone, Debug, Default)]
pub(in crate::detect) struct LatticeDecoder {
    layer: Sphere,
    whole: Sphere,
    /// For each group's codewords.
    passes: Vec<FirstPass>,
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

fn places(code: &Code, observation: &Observation, carrier: usize) -> impl Iterator<Item = Place> {
    let (columns, uses, planes) = (observation.received.columns(), code.uses(), code.bits(1, 1));
    (0..columns).step_by(code.uses()).map(move |first_column| Place {
        carrier,
        first_column,
        codeword: (carrier / LANES * columns + first_column) / uses,
        first_plane: (carrier / LANES * columns + first_column) * planes,
    })
}

impl LatticeDecoder {
    /// Decodes layer by layer.
    pub fn decide_layers(
        &mut self,
        code: &Code,
        observation: &Observation,
        equaliser: &Equaliser,
        budget: u64,
        bytes: &mut [u8],
    ) -> Effort {
        self.passes.clear();
        self.passes
            .resize(observation.received.groups() * observation.received.columns() / code.uses(), FirstPass::default());
        match lane_sphere::fits(code) {
            true => lane_sphere::decide(code, equaliser, bytes, &mut self.passes),
            false => self.search_layers(code, observation, equaliser, budget.max(LAYER_BUDGET), bytes),
        }
    }

    /// For each codeword that was just decided, the leaky lanes whose answer has a close rival.
    pub fn doubts(&self) -> impl Iterator<Item = u64> {
        self.passes.iter().map(|pass| pass.doubts)
    }

    /// Searches the whole codeword from each answer that is in doubt or whose uses differ in weight; in an exact `plan`,
    /// from every answer.
    pub fn search_whole(
        &mut self,
        code: &Code,
        observation: &Observation,
        weights: UseWeights,
        plan: &Plan,
        bytes: &mut [u8],
        effort: &mut Effort,
    ) {
        let per_symbol = match (lane_sphere::fits(code), code.size()) {
            (false, _) => SCALAR_PASS,
            (true, 3) => PASS_OF_THREE,
            (true, _) => LANE_PASS,
        };
        let first_pass = (code.size() * code.uses()) as f32 * per_symbol;
        let (mut observed, mut allowance) = ([0.0; MAX_LEVELS], plan.allowance(first_pass, effort.codewords as usize));
        for carrier in 0..observation.received.carriers() {
            let (mut prepared, weights) = (None, weights.of(carrier / LANES, code.uses()));
            for place in places(code, observation, carrier) {
                let FirstPass { doubts, nodes } = &self.passes[place.codeword];
                let first_nodes = nodes[carrier % LANES] as u64;
                allowance.earn(1);
                if !plan.is_exact && weights.is_none() && doubts >> (carrier % LANES) & 1 == 0 {
                    continue;
                }
                let (unknowns, budget) = (2 * code.size() * code.uses(), plan.node_budget.min(allowance.share()));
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
                *effort += Effort { codewords: 0, worst_nodes: first_nodes + outcome.nodes, ..tally(outcome, true) };
                effort.fast -= 1;
            }
        }
        effort.over_budget = effort.over_budget.min(effort.codewords);
    }

    fn search_layers(
        &mut self,
        code: &Code,
        observation: &Observation,
        equaliser: &Equaliser,
        budget: u64,
        bytes: &mut [u8],
    ) -> Effort {
        let (mut effort, mut point) = (Effort::default(), [0; MAX_LEVELS]);
        for carrier in 0..observation.received.carriers() {
            let leaky = equaliser.leaky[carrier / LANES] & 1 << (carrier % LANES);
            self.prepare_layer(code, equaliser, carrier);
            for place in places(code, observation, carrier) {
                let (mut outcome, FirstPass { doubts, nodes }) = (Outcome::default(), &mut self.passes[place.codeword]);
                for_each_layer_problem(code, equaliser, place, |problem, first, stride| {
                    let (answer, part) = self.layer.decide(problem, None, budget);
                    answer.iter().enumerate().for_each(|(k, &index)| point[first + k * stride] = index);
                    outcome += part;
                    if leaky & !*doubts != 0 && self.layer.has_rival(SURE_MARGIN, budget) {
                        *doubts |= leaky;
                    }
                });
                write_point(code, place, &point[..2 * code.size() * code.uses()], bytes);
                nodes[carrier % LANES] = outcome.nodes as f32;
                effort += tally(outcome, false);
            }
        }
        effort
    }

    /// Max-log LLRs over the `whole` codeword, or over each layer with the leak counted as noise.
    pub fn llrs(
        &mut self,
        code: &Code,
        observation: &Observation,
        equaliser: &Equaliser,
        whole: bool,
        budget: u64,
        llrs: &mut [f32],
    ) -> Effort {
        let axis_bits = code.constellation().bits() / 2;
        let (mut effort, mut observed) = (Effort::default(), [0.0; MAX_LEVELS]);
        for carrier in 0..observation.received.carriers() {
            let mut scale = [0.0; MAX_ANTENNAS];
            if whole {
                scale = self.prepare_whole(code, observation, None, carrier);
            } else {
                self.prepare_layer(code, equaliser, carrier);
            }
            for place in places(code, observation, carrier) {
                let mut outcome = Outcome::default();
                let mut put = |unknown: usize, bit: usize, llr: f32| {
                    llrs[(place.first_plane + unknown * axis_bits + bit) * LANES + carrier % LANES] = llr;
                };
                if whole {
                    observe_whole(code, observation, place, &scale, &mut observed);
                    outcome = self.whole.llrs(&observed, budget, put);
                } else {
                    for_each_layer_problem(code, equaliser, place, |problem, first, stride| {
                        let put = |k: usize, bit: usize, llr: f32| put(first + k * stride, bit, llr);
                        outcome += self.layer.llrs(problem, budget.max(LAYER_BUDGET), put);
                    });
                }
                effort += tally(outcome, whole);
            }
        }
        effort
    }

    fn prepare_layer(&mut self, code: &Code, equaliser: &Equaliser, carrier: usize) {
        let size = code.size();
        let gains = &equaliser.gains[carrier / LANES * size..];
        let entry = |row: usize, column: usize| code.rotation(row, column) * gains[row][carrier % LANES];
        if code.is_real() {
            self.layer.prepare(code.constellation(), size, false, |row, column| entry(row, column).re);
        } else {
            self.layer.prepare(code.constellation(), 2 * size, true, |row, column| real_form(row, column, entry));
        }
    }

    /// Returns the factor for each use that gives the noise unit variance.
    fn prepare_whole(
        &mut self,
        code: &Code,
        observation: &Observation,
        weights: Option<&[f32]>,
        carrier: usize,
    ) -> [f32; MAX_ANTENNAS] {
        let (size, uses, channel) = (code.size(), code.uses(), observation.channel);
        let power: f32 = (0..size * size).map(|k| channel.get(carrier, k / size, k % size).norm_sqr()).sum();
        let scale = observation.noise_variance.max(1e-7 * power + 1e-20).sqrt().recip();
        let scale: [f32; MAX_ANTENNAS] =
            std::array::from_fn(|slot| scale * weights.and_then(|weights| weights.get(slot)).unwrap_or(&1.0));
        let generator = |row: usize, column: usize| match code.scheme() {
            Scheme::Adaptive => code.row_phase(row) * code.pair_rotation_at(observation.ratios, carrier)[row][column],
            _ => code.generator(row, column),
        };
        // Rows run by use, then antenna; columns by layer, then symbol.
        let mut matrix = [[Complex32::ZERO; MAX_ANTENNAS * MAX_ANTENNAS]; MAX_ANTENNAS * MAX_ANTENNAS];
        for (layer, stream) in (0..uses).flat_map(|layer| (0..size).map(move |stream| (layer, stream))) {
            let (slot, factor) = code.thread(layer, stream);
            for antenna in 0..size {
                let path = channel.get(carrier, antenna, stream) * factor * scale[slot];
                (0..size).for_each(|k| matrix[slot * size + antenna][layer * size + k] += path * generator(stream, k));
            }
        }
        let entry = |row: usize, column: usize| real_form(row, column, |row, column| matrix[row][column]);
        self.whole.prepare(code.constellation(), 2 * size * uses, true, entry);
        scale
    }
}

/// A first pass takes as long as so many nodes for each symbol: on SIMD lanes, and without.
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
    for (symbol, indices) in point.as_chunks_mut().0[..code.size() * code.uses()].iter_mut().enumerate() {
        let label = get_label(bits, place.carrier % LANES, &bytes[2 * (place.first_plane + symbol * bits)..]);
        *indices = constellation.indices(label).map(|index| index as u8);
    }
    point
}

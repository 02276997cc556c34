//! The codewords on subcarriers that leak, gathered into full groups so that a costly detector wastes no lane on others.

use super::answer::Answer;
use super::effort::Effort;
use super::observation::{Observation, codewords};
use super::stage::Job;
use crate::code::Code;
use crate::linalg::inner_product;
use crate::modulation::{get_label, put_label};
use crate::simd::*;
use crate::{LANES, Matrices};

/// Beyond this share of the subcarriers, gathering costs more than it saves.
const MOST_GATHERED: f32 = 0.75;
/// The mean share of (H·V̂)ᴴ·H·V̂'s energy off the diagonal that fresh, fine feedback stays below.
const SLIGHT_MISFIT: f32 = 0.015;

#[derive(Clone, Debug, Default)]
pub(super) struct Leaks {
    /// Where each gathered codeword came from: the codeword, among those of all groups, and the lane.
    places: Vec<(u32, u8)>,
    channel: Matrices,
    received: Matrices,
    ratios: Vec<u8>,
    bytes: Vec<u8>,
    llrs: Vec<f32>,
}

impl Leaks {
    /// Whether the `leaky` lanes are so many that all codewords are better taken as they lie.
    pub fn are_everywhere(leaky: &[u64]) -> bool {
        leaky.iter().map(|lanes| lanes.count_ones()).sum::<u32>() as f32 > MOST_GATHERED * (LANES * leaky.len()) as f32
    }

    /// Whether the beams all but fit the `channel`.
    pub fn are_slight(channel: &Matrices) -> bool {
        let size = channel.columns();
        let misfit = vectorised!(simd => {
            let mut misfit = splat(simd, 0.0);
            for group in 0..channel.groups() {
                let mut energies = [splat(simd, 1e-30); 2];
                for (row, column) in (0..size * size).map(|k| (k / size, k % size)) {
                    energies[usize::from(row == column)] += inner_product(simd, size, channel.group(group), row, column).power();
                }
                misfit += energies[0] / (energies[0] + energies[1]);
            }
            misfit.reduce_sum()
        });
        misfit < SLIGHT_MISFIT * channel.carriers() as f32
    }

    /// Becomes empty, with room for all of `observation`, so that the first leak does not allocate.
    pub fn make_room(&mut self, code: &Code, observation: &Observation) {
        let (size, uses, received, most) =
            (code.size(), code.uses(), observation.received, codewords(code, observation));
        self.received.reserve(received);
        self.channel.reserve_cells(most / LANES * size * size);
        self.places.clear();
        self.places.reserve(most);
        self.ratios.clear();
        self.ratios.reserve(most);
        self.llrs.clear();
        self.llrs.reserve(most * code.bits(1, uses));
        self.bytes.clear();
        self.bytes.reserve(most * code.bits(1, uses) / 8);
    }

    /// Gathers the lanes of each codeword that are in `doubts`, if the job wants that codeword.
    pub fn gather(&mut self, Job { code, wanted, .. }: &Job, observation: &Observation, doubts: &[u64]) {
        let (size, uses, received) = (code.size(), code.uses(), observation.received);
        let (per_group, planes) = (received.columns() / uses, code.bits(1, uses));
        self.make_room(code, observation);
        for (codeword, &lanes) in doubts.iter().enumerate().filter(|(k, _)| wanted.any(k * planes..(k + 1) * planes)) {
            self.places.extend(set_lanes(lanes).map(|lane| (codeword as u32, lane as u8)));
        }
        if self.places.is_empty() {
            return;
        }
        let carriers = self.places.len().next_multiple_of(LANES);
        self.channel.reshape(carriers, size, size);
        self.received.reshape(carriers, size, uses);
        // The last group is filled up with repeats.
        for (place, &(codeword, lane)) in self.places.iter().cycle().take(carriers).enumerate() {
            let (codeword, group, lane) = (codeword as usize, codeword as usize / per_group, usize::from(lane));
            let copy = |from: &[Lanes], to: &mut Matrices| {
                let cells = to.group_mut(place / LANES).iter_mut().zip(from);
                cells.for_each(|(to, from)| to.set(place % LANES, from.get(lane % LANES)));
            };
            copy(observation.channel.group(group), &mut self.channel);
            copy(&received.cells()[size * uses * codeword..], &mut self.received);
            self.ratios.extend(observation.ratios.get(group * LANES + lane));
        }
    }

    /// Has `detect` answer for the gathered codewords, and puts that in their places in the whole `answer`.
    pub fn mend(
        &mut self,
        code: &Code,
        observation: &Observation,
        mut answer: Answer,
        detect: impl FnOnce(&Observation, Answer) -> Effort,
    ) -> Effort {
        let (all, count) = (Effort::uniform(codewords(code, observation), 0), self.places.len() as u64);
        if count == 0 {
            return all;
        }
        let (planes, bits) = (code.bits(1, code.uses()), code.bits(self.received.carriers(), code.uses()));
        let gathered =
            Observation { channel: &self.channel, received: &self.received, ratios: &self.ratios, ..*observation };
        let more = if let Answer::Bits(_) = answer {
            self.bytes.resize(bits / 8, 0);
            detect(&gathered, Answer::Bits(&mut self.bytes))
        } else {
            self.llrs.resize(bits, 0.0);
            detect(&gathered, Answer::Llrs(&mut self.llrs))
        };
        for (place, &(codeword, lane)) in self.places.iter().enumerate() {
            let (from, to, lane) = (place / LANES * planes, codeword as usize * planes, usize::from(lane));
            for plane in 0..planes {
                match &mut answer {
                    Answer::Llrs(llrs) => {
                        llrs[(to + plane) * LANES + lane] = self.llrs[(from + plane) * LANES + place % LANES]
                    }
                    Answer::Bits(bytes) => {
                        let bit = get_label(1, place % LANES, &self.bytes[2 * (from + plane)..]);
                        put_label(bit, 1, lane, &mut bytes[2 * (to + plane)..]);
                    }
                }
            }
        }
        let (nodes, over_budget) = (more.nodes * count / more.codewords, more.over_budget.min(count));
        Effort { fast: all.fast - count, over_budget, nodes, worst_nodes: more.worst_nodes, ..all }
    }
}

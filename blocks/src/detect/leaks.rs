//! The codewords on subcarriers that leak, gathered into full groups so that a costly detector wastes no lane on others.

use super::effort::Effort;
use super::observation::{Observation, codewords};
use crate::code::Code;
use crate::linalg::inner_product;
use crate::modulation::put_label;
use crate::simd::*;
use crate::{LANES, Matrices};

/// Beyond this share of the subcarriers, gathering costs more than it saves.
const MOST_GATHERED: f32 = 0.75;
/// The mean share of (H·V̂)ᴴ·H·V̂'s energy off the diagonal that fresh, fine feedback stays below.
const SLIGHT_MISFIT: f32 = 0.015;

#[derive(Clone, Debug, Default)]
pub(super) struct Leaks {
    /// Where each came from: the codeword, among those of all groups, and the lane.
    places: Vec<(u32, u8)>,
    channel: Matrices,
    received: Matrices,
    ratios: Vec<u8>,
    llrs: Vec<f32>,
}

impl Leaks {
    /// Whether so many lanes are `leaky` that all are better taken as they lie.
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
    }

    /// Gathers the `lanes` of each codeword, has `detect` fill their LLRs, and adds its work to `effort`.
    pub fn gather(
        &mut self,
        code: &Code,
        observation: &Observation,
        lanes: impl Iterator<Item = u64>,
        detect: impl FnOnce(&Observation, &mut [f32]) -> Effort,
        effort: &mut Effort,
    ) {
        let (size, uses, received) = (code.size(), code.uses(), observation.received);
        let per_group = received.columns() / uses;
        self.make_room(code, observation);
        for (codeword, lanes) in (0..).zip(lanes) {
            self.places.extend(set_lanes(lanes).map(|lane| (codeword, lane as u8)));
        }
        if self.places.is_empty() {
            return;
        }
        let (count, carriers) = (self.places.len() as u64, self.places.len().next_multiple_of(LANES));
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
        self.llrs.resize(code.bits(carriers, uses), 0.0);
        let gathered =
            Observation { channel: &self.channel, received: &self.received, ratios: &self.ratios, ..*observation };
        let more = detect(&gathered, &mut self.llrs);
        effort.fast -= count;
        effort.nodes += more.nodes * count / more.codewords;
        effort.over_budget += more.over_budget.min(count);
        effort.worst_nodes += more.worst_nodes;
    }

    /// Overwrites the bits that were gathered with their LLRs' signs.
    pub fn scatter_bits(&self, code: &Code, bytes: &mut [u8]) {
        self.scatter(code, |plane, lane, llr| put_label((llr < 0.0).into(), 1, lane, &mut bytes[2 * plane..]));
    }

    /// Calls `put(plane, lane, llr)` for each bit that was gathered, with its place in the whole observation.
    #[inline(always)]
    pub fn scatter(&self, code: &Code, mut put: impl FnMut(usize, usize, f32)) {
        let planes = code.bits(1, code.uses());
        for (place, &(codeword, lane)) in self.places.iter().enumerate() {
            for (plane, llrs) in self.llrs.as_chunks::<LANES>().0[place / LANES * planes..][..planes].iter().enumerate()
            {
                put(codeword as usize * planes + plane, lane.into(), llrs[place % LANES]);
            }
        }
    }
}

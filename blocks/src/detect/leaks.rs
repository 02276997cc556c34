//! The codewords on subcarriers that leak, gathered into full groups so that a costly detector wastes no lane on others.

use super::{Effort, Observation};
use crate::code::Code;
use crate::simd::set_lanes;
use crate::{LANES, Matrices};

/// Beyond this share of the subcarriers, gathering costs more than it saves.
const MOST_GATHERED: f32 = 0.75;

#[derive(Clone, Debug, Default)]
pub(super) struct Leaks {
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

    /// Replaces the `llrs` of the `leaky` lanes with what `weigh` gives, and adds its work to `effort`.
    pub fn weigh_again(
        &mut self,
        code: &Code,
        observation: &Observation,
        leaky: &[u64],
        weigh: fn(&Code, &Observation, &mut [f32]) -> Effort,
        llrs: &mut [f32],
        effort: &mut Effort,
    ) {
        let (uses, planes, per_group) =
            (code.uses(), code.bits(1, code.uses()), observation.received.columns() / code.uses());
        let lanes =
            || leaky.iter().enumerate().flat_map(|(group, &lanes)| set_lanes(lanes).map(move |lane| (group, lane)));
        let places = || lanes().flat_map(|(group, lane)| (0..per_group).map(move |codeword| (group, lane, codeword)));
        // Room for the worst now, so that the first leak does not allocate.
        self.received.reserve(observation.received);
        self.channel.reserve_cells(2 * observation.received.cells().len());
        self.ratios.clear();
        self.ratios.reserve(observation.received.carriers() * per_group);
        self.llrs.clear();
        self.llrs.reserve(llrs.len());
        let count = lanes().count() * per_group;
        if count == 0 {
            return;
        }
        let carriers = count.next_multiple_of(LANES);
        self.channel.reshape(carriers, 2, 2);
        self.received.reshape(carriers, 2, uses);
        // The last group is filled up with repeats.
        for (place, (group, lane, codeword)) in std::iter::repeat_with(places).flatten().take(carriers).enumerate() {
            let copy = |from: &[crate::simd::Lanes], to: &mut Matrices| {
                to.group_mut(place / LANES)
                    .iter_mut()
                    .zip(from)
                    .for_each(|(to, from)| to.set(place % LANES, from.get(lane)));
            };
            copy(observation.channel.group(group), &mut self.channel);
            copy(&observation.received.group(group)[2 * uses * codeword..], &mut self.received);
            self.ratios.extend(observation.ratios.get(group * LANES + lane));
        }
        self.llrs.resize(carriers * planes, 0.0);
        let gathered =
            Observation { channel: &self.channel, received: &self.received, ratios: &self.ratios, ..*observation };
        let more = weigh(code, &gathered, &mut self.llrs);
        for (place, (group, lane, codeword)) in places().enumerate() {
            let from = &self.llrs.as_chunks::<LANES>().0[place / LANES * planes..][..planes];
            let to = &mut llrs.as_chunks_mut::<LANES>().0[(group * per_group + codeword) * planes..];
            to.iter_mut().zip(from).for_each(|(to, from)| to[lane] = from[place % LANES]);
        }
        effort.fast -= count as u64;
        effort.nodes += more.nodes * count as u64 / more.codewords;
        effort.worst_nodes += more.worst_nodes;
    }
}

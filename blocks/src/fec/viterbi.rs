//! A soft Viterbi decoder that keeps all 64 path metrics in one vector of bytes.

use fearless_simd::u8x64;

use super::convolutional::{POLYNOMIALS, TAIL_BITS};
use crate::simd::*;

/// Quantised LLRs lie within ± this, so that the metrics of paths that matter stay below 255.
const SOFT_LIMIT: f32 = 31.0;
/// Quantiser steps for one unit of LLR.
const SOFT_SCALE: f32 = 2.5;
/// Steps that paths take to merge. A long packet is decoded as two overlapping halves at once, since a single
/// recursion would leave the processor waiting on its own results.
const OVERLAP: usize = 192;

pub(super) fn quantise(llrs: &[f32], soft: &mut Vec<i8>) {
    super::soft::quantise(llrs, SOFT_SCALE, SOFT_LIMIT, soft);
}

/// The decoder of [`convolve`](super::convolve).
#[derive(Clone, Debug, Default)]
pub struct Viterbi {
    soft: Vec<i8>,
    /// For each step, a byte for the cost of each pair of output bits.
    costs: Vec<u32>,
    /// For each step and state, which predecessor won; one list for each half.
    decisions: [Vec<u64>; 2],
}

impl Viterbi {
    /// Replaces `bytes` with the most likely input, given ln P(0)/P(1) of each output of the encoder; 0 for a bit that
    /// was not sent. LLRs are quantised in steps of 0.4, up to ±12.4.
    pub fn decode(&mut self, llrs: &[f32], bytes: &mut Vec<u8>) {
        let mut soft = std::mem::take(&mut self.soft);
        quantise(llrs, &mut soft);
        self.decode_quantised(&soft, bytes);
        self.soft = soft;
    }

    pub(super) fn decode_quantised(&mut self, soft: &[i8], bytes: &mut Vec<u8>) {
        let length = soft.len() / 16;
        bytes.resize(length, 0);
        self.costs.resize(8 * length, 0);
        vectorised!(simd => {
            for (cost, &[first, second]) in self.costs.iter_mut().zip(soft.as_chunks().0) {
                let (first, second) = (i32::from(first), i32::from(second));
                let (first, second) = ((-first).max(0) | first.max(0) << 8, ((-second).max(0) * 0x101) | (second.max(0) * 0x101) << 16);
                *cost = ((first | first << 16) + second) as u32;
            }
            self.run(simd, bytes);
        });
        bytes.pop();
    }

    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, bytes: &mut [u8]) {
        let costs = self.costs.as_chunks::<8>().0;
        let trellis = Trellis::new(simd);
        let mut known_start = u8x64::splat(simd, u8::MAX);
        known_start[0] = 0;
        let length = (costs.len().div_ceil(2) + OVERLAP / 8).min(costs.len());
        let late_start = costs.len() - length;
        let mut metrics = [known_start, if late_start == 0 { known_start } else { u8x64::splat(simd, 0) }];
        self.decisions.iter_mut().for_each(|decisions| decisions.resize(8 * length, 0));
        let [early, late] = self.decisions.each_mut().map(|decisions| decisions.as_chunks_mut::<8>().0);
        for byte in 0..length {
            let (early_costs, late_costs) = (&costs[byte], &costs[late_start + byte]);
            let (early, late) = (&mut early[byte], &mut late[byte]);
            // No metric falls, so the least one from before these steps can come off after them.
            let floors = [metrics[0].reduce_min(), metrics[1].reduce_min()];
            for step in 0..8 {
                (metrics[0], early[step]) = trellis.step(metrics[0], early_costs[step]);
                (metrics[1], late[step]) = trellis.step(metrics[1], late_costs[step]);
            }
            metrics = [metrics[0] - floors[0], metrics[1] - floors[1]];
        }

        let middle = if late_start == 0 { 0 } else { costs.len() / 2 };
        let mut states = [0u64; 2];
        for byte in (0..length).rev() {
            for step in (0..8).rev() {
                states[0] = states[0] << 1 | early[byte][step].wrapping_shr(states[0] as u32) & 1;
                states[1] = states[1] << 1 | late[byte][step].wrapping_shr(states[1] as u32) & 1;
            }
            if byte < middle {
                bytes[byte] = input_byte(states[0]);
            }
            if late_start + byte >= middle {
                bytes[late_start + byte] = input_byte(states[1]);
            }
        }
    }
}

/// A state is the last six inputs with the newest highest, so the traceback's register collects the input itself.
#[inline(always)]
fn input_byte(register: u64) -> u8 {
    (register >> TAIL_BITS) as u8
}

/// For each state, the output bits of the branches from its even and its odd predecessor.
struct Trellis<S: Simd>([u8x64<S>; 2]);

impl<S: Simd> Trellis<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        let outputs = |oldest: u32| {
            std::array::from_fn(|state| {
                let register = (2 * state as u32 + oldest).reverse_bits() >> 25;
                let [first, second] = POLYNOMIALS.map(|polynomial| (register & polynomial).count_ones() as u8 & 1);
                first | second << 1
            })
        };
        Self([u8x64::load_array(simd, outputs(0)), u8x64::load_array(simd, outputs(1))])
    }

    #[inline(always)]
    fn step(&self, metrics: u8x64<S>, costs: u32) -> (u8x64<S>, u64) {
        let costs: u8x64<S> = u32x16::splat(metrics.simd, costs).bitcast();
        let (even, odd) = metrics.deinterleave(metrics);
        let even = even.saturating_add(costs.swizzle_dyn_within_blocks(self.0[0]));
        let least = even.min(odd.saturating_add(costs.swizzle_dyn_within_blocks(self.0[1])));
        (least, !least.simd_eq(even).to_bitmask())
    }
}

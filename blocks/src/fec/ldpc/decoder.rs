//! A layered min-sum decoder in bytes, with a layer's Z checks across the lanes. One codeword fills them, so nothing waits for
//! a batch. Each message is reduced by an offset that grows as the check's two weakest inputs come closer together, which
//! approximates sum-product decoding.
//!
//! A column is stored as the layer that last used it left it: rotated by that layer's shift, and followed by a copy of its
//! first vector. The next layer gets its own rotation by loading from other places. No byte is ever shuffled.

use fearless_simd::{i8x32, u8x32};

use super::code::{Columns, LdpcCode};
use super::plan::{Block, Plan, STRIDE, Stage, WIDTH};
use crate::simd::*;

/// Room for any `u16`, so that no load needs a check of its bounds. Only the first 3 KiB are touched.
const PLACES: usize = 1 << 16;
const MOST_BLOCKS: usize = 88;

/// Steps for one unit of LLR, and the most that a channel's LLR and a check's message can have. Stronger
/// messages fill the sums too soon, which raises the error floor.
const SCALE: f32 = 3.5;
const LIMIT: f32 = 48.0;
const STRONGEST: u8 = 36;
/// The least of a check's inputs overstates its message, and more so the closer the next least is. By this, and by a
/// quarter of what their distance falls short of this.
const OFFSET: u8 = 1;
const NEARNESS: u8 = 8;

type Sums = [i8; PLACES + STRIDE];

#[derive(Clone, Debug)]
#[repr(C, align(64))]
struct Memory {
    sums: Sums,
    messages: [[[i8; WIDTH]; 3]; MOST_BLOCKS],
}

/// The decoder of any [`LdpcCode`].
#[derive(Clone, Debug)]
pub struct LdpcDecoder {
    memory: Box<Memory>,
    most_iterations: usize,
    stops_early: bool,
    /// Whether the last codeword needed an iteration, which leaves its columns rotated.
    has_iterated: bool,
}

impl Default for LdpcDecoder {
    /// It stops once all checks hold, and otherwise after 30 iterations.
    fn default() -> Self {
        Self::new(30, true)
    }
}

impl LdpcDecoder {
    /// A decoder that gives up after a number of iterations.
    pub fn new(most_iterations: usize, stops_early: bool) -> Self {
        let memory = Box::new(Memory { sums: [0; _], messages: [[[0; WIDTH]; 3]; MOST_BLOCKS] });
        Self { memory, most_iterations, stops_early, has_iterated: false }
    }

    /// Replaces `soft` with `llrs`, each ln P(0)/P(1), in the steps that [`Self::decode`] takes. NaN becomes 0.
    pub fn quantise(llrs: &[f32], soft: &mut Vec<i8>) {
        crate::fec::soft::quantise(llrs, SCALE, LIMIT, soft);
    }

    /// [`Self::quantise`] for one plane.
    #[inline(always)]
    pub(in crate::fec) fn quantise_plane<S: Simd>(simd: S, llrs: &[f32; LANES], soft: &mut [i8; LANES]) {
        crate::fec::soft::quantise_plane(simd, llrs, SCALE, LIMIT, soft);
    }

    /// Fills the information's `columns` from a codeword's `soft` bits. Returns the iterations that it took, unless some
    /// check still fails.
    ///
    /// # Panics
    /// Unless there is one soft bit for each of the code's.
    pub fn decode(&mut self, code: &LdpcCode, soft: &[i8], columns: &mut Columns) -> Option<usize> {
        assert_eq!(soft.len(), code.length(), "not one codeword");
        vectorised!(simd => match code.size {
            27 => self.run::<_, 27, 1>(simd, code, soft, columns),
            54 => self.run::<_, 54, 2>(simd, code, soft, columns),
            _ => self.run::<_, 81, 3>(simd, code, soft, columns),
        })
    }

    /// Replaces the `soft` bits that were decoded last with what the checks added to them, or with certainty if they `hold`.
    pub(super) fn believe(&self, code: &LdpcCode, hold: bool, soft: &mut [i8]) {
        let rests = &code.plan.stages[usize::from(self.has_iterated)].rests;
        for ((column, soft), &rest) in self.memory.sums.chunks(STRIDE).zip(soft.chunks_exact_mut(code.size)).zip(rests)
        {
            let ((front, back), (early, late)) =
                (soft.split_at_mut(rest), column[..code.size].split_at(code.size - rest));
            for (soft, sums) in [(front, late), (back, early)] {
                for (soft, &sum) in soft.iter_mut().zip(sums) {
                    *soft = if hold { sum.signum() * i8::MAX } else { sum.saturating_sub(*soft) };
                }
            }
        }
    }

    /// The LLR that a belief stands for.
    pub(in crate::fec) fn to_llr(belief: i8) -> f32 {
        f32::from(belief) / SCALE
    }

    #[inline(always)]
    fn run<S: Simd, const Z: usize, const VECTORS: usize>(
        &mut self,
        simd: S,
        code: &LdpcCode,
        soft: &[i8],
        columns: &mut Columns,
    ) -> Option<usize> {
        let (memory, plan) = (&mut *self.memory, &code.plan);
        let in_use: [i8; WIDTH] = std::array::from_fn(|lane| -i8::from((VECTORS - 1) * WIDTH + lane < Z));
        let layer = Layer::<S, Z, VECTORS> { in_use: i8x32::load_array(simd, in_use) };
        for (column, bits) in soft.as_chunks::<Z>().0.iter().enumerate() {
            let room = &mut memory.sums[column * STRIDE..][..STRIDE];
            room[..Z].copy_from_slice(bits);
            room[Z..Z + WIDTH.min(Z)].copy_from_slice(&bits[..WIDTH.min(Z)]);
        }
        let mut stage = &plan.stages[0];
        let (mut iterations, mut holds) = (0, self.stops_early && layer.all_hold(plan, stage, memory));
        while iterations < self.most_iterations && !holds {
            let mut first = 0;
            for &degree in &plan.degrees {
                let (blocks, messages) =
                    (&stage.blocks[first..first + degree], &mut memory.messages[first..first + degree]);
                if iterations == 0 {
                    layer.update::<true>(blocks, messages, &mut memory.sums);
                } else {
                    layer.update::<false>(blocks, messages, &mut memory.sums);
                }
                first += degree;
            }
            (iterations, stage) = (iterations + 1, &plan.stages[1]);
            holds = (self.stops_early || iterations == self.most_iterations) && layer.all_hold(plan, stage, memory);
        }
        for (column, block) in columns[..code.information_columns()].iter_mut().zip(&stage.columns) {
            let (sums, mut bits) = (layer.read(&memory.sums, block), 0);
            for k in 0..VECTORS {
                bits |= u128::from(sums[k].simd_lt(0).to_bitmask()) << (WIDTH * k);
            }
            *column = bits & ((1 << Z) - 1);
        }
        self.has_iterated = iterations > 0;
        holds.then_some(iterations)
    }
}

#[derive(Clone, Copy)]
struct Layer<S: Simd, const Z: usize, const VECTORS: usize> {
    /// The lanes of the last vector that lie within Z.
    in_use: i8x32<S>,
}

impl<S: Simd, const Z: usize, const VECTORS: usize> Layer<S, Z, VECTORS> {
    /// Lanes beyond Z hold rubbish.
    #[inline(always)]
    fn read(self, sums: &Sums, block: &Block) -> [i8x32<S>; VECTORS] {
        let mut vectors = [self.in_use; VECTORS];
        for k in 0..VECTORS {
            vectors[k] = i8x32::from_slice(self.in_use.simd, &sums[usize::from(block.reads[k])..][..WIDTH]);
        }
        vectors
    }

    #[inline(always)]
    fn write(self, sums: &mut Sums, block: &Block, vectors: [i8x32<S>; VECTORS]) {
        let room = &mut sums[usize::from(block.write)..][..STRIDE];
        for k in 0..VECTORS {
            vectors[k].store_slice(&mut room[k * WIDTH..][..WIDTH]);
        }
        vectors[0].store_slice(&mut room[Z..][..WIDTH]);
    }

    #[inline(always)]
    fn update<const IS_FIRST: bool>(self, blocks: &[Block], messages: &mut [[[i8; WIDTH]; 3]], sums: &mut Sums) {
        let simd = self.in_use.simd;
        let (mut least, mut next) = ([u8x32::splat(simd, u8::MAX); VECTORS], [u8x32::splat(simd, u8::MAX); VECTORS]);
        let mut signs = [i8x32::splat(simd, 0); VECTORS];
        // A message's room holds the check's input until the new message is known.
        for (block, message) in blocks.iter().zip(&mut *messages) {
            let sum = self.read(sums, block);
            for k in 0..VECTORS {
                let input =
                    if IS_FIRST { sum[k] } else { sum[k].saturating_sub(i8x32::load_array_ref(simd, &message[k])) };
                input.store_array(&mut message[k]);
                let size: u8x32<S> = input.abs().bitcast();
                (least[k], next[k], signs[k]) = (least[k].min(size), next[k].min(least[k].max(size)), signs[k] ^ input);
            }
        }
        // A message is the least of the other inputs. That is `usual`, except for the least input itself, which gets the
        // next one by taking its own size from `both`.
        let (mut usual, mut both) = (least, least);
        for k in 0..VECTORS {
            let nearness = u8x32::splat(simd, NEARNESS).saturating_sub(next[k] - least[k]) >> 2;
            usual[k] = least[k].saturating_sub(nearness + OFFSET).min(STRONGEST);
            both[k] = next[k].saturating_sub(OFFSET + 1).min(STRONGEST) + least[k];
            // An input that equals this gets no message, which one at the end of the range can spare.
            signs[k] = signs[k].simd_lt(0).select(i8x32::splat(simd, i8::MIN), i8x32::splat(simd, i8::MAX));
        }
        for (block, message) in blocks.iter().zip(messages).rev() {
            let mut sum = signs;
            for k in 0..VECTORS {
                let input = i8x32::load_array_ref(simd, &message[k]);
                let size = usual[k].max(both[k].saturating_sub(input.abs().bitcast::<u8x32<S>>()));
                let output = with_sign(size.bitcast(), input ^ signs[k]);
                sum[k] = input.saturating_add(output);
                // Only what the sum had room for, or taking it out again would eat into the other checks' messages.
                (sum[k] - input).store_array(&mut message[k]);
            }
            self.write(sums, block, sum);
        }
    }

    #[inline(always)]
    fn all_hold(self, plan: &Plan, stage: &Stage, memory: &Memory) -> bool {
        let mut first = 0;
        for &degree in &plan.degrees {
            let mut parities = [i8x32::splat(self.in_use.simd, 0); VECTORS];
            for block in &stage.checks[first..first + degree] {
                let sum = self.read(&memory.sums, block);
                for k in 0..VECTORS {
                    parities[k] ^= sum[k];
                }
            }
            let mut any = parities[VECTORS - 1] & self.in_use;
            for k in 0..VECTORS - 1 {
                any |= parities[k];
            }
            if any.simd_lt(0).any_true() {
                return false;
            }
            first += degree;
        }
        true
    }
}

/// `value`, negated where `sign` is negative, and 0 where that is.
#[inline(always)]
fn with_sign<S: Simd>(value: i8x32<S>, sign: i8x32<S>) -> i8x32<S> {
    let simd = sign.simd;
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2() {
        fearless_simd::kernel!(
            #[inline(always)]
            fn one_instruction(avx2: Avx2, value: [i8; WIDTH], sign: [i8; WIDTH]) -> [i8; WIDTH] {
                let [value, sign] = [i8x32::load_array(avx2, value).into(), i8x32::load_array(avx2, sign).into()];
                i8x32::simd_from(avx2, std::arch::x86_64::_mm256_sign_epi8(value, sign)).to_array()
            }
        );
        return i8x32::load_array(simd, one_instruction(avx2, value.to_array(), sign.to_array()));
    }
    let negative = sign.simd_lt(0).select(i8x32::splat(simd, -1), i8x32::splat(simd, 0));
    sign.simd_eq(0).select(sign, (value ^ negative) - negative)
}

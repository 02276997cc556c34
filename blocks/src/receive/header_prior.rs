//! Reading a header that is too weak to decode, from what the last ones said.
//!
//! The run and the sequence number are known, and the MCS, the report's age and the feedback's length are most likely ones
//! that have come before. Each such header is a codeword, and the one that correlates best with the LLRs is the ML choice
//! among them. It stands only if its CRC, which any other field would have changed, fits the LLRs as well as the rest does,
//! and if no header with another run or sequence number fits them much better.

use std::collections::VecDeque;

use crate::fec::{CodeRate, Viterbi, convolve};
use crate::frame::{Header, Mcs};
use crate::simd::*;

/// The coded bits of a header, and those of them that carry its CRC.
const CODED_BITS: usize = 16 * (Header::BYTES + 1);
const CRC_BITS: std::ops::Range<usize> = 16 * (Header::BYTES - 4)..CODED_BITS - 4;
/// The coded bits that the run and the sequence number change.
const NUMBER_BITS: std::ops::Range<usize> = 16 * 3..AFTER_SEQUENCE;
const AFTER_SEQUENCE: usize = 16 * 9 + 12;
/// How many different values of each field are remembered.
const MODES: usize = 12;
const LAYOUTS: usize = 4;
/// Lost frames make reports older. This many ages are tried from the least of the recent ones on.
const AGES: u16 = 12;
/// The CRC's bits must agree with the LLRs this well, against the other bits. The more headers of a kind are tried, the more is
/// asked: of the last MCS with a recent age, of any MCS that has come before, and of the many that have not.
const AGREEMENT: [f32; 3] = [0.65, 0.78, 0.9];
/// The CRC's bits and the others must each stand out from the noise by this many standard deviations, which noise alone does once in 10¹⁰ tries.
const SIGNIFICANCE: f32 = 4.5;
/// The best rival may be at most this much likelier, in nats, than a header that is as usual, and than any other. In deep fades a
/// rival that only fits the noise passes 17 once in 150 headers, and seldom 22.
const MOST_RIVALRY: [f32; 2] = [23.0, 17.0];

/// +1 for each coded 0, and −1 for each 1.
type Signs = [f32; CODED_BITS];

#[derive(Clone, Debug)]
pub(super) struct HeaderPrior {
    last: Header,
    /// The latest first.
    modes: VecDeque<Mcs>,
    layouts: VecDeque<(u8, u8, u16)>,
    ages: VecDeque<u16>,
    coded: Vec<u8>,
    by_mode: Vec<(Mcs, Signs)>,
    viterbi: Viterbi,
    rival: Vec<u8>,
}

impl HeaderPrior {
    pub fn new() -> Self {
        let mut own = Self {
            last: Header::default(),
            modes: VecDeque::with_capacity(MODES),
            layouts: VecDeque::with_capacity(LAYOUTS),
            ages: VecDeque::with_capacity(AGES.into()),
            coded: Vec::with_capacity(CODED_BITS),
            by_mode: Vec::with_capacity(MODES + CodeRate::ALL.len()),
            viterbi: Viterbi::default(),
            rival: Vec::new(),
        };
        // The decoder's buffers grow now, and not when the first weak header comes.
        own.viterbi.decode(&[0.0; CODED_BITS], &mut own.rival);
        own
    }

    pub fn note(&mut self, header: &Header) {
        self.last = *header;
        remember(&mut self.modes, header.mode, MODES);
        remember(&mut self.layouts, (header.feedback_symbols, header.training, header.data_symbols), LAYOUTS);
        self.ages.truncate(usize::from(AGES) - 1);
        self.ages.push_front(header.report_age);
    }

    /// The header of the frame that comes a number of `frames` after the last, if the `llrs` of its coded bits bear one out.
    pub fn read(&mut self, frames: u32, llrs: &[f32]) -> Option<Header> {
        let base = Header { sequence: self.last.sequence.wrapping_add(frames), ..self.last };
        let other_rates =
            CodeRate::ALL.iter().map(|&rate| Mcs { rate, ..base.mode }).filter(|mode| !self.modes.contains(mode));
        self.by_mode.clear();
        for mode in self.modes.iter().copied().chain(other_rates) {
            self.by_mode.push((mode, signs(&Header { mode, ..base }, &mut self.coded)));
        }
        let least = self.ages.iter().copied().filter(|&age| age > 0).min().unwrap_or(1);
        let ages = (least..least.saturating_add(AGES)).chain([
            0,
            base.report_age,
            base.report_age.saturating_add(frames as u16),
        ]);
        let (base_signs, mut best) = (signs(&base, &mut self.coded), (f32::MIN, base));
        for &(feedback_symbols, training, data_symbols) in &self.layouts {
            for header in
                ages.clone().map(|report_age| Header { report_age, feedback_symbols, training, data_symbols, ..base })
            {
                // The code and the CRC are linear, so the changes that two fields make to the signs multiply.
                let own = signs(&header, &mut self.coded);
                let weights: Signs = std::array::from_fn(|k| llrs[k] * own[k] * base_signs[k]);
                for (mode, signs) in &self.by_mode {
                    let correlation = dot(&weights, signs);
                    best = if correlation > best.0 { (correlation, Header { mode: *mode, ..header }) } else { best };
                }
            }
        }
        let is_as_usual = best.1.mode == base.mode && self.ages.contains(&best.1.report_age);
        let agreement = AGREEMENT[if is_as_usual { 0 } else { 1 + usize::from(!self.modes.contains(&best.1.mode)) }];
        let signs = signs(&best.1, &mut self.coded);
        (is_borne_out(&signs, llrs, agreement) && self.rivalry(&signs, llrs) < MOST_RIVALRY[usize::from(!is_as_usual)])
            .then_some(best.1)
    }

    /// How much likelier than the header with these `signs` the best one is whose run, sequence number and CRC are free.
    fn rivalry(&mut self, signs: &Signs, llrs: &[f32]) -> f32 {
        let (mean, variance) = moments(signs, llrs);
        let nats: Signs = std::array::from_fn(|k| 2.0 * mean / variance.max(0.1 * mean * mean) * llrs[k]);
        let is_free = |k: usize| NUMBER_BITS.contains(&k) || CRC_BITS.contains(&k);
        let pinned: Signs = std::array::from_fn(|k| if is_free(k) { nats[k] } else { 100.0 * signs[k] });
        self.viterbi.decode(&pinned, &mut self.rival);
        convolve(&self.rival, &mut self.coded);
        (0..CODED_BITS).map(|k| (1.0 - 2.0 * f32::from(self.coded[k]) - signs[k]) * nats[k] / 2.0).sum()
    }
}

fn remember<T: PartialEq>(recent: &mut VecDeque<T>, value: T, most: usize) {
    if recent.front() != Some(&value) {
        recent.retain(|other| *other != value);
        recent.truncate(most - 1);
        recent.push_front(value);
    }
}

fn signs(header: &Header, coded: &mut Vec<u8>) -> Signs {
    convolve(&header.to_bytes(), coded);
    std::array::from_fn(|k| 1.0 - 2.0 * f32::from(coded[k]))
}

fn dot(a: &Signs, b: &Signs) -> f32 {
    vectorised!(simd => {
        let mut sum = splat(simd, 0.0);
        for (a, b) in a.as_chunks().0.iter().zip(b.as_chunks().0) {
            sum = Real::load_array_ref(simd, a).mul_add(Real::load_array_ref(simd, b), sum);
        }
        sum.reduce_sum()
    })
}

/// The mean of the `llrs` in the direction of a header's `signs`, before its CRC, and their variance.
fn moments(signs: &Signs, llrs: &[f32]) -> (f32, f32) {
    let mean = (0..CRC_BITS.start).map(|k| signs[k] * llrs[k]).sum::<f32>() / CRC_BITS.start as f32;
    (mean, llrs.iter().map(|llr| llr * llr).sum::<f32>() / llrs.len() as f32 - mean * mean)
}

fn is_borne_out(signs: &Signs, llrs: &[f32], agreement: f32) -> bool {
    let mean = |bits: std::ops::Range<usize>| bits.clone().map(|k| signs[k] * llrs[k]).sum::<f32>() / bits.len() as f32;
    let ((in_fields, variance), in_crc) = (moments(signs, llrs), mean(CRC_BITS));
    let least = SIGNIFICANCE * (variance.max(0.0) / CRC_BITS.len() as f32).sqrt();
    // Another run or sequence number lowers the fields' mean, but not that of the bits after those.
    in_crc > agreement * in_fields.max(mean(AFTER_SEQUENCE..CRC_BITS.start)) && in_crc.min(in_fields) > least
}

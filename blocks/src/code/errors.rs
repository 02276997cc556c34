//! Counting wrong bits, symbols and codewords.

use super::scheme::Code;
use crate::modulation::{Constellation, plane};
use crate::simd::*;

/// Errors over independent codewords. The sums of squares give the variance of errors that come in bursts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ErrorCounts {
    /// Codewords with any wrong bit.
    pub codewords: u64,
    /// Wrong bits.
    pub bits: u64,
    /// The sum over codewords of their wrong bits, squared.
    pub bits_squared: u64,
    /// Wrong symbols.
    pub symbols: u64,
    /// The sum over codewords of their wrong symbols, squared.
    pub symbols_squared: u64,
}

impl ErrorCounts {
    /// Compares whole codewords of `code`.
    pub fn between(code: &Code, sent: &[u8], received: &[u8]) -> Self {
        let mut counts = Self::default();
        vectorised!(simd => counts.add(simd, code, sent, received));
        counts
    }

    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, code: &Code, sent: &[u8], received: &[u8]) {
        let label_bits = code.constellation().on_beams().map(Constellation::bits);
        let group_bytes = code.bits(LANES, code.uses()) / 8;
        for (sent, received) in sent.chunks_exact(group_bytes).zip(received.chunks_exact(group_bytes)) {
            if sent == received {
                continue;
            }
            let (mut bits, mut symbols) = (splat(simd, 0.0), splat(simd, 0.0));
            let mut end = 0;
            for symbol in 0..code.symbols() {
                let (mut any, first) = (0, end);
                end += label_bits[symbol.min(1)];
                for index in first..end {
                    let wrong = plane(sent, index) ^ plane(received, index);
                    bits = mask32x16::from_bitmask(simd, wrong).select(bits + 1.0, bits);
                    any |= wrong;
                }
                symbols = mask32x16::from_bitmask(simd, any).select(symbols + 1.0, symbols);
            }
            self.codewords += u64::from(bits.simd_gt(0.0).to_bitmask().count_ones());
            self.bits += bits.reduce_sum() as u64;
            self.bits_squared += (bits * bits).reduce_sum() as u64;
            self.symbols += symbols.reduce_sum() as u64;
            self.symbols_squared += (symbols * symbols).reduce_sum() as u64;
        }
    }
}

//! Bits to symbols, and symbols to codewords.

use num_complex::Complex32;

use super::Code;
use crate::Matrices;
use crate::modulation::map;
use crate::simd::*;

impl Code {
    /// Maps `bytes` to the `symbols` that [`Self::encode`] takes. A column holds the symbols of one use of the channel, or
    /// those of one codeword if they do not divide evenly among its uses.
    ///
    /// # Panics
    /// If `bytes` does not fill whole columns on this many `carriers`.
    pub fn map(&self, bytes: &[u8], carriers: usize, symbols: &mut Matrices) {
        map(self.constellation(), bytes, carriers, self.symbols_in_column(), symbols);
    }

    pub(crate) fn symbols_in_column(&self) -> usize {
        if self.symbols().is_multiple_of(self.uses()) { self.streams() } else { self.symbols() }
    }

    /// Encodes `symbols`, as [`Self::map`] lays them out, into `codewords`, one stream a row. An entry has unit mean power.
    ///
    /// `adaptive` is encoded as GCMB here, and [`Self::adapt`] finishes it once feedback is at hand.
    ///
    /// # Panics
    /// Unless `symbols` has that layout and holds whole codewords.
    pub fn encode(&self, symbols: &Matrices, codewords: &mut Matrices) {
        let count = symbols.rows() * symbols.columns();
        assert!(symbols.rows() == self.symbols_in_column() && count.is_multiple_of(self.symbols()), "wrong shape");
        codewords.reshape(symbols.carriers(), self.size(), count / self.symbols() * self.uses());
        vectorised!(simd => match (self.size(), self.uses()) {
            _ if !self.is_threaded() => self.disperse(simd, symbols.cells(), codewords.cells_mut()),
            (2, 2) => self.thread_layers(simd, 2, 2, symbols.cells(), codewords.cells_mut()),
            (size, uses) => self.thread_layers(simd, size, uses, symbols.cells(), codewords.cells_mut()),
        });
    }

    /// The sum of the dispersion matrices, which serves any code.
    #[inline(always)]
    fn disperse<S: Simd>(&self, simd: S, symbols: &[Lanes], codewords: &mut [Lanes]) {
        for (symbols, codeword) in
            symbols.chunks_exact(self.symbols()).zip(codewords.chunks_exact_mut(self.size() * self.uses()))
        {
            codeword.fill(Lanes::default());
            for (unknown, terms) in self.terms().iter().enumerate() {
                let Cx { re, im } = symbols[unknown / 2].load(simd);
                let value = if unknown % 2 == 0 { re } else { im };
                for &(cell, weight) in terms {
                    let sum = codeword[cell].load(simd) + Cx::splat(simd, weight).scale(value);
                    codeword[cell].store(sum);
                }
            }
        }
    }

    #[inline(always)]
    fn thread_layers<S: Simd>(&self, simd: S, size: usize, uses: usize, symbols: &[Lanes], codewords: &mut [Lanes]) {
        for (layers, codeword) in symbols.chunks_exact(size * uses).zip(codewords.chunks_exact_mut(size * uses)) {
            for layer in 0..uses {
                for stream in 0..size {
                    let (slot, factor) = self.thread(layer, stream);
                    let mut sum = Cx::zero(simd);
                    for k in 0..size {
                        let weight = Cx::splat(simd, self.generator(stream, k));
                        sum = weight.mul_add(layers[layer * size + k].load(simd), sum);
                    }
                    if factor != Complex32::ONE {
                        sum = sum * Cx::splat(simd, factor);
                    }
                    codeword[slot * size + stream].store(sum);
                }
            }
        }
    }
}

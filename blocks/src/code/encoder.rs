//! Symbols to codewords.

use num_complex::Complex32;

use super::{Code, Scheme};
use crate::Matrices;
use crate::simd::*;

impl Code {
    /// Encodes `symbols`, one layer a column, into `codewords`, one stream a row. Each stream has unit mean power.
    ///
    /// `adaptive` is encoded as GCMB here, and [`Self::adapt`] finishes it once feedback is at hand.
    ///
    /// # Panics
    /// Unless `symbols` has [`Self::streams`] rows and whole codewords of columns.
    pub fn encode(&self, symbols: &Matrices, codewords: &mut Matrices) {
        assert!(symbols.rows() == self.streams() && symbols.columns().is_multiple_of(self.uses()), "wrong shape");
        codewords.reshape(symbols.carriers(), self.size(), symbols.columns());
        if self.scheme() == Scheme::OneBeam {
            codewords.clear();
            for (column, symbol) in codewords.cells_mut().chunks_exact_mut(self.size()).zip(symbols.cells()) {
                column[0] = *symbol;
            }
            return codewords.scale(self.boost());
        }
        if self.scheme() == Scheme::Alamouti {
            return encode_alamouti(symbols.cells(), codewords.cells_mut());
        }
        vectorised!(simd => match (self.size(), self.uses()) {
            (2, 2) => self.thread_layers(simd, 2, 2, symbols.cells(), codewords.cells_mut()),
            (size, uses) => self.thread_layers(simd, size, uses, symbols.cells(), codewords.cells_mut()),
        });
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

/// The antennas send a and b, and then −b* and a*.
fn encode_alamouti(symbols: &[Lanes], codewords: &mut [Lanes]) {
    vectorised!(simd => {
        for (pair, codeword) in symbols.chunks_exact(2).zip(codewords.chunks_exact_mut(4)) {
            let (a, b) = (pair[0].load(simd), pair[1].load(simd));
            for (cell, value) in codeword.iter_mut().zip([a, b, -b.conj(), a.conj()]) {
                cell.store(value);
            }
        }
    });
}

//! Alamouti's combiner, which is ML ("A simple transmit diversity technique for wireless communications", 1998).
//!
//! With the channel's columns a and b, and the two uses y0 and y1,
//!
//! ```text
//! aᴴ·y0 + y1ᴴ·b = ‖H‖²·s0 + noise        bᴴ·y0 − y1ᴴ·a = ‖H‖²·s1 + noise
//! ```

use crate::Matrices;
use crate::detect::Observation;
use crate::linalg::mmse;
use crate::simd::*;

/// Puts each symbol into the first row of its own column of `streams`, with noise of unit variance, and each group's gain
/// into the first of its two `gains`.
pub(super) fn combine(observation: &Observation, streams: &mut Matrices, gains: &mut [[f32; LANES]]) {
    streams.copy_from(observation.received);
    vectorised!(simd => {
        for group in 0..streams.groups() {
            let cells = observation.channel.group(group);
            let (a, b) = ([cells[0].load(simd), cells[1].load(simd)], [cells[2].load(simd), cells[3].load(simd)]);
            let power = a[0].power() + a[1].power() + b[0].power() + b[1].power();
            let whiten = (power * mmse::floored_noise(simd, cells, observation.noise_variance)).max(1e-37).sqrt().recip();
            (power * whiten).store_array(&mut gains[2 * group]);
            for codeword in streams.group_mut(group).chunks_exact_mut(4) {
                let (mut first, mut second) = (Cx::zero(simd), Cx::zero(simd));
                for row in 0..2 {
                    let (now, next) = (codeword[row].load(simd), codeword[2 + row].load(simd).conj());
                    first = first + a[row].conj() * now + b[row] * next;
                    second = second + b[row].conj() * now - a[row] * next;
                }
                codeword[0].store(first.scale(whiten));
                codeword[2].store(second.scale(whiten));
            }
        }
    });
}

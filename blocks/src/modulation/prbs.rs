//! The test pattern and scrambling sequence, and the errors in it.

use crate::mix_seed;

/// The bits in which two byte strings differ, over their common length.
pub fn count_bit_errors(sent: &[u8], received: &[u8]) -> u64 {
    if sent == received {
        return 0;
    }
    vectorised!(_simd => sent.iter().zip(received).map(|(a, b)| u64::from((a ^ b).count_ones())).sum())
}

/// Fills `bytes` with PRBS-31 (x³¹ + x²⁸ + 1), from a state that `seed` picks.
pub fn fill_prbs(seed: u64, bytes: &mut [u8]) {
    let mut state = mix_seed(seed, 31) as u32 & 0x7fff_ffff | 1;
    for byte in bytes.iter_mut().take(31) {
        *byte = state as u8;
        state = state >> 8 | ((state ^ (state >> 3)) & 0xff) << 23;
    }
    // Squaring the polynomial doubles its lags, so the recurrence also holds for whole bytes, and for runs of them.
    let (mut filled, mut stride) = (31, 1);
    while filled < bytes.len() {
        if filled >= 62 * stride {
            stride *= 2;
        }
        let (known, rest) = bytes.split_at_mut(filled);
        let earlier = known[filled - 31 * stride..].iter().zip(&known[filled - 28 * stride..]);
        for (byte, (far, near)) in rest.iter_mut().zip(earlier) {
            *byte = far ^ near;
        }
        filled += 28 * stride;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_bit_obeys_the_recurrence() {
        let mut bytes = vec![0; 5003];
        super::fill_prbs(9, &mut bytes);
        let bit = |n: usize| bytes[n / 8] >> (n % 8) & 1;
        assert!((31..8 * bytes.len()).all(|n| bit(n) == bit(n - 31) ^ bit(n - 28)));
        let ones: u32 = bytes.iter().map(|byte| byte.count_ones()).sum();
        assert!((19_000..21_000).contains(&ones));
    }
}

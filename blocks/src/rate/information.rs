//! The information that Gray-labelled QAM carries on AWGN, when each label bit is decoded alone.

use std::sync::LazyLock;

use crate::modulation::{Constellation, gray};

/// The table runs from this SNR in steps of a decibel.
pub(super) const LOWEST_DB: f32 = -15.0;
pub(super) const STEPS: usize = 52;
/// The noise is summed over this many points on each side of zero, a quarter of its deviation apart.
const NOISE_POINTS: i32 = 16;

static BITS: LazyLock<[[f32; 4]; STEPS]> = LazyLock::new(|| {
    std::array::from_fn(|step| std::array::from_fn(|qam| integrate(Constellation::ALL[qam], LOWEST_DB + step as f32)))
});

/// Of a symbol of 4-, 16-, 64- and 256-QAM, at an SNR in dB.
#[inline]
pub(super) fn bits(snr_db: f32) -> [f32; 4] {
    let place = (snr_db - LOWEST_DB).max(0.0).min(STEPS as f32 - 1.001);
    let (below, above) = (BITS[place as usize], BITS[place as usize + 1]);
    std::array::from_fn(|qam| below[qam] + (above[qam] - below[qam]) * (place - place as usize as f32))
}

fn integrate(qam: Constellation, snr_db: f32) -> f32 {
    let (axis, deviation) = (qam.axis(), (0.5 / 10f32.powf(snr_db / 10.0)).sqrt());
    let (mut lost, mut weights) = (0.0, 0.0);
    // The upper half of the levels mirrors the lower.
    for (sent, noise) in
        (0..axis.count / 2).flat_map(|sent| (-NOISE_POINTS..=NOISE_POINTS).map(move |k| (sent, k as f32 / 4.0)))
    {
        let (mut all, mut right) = (0.0, [0.0; 4]);
        for level in 0..axis.count {
            let distance = noise + (axis.value(sent) - axis.value(level)) / deviation;
            let likelihood = (-distance * distance / 2.0).max(-60.0).exp();
            all += likelihood;
            (0..axis.bits())
                .filter(|bit| (gray(level) ^ gray(sent)) >> bit & 1 == 0)
                .for_each(|bit| right[bit] += likelihood);
        }
        let weight = (-noise * noise / 2.0).exp();
        lost += weight * right[..axis.bits()].iter().map(|right: &f32| (all / right).log2()).sum::<f32>();
        weights += weight;
    }
    2.0 * (axis.bits() as f32 - lost / weights)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_table_meets_known_limits() {
        // Rate 1/2 on a binary input needs an Eb/N0 of 0.187 dB, and no constellation beats Shannon.
        assert!((super::bits(0.187)[0] - 1.0).abs() < 0.005);
        for (bits, snr_db) in [(4, 6.0), (6, 12.0), (8, 19.0)] {
            let gap = (1.0 + 10f32.powf(snr_db / 10.0)).log2() - super::bits(snr_db)[bits / 2 - 1];
            assert!(
                (0.05..0.6).contains(&gap) && super::bits(50.0)[bits / 2 - 1] > bits as f32 - 0.01,
                "{bits}: {gap}"
            );
        }
    }
}

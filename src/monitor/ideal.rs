//! The BER that ideal feedback and a perfect receiver would have on the channel as it was just measured.

use gcmb_blocks::code::{Code, quantise_ratio};
use gcmb_blocks::detect::{Decoder, Detector, Observation, gcmb_union_bound};
use gcmb_blocks::modulation::{count_bit_errors, fill_prbs};
use gcmb_blocks::{LANES, Matrices, Random};
use statrs::function::erf::erfc;

/// Uses of the channel that are simulated in a round.
const USES: usize = 1 << 15;
const MOST_ROUNDS: usize = 16;
const ENOUGH_ERRORS: u64 = 100;

/// For beams with these `snrs`. It comes from a short simulation, or for the Golden code where errors are rare from the
/// union bound, which is tight there. `None` above two streams, and for an open-loop code of one use, such as spatial
/// multiplexing, which depends on more than the beams.
pub fn ideal_ber(code: &Code, snrs: &[[f32; 2]], seed: u64) -> Option<f64> {
    if snrs.is_empty() || code.size() != 2 || (!code.scheme().is_beamformed() && code.uses() == 1) {
        return None;
    }
    // Each is repeated equally often.
    let carriers = snrs.len() * LANES;
    let channel = Matrices::from_fn(carriers, 2, 2, |k, row, column| {
        (snrs[k / LANES][row].sqrt() * f32::from(row == column)).into()
    });
    let ratio = |k: usize| quantise_ratio(snrs[k / LANES][0].sqrt(), snrs[k / LANES][1].sqrt());
    let is_golden = code.has_union_bound();
    let uses = (USES / carriers).max(1).next_multiple_of(code.uses());
    let (ratios, mut random) = (Vec::from_iter((0..carriers).map(ratio)), Random::new(seed));
    let (mut sent, mut decoded) = (vec![0; code.bits(carriers, uses) / 8], Vec::new());
    let [mut symbols, mut codewords, mut received] = Default::default();
    fill_prbs(seed, &mut sent);
    code.map(&sent, carriers, &mut symbols);
    code.encode(&symbols, &mut codewords);
    code.adapt(&ratios, &mut codewords);
    let (mut decoder, mut errors, mut rounds) = (Decoder::new(Detector::Hybrid), 0, 0);
    while errors < ENOUGH_ERRORS && rounds < if is_golden { 1 } else { MOST_ROUNDS } {
        Matrices::multiply(&channel, &codewords, &mut received);
        random.add_noise(&mut received, 1.0);
        let observation = Observation { channel: &channel, received: &received, noise_variance: 1.0, ratios: &ratios };
        decoder.decode(code, &observation, &mut decoded);
        (errors, rounds) = (errors + count_bit_errors(&sent, &decoded), rounds + 1);
    }
    let simulated = |errors: u64| errors as f64 / (8 * sent.len() * rounds) as f64;
    if errors >= ENOUGH_ERRORS || !is_golden {
        return Some(simulated(errors));
    }
    let pairwise = |a: f64, b: f64| {
        let exponents = snrs.iter().map(|snrs| (a * f64::from(snrs[0]) + b * f64::from(snrs[1])) / 4.0);
        exponents.filter(|&exponent| exponent < 40.0).map(|exponent| erfc(exponent.sqrt()) / 2.0).sum::<f64>()
            / snrs.len() as f64
    };
    // One subcarrier in a deep fade makes the bound loose.
    Some(gcmb_union_bound(code.constellation(), pairwise).min(simulated(errors + 10)))
}

#[cfg(test)]
mod tests {
    use gcmb_blocks::code::Scheme;
    use gcmb_blocks::modulation::Constellation;

    use super::super::view::View;
    use super::*;
    use crate::{Flowgraph, RunOptions};

    #[test]
    fn equal_beams_give_the_ber_of_qpsk_on_awgn() {
        let code = Code::new(Scheme::Gcmb, 2, Constellation::Qam4).unwrap();
        for snr in [2.0, 25.0] {
            let exact = erfc((f64::from(snr) / 2.0).sqrt()) / 2.0;
            assert!((ideal_ber(&code, &[[snr; 2]; 500], 1).unwrap() / exact - 1.0).abs() < 0.06);
        }
    }

    #[test]
    fn a_healthy_link_is_close_to_the_ideal_of_its_own_fades() {
        for (scheme, seed) in [("gcmb", 1), ("gcmb", 2), ("gcmb", 3), ("svd", 4), ("adaptive", 5)] {
            let mut graph = Flowgraph::built_in("loopback").unwrap();
            let options = RunOptions { frames: Some(800), paced: false, seed, ..RunOptions::default() };
            let mut running = graph.set("link.scheme", scheme).start(&options).unwrap();
            running.wait().unwrap();
            let view = View::of_whole_run(&running);
            let ratio = view.ber().unwrap() / view.ideal_ber().unwrap();
            assert!((0.8..2.0).contains(&ratio), "{scheme} {seed}: {ratio}");
        }
    }
}

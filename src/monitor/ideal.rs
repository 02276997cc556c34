//! The BER that GCMB with ideal feedback and a perfect receiver would have on the channel as it was just measured.

use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::detect::{Decoder, Detector, Observation, gcmb_union_bound};
use gcmb_blocks::modulation::{count_bit_errors, fill_prbs, map};
use gcmb_blocks::{Matrices, Random};
use statrs::function::erf::erfc;

use crate::summary::Reading;

const USES: usize = 16;
const ENOUGH_ERRORS: u64 = 100;

/// By a short simulation where errors are common, and by the union bound, which is tight there, where they are rare.
/// `None` above two antennas.
pub fn ideal_ber(reading: &Reading) -> Option<f64> {
    let code = Code::new(Scheme::Gcmb, reading.mode.code.antennas(), reading.mode.code.constellation()).ok()?;
    let snrs: Vec<[f32; 2]> = reading.sounded.recent_snrs.iter().copied().filter(|snrs| snrs[0] > 0.0).collect();
    snrs.first()?;
    let carriers = reading.sounded.recent_snrs.len();
    let channel = Matrices::from_fn(carriers, 2, 2, |k, row, column| {
        (snrs[k % snrs.len()][row].sqrt() * f32::from(row == column)).into()
    });
    let (mut sent, mut decoded) = (vec![0; code.bits(carriers, USES) / 8], Vec::new());
    let [mut symbols, mut codewords, mut received] = Default::default();
    fill_prbs(reading.heard.headers, &mut sent);
    map(code.constellation(), &sent, carriers, 2, &mut symbols);
    code.encode(&symbols, &mut codewords);
    Matrices::multiply(&channel, &codewords, &mut received);
    Random::new(reading.heard.headers).add_noise(&mut received, 1.0);
    Decoder::new(Detector::Hybrid).decode(
        &code,
        &Observation { channel: &channel, received: &received, noise_variance: 1.0, ratios: &[] },
        &mut decoded,
    );
    let errors = count_bit_errors(&sent, &decoded);
    let simulated = |errors: u64| errors as f64 / (8 * sent.len()) as f64;
    if errors >= ENOUGH_ERRORS {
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
    use gcmb_blocks::modulation::Constellation;

    use super::*;

    #[test]
    fn equal_beams_give_the_ber_of_qpsk_on_awgn() {
        let mut reading = Reading::default();
        reading.mode.code = Code::new(Scheme::Gcmb, 2, Constellation::Qam4).unwrap();
        for snr in [2.0, 25.0] {
            reading.sounded.recent_snrs = [[snr; 2]; 512];
            let exact = erfc((f64::from(snr) / 2.0).sqrt()) / 2.0;
            assert!((ideal_ber(&reading).unwrap() / exact - 1.0).abs() < 0.06);
        }
    }
}

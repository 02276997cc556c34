use gcmb_blocks::SimdPath;
use gcmb_blocks::fec::{CodeRate, PacketCodec, Viterbi, convolve};
use gcmb_blocks::modulation::{count_bit_errors, fill_prbs};
use proptest::prelude::*;

use crate::*;

pub fn bpsk(bits: impl Iterator<Item = u8>, snr_db: f32, random: &mut Random) -> Vec<f32> {
    let noise = 10f32.powf(-snr_db / 10.0);
    bits.map(|bit| 4.0 / noise * (1.0 - 2.0 * f32::from(bit) + random.gaussian().re * noise.sqrt())).collect()
}

#[test]
fn the_impulse_response_is_133_and_171() {
    let mut coded = Vec::new();
    convolve(&[1], &mut coded);
    let polynomial = |first: usize| coded[first..14].iter().step_by(2).fold(0, |value, bit| value * 2 + bit);
    assert_eq!((polynomial(0), polynomial(1)), (0o133, 0o171));
}

#[test]
fn viterbi_ber_at_4_db_is_about_2e_5_on_every_path() {
    let (mut random, mut viterbi) = (Random::new(1), Viterbi::default());
    let (mut sent, mut coded, mut decoded, mut other, mut errors) =
        (vec![0; 1500], Vec::new(), Vec::new(), Vec::new(), 0);
    for packet in 0..1000 {
        fill_prbs(packet, &mut sent);
        convolve(&sent, &mut coded);
        let llrs = bpsk(coded.iter().copied(), 4.0 - 3.0103, &mut random);
        viterbi.decode(&llrs, &mut decoded);
        errors += count_bit_errors(&sent, &decoded);
        for path in SimdPath::available().filter(|_| packet < 50) {
            path.with(|| viterbi.decode(&llrs, &mut other)).unwrap();
            assert_eq!(other, decoded);
        }
    }
    let ber = errors as f64 / 12e6;
    println!("BER {ber:.2e}");
    assert!((1.2e-5..2.6e-5).contains(&ber), "{ber}");
}

proptest! {
    #![proptest_config(cases(200))]
    #[test]
    fn packets_survive_noise_and_damage_is_noticed(rate in 0..5usize, planes in 12..600usize, seed: u64) {
        let (rate, bits, mut codec) = (CodeRate::ALL[rate], 16 * planes, PacketCodec::default());
        let (mut payload, mut frame, mut decoded) = (vec![0; PacketCodec::capacity(rate, bits)], Vec::new(), Vec::new());
        fill_prbs(seed, &mut payload);
        codec.encode(rate, seed, &payload, bits, &mut frame);
        prop_assert_eq!(frame.len() * 8, bits);
        let mut receive = |snr_db: f32, decoded: &mut Vec<u8>| {
            let llrs = bpsk((0..bits).map(|n| frame[n / 8] >> (n % 8) & 1), snr_db, &mut Random::new(seed));
            if rate != CodeRate::Uncoded {
                return codec.decode(rate, seed, &llrs, decoded);
            }
            PacketCodec::harden(&llrs, decoded);
            codec.check(seed, decoded)
        };
        prop_assert!(receive([14.0, 4.5, 6.0, 7.0, 8.0][rate as usize], &mut decoded));
        prop_assert_eq!(&decoded, &payload);
        prop_assert!(!receive(-12.0, &mut decoded));
    }
}

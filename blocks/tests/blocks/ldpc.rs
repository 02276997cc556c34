use gcmb_blocks::SimdPath;
use gcmb_blocks::fec::{CodeRate, Columns, LdpcCode, LdpcDecoder, PacketCodec};
use gcmb_blocks::modulation::fill_prbs;
use proptest::prelude::*;

use crate::fec::bpsk;
use crate::*;

const RATES: [CodeRate; 4] =
    [CodeRate::LdpcHalf, CodeRate::LdpcTwoThirds, CodeRate::LdpcThreeQuarters, CodeRate::LdpcFiveSixths];

fn codeword(code: &LdpcCode, random: &mut Random) -> Columns {
    let (size, mut columns) = (code.column_bits(), Columns::default());
    for column in &mut columns[..code.information_bits() / size] {
        *column = (u128::from(random.bits()) << 64 | u128::from(random.bits())) % (1 << size);
    }
    code.encode(&mut columns);
    columns
}

/// How many of so many codewords come out wrong on BPSK and AWGN, and the iterations of the others.
fn errors(code: &LdpcCode, eb_n0_db: f32, count: usize) -> (usize, usize) {
    let (size, information, mut random) = (code.column_bits(), code.information_bits(), Random::new(7));
    let (mut decoder, mut soft, mut decoded, mut totals) = (LdpcDecoder::default(), Vec::new(), [0; 24], (0, 0));
    let snr_db = eb_n0_db + 10.0 * (information as f32 / code.length() as f32).log10();
    for _ in 0..count {
        let sent = codeword(code, &mut random);
        let llrs = bpsk((0..code.length()).map(|k| (sent[k / size] >> (k % size) & 1) as u8), snr_db, &mut random);
        LdpcDecoder::quantise(&llrs, &mut soft);
        totals.1 += decoder.decode(code, &soft, &mut decoded).unwrap_or(0);
        totals.0 += usize::from(decoded[..information / size] != sent[..information / size]);
    }
    totals
}

/// `ldpc.json` holds the standard's base matrices, which are expanded here bit by bit.
#[test]
fn codewords_meet_every_parity_check_of_ieee_802_11n() {
    let tables: serde_json::Value = serde_json::from_str(include_str!("../data/ldpc.json")).unwrap();
    for (length, rate) in LdpcCode::LENGTHS.into_iter().flat_map(|length| RATES.map(|rate| (length, rate))) {
        let (table, code) = (&tables[length.to_string()][&rate.to_string()[5..]], LdpcCode::new(length, rate).unwrap());
        let (size, base) = (table["z"].as_u64().unwrap() as usize, table["base"].as_array().unwrap());
        assert_eq!(code.information_bits(), length - base.len() * size);
        let sent = codeword(code, &mut Random::new(length as u64));
        assert!(sent.iter().all(|&column| column != 0));
        for (row, check) in base.iter().flat_map(|row| (0..size).map(move |check| (row, check))) {
            let bit = |column: usize| Some(sent[column] >> ((check + row[column].as_u64()? as usize) % size) & 1);
            assert_eq!((0..24).filter_map(bit).sum::<u128>() % 2, 0, "{length} {rate}");
        }
    }
    assert!(LdpcCode::new(1000, CodeRate::LdpcHalf).is_err() && LdpcCode::new(648, CodeRate::Half).is_err());
}

#[test]
fn every_path_quantises_as_plain_arithmetic_does() {
    let mut llrs = Vec::from_iter((-1400..1400).map(|step| step as f32 / 70.0));
    llrs.extend([f32::NAN, -f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::MAX, f32::MIN, 1e10, -1e10, -0.0]);
    llrs.rotate_right(5);
    let expected = Vec::from_iter(llrs.iter().map(|llr| (llr * 3.5).clamp(-48.0, 48.0).round_ties_even() as i8));
    for path in SimdPath::available() {
        let mut soft = Vec::new();
        path.with(|| LdpcDecoder::quantise(&llrs, &mut soft)).unwrap();
        assert_eq!(soft, expected, "{path}");
    }
}

#[test]
fn clean_and_damaged_codewords_may_follow_each_other() {
    let (mut decoder, mut random) = (LdpcDecoder::default(), Random::new(3));
    for (length, rate) in LdpcCode::LENGTHS.into_iter().flat_map(|length| RATES.map(|rate| (length, rate))) {
        let code = LdpcCode::new(length, rate).unwrap();
        let (size, used) = (code.column_bits(), code.information_bits() / code.column_bits());
        for is_damaged in [false, true, false] {
            let (sent, mut decoded) = (codeword(code, &mut random), Columns::default());
            let mut soft = Vec::from_iter((0..length).map(|k| 20 - 40 * (sent[k / size] >> (k % size) & 1) as i8));
            soft[5] *= if is_damaged { -1 } else { 1 };
            let iterations = decoder.decode(code, &soft, &mut decoded).unwrap();
            assert_eq!((iterations > 0, &decoded[..used]), (is_damaged, &sent[..used]), "{length} {rate}");
        }
    }
}

/// Sum-product decoding loses one codeword in a hundred at these Eb/N0.
#[test]
fn the_decoder_is_within_a_quarter_of_a_decibel_of_sum_product() {
    for (rate, sum_product_db) in RATES.into_iter().zip([1.42, 2.19, 2.73, 3.49]) {
        let code = LdpcCode::new(1944, rate).unwrap();
        let (above, below) = (errors(code, sum_product_db + 0.25, 3000).0, errors(code, sum_product_db - 0.25, 1000).0);
        assert!(above < 30 && below > 10, "{rate}: {above} of 3000, {below} of 1000");
    }
}

#[test]
#[ignore = "a minute in a release build"]
fn there_is_no_floor_down_to_1e_4() {
    for (rate, sum_product_db) in RATES.into_iter().zip([1.42, 2.19, 2.73, 3.49]) {
        let code = LdpcCode::new(1944, rate).unwrap();
        let shares = [(0.0, 10_000), (0.1, 20_000), (0.25, 50_000), (0.75, 300_000)]
            .map(|(more_db, count)| errors(code, sum_product_db + more_db, count).0 as f64 / count as f64);
        println!("{rate} at 0, 0.1, 0.25 and 0.75 dB over {sum_product_db} dB: {shares:?}");
        assert!(shares[3] < 5e-5);
    }
}

#[test]
fn every_simd_path_decodes_alike_and_stops_early() {
    for (length, rate) in LdpcCode::LENGTHS.into_iter().flat_map(|length| RATES.map(|rate| (length, rate))) {
        let code = LdpcCode::new(length, rate).unwrap();
        let (hard, easy) = (errors(code, 2.0, 20), errors(code, 6.0, 20));
        assert!(easy.0 == 0 && easy.1 <= 20 * 4, "{length} {rate}: {easy:?}");
        for path in SimdPath::available() {
            assert_eq!(path.with(|| errors(code, 2.0, 20)).unwrap(), hard, "{length} {rate} {path}");
        }
    }
}

proptest! {
    #![proptest_config(cases(300))]
    #[test]
    fn any_frame_is_filled_at_its_rate(rate in 0..4usize, planes in 12..1500usize, seed: u64) {
        let (snr_db, rate, bits, mut codec) = ([2.5, 4.5, 5.5, 6.5][rate], RATES[rate], 16 * planes, PacketCodec::default());
        let (mut payload, mut frame, mut decoded) = (vec![0; PacketCodec::capacity(rate, bits)], Vec::new(), Vec::new());
        // Only the CRC and the rounding to bytes are lost.
        prop_assert!(8 * payload.len() + 40 > bits * rate.ratio().0 / rate.ratio().1);
        fill_prbs(seed, &mut payload);
        codec.encode(rate, seed, &payload, bits, &mut frame);
        prop_assert_eq!(frame.len() * 8, bits);
        let llrs = |snr_db| bpsk((0..bits).map(|n| frame[n / 8] >> (n % 8) & 1), snr_db, &mut Random::new(seed));
        prop_assert!(codec.decode(rate, seed, &llrs(snr_db), &mut decoded));
        prop_assert_eq!(&decoded, &payload);
        for rubbish in [llrs(-12.0), vec![f32::NAN; bits], vec![0.0; bits]] {
            prop_assert!(!codec.decode(rate, seed, &rubbish, &mut decoded));
        }
    }
}

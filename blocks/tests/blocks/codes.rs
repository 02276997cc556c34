use gcmb_blocks::code::ErrorCounts;
use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::modulation::{Constellation, count_bit_errors, fill_prbs, map};
use serde_json::Value;

use crate::*;

fn reference() -> Value {
    serde_json::from_str(include_str!("../data/codes.json")).unwrap()
}

fn complex(value: &Value) -> Complex32 {
    Complex32::new(value[0].as_f64().unwrap() as f32, value[1].as_f64().unwrap() as f32)
}

fn perfect(size: usize) -> Code {
    Code::new(Scheme::Pcmb, size, if size.is_multiple_of(3) { Constellation::Hex4 } else { Constellation::Qam4 })
        .unwrap()
}

fn encode(code: &Code, symbols: &Matrices) -> Matrices {
    let mut codewords = Matrices::default();
    code.encode(symbols, &mut codewords);
    codewords
}

#[test]
fn generators_and_codewords_match_the_reference() {
    let reference = reference();
    for size in [2, 3, 4, 6] {
        let (code, entry) = (perfect(size), &reference["perfect"][size.to_string()]);
        let fpmb = Code::new(Scheme::Fpmb, size, Constellation::Qam4).unwrap();
        let codeword =
            encode(&code, &Matrices::from_fn(16, size, size, |_, k, layer| complex(&entry["example"]["x"][layer][k])));
        for (row, column) in (0..size * size).map(|k| (k / size, k % size)) {
            assert!((code.generator(row, column) - complex(&entry["G"][row][column])).norm() < 1e-6);
            assert!((codeword.get(5, row, column) - complex(&entry["example"]["X"][row][column])).norm() < 1e-5);
            let expected = complex(&reference["fpmb"][size.to_string()][row][column]);
            assert!((fpmb.generator(row, column) - expected).norm() < 1e-6);
        }
    }
}

#[test]
fn every_generator_is_unitary() {
    let mut checked = 0;
    for &scheme in Scheme::ALL {
        for (size, constellation) in
            [2, 3, 4, 6].into_iter().flat_map(|s| [(s, Constellation::Qam4), (s, Constellation::Hex4)])
        {
            let Ok(code) = Code::new(scheme, size, constellation) else { continue };
            let generator = DMatrix::from_fn(size, size, |row, column| wide(code.generator(row, column)));
            assert!((generator.adjoint() * generator - DMatrix::identity(size, size)).norm() < 1e-6, "{code:?}");
            checked += 1;
        }
    }
    assert_eq!(checked, 49);
}

#[test]
fn minimum_determinants_are_those_of_the_perfect_codes() {
    let mut random = Random::new(3);
    for (size, minimum) in [(2, 1.0 / 5.0), (3, 1.0 / 49.0), (4, 1.0 / 1125.0), (6, 1.0 / (64.0 * 16807.0))] {
        let unit = if size % 3 == 0 { Complex32::cis(std::f32::consts::TAU / 3.0) } else { Complex32::I };
        // Differences of codewords: lattice points, from very sparse to dense.
        let symbols = Matrices::from_fn(4096, size, size, |carrier, _, _| {
            let present = random.uniform() < (carrier + 1) as f64 / 4096.0;
            let mut integer = || if present { (random.bits() % 3) as f32 - 1.0 } else { 0.0 };
            unit * integer() + integer()
        });
        let codewords = encode(&perfect(size), &symbols);
        let nonzero = (0..4096).filter(|&carrier| matrix(&symbols, carrier).norm() > 0.0);
        let least =
            nonzero.map(|carrier| matrix(&codewords, carrier).determinant().norm_sqr()).fold(f64::MAX, f64::min);
        assert!(least > minimum * 0.999, "{size}: {least}");
        // At 6 antennas the figure is only a lower bound.
        assert!(size == 6 || least < minimum * 1.001, "{size}: {least}");
    }
}

#[test]
fn the_real_rotation_of_six_has_full_diversity() {
    let code = Code::new(Scheme::Pcmb, 6, Constellation::Qam4).unwrap();
    let distance = |n: usize| -> f32 {
        let entry = |row| {
            (0..6)
                .map(|k| {
                    code.generator(row, k).re * ((n / 5usize.pow(k as u32) + 2) % 5) as f32
                        - 2.0 * code.generator(row, k).re
                })
                .sum::<f32>()
        };
        (0..6).map(entry).product::<f32>().abs()
    };
    let least = (1..5usize.pow(6)).map(distance).fold(f32::MAX, f32::min);
    assert!((least / 13f32.powf(-2.5) - 1.0).abs() < 0.02, "{least}");
}

#[test]
fn constellations_have_unit_energy_and_neighbours_differ_in_few_bits() {
    let reference = reference();
    for &constellation in Constellation::ALL {
        let points: Vec<_> = (0..constellation.size()).map(|label| constellation.point(label)).collect();
        assert!((points.iter().map(Complex32::norm_sqr).sum::<f32>() / points.len() as f32 - 1.0).abs() < 1e-5);
        let pairs: Vec<_> = (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
        let spacing = pairs.iter().map(|&(a, b)| (points[a] - points[b]).norm()).fold(f32::MAX, f32::min);
        let near = pairs.iter().filter(|&&(a, b)| (points[a] - points[b]).norm() < 1.01 * spacing);
        let changes = near.clone().map(|(a, b)| (a ^ b).count_ones()).sum::<u32>() as f32 / near.count() as f32;
        assert!(changes <= if constellation.is_hex() { 1.41 } else { 1.0 }, "{constellation}: {changes}");
        if constellation.is_hex() {
            for expected in reference["hex"][points.len().to_string()].as_array().unwrap() {
                assert!(points.iter().any(|point| (point * 2.0 / spacing - complex(expected)).norm() < 1e-4));
            }
        }
    }
}

#[test]
fn the_mapper_reads_bit_planes() {
    for &constellation in Constellation::ALL {
        let bits = constellation.bits();
        let (mut bytes, mut symbols) = (vec![0; 32 * 2 * 3 * bits / 8], Matrices::default());
        fill_prbs(1, &mut bytes);
        map(constellation, &bytes, 32, 2, &mut symbols);
        for index in 0..32 * 6 {
            let (cell, lane) = (index / 16, index % 16);
            let label = (0..bits).fold(0, |label, bit| {
                label * 2 + usize::from(bytes[2 * (cell * bits + bit) + lane / 8] >> (lane % 8) & 1)
            });
            assert!(
                (symbols.get(cell / 6 * 16 + lane, cell % 2, cell % 6 / 2) - constellation.point(label)).norm() < 1e-6
            );
        }
    }
}

#[test]
fn errors_are_counted_by_bit_symbol_and_codeword() {
    let sent = [0; 32];
    let mut received = sent;
    // Lane 0: two bits of one symbol and one of another. Lane 9: one bit.
    (received[0], received[2], received[8], received[31]) = (1, 1, 1, 2);
    let counts = ErrorCounts::between(&Code::default(), &sent, &received);
    assert_eq!(
        (counts.codewords, counts.bits, counts.bits_squared, counts.symbols, counts.symbols_squared),
        (2, 4, 10, 3, 5)
    );
    assert_eq!(count_bit_errors(&sent, &received), 4);
}

#[test]
fn the_adaptive_precoder_keeps_the_power() {
    let code = Code::new(Scheme::Adaptive, 2, Constellation::Qam16).unwrap();
    let ratios: Vec<u8> = (0..64).collect();
    let mut power = [0.0; 64];
    for symbol in 0..4 {
        let mut codewords =
            encode(&code, &Matrices::from_fn(64, 2, 2, |_, row, column| f32::from(row + 2 * column == symbol).into()));
        code.adapt(&ratios, &mut codewords);
        (0..64).for_each(|carrier| power[carrier] += matrix(&codewords, carrier).norm_squared());
    }
    assert!(power.iter().all(|power| (power - 4.0).abs() < 1e-4), "{power:?}");
}

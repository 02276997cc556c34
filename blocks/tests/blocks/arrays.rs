//! Arrays that are not square: their SVD, their reports, their transmit power, and combining their antennas.

use gcmb_blocks::Array;
use gcmb_blocks::beamform::{AngleBits, Precoder, ReportFormat, Svd};
use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::detect::{Combiner, Observation};
use gcmb_blocks::modulation::{Constellation, fill_prbs, map};
use gcmb_blocks::ofdm::{Format, Header, Layout, TRANSMIT_RMS, Transmitter};

use crate::*;

#[test]
fn the_strongest_beams_of_any_array_match_nalgebra() {
    let (mut random, mut svd) = (Random::new(1), Svd::default());
    for (tx, rx) in [(4, 2), (2, 4), (2, 1), (1, 2), (6, 1), (3, 5), (8, 8), (64, 2), (2, 64), (64, 64)] {
        let channel = gaussian(&mut random, 16, rx, tx);
        for is_whole in [false, true].into_iter().filter(|&is_whole| !is_whole || tx <= 6) {
            if is_whole {
                svd.decompose(&channel)
            } else {
                svd.decompose_strongest(&channel, 2)
            }
            for carrier in 0..4 {
                let (h, v) = (matrix(&channel, carrier), matrix(svd.v(), carrier));
                let values = h.singular_values();
                for beam in 0..2 {
                    let expected = values.get(beam).copied().unwrap_or(0.0);
                    assert!((f64::from(svd.singular_value(carrier, beam)) - expected).abs() < 1e-3, "{tx}x{rx} {beam}");
                    if expected > 0.0 {
                        let moved = h.adjoint() * &h * v.column(beam) / Complex64::from(expected * expected);
                        assert!(
                            (moved - v.column(beam)).norm() < 1e-3 && (v.column(beam).norm() - 1.0).abs() < 1e-4,
                            "{tx}x{rx}"
                        );
                    }
                }
            }
        }
    }
}

#[test]
fn a_report_rebuilds_the_first_beams_and_is_as_long_as_in_802_11ac() {
    // The standard's counts of angles, for the rows and columns of V.
    for (tx, streams, angles) in [(1, 2, 0), (3, 2, 6), (4, 2, 10), (4, 3, 12), (6, 2, 18), (8, 2, 26), (8, 4, 44)] {
        let (channel, mut svd, mut report) =
            (gaussian(&mut Random::new(2), 48, streams, tx), Svd::default(), Vec::new());
        svd.decompose_strongest(&channel, streams);
        ReportFormat::new(tx, 48, AngleBits::Finest, 1).unwrap().with_streams(streams).write(
            &svd,
            0.1,
            1,
            2,
            &mut report,
        );
        assert_eq!(report.len(), 13 + streams.min(tx) + 48 * angles);
        let mut precoder = Precoder::for_streams(48, tx, streams);
        precoder.load(&report).unwrap();
        for (carrier, beam) in (0..48).flat_map(|carrier| (0..streams.min(tx)).map(move |beam| (carrier, beam))) {
            let overlap = matrix(precoder.v(), carrier).column(beam).dotc(&matrix(svd.v(), carrier).column(beam));
            assert!((overlap.norm() - 1.0).abs() < 1e-3, "{tx} {streams}: {overlap}");
        }
        assert!(Precoder::new(48, tx.max(2)).load(&report).is_err());
    }
}

#[test]
fn combining_changes_every_codewords_distance_by_the_same() {
    let mut random = Random::new(3);
    for (rx, size) in [(1, 2), (3, 2), (6, 4), (64, 2)] {
        let (mut channel, received) = (gaussian(&mut random, 16, rx, size), gaussian(&mut random, 16, rx, 2));
        // A beam that repeats the first, and one that is silent.
        (0..rx).for_each(|row| channel.set(0, row, 1, channel.get(0, row, 0) * 0.3));
        (0..rx).for_each(|row| channel.set(1, row, 0, Complex32::ZERO));
        let (whole, mut combiner) = (
            Observation { channel: &channel, received: &received, noise_variance: 1.0, ratios: &[] },
            Combiner::default(),
        );
        let square = combiner.combine(&whole);
        assert_eq!([square.channel.rows(), square.received.rows()], [size; 2]);
        let [one, other] = [0; 2].map(|_| gaussian(&mut random, 16, size, 2));
        for k in 0..16 {
            let gap = |seen: &Observation| {
                let distance = |sent: &Matrices| {
                    (matrix(seen.received, k) - matrix(seen.channel, k) * matrix(sent, k)).norm_squared()
                };
                distance(&one) - distance(&other)
            };
            assert!((gap(&whole) - gap(&square)).abs() < 1e-3 * rx as f64, "{rx} {k}");
        }
    }
}

#[test]
fn an_open_loop_shares_one_total_power_among_all_antennas() {
    for (tx, scheme) in (2..=6).map(|tx| (tx, Scheme::Gcmb)).chain([1, 2, 4].map(|tx| (tx, Scheme::OneBeam))) {
        let format = Format::for_array(2, Array { tx, rx: 2 }, Layout::Spatial, 256, 16, 200).unwrap();
        let (code, mut header) = (Code::new(scheme, 2, Constellation::Qam16).unwrap(), Header::default());
        (header.mode.code, header.data_symbols) = (code, format.data_symbols() as u16);
        let (mut bytes, mut samples) = (vec![0; header.frame_bits(format.carriers()) / 8], Vec::new());
        let [mut symbols, mut codewords, mut spread] = Default::default();
        fill_prbs(1, &mut bytes);
        map(Constellation::Qam16, &bytes, format.carriers(), code.streams(), &mut symbols);
        code.encode(&symbols, &mut codewords);
        Precoder::spreading(format.carriers(), tx, 2).apply(&code, &codewords, &mut spread);
        Transmitter::new(&format).modulate(&header, &spread, None, &mut samples);
        let power = |samples: &[Complex32]| samples.iter().map(Complex32::norm_sqr).sum::<f32>() / samples.len() as f32;
        let (each, data) =
            (2.0 * TRANSMIT_RMS.powi(2) / tx as f32, format.frame_samples() - format.data_symbols() * 272);
        for part in [0..544, 544..data, data..format.frame_samples()] {
            let total: f32 = samples.iter().map(|antenna| power(&antenna[part.clone()])).sum();
            assert!((total / each / tx as f32 - 1.0).abs() < 0.03, "{tx} {part:?}");
        }
        assert!(samples.iter().all(|antenna| (power(antenna) / each - 1.0).abs() < 0.05), "{tx}");
    }
}

use gcmb_blocks::SimdPath;
use gcmb_blocks::beamform::Svd;
use gcmb_blocks::code::{Code, Scheme, Scheme::*};
use gcmb_blocks::detect::{Decoder, Detector, Effort, Observation, UseWeights, llrs_with_priors};
use gcmb_blocks::modulation::{Constellation, Constellation::*, count_bit_errors, fill_prbs, map};

use crate::*;

/// One codeword on each subcarrier, with what an exhaustive search needs.
struct Case {
    code: Code,
    channel: Matrices,
    received: Matrices,
    noise_variance: f32,
    ratios: Vec<u8>,
    sent: Vec<u8>,
}

impl Case {
    /// The first subcarriers have a zero channel, rank one, a dead antenna, and equal singular values.
    fn new(
        scheme: Scheme,
        size: usize,
        constellation: Constellation,
        beamformed: bool,
        carriers: usize,
        snr_db: f32,
    ) -> Self {
        let code = Code::new(scheme, size, constellation).unwrap();
        let mut random = Random::new((size * 1000 + constellation.size()) as u64);
        let rayleigh = gaussian(&mut random, carriers, size, size);
        let mut svd = Svd::default();
        svd.decompose(&rayleigh);
        let mut channel = Matrices::from_fn(carriers, size, size, |carrier, row, column| match carrier {
            0 => Complex32::ZERO,
            1 => rayleigh.get(1, row, 0) * rayleigh.get(2, 0, column),
            2 if column == 0 => Complex32::ZERO,
            3 => svd.v().get(3, row, column),
            _ => rayleigh.get(carrier, row, column),
        });
        svd.decompose(&channel);
        if beamformed {
            channel.copy_from(svd.beams());
        }
        let ratios = (0..carriers).map(|carrier| (carrier * 5 % 65) as u8).collect();
        let (mut sent, mut symbols) = (vec![0; code.bits(carriers, code.uses()) / 8], Matrices::default());
        fill_prbs(random.bits(), &mut sent);
        map(constellation, &sent, carriers, code.streams(), &mut symbols);
        let noise_variance = size as f32 / 10f32.powf(snr_db / 10.0);
        let mut case = Self { code, channel, received: Matrices::default(), noise_variance, ratios, sent };
        case.received = case.transmit(&symbols);
        random.add_noise(&mut case.received, noise_variance);
        case
    }

    fn transmit(&self, symbols: &Matrices) -> Matrices {
        let mut codewords = Matrices::default();
        self.code.encode(symbols, &mut codewords);
        self.code.adapt(&self.ratios, &mut codewords);
        product(&self.channel, &codewords)
    }

    fn observation(&self) -> Observation<'_> {
        Observation {
            channel: &self.channel,
            received: &self.received,
            noise_variance: self.noise_variance,
            ratios: &self.ratios,
        }
    }

    fn decode(&self, mut decoder: Decoder) -> (Vec<u8>, Effort) {
        let mut bytes = Vec::new();
        let effort = decoder.decode(&self.code, &self.observation(), &mut bytes);
        (bytes, effort)
    }

    /// The squared distance of each subcarrier's answer.
    fn metrics(&self, bytes: &[u8]) -> Vec<f64> {
        let mut symbols = Matrices::default();
        map(self.code.constellation(), bytes, self.channel.carriers(), self.code.streams(), &mut symbols);
        let clean = self.transmit(&symbols);
        (0..clean.carriers()).map(|k| (matrix(&self.received, k) - matrix(&clean, k)).norm_squared()).collect()
    }

    /// For each subcarrier, symbol and label, the least squared distance of any codeword with it. Symbols are searched
    /// `together` at a time, which is exhaustive if the runs' responses are orthogonal; that is checked.
    fn exhaustive(&self, together: usize) -> Vec<Vec<Vec<f64>>> {
        let (carriers, rows, constellation) = (self.channel.carriers(), self.code.streams(), self.code.constellation());
        let unit = |symbol| {
            Matrices::from_fn(carriers, rows, self.code.uses(), |_, r, c| f32::from(c * rows + r == symbol).into())
        };
        let responses: Vec<_> = (0..rows * self.code.uses()).map(|symbol| self.transmit(&unit(symbol))).collect();
        let points: Vec<_> = (0..constellation.size()).map(|label| wide(constellation.point(label))).collect();
        let on_carrier = |carrier| {
            let (y, columns) =
                (matrix(&self.received, carrier), responses.iter().map(|r| matrix(r, carrier)).collect::<Vec<_>>());
            for (a, b) in (0..columns.len()).flat_map(|a| (0..a / together * together).map(move |b| (a, b))) {
                assert!(columns[a].dotc(&columns[b]).norm() < 1e-4);
            }
            let mut least = vec![vec![f64::MAX; points.len()]; columns.len()];
            let runs = columns.chunks(together).zip(least.chunks_mut(together));
            let excess: Vec<_> =
                runs.map(|(columns, least)| search(y.as_slice(), columns, &points, least) - y.norm_squared()).collect();
            for (symbol, least) in least.iter_mut().enumerate() {
                least.iter_mut().for_each(|metric| *metric += excess.iter().sum::<f64>() - excess[symbol / together]);
            }
            least
        };
        (0..carriers).map(on_carrier).collect()
    }

    /// The information that a bit's LLR carries, if it is taken at its word.
    fn information(&self, detector: Detector) -> f64 {
        let mut llrs = Vec::new();
        Decoder::new(detector).decode_soft(&self.code, &self.observation(), &mut llrs);
        let against =
            |k: usize| f64::from(llrs[k].clamp(-13.0, 13.0)) * (f64::from(self.sent[k / 8] >> (k % 8) & 1) * 2.0 - 1.0);
        1.0 - (0..llrs.len()).map(|k| (1.0 + against(k).exp()).log2()).sum::<f64>() / llrs.len() as f64
    }

    fn assert_ml(&self, together: usize, detectors: &[Detector]) {
        let best = self.exhaustive(together);
        for (path, &detector) in SimdPath::available().flat_map(|path| detectors.iter().map(move |d| (path, d))) {
            let (bytes, effort) = path.with(|| self.decode(Decoder::new(detector).with_node_budget(1 << 30))).unwrap();
            assert_eq!((effort.codewords, effort.over_budget), (best.len() as u64, 0));
            assert_ne!(bytes, self.sent, "the case is too easy");
            for (carrier, (metric, best)) in self.metrics(&bytes).into_iter().zip(&best).enumerate() {
                let best = best[0].iter().copied().fold(f64::MAX, f64::min);
                assert!(
                    (metric - best).abs() < 1e-4 * (1.0 + best),
                    "{:?} {detector} {path} {carrier}: {metric} {best}",
                    self.code
                );
            }
        }
    }

    fn assert_max_log(&self, together: usize, detector: Detector, limit: f64) {
        let (bits, best) = (self.code.constellation().bits(), self.exhaustive(together));
        for path in SimdPath::available() {
            let mut llrs = Vec::new();
            path.with(|| {
                Decoder::new(detector).with_node_budget(1 << 30).decode_soft(&self.code, &self.observation(), &mut llrs)
            })
            .unwrap();
            for (index, &llr) in llrs.iter().enumerate() {
                let (plane, symbols) = (index / 16, best[0].len());
                let least = &best[plane / bits / symbols * 16 + index % 16][plane / bits % symbols];
                let with = |value| {
                    (0..least.len())
                        .filter(|label| label >> (bits - 1 - plane % bits) & 1 == value)
                        .map(|label| least[label])
                        .fold(f64::MAX, f64::min)
                };
                let expected = ((with(1) - with(0)) / f64::from(self.noise_variance)).clamp(-limit, limit);
                assert!(
                    (f64::from(llr) - expected).abs() < 0.01 + 1e-3 * expected.abs(),
                    "{:?} {path} {index}: {llr} {expected}",
                    self.code
                );
            }
        }
    }
}

fn search(residual: &[Complex64], columns: &[DMatrix<Complex64>], points: &[Complex64], least: &mut [Vec<f64>]) -> f64 {
    let (here, deeper) = least.split_first_mut().unwrap();
    let (mut best, mut rest) = (f64::MAX, residual.to_vec());
    for (label, point) in points.iter().enumerate() {
        rest.iter_mut()
            .zip(residual)
            .zip(columns[0].as_slice())
            .for_each(|((rest, y), response)| *rest = y - response * point);
        let metric = if deeper.is_empty() {
            rest.iter().map(Complex64::norm_sqr).sum()
        } else {
            search(&rest, &columns[1..], points, deeper)
        };
        (here[label], best) = (here[label].min(metric), best.min(metric));
    }
    best
}

const QAMS: [(Constellation, f32); 4] = [(Qam4, 5.0), (Qam16, 12.0), (Qam64, 19.0), (Qam256, 25.0)];

#[test]
fn gcmb_is_exact_ml_with_every_detector() {
    for (constellation, snr_db) in QAMS {
        for scheme in [Gcmb, Adaptive, Svd, Fpmb] {
            Case::new(scheme, 2, constellation, true, 96, snr_db).assert_ml(2, Detector::ALL);
        }
        Case::new(OneBeam, 2, constellation, false, 96, snr_db - 6.0).assert_ml(1, &[Detector::Hybrid]);
    }
}

#[test]
fn full_ml_is_exact_without_feedback() {
    for ((constellation, snr_db), carriers) in QAMS.into_iter().zip([512, 256, 16]) {
        Case::new(Gc, 2, constellation, false, carriers, snr_db).assert_ml(4, &[Detector::Hybrid, Detector::Full]);
    }
    Case::new(Adaptive, 2, Qam16, false, 64, 12.0).assert_ml(4, &[Detector::Full]);
    Case::new(Fpmb, 2, Qam256, false, 64, 25.0).assert_ml(2, &[Detector::Full]);
    Case::new(Fpmb, 4, Qam16, false, 32, 12.0).assert_ml(4, &[Detector::Full]);
    Case::new(Pc, 3, Hex4, false, 32, 3.0).assert_ml(9, &[Detector::Hybrid]);
}

/// 256⁴ codewords are too many to try. The search by groups, itself held to exhaustive search, is the second opinion.
#[test]
fn full_ml_at_256_qam_equals_the_search_by_groups() {
    let case = Case::new(Gc, 2, Qam256, false, 256, 30.0);
    let mut llrs = Vec::new();
    Decoder::new(Detector::Full).decode_soft(&case.code, &case.observation(), &mut llrs);
    let mut signs = Vec::new();
    gcmb_blocks::fec::PacketCodec::harden(&llrs, &mut signs);
    for path in SimdPath::available() {
        let metrics = case.metrics(&path.with(|| case.decode(Decoder::new(Detector::Full))).unwrap().0);
        for (carrier, (metric, other)) in metrics.into_iter().zip(case.metrics(&signs)).enumerate() {
            // On the singular channels many codewords tie, so the signs of the LLRs need not make up one of them.
            assert!(metric < other + 1e-5 && (carrier < 3 || metric > other - 1e-5), "{carrier}: {metric} {other}");
        }
    }
}

#[test]
fn larger_beamformed_codes_are_exact_ml() {
    let cases = [
        (3, Hex4, 3.0),
        (3, Hex16, 10.0),
        (3, Hex64, 17.0),
        (3, Qam16, 10.0),
        (4, Qam4, 3.0),
        (4, Qam16, 11.0),
        (6, Hex4, 3.0),
        (6, Qam4, 3.0),
    ];
    for (size, constellation, snr_db) in cases {
        for scheme in [Pcmb, Fpmb] {
            Case::new(scheme, size, constellation, true, 32, snr_db)
                .assert_ml(size, &[Detector::Hybrid, Detector::Fast]);
        }
    }
    // The regularised search of a whole codeword, with symbols of unequal energy.
    for constellation in [Hex16, Qam16] {
        let mut case = Case::new(Pcmb, 3, constellation, true, 32, 12.0);
        // Through a singular channel billions of codewords tie, which no budget covers.
        for (carrier, k) in (0..3).flat_map(|carrier| (0..9).map(move |k| (carrier, k))) {
            case.channel.set(carrier, k / 3, k % 3, case.channel.get(3, k / 3, k % 3));
        }
        case.assert_ml(3, &[Detector::Full]);
    }
}

#[test]
fn llrs_equal_brute_force_max_log() {
    for (constellation, snr_db) in QAMS {
        for scheme in [Gcmb, Adaptive, Svd] {
            Case::new(scheme, 2, constellation, true, 32, snr_db).assert_max_log(2, Detector::Hybrid, f64::MAX);
        }
        Case::new(OneBeam, 4, constellation, false, 32, snr_db).assert_max_log(1, Detector::Hybrid, f64::MAX);
    }
    Case::new(Gc, 2, Qam16, false, 32, 12.0).assert_max_log(4, Detector::Full, 16.0);
    Case::new(Gc, 2, Qam4, false, 32, 5.0).assert_max_log(4, Detector::Hybrid, f64::MAX);
    Case::new(Fpmb, 2, Qam64, true, 32, 19.0).assert_max_log(2, Detector::Hybrid, f64::MAX);
    Case::new(Fpmb, 2, Qam16, false, 32, 12.0).assert_max_log(2, Detector::Hybrid, f64::MAX);
    Case::new(Svd, 2, Qam16, false, 32, 12.0).assert_max_log(2, Detector::Full, f64::MAX);
    Case::new(Pcmb, 3, Hex16, true, 32, 12.0).assert_max_log(3, Detector::Hybrid, 16.0);
    Case::new(Pcmb, 3, Qam16, true, 32, 12.0).assert_max_log(3, Detector::Hybrid, f64::MAX);
}

#[test]
fn the_list_detector_is_within_half_a_decibel_of_full_ml() {
    for (constellation, snr_db) in [(Qam16, 16.0), (Qam64, 23.0)] {
        // The same channels, symbols and noise, but for its level.
        let information =
            |detector, snr_db| Case::new(Gcmb, 2, constellation, false, 1600, snr_db).information(detector);
        let (listed, exact) = (information(Detector::Hybrid, snr_db), information(Detector::Full, snr_db - 0.5));
        assert!(
            listed > exact && listed > information(Detector::Fast, snr_db + 3.0),
            "{constellation}: {listed} {exact}"
        );
    }
}

#[test]
fn bounded_soft_output_above_2x2_is_close_to_full_ml() {
    for (size, constellation, snr_db) in [(3, Qam16, 15.0), (4, Qam4, 7.0)] {
        let information = |beamformed, detector, snr_db| {
            Case::new(Pcmb, size, constellation, beamformed, 160, snr_db).information(detector)
        };
        for (beamformed, loss_db) in [(true, 0.3), (false, 2.0)] {
            let (bounded, exact) = (
                information(beamformed, Detector::Hybrid, snr_db),
                information(beamformed, Detector::Full, snr_db - loss_db),
            );
            assert!(bounded > exact, "{size} {beamformed}: {bounded} {exact}");
        }
    }
}

#[test]
fn hard_decisions_above_2x2_are_as_good_as_a_bounded_sphere_search() {
    for (size, snr_db, error) in [(3, 19.0, 10.0), (4, 18.0, 10.0), (4, 20.0, 0.3), (4, 19.0, 0.03), (4, 19.0, 0.01)] {
        // The beams are those of a channel that is wrong by so much.
        let mut case = Case::new(Pcmb, size, Qam16, false, 3200, snr_db);
        let (mut random, mut stale, mut svd) = (Random::new(2), case.channel.clone(), Svd::default());
        random.add_noise(&mut stale, error * error);
        svd.decompose(&stale);
        case.channel = product(&case.channel, svd.v());
        let mut symbols = Matrices::default();
        map(Qam16, &case.sent, 3200, size, &mut symbols);
        case.received = case.transmit(&symbols);
        random.add_noise(&mut case.received, case.noise_variance);

        let decoders = [Decoder::new(Detector::Hybrid), Decoder::new(Detector::Hybrid).with_node_budget(2000)];
        let [ours, sphere] = decoders.map(|decoder| count_bit_errors(&case.sent, &case.decode(decoder).0));
        assert!(sphere > 300 && 10 * ours < 12 * sphere, "{size} {error}: {ours} {sphere}");
    }
}

#[test]
fn llrs_with_priors_equal_the_sum_over_all_layers_and_leaking_beams_keep_theirs() {
    for (scheme, constellation, snr_db) in [(Gcmb, Qam4, 5.0), (Gcmb, Qam16, 12.0), (Adaptive, Qam64, 18.0)] {
        let (case, bits) = (Case::new(scheme, 2, constellation, true, 16, snr_db), constellation.bits());
        let mut random = Random::new(1);
        let priors: Vec<f32> = (0..64 * bits).map(|_| 3.0 * random.gaussian().re).collect();
        let mut sums = vec![[0.0; 2]; priors.len()];
        for (layer, labels) in (0..2 << (2 * bits)).map(|k: usize| (k >> (2 * bits), k % (1 << (2 * bits)))) {
            let point = |row: usize| constellation.point(labels >> (bits * (1 - row)));
            let clean =
                case.transmit(&Matrices::from_fn(16, 2, 2, |_, row, column| point(row) * f32::from(column == layer)));
            for carrier in 3..16 {
                let bit = |k: usize| (16 * (2 * bits * layer + k) + carrier, labels >> (2 * bits - 1 - k) & 1);
                // The other layer is orthogonal, so it scales all terms alike.
                let distance = (matrix(&case.received, carrier) - matrix(&clean, carrier)).norm_squared();
                let cost: f32 = (0..2 * bits).map(bit).map(|(place, value)| priors[place] * value as f32).sum();
                let likelihood = (-distance / f64::from(case.noise_variance) - f64::from(cost)).exp();
                (0..2 * bits).map(bit).for_each(|(place, value)| sums[place][value] += likelihood);
            }
        }
        for path in SimdPath::available() {
            let mut llrs = vec![7.0; priors.len()];
            path.with(|| llrs_with_priors(&case.code, &case.observation(), &priors, &mut llrs)).unwrap();
            for place in (0..llrs.len()).filter(|place| place % 16 >= 3) {
                let expected = ((sums[place][0] / sums[place][1]).ln() as f32 - priors[place]).clamp(-30.0, 30.0);
                assert!((llrs[place].clamp(-30.0, 30.0) - expected).abs() < 0.07, "{constellation} {path} {place}");
            }
            assert_eq!([llrs[0], llrs[2]], [7.0; 2]);
        }
    }
}

#[test]
fn a_constellation_for_each_beam_decodes_through_any_channel() {
    for &pair in Constellation::WITH_PAIRS.iter().filter(|constellation| constellation.is_pair()) {
        assert!(Code::new(Gcmb, 2, pair).is_err());
        for (beamformed, path) in SimdPath::available().flat_map(|path| [(true, path), (false, path)]) {
            let case = Case::new(Svd, 2, pair, beamformed, 64, 55.0);
            let (mut llrs, mut signs) = (Vec::new(), Vec::new());
            path.with(|| Decoder::default().decode_soft(&case.code, &case.observation(), &mut llrs)).unwrap();
            gcmb_blocks::fec::PacketCodec::harden(&llrs, &mut signs);
            // The first group has the singular channels.
            let (bytes, first) = (path.with(|| case.decode(Decoder::default())).unwrap().0, case.sent.len() / 4);
            assert_eq!((&bytes[first..], &signs[first..]), (&case.sent[first..], &case.sent[first..]), "{pair} {path}");
        }
    }
}

#[test]
fn a_search_that_runs_out_of_nodes_is_counted() {
    for case in [Case::new(Gc, 2, Qam256, false, 64, 15.0), Case::new(Pc, 4, Qam16, false, 16, 10.0)] {
        let effort = case.decode(Decoder::new(Detector::Full).with_node_budget(1000)).1;
        assert!(effort.over_budget > 0 && effort.worst_nodes < 10_000, "{effort:?}");
    }
}

#[test]
fn nan_stays_on_its_own_subcarrier() {
    for (scheme, size) in [(Gcmb, 2), (Fpmb, 2), (Pcmb, 4), (OneBeam, 2)] {
        for &detector in Detector::ALL {
            let mut case = Case::new(scheme, size, Qam16, true, 32, 60.0);
            case.channel.set(4, 0, 0, f32::NAN.into());
            case.received.set(5, 0, 0, f32::INFINITY.into());
            let (bytes, half) = (case.decode(Decoder::new(detector)).0, case.sent.len() / 2);
            assert_eq!(bytes[half..], case.sent[half..]);
            assert!((1..half).step_by(2).all(|upper_lanes| bytes[upper_lanes] == case.sent[upper_lanes]));
            Decoder::new(detector).decode_soft(&case.code, &case.observation(), &mut Vec::new());
        }
    }
}

#[test]
fn uses_that_differ_in_noise_are_decoded_as_exhaustive_search_does() {
    let (mut random, factors) = (Random::new(9), [0.1, 1.3, 1.0, 1.0, 1.2, 0.3]);
    for (scheme, size, constellation) in
        [(Scheme::Gcmb, 2, Constellation::Qam4), (Scheme::Pcmb, 3, Constellation::Qam4)]
    {
        let (code, carriers) = (Code::new(scheme, size, constellation).unwrap(), if size == 2 { 48 } else { 16 });
        let (channel, received) =
            (gaussian(&mut random, carriers, size, size), gaussian(&mut random, carriers, size, size));
        let observation = Observation { channel: &channel, received: &received, noise_variance: 0.1, ratios: &[] };
        let distances = |codewords: &Matrices| -> Vec<f32> {
            let heard = product(&channel, codewords);
            let distance = |carrier: usize, entry: usize| {
                let (row, column) = (entry % size, entry / size);
                ((heard.get(carrier, row, column) - received.get(carrier, row, column))
                    * factors[carrier / 16 * size + column])
                    .norm_sqr()
            };
            (0..carriers).map(|carrier| (0..size * size).map(|entry| distance(carrier, entry)).sum()).collect()
        };
        let (mut bytes, mut symbols, mut codewords) = (Vec::new(), Matrices::default(), Matrices::default());
        Decoder::new(Detector::Full).decode_uneven(&code, &observation, UseWeights(&factors), &mut bytes);
        map(constellation, &bytes, carriers, size, &mut symbols);
        code.encode(&symbols, &mut codewords);
        let (decided, mut least) = (distances(&codewords), vec![f32::INFINITY; carriers]);
        for labels in 0..1 << (2 * size * size) {
            let points: Vec<_> = (0..size * size).map(|k| constellation.point(labels >> (2 * k))).collect();
            code.encode(
                &Matrices::from_fn(carriers, size, size, |_, row, column| points[column * size + row]),
                &mut codewords,
            );
            least.iter_mut().zip(distances(&codewords)).for_each(|(least, distance)| *least = least.min(distance));
        }
        assert!(decided.iter().zip(&least).all(|(decided, least)| *decided < least * 1.0001), "{code:?}");
    }
}

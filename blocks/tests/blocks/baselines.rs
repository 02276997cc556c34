//! Alamouti's code, spatial multiplexing, the linear detectors and a user's precoder, against searches and nalgebra.

use gcmb_blocks::code::{Code, CustomPrecoder, Scheme, Scheme::*};
use gcmb_blocks::detect::{Decoder, Detector, Observation, Output, Plan};
use gcmb_blocks::modulation::{Constellation, Constellation::*, fill_prbs, map};

use crate::*;

const CARRIERS: usize = 32;

fn precoder(entries: &[(f64, f64)]) -> Result<CustomPrecoder, gcmb_blocks::Error> {
    CustomPrecoder::new(&entries.iter().map(|&(re, im)| Complex64::new(re, im)).collect::<Vec<_>>())
}

fn real(entries: &[f64]) -> CustomPrecoder {
    precoder(&entries.iter().map(|&re| (re, 0.0)).collect::<Vec<_>>()).unwrap()
}

fn custom(precoder: CustomPrecoder, constellation: Constellation) -> Code {
    Code::new(Custom, precoder.size(), constellation).unwrap().with_precoder(Some(precoder))
}

/// One codeword on each subcarrier.
struct Case {
    code: Code,
    channel: Matrices,
    received: Matrices,
    ratios: Vec<u8>,
}

const NOISE: f32 = 0.15;

impl Case {
    fn new(code: Code, rx: usize, is_beamformed: bool) -> Self {
        let (mut random, mut svd) = (Random::new(7), gcmb_blocks::beamform::Svd::default());
        let mut channel = gaussian(&mut random, CARRIERS, rx, code.size());
        if is_beamformed {
            svd.decompose(&channel);
            channel.copy_from(svd.beams());
        }
        let (mut sent, mut symbols) = (vec![0; code.bits(CARRIERS, code.uses()) / 8], Matrices::default());
        fill_prbs(1, &mut sent);
        map(code.constellation(), &sent, CARRIERS, code.streams(), &mut symbols);
        let mut case = Self {
            code,
            channel,
            received: Matrices::default(),
            ratios: (0..CARRIERS as u8).map(|k| 64 - k).collect(),
        };
        case.received = case.transmit(&symbols);
        random.add_noise(&mut case.received, NOISE);
        case
    }

    fn transmit(&self, symbols: &Matrices) -> Matrices {
        let mut codewords = Matrices::default();
        self.code.encode(symbols, &mut codewords);
        self.code.adapt(&self.ratios, &mut codewords);
        product(&self.channel, &codewords)
    }

    fn symbols(&self) -> usize {
        self.code.streams() * self.code.uses()
    }

    fn alone(&self, symbol: impl Fn(usize) -> Complex32) -> Matrices {
        let rows = self.code.streams();
        self.transmit(&Matrices::from_fn(CARRIERS, rows, self.code.uses(), |_, row, column| {
            symbol(column * rows + row)
        }))
    }

    fn constellation(&self, symbol: usize) -> Constellation {
        self.code.constellation().on_beams()[symbol.min(1)]
    }

    /// Checks the bits and the LLRs against `metrics(carrier)`, which are by symbol and label, and over N0.
    fn assert_max_log(&self, detector: Detector, limit: f64, metrics: impl Fn(usize) -> Vec<Vec<f64>>) {
        let observation = Observation {
            channel: &self.channel,
            received: &self.received,
            noise_variance: NOISE,
            ratios: &self.ratios,
        };
        let (mut decoder, mut bytes, mut llrs) = (Decoder::new(detector), Vec::new(), Vec::new());
        decoder.decode(&self.code, &observation, &mut bytes);
        decoder.decode_soft(&self.code, &observation, &mut llrs);
        for carrier in 0..CARRIERS {
            let mut place = carrier / 16 * self.code.bits(16, self.code.uses()) + carrier % 16;
            for (metrics, bit) in metrics(carrier)
                .iter()
                .flat_map(|metrics| (0..metrics.len().ilog2()).rev().map(move |bit| (metrics, bit)))
            {
                let with = |value| {
                    (0..metrics.len())
                        .filter(|label| label >> bit & 1 == value)
                        .map(|label| metrics[label])
                        .fold(f64::MAX, f64::min)
                };
                let (expected, llr) = ((with(1) - with(0)).clamp(-limit, limit), f64::from(llrs[place]));
                assert!(
                    (llr - expected).abs() < 0.02 + 0.01 * expected.abs(),
                    "{:?} {detector} {carrier}: {llr} {expected}",
                    self.code
                );
                assert!(
                    expected.abs() < 0.02 || (bytes[place / 8] >> (place % 8) & 1 == 1) == (expected < 0.0),
                    "{:?} {detector}",
                    self.code
                );
                place += 16;
            }
        }
    }

    fn assert_ml(&self, detector: Detector, limit: f64) {
        let (points, symbols) = (self.code.constellation().size(), self.symbols());
        let label = |codeword: usize, symbol: usize| codeword / points.pow(symbol as u32) % points;
        let clean = |codeword: usize| self.alone(|symbol| self.constellation(symbol).point(label(codeword, symbol)));
        let all: Vec<Matrices> = (0..points.pow(symbols as u32)).map(clean).collect();
        self.assert_max_log(detector, limit, |carrier| {
            let mut least = vec![vec![f64::MAX; points]; symbols];
            for (codeword, clean) in all.iter().enumerate() {
                let metric =
                    (matrix(&self.received, carrier) - matrix(clean, carrier)).norm_squared() / f64::from(NOISE);
                for (symbol, least) in least.iter_mut().enumerate() {
                    least[label(codeword, symbol)] = least[label(codeword, symbol)].min(metric);
                }
            }
            least
        });
    }

    /// By the textbook's filter for the whole codeword, and the power of what else it lets through.
    fn assert_linear(&self, detector: Detector) {
        let responses: Vec<Matrices> =
            (0..self.symbols()).map(|one| self.alone(|symbol| f32::from(symbol == one).into())).collect();
        self.assert_max_log(detector, f64::MAX, |carrier| {
            let (y, count, noise) = (matrix(&self.received, carrier), responses.len(), f64::from(NOISE));
            let a = DMatrix::from_fn(y.len(), count, |row, symbol| matrix(&responses[symbol], carrier)[row]);
            let loading =
                DMatrix::identity(count, count) * Complex64::from(if detector == Detector::Mmse { noise } else { 0.0 });
            let filter = (a.adjoint() * &a + loading).try_inverse().unwrap() * a.adjoint();
            let (estimates, shares) = (&filter * DMatrix::from_column_slice(y.len(), 1, y.as_slice()), &filter * &a);
            let of_symbol = |k: usize| {
                let variance =
                    shares.row(k).norm_squared() - shares[(k, k)].norm_sqr() + noise * filter.row(k).norm_squared();
                let metric = |label| {
                    (estimates[k] - shares[(k, k)] * wide(self.constellation(k).point(label))).norm_sqr() / variance
                };
                (0..self.constellation(k).size()).map(metric).collect()
            };
            (0..count).map(of_symbol).collect()
        });
    }
}

#[test]
fn alamouti_and_spatial_multiplexing_are_ml_on_any_receive_antennas() {
    let code = |scheme: Scheme, size, constellation| Code::new(scheme, size, constellation).unwrap();
    for rx in [1, 2, 5] {
        Detector::WITH_LINEAR
            .iter()
            .for_each(|&detector| Case::new(code(Alamouti, 2, Qam16), rx, false).assert_ml(detector, f64::MAX));
        Case::new(code(OneBeam, 2, Qam64), rx, true).assert_ml(Detector::Hybrid, f64::MAX);
    }
    for rx in [2, 4] {
        Case::new(code(Sm, 2, Qam16), rx, false).assert_ml(Detector::Hybrid, f64::MAX);
        Case::new(code(Gcmb, 2, Qam4), rx, true).assert_ml(Detector::Hybrid, f64::MAX);
        Case::new(code(Sm, 3, Qam4), rx + 1, false).assert_ml(Detector::Full, 16.0);
    }
}

#[test]
fn the_linear_detectors_are_the_textbook_filters_for_every_scheme() {
    let skewed = precoder(&[(1.0, 0.2), (0.4, -0.5), (-0.3, 0.0), (0.6, 0.1)]).unwrap();
    let named = [
        (Sm, 2, Qam16),
        (Sm, 4, Qam4),
        (Gcmb, 2, Qam64),
        (Gc, 2, Qam4),
        (Adaptive, 2, Qam16),
        (Fpmb, 3, Hex16),
        (Pcmb, 4, Qam16),
        (Pc, 3, Hex4),
        (Svd, 2, Qam64And4),
    ];
    for code in named
        .map(|(scheme, size, points)| Code::new(scheme, size, points).unwrap())
        .into_iter()
        .chain([custom(skewed, Qam16)])
    {
        for (detector, more) in [(Detector::Zf, 0), (Detector::Zf, 2), (Detector::Mmse, 0), (Detector::Mmse, 1)] {
            Case::new(code, code.size() + more, false).assert_linear(detector);
        }
    }
}

#[test]
fn a_users_precoder_is_decoded_by_ml_and_in_root_m_if_its_rows_are_real() {
    let phased = precoder(&[(0.0, 2.0), (0.0, 1.0), (-0.3, 0.3), (0.5, -0.5)]).unwrap();
    for (precoder, is_real) in [
        (real(&[2.0, 1.0, -1.0, 2.0]), true),
        (phased, true),
        (precoder(&[(1.0, 0.0), (0.6, 0.7), (0.5, 0.0), (-0.2, -0.9)]).unwrap(), false),
    ] {
        let code = custom(precoder, Qam16);
        assert_eq!(
            Plan::new(&code, Detector::Hybrid, Output::Bits).algorithm.name().starts_with("golden-layers"),
            is_real
        );
        Detector::ALL.iter().for_each(|&detector| Case::new(code, 3, true).assert_ml(detector, f64::MAX));
        Case::new(code, 2, false).assert_ml(Detector::Full, f64::MAX);
        let case = Case::new(custom(precoder, Qam256), 2, true);
        let observation =
            Observation { channel: &case.channel, received: &case.received, noise_variance: NOISE, ratios: &[] };
        let nodes = Decoder::new(Detector::Hybrid).decode(&case.code, &observation, &mut Vec::new()).worst_nodes;
        assert_eq!(nodes == 2 * 16, is_real, "{nodes}");
    }
    let skewed = custom(real(&[1.0, 0.7, 0.2, -0.4, 1.0, 0.3, 0.5, -0.1, 0.9]), Qam4);
    Case::new(skewed, 3, true).assert_ml(Detector::Hybrid, 16.0);
    Case::new(skewed, 4, false).assert_ml(Detector::Full, 16.0);
}

#[test]
fn a_precoder_gets_unit_power_and_its_product_distance_from_the_literature() {
    let golden = (1.0 + 5f64.sqrt()) / 2.0;
    let rotation = real(&[1e30, 1e30 * golden, -1e30 * golden, 1e30]);
    assert!((rotation.entry(0, 0).re - 0.525_731).abs() < 1e-6);
    let of_code = |scheme: Scheme, size: usize| {
        let code = Code::new(scheme, size, Qam4).unwrap();
        CustomPrecoder::new(&(0..size * size).map(|k| wide(code.generator(k / size, k % size))).collect::<Vec<_>>())
            .unwrap()
    };
    // A rotation from a number field has 1/√discriminant, and a unitary Vandermonde matrix S^(−S/2).
    for (precoder, constellation, distance) in [
        (rotation, Qam256, 5f64.powf(-0.5)),
        (of_code(Pcmb, 3), Qam16, 1.0 / 7.0),
        (of_code(Pcmb, 4), Qam64, 1125f64.powf(-0.5)),
        (of_code(Fpmb, 2), Qam64, 0.5),
        (of_code(Fpmb, 4), Qam4, 1.0 / 16.0),
    ] {
        let found = precoder.diversity(constellation);
        assert!(
            (found.product_distance / distance - 1.0).abs() < 2e-3
                && found.is_full
                && found.constellation == constellation,
            "{found:?}"
        );
    }
    assert_eq!(of_code(Fpmb, 4).diversity(Qam256).constellation, Qam4);
    for (entries, constellation, is_full) in [
        ([1.0, 0.0, 0.0, 1.0], Qam4, false),
        ([2.0, 1.0, -1.0, 2.0], Qam16, false),
        ([1.0, golden, 0.0, 1.0], Qam16, true),
    ] {
        let found = real(&entries).diversity(constellation);
        assert_eq!((found.product_distance, found.is_full), (0.0, is_full));
    }
    assert!(real(&[2.0, 1.0, -1.0, 2.0]).diversity(Qam4).is_full);
}

#[test]
fn a_precoder_that_cannot_work_is_refused_with_the_cause() {
    for (entries, cause) in [
        (&[1.0, 2.0, 2.0, 4.0][..], "rank is 1"),
        (&[0.0; 4], "all zero"),
        (&[1.0, 0.0, f64::NAN, 1.0], "row 1, column 0 is NaN"),
        (&[1.0; 6], "6 entries"),
    ] {
        let error = precoder(&entries.iter().map(|&re| (re, 0.0)).collect::<Vec<_>>()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

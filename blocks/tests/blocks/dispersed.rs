//! Codes given as dispersion matrices, against an exhaustive search that shares nothing with the product but the constellation.

use gcmb_blocks::beamform::Svd;
use gcmb_blocks::code::{Code, Dispersion, Scheme};
use gcmb_blocks::detect::{Decoder, Detector, Observation, Output, Plan};
use gcmb_blocks::modulation::Constellation::{self, *};
use gcmb_blocks::modulation::fill_prbs;
use gcmb_blocks::{Array, SimdPath};
use proptest::prelude::*;

use crate::*;

type Codeword = DMatrix<Complex64>;
const I: Complex64 = Complex64::I;
const O: Complex64 = Complex64::ZERO;

/// As in `rows![a, b; c, d]`.
macro_rules! rows {
    ($($($entry:expr),+);+) => {{
        let rows = [$([$($entry),+]),+];
        Codeword::from_fn(rows.len(), rows[0].len(), |row, column| rows[row][column])
    }};
}

/// The matrices of an encoder, at unit power.
fn disperse(symbols: usize, encode: impl Fn(&[Complex64]) -> Codeword) -> Vec<Codeword> {
    let unit =
        |unknown: usize| Vec::from_iter((0..symbols).map(|k| I.powi(unknown as i32 % 2) * f64::from(k == unknown / 2)));
    let matrices: Vec<Codeword> = (0..2 * symbols).map(|unknown| encode(&unit(unknown))).collect();
    let power = matrices.iter().map(Codeword::norm_squared).sum::<f64>() / (2 * matrices[0].len()) as f64;
    matrices.into_iter().map(|matrix| matrix.unscale(power.sqrt())).collect()
}

fn alamouti(s: &[Complex64]) -> Codeword {
    rows![s[0], -s[1].conj(); s[1], s[0].conj()]
}

fn golden(s: &[Complex64]) -> Codeword {
    let [top, bottom] = [1.0, -1.0].map(|sign| (1.0 + sign * 5f64.sqrt()) / 2.0);
    let entry = |theta: f64, pair: &[Complex64]| (1.0 + I - I * theta) * (pair[0] + pair[1] * theta);
    rows![entry(top, s), entry(top, &s[2..]); I * entry(bottom, &s[2..]), entry(bottom, s)]
}

fn matrices_of(name: &str) -> Vec<Codeword> {
    match name {
        "alamouti" => disperse(2, alamouti),
        "golden" => disperse(4, golden),
        "shuffled golden" => disperse(4, |s| golden(&[s[2], s[0], s[3].conj(), s[1]]).transpose()),
        "silver" => disperse(4, |s| {
            let rotated = [(1.0 + I) * s[2] + (2.0 * I - 1.0) * s[3], (1.0 + 2.0 * I) * s[2] + (1.0 - I) * s[3]];
            alamouti(s) + rows![1.0 + O, O; O, O - 1.0] * alamouti(&rotated).unscale(7f64.sqrt())
        }),
        "rate 3/4" => disperse(3, |s| {
            let [a, b, c] = [s[0], s[1], s[2]];
            rows![a, -b.conj(), -c.conj(), O; b, a.conj(), O, -c.conj(); c, O, a.conj(), b.conj(); O, c, -b, a]
        }),
        "quasi-orthogonal" => disperse(4, |s| {
            Codeword::from_fn(4, 4, |row, column| alamouti(&s[(row ^ column) & 2..])[(row % 2, column % 2)])
        }),
        other => panic!("{other}"),
    }
}

fn random_matrices(seed: u64, symbols: usize, streams: usize, uses: usize) -> Vec<Codeword> {
    let mut random = Random::new(seed);
    let drawn: Vec<Codeword> =
        (0..2 * symbols).map(|_| Codeword::from_fn(streams, uses, |_, _| wide(random.gaussian()))).collect();
    disperse(symbols, |s| encode(&drawn, s))
}

fn encode(matrices: &[Codeword], symbols: &[Complex64]) -> Codeword {
    symbols.iter().zip(matrices.chunks(2)).map(|(s, pair)| pair[0].scale(s.re) + pair[1].scale(s.im)).sum()
}

fn dispersion(matrices: &[Codeword]) -> Result<Dispersion, gcmb_blocks::Error> {
    let entries: Vec<Complex64> = matrices.iter().flat_map(|matrix| matrix.transpose().as_slice().to_vec()).collect();
    Dispersion::new([matrices.len(), matrices[0].nrows(), matrices[0].ncols()], &entries)
}

fn code(matrices: &[Codeword], scheme: Scheme, constellation: Constellation) -> Code {
    Code::new(scheme, matrices[0].nrows(), constellation).unwrap().with_dispersion(Some(dispersion(matrices).unwrap()))
}

/// Two codewords on each of 16 subcarriers.
struct Case {
    matrices: Vec<Codeword>,
    code: Code,
    channel: Matrices,
    received: Matrices,
    noise_variance: f32,
    sent: Vec<u8>,
}

impl Case {
    /// Unless the channel is one of exact `beams`, its first subcarriers are zero, of rank one, and without a first column.
    fn new(matrices: Vec<Codeword>, code: Code, rx: usize, beams: bool, snr_db: f32) -> Self {
        let (mut random, size, mut svd) = (Random::new(snr_db.to_bits().into()), code.size(), Svd::default());
        let rayleigh = gaussian(&mut random, 16, rx, size);
        svd.decompose(&rayleigh);
        let channel = Matrices::from_fn(16, rx, size, |carrier, row, column| match carrier {
            _ if beams => svd.beams().get(carrier, row, column),
            0 => Complex32::ZERO,
            1 => rayleigh.get(1, row, 0) * rayleigh.get(2, 0, column),
            2 if column == 0 => Complex32::ZERO,
            _ => rayleigh.get(carrier, row, column),
        });
        let (mut sent, [mut symbols, mut codewords]) =
            (vec![0; code.bits(16, 2 * code.uses()) / 8], Default::default());
        fill_prbs(random.bits(), &mut sent);
        code.map(&sent, 16, &mut symbols);
        code.encode(&symbols, &mut codewords);
        let (mut received, noise_variance) = (product(&channel, &codewords), size as f32 / 10f32.powf(snr_db / 10.0));
        random.add_noise(&mut received, noise_variance);
        Self { matrices, code, channel, received, noise_variance, sent }
    }

    fn observation(&self) -> Observation<'_> {
        Observation {
            channel: &self.channel,
            received: &self.received,
            noise_variance: self.noise_variance,
            ratios: &[],
        }
    }

    fn bits(&self) -> usize {
        self.code.bits(1, self.code.uses())
    }

    /// For each codeword and lane: the places of its bits, and the metric of every label, whose highest bit is the first.
    fn exhaustive(&self) -> Vec<(Vec<usize>, Vec<f64>)> {
        let (constellation, bits, uses) = (self.code.constellation(), self.bits(), self.code.uses());
        let symbols = |label: usize| {
            Vec::from_iter(
                (0..self.code.symbols()).rev().map(|k| wide(constellation.point(label >> (k * constellation.bits())))),
            )
        };
        let all: Vec<Codeword> = (0..1 << bits).map(|label| encode(&self.matrices, &symbols(label))).collect();
        let of_lane = |lane: usize| {
            let (h, y) = (matrix(&self.channel, lane), matrix(&self.received, lane));
            let heard: Vec<Codeword> = all.iter().map(|x| &h * x).collect();
            [0, 1].map(|codeword| {
                let y = y.columns(codeword * uses, uses).clone_owned();
                let distance = |x: &Codeword| x.iter().zip(&y).map(|(x, y)| (x - y).norm_sqr()).sum::<f64>();
                let metrics = heard.iter().map(|x| distance(x) / f64::from(self.noise_variance)).collect();
                ((0..bits).map(|bit| (codeword * bits + bit) * 16 + lane).collect(), metrics)
            })
        };
        (0..16).flat_map(of_lane).collect()
    }

    fn assert_exact(&self, detector: Detector, with_priors: bool) {
        let (exhaustive, bits, mut random) = (self.exhaustive(), self.bits(), Random::new(3));
        let priors: Vec<f32> =
            (0..32 * bits).map(|k| random.gaussian().re * if k % 7 == 0 { 1e20 } else { 5.0 }).collect();
        for path in SimdPath::available() {
            let (mut decoder, mut bytes, [mut llrs, mut extrinsic]) =
                (Decoder::new(detector).with_node_budget(1 << 30), Vec::new(), Default::default());
            let run = || {
                decoder.decode(&self.code, &self.observation(), &mut bytes);
                decoder.decode_soft(&self.code, &self.observation(), &mut llrs);
                assert!(
                    !with_priors
                        || decoder.decode_with_priors(&self.code, &self.observation(), &priors, &mut extrinsic).is_ok()
                );
            };
            path.with(run).unwrap();
            for (places, metrics) in &exhaustive {
                let is_set = |label: usize, bit: usize| label >> (bits - 1 - bit) & 1 == 1;
                let decided =
                    places.iter().fold(0, |label, place| label << 1 | usize::from(bytes[place / 8] >> (place % 8) & 1));
                let least = metrics.iter().copied().fold(f64::MAX, f64::min);
                assert!(
                    metrics[decided] < least + 1e-3 * (1.0 + least),
                    "{:?} {detector} {path} {places:?}",
                    self.code
                );
                for (bit, &place) in places.iter().enumerate() {
                    let llr = |cost: &dyn Fn(usize) -> f64| {
                        let with = |value| {
                            (0..1 << bits)
                                .filter(|&label| is_set(label, bit) == value)
                                .map(cost)
                                .fold(f64::MAX, f64::min)
                        };
                        with(true) - with(false)
                    };
                    let assert_near = |found: f32, expected: f64, limit: f64| {
                        let [found, expected] = [found.into(), expected].map(|llr: f64| llr.clamp(-limit, limit));
                        let code = self.code;
                        assert!(
                            (found - expected).abs() < 0.01 + 1e-3 * expected.abs(),
                            "{code:?} {detector} {path} {place}: {found} {expected}"
                        );
                    };
                    assert_near(llrs[place], llr(&|label| metrics[label]), 16.0);
                    if with_priors && path == SimdPath::current() {
                        let against = |label, other| {
                            f64::from(priors[places[other]] * if is_set(label, other) { 1.0 } else { -1.0 }).max(0.0)
                        };
                        let others = |label| {
                            (0..bits).filter(|&other| other != bit).map(|other| against(label, other)).sum::<f64>()
                        };
                        assert_near(extrinsic[place], llr(&|label| metrics[label] + others(label)), f64::MAX);
                    }
                }
            }
        }
    }
}

#[test]
fn the_planner_finds_the_known_structure_of_each_code() {
    let (pairs, alone) = ("4 independent groups of 2 real unknowns", "4 real unknowns that are each alone");
    let (golden, silver) =
        ("2 independent groups of 2 real unknowns, given the other 4", &format!("{alone}, given the other 4")[..]);
    for (name, any_channel, over_beams, algorithm, worst) in [
        ("alamouti", alone, alone, "groups", "O(1)"),
        ("golden", golden, pairs, "golden-ml", "O(M^2.5)"),
        ("shuffled golden", golden, pairs, "beam-groups+groups", "O(M^2.5)"),
        ("silver", silver, silver, "groups", "O(M^2)"),
        ("rate 3/4", "6 real unknowns that are each alone", "6 real unknowns that are each alone", "groups", "O(1)"),
        ("quasi-orthogonal", pairs, "8 real unknowns that are each alone", "beam-groups+groups", "O(√M)"),
    ] {
        let code = code(&matrices_of(name), Scheme::Custom, Qam16);
        assert_eq!([false, true].map(|beams| code.dispersion().structure(beams)), [any_channel, over_beams], "{name}");
        let plan = Plan::new(&code, Detector::Hybrid, Output::Bits);
        assert!(plan.algorithm.name() == algorithm && plan.to_string().contains(worst), "{name}: {plan}");
    }
}

#[test]
fn the_built_in_codes_have_the_textbook_matrices() {
    for (scheme, name) in [(Scheme::Silver, "silver"), (Scheme::Gc, "golden"), (Scheme::Alamouti, "alamouti")] {
        let built_in = Code::new(scheme, 2, Qam4).unwrap().dispersion();
        for (k, expected) in matrices_of(name).iter().enumerate() {
            assert!(
                (Codeword::from_fn(2, 2, |row, column| wide(built_in.entry(k, row, column))) - expected).norm() < 1e-6
            );
        }
    }
}

#[test]
fn known_codes_get_exact_bits_and_llrs_on_any_channel_and_over_beams() {
    for (name, rx, constellation, snr_db) in [
        ("alamouti", 1, Qam64, 15.0),
        ("golden", 2, Qam16, 12.0),
        ("shuffled golden", 2, Qam4, 5.0),
        ("silver", 3, Qam16, 11.0),
        ("rate 3/4", 1, Qam16, 8.0),
        ("quasi-orthogonal", 2, Qam4, 0.0),
    ] {
        let matrices = matrices_of(name);
        let case = |scheme, beams| {
            Case::new(
                matrices.clone(),
                code(&matrices, scheme, constellation),
                rx.max(2 * usize::from(beams)),
                beams,
                snr_db,
            )
        };
        case(Scheme::CustomOpenLoop, false).assert_exact(Detector::Full, constellation.size() < 16 || name == "golden");
        if name != "golden" && constellation == Qam4 || name == "alamouti" {
            case(Scheme::CustomOpenLoop, false).assert_exact(Detector::Hybrid, false);
        }
        if matrices[0].nrows() == 2 {
            case(Scheme::Custom, true).assert_exact(Detector::Hybrid, false);
        }
    }
}

#[test]
fn the_sphere_search_takes_a_code_that_has_no_small_groups() {
    let matrices = random_matrices(1, 3, 3, 2);
    let hex = code(&matrices, Scheme::CustomOpenLoop, Hex16);
    assert_eq!(Plan::new(&hex, Detector::Full, Output::Bits).algorithm.name(), "sphere");
    Case::new(matrices, hex, 2, false, 10.0).assert_exact(Detector::Full, false);
    for (symbols, size, uses) in [(16, 4, 4), (36, 6, 8)] {
        let matrices = random_matrices(2, symbols, size, uses);
        let large = code(&matrices, Scheme::Custom, Qam4);
        let (case, mut bytes) = (Case::new(matrices, large, size + 1, true, 25.0), Vec::new());
        Decoder::new(Detector::Hybrid).decode(&large, &case.observation(), &mut bytes);
        assert!(bytes == case.sent);
        let priors = vec![0.0; 8 * bytes.len()];
        assert!(
            Decoder::new(Detector::Full)
                .decode_with_priors(&large, &case.observation(), &priors, &mut Vec::new())
                .is_err()
        );
    }
}

#[test]
fn the_linear_detectors_equal_the_textbook_formulas() {
    let matrices = matrices_of("silver");
    let case = Case::new(matrices.clone(), code(&matrices, Scheme::Custom, Qam4), 3, true, 5.0);
    for (detector, sigma) in [(Detector::Zf, 0.0), (Detector::Mmse, f64::from(case.noise_variance))] {
        let mut llrs = Vec::new();
        Decoder::new(detector).decode_soft(&case.code, &case.observation(), &mut llrs);
        for lane in 0..16 {
            let real = |z: Codeword| nalgebra::DVector::from_iterator(12, z.iter().flat_map(|z| [z.re, z.im]));
            let f =
                DMatrix::from_columns(&Vec::from_iter(matrices.iter().map(|a| real(matrix(&case.channel, lane) * a))));
            let c = (f.transpose() * &f + DMatrix::identity(8, 8) * sigma).try_inverse().unwrap();
            let estimate = &c * f.transpose() * real(matrix(&case.received, lane).columns(0, 2).into());
            for k in 0..8 {
                let expected = -8f64.sqrt() * estimate[k] / (f64::from(case.noise_variance) * c[(k, k)]);
                assert!(
                    (f64::from(llrs[16 * k + lane]) - expected).abs() < 0.01 + 2e-3 * expected.abs(),
                    "{detector} {lane} {k}"
                );
            }
        }
    }
}

#[test]
fn a_code_that_cannot_be_decoded_is_refused_with_the_cause() {
    let refused = |edit: fn(&mut Vec<Codeword>)| {
        let mut matrices = matrices_of("silver");
        edit(&mut matrices);
        dispersion(&matrices).unwrap_err().to_string()
    };
    assert!(
        refused(|matrices| matrices[7] = &matrices[0] - &matrices[3])
            .contains("linearly dependent: their rank over the reals is 7")
    );
    assert!(refused(|matrices| matrices[5][(1, 0)].im = f64::NAN).contains("matrix 5, row 1, column 0 is NaN"));
    assert!(refused(|matrices| matrices.iter_mut().for_each(|matrix| matrix.fill(O))).contains("all zero"));
    assert!(refused(|matrices| _ = matrices.pop()).contains("[2K, streams, uses]"));
    let check = |matrices: &[Codeword], scheme, rx| code(matrices, scheme, Qam4).check_array(Array { tx: 4, rx });
    assert!(
        check(&matrices_of("silver"), Scheme::Custom, 1)
            .unwrap_err()
            .to_string()
            .contains("at least 2 receive antennas")
    );
    assert!(check(&matrices_of("quasi-orthogonal"), Scheme::CustomOpenLoop, 1).is_ok());
    // One antenna hears only the first beam, and the third symbol is never on that.
    let sparse = disperse(3, |s| rows![s[0], s[1], O; O, O, s[2]]);
    assert!(check(&sparse, Scheme::CustomOpenLoop, 1).is_ok() && check(&sparse, Scheme::Custom, 1).is_err());
}

#[test]
fn the_checksum_ignores_scale_and_precision_but_not_a_change() {
    let matrices = matrices_of("silver");
    let checksum = |edit: &dyn Fn(usize) -> Codeword| dispersion(&Vec::from_iter((0..8).map(edit))).unwrap().checksum();
    let plain = checksum(&|k| matrices[k].clone());
    assert_eq!(plain, checksum(&|k| matrices[k].scale(1e6 * (1.0 + 1e-7 * k as f64))));
    assert_ne!(plain, checksum(&|k| matrices[k ^ 1].clone()));
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn random_codes_get_exact_bits_and_llrs(seed: u64, symbols in 1..=4usize, size in 2..=4usize, uses in 1..=5usize, rx in 1..=5usize, snr_db in 0.0..25f32) {
        prop_assume!(symbols <= size * uses);
        let matrices = random_matrices(seed, symbols, size, uses);
        let code = code(&matrices, Scheme::CustomOpenLoop, if symbols > 2 { Qam4 } else { Qam16 });
        Case::new(matrices, code, rx, false, snr_db).assert_exact(Detector::Hybrid, true);
    }
}

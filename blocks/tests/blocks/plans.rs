//! Which algorithm a plan names, and that each one gives back what was sent. `detect` checks that they are ML.

use gcmb_blocks::beamform::Svd;
use gcmb_blocks::code::{Code, CustomPrecoder, Dispersion};
use gcmb_blocks::detect::{Algorithm, Decoder, Detector, Observation, Output};
use gcmb_blocks::modulation::{count_bit_errors, fill_prbs, map};

use crate::*;

const CASES: &[(&str, Output, &str)] = &[
    ("gcmb 2 qam16 hybrid", Output::Bits, "golden-ml"),
    ("gc 2 qam64 full", Output::Bits, "golden-ml"),
    ("gcmb 2 qam16 fast", Output::Bits, "golden-layers"),
    ("gcmb 2 qam64 fast", Output::Llrs, "golden-layers"),
    ("gcmb 2 qam16 hybrid", Output::Llrs, "golden-layers+list"),
    ("gc 2 qam16 hybrid", Output::Llrs, "golden-list"),
    ("one-beam 4 qam256 full", Output::Bits, "per-beam"),
    ("svd 2 qam64+4 fast", Output::Llrs, "per-beam"),
    ("svd 2 qam16 hybrid", Output::Llrs, "per-beam+two-symbol-ml"),
    ("fpmb 2 qam16 hybrid", Output::Bits, "two-symbol-ml"),
    ("svd 2 qam16+4 full", Output::Llrs, "two-symbol-ml"),
    ("pcmb 3 hex16 fast", Output::Bits, "layer-sphere"),
    ("pcmb 3 hex4 fast", Output::Llrs, "layer-sphere"),
    ("pcmb 3 qam16 hybrid", Output::Bits, "layer-sphere+sphere"),
    ("fpmb 3 qam4 hybrid", Output::Llrs, "layer-sphere+sphere"),
    ("pcmb 4 qam16 hybrid", Output::Bits, "layer-sphere+propagation"),
    ("pcmb 4 qam16 hybrid", Output::Llrs, "tree+propagation"),
    ("pc 3 hex4 hybrid", Output::Bits, "sphere"),
    ("gcmb 2 qam4 full", Output::Llrs, "groups"),
    ("fpmb 3 qam4 full", Output::Llrs, "sphere"),
    ("silver 2 qam16 hybrid", Output::Bits, "groups"),
    ("silver 2 qam16 hybrid", Output::Llrs, "groups"),
    ("silver 2 qam16 mmse", Output::Bits, "mmse"),
    ("sm 2 qam64 hybrid", Output::Bits, "two-symbol-ml"),
    ("alamouti 2 qam16 zf", Output::Llrs, "groups"),
    ("gc 2 qam16 zf", Output::Bits, "zero-forcing"),
    ("pcmb 3 hex16 mmse", Output::Llrs, "mmse"),
    ("custom 2 qam16 hybrid", Output::Bits, "golden-layers+two-symbol-ml"),
    ("shuffled 2 qam16 fast", Output::Llrs, "beam-groups"),
    ("shuffled 2 qam16 hybrid", Output::Bits, "beam-groups+groups"),
    ("shuffled 2 qam16 hybrid", Output::Llrs, "beam-groups+groups"),
    ("shuffled 4 qam4 hybrid", Output::Bits, "beam-groups+sphere"),
];

fn parse(case: &str) -> (Code, Detector) {
    let words: Vec<&str> = case.split(' ').collect();
    let named = |scheme: &str| {
        Code::new(scheme.parse().unwrap(), words[1].parse().unwrap(), words[2].parse().unwrap()).unwrap()
    };
    let code = match words[0] {
        "custom" => {
            named("custom").with_precoder(CustomPrecoder::new(&[2.0, 1.0, -1.0, 2.0].map(Complex64::from)).ok())
        }
        // A perfect code with its matrices in reverse order, which hides its threads.
        "shuffled" => {
            let (perfect, shape @ [matrices, size, _]) =
                (named("pcmb").dispersion(), named("pcmb").dispersion().shape());
            let entry = |k: usize| wide(perfect.entry(matrices - 1 - k / size / size, k / size % size, k % size));
            named("custom")
                .with_dispersion(Dispersion::new(shape, &Vec::from_iter((0..matrices * size * size).map(entry))).ok())
        }
        scheme => named(scheme),
    };
    (code, words[3].parse().unwrap())
}

/// The wrong bits in 20 codewords on each of 48 subcarriers, whose beams are those of a channel with an `error`.
fn errors(decoder: &mut Decoder, code: &Code, output: Output, error: f32, noise_variance: f32) -> u64 {
    let (mut random, mut svd, mut sent) =
        (Random::new(1), Svd::default(), vec![0; code.bits(48, 20 * code.uses()) / 8]);
    let (mut channel, [mut symbols, mut codewords]) =
        (gaussian(&mut random, 48, code.size(), code.size()), Default::default());
    svd.decompose(&channel);
    random.add_noise(&mut channel, error);
    fill_prbs(1, &mut sent);
    map(code.constellation(), &sent, 48, code.streams(), &mut symbols);
    code.encode(&symbols, &mut codewords);
    let channel = product(&channel, svd.v());
    let (mut received, mut bytes, mut llrs) = (product(&channel, &codewords), Vec::new(), Vec::new());
    random.add_noise(&mut received, noise_variance);
    let observation = Observation { channel: &channel, received: &received, noise_variance, ratios: &[] };
    if output == Output::Bits {
        decoder.decode(code, &observation, &mut bytes);
    } else {
        decoder.decode_soft(code, &observation, &mut llrs);
        bytes.extend(llrs.chunks(8).map(|llrs| (0..8).map(|bit| u8::from(llrs[bit] < 0.0) << bit).sum::<u8>()));
    }
    count_bit_errors(&sent, &bytes)
}

#[test]
fn every_algorithm_is_planned_somewhere_and_decodes_a_known_payload() {
    assert!(Algorithm::NAMES.iter().all(|name| CASES.iter().any(|case| case.2 == *name)));
    for &(case, output, name) in CASES {
        let (code, detector) = parse(case);
        let mut decoder = Decoder::new(detector);
        assert_eq!(decoder.plan(&code, output).algorithm.name(), name, "{case}");
        // All but the paper's receiver must also cope with beams that leak.
        for error in [0.0, if detector == Detector::Fast { 0.0 } else { 0.01 }] {
            assert_eq!(errors(&mut decoder, &code, output, error, 1e-5), 0, "{case} {error}");
        }
    }
}

#[test]
fn the_default_node_budget_changes_nothing_when_it_is_set() {
    for &(case, output, _) in CASES.iter().filter(|case| case.0.contains("hybrid")) {
        let (code, mut usual) = (parse(case).0, Decoder::new(Detector::Hybrid));
        let mut set = usual.clone().with_node_budget(usual.plan(&code, output).node_budget);
        let [usual, set] = [&mut usual, &mut set].map(|decoder| errors(decoder, &code, output, 0.01, 0.2));
        assert!(usual == set && usual > 0, "{case}: {usual} {set}");
    }
}

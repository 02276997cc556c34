//! The page that specifies the air interface says what the transmitter does.

use std::f32::consts::TAU;

use gcmb::blocks::beamform::Precoder;
use gcmb::blocks::code::{Code, Scheme};
use gcmb::blocks::fec::{CodeRate, PacketCodec, convolve};
use gcmb::blocks::modulation::{Constellation, fill_prbs, map};
use gcmb::blocks::ofdm::{Format, Header, Layout, Transmitter};
use gcmb::blocks::{Array, Complex32, Matrices, mix_seed};

const PAGE: &str = include_str!("../../docs/air-interface.md");

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn points(values: impl IntoIterator<Item = Complex32>) -> String {
    let round = |part: f32| (part * 1e3).round() / 1e3 + 0.0;
    values.into_iter().map(|z| format!("{:+.3}{:+.3}i", round(z.re), round(z.im))).collect::<Vec<_>>().join(" ")
}

fn prbs(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fill_prbs(seed, &mut bytes);
    bytes
}

#[test]
fn the_test_vectors_are_true() {
    let (format, mut header) = (Format::new(2, Layout::Spatial, 64, 16, 12).unwrap(), Header::default());
    (header.run_id, header.sequence, header.data_symbols) = (0x1234, 70_000, 4);
    let packet = |rate: CodeRate, bits: usize| {
        let mut frame = Vec::new();
        PacketCodec::default().encode(rate, header.seed(), b"gcmb", bits, &mut frame);
        frame
    };
    let (mut coded, mut samples, [mut symbols, mut codewords]) = (Vec::new(), Vec::new(), <[Matrices; 2]>::default());
    convolve(&[0xb1], &mut coded);
    map(Constellation::Qam16, &prbs(header.seed(), header.frame_bits(48) / 8), 48, 2, &mut symbols);
    header.mode.code.encode(&symbols, &mut codewords);
    Transmitter::new(&format).modulate(&header, &codewords, None, &mut samples);
    let sent = |samples: &[Complex32], symbol: usize, k: i32| {
        let body = (0..).zip(&samples[176 + 80 * symbol..][..64]);
        body.map(|(n, x)| x * Complex32::cis(-TAU * (k * n % 64) as f32 / 64.0)).sum::<Complex32>() * 52f32.sqrt()
            / 12.8
    };
    let over = |antenna: usize, symbols: std::ops::Range<usize>, k: i32| {
        points(symbols.map(|m| sent(&samples[antenna], m, k)))
    };
    let report = [&[1, 2, 3, 4, 0, 48, 0, 0x34, 0x12, 0x6c, 0x11, 1, 0, 50, 30][..], &prbs(0, 9)].concat();
    let (mut precoder, mut with_feedback) = (Precoder::new(48, 2), header);
    precoder.load(&report).unwrap();
    with_feedback.feedback_symbols = 22;
    let wide_report = [&[1, 4, 3, 4, 0x20, 48, 0, 0x34, 0x12, 0x6c, 0x11, 1, 0, 50, 30][..], &prbs(0, 45)].concat();
    let (mut wide, spreading) = (Precoder::for_streams(48, 4, 2), Precoder::spreading(48, 4, 2));
    wide.load(&wide_report).unwrap();
    let (mut spread, mut of_four, mut one_beam) = (Matrices::default(), Vec::new(), header);
    Matrices::multiply(spreading.v(), &codewords, &mut spread);
    let four_by_two = Format::for_array(2, Array { tx: 4, rx: 2 }, Layout::Spatial, 64, 16, 18).unwrap();
    Transmitter::new(&four_by_two).modulate(&header, &spread, None, &mut of_four);
    (one_beam.mode.code, one_beam.spreads_one_beam) =
        (Code::new(Scheme::OneBeam, 2, Constellation::Qam16).unwrap(), true);
    let fourth = |symbols: std::ops::Range<usize>, k: i32| points(symbols.map(|m| sent(&of_four[3], m, k)));

    let rows = [
        ("mix(1, 2)", format!("{:#x}", mix_seed(1, 2))),
        ("PRBS(0)", hex(&prbs(0, 12))),
        ("the convolutional code of b1, as bits", coded.iter().map(u8::to_string).collect()),
        ("a CSI report", hex(&report)),
        ("its V̂ on carrier 5, row by row", points((0..4).map(|k| precoder.v().get(5, k / 2, k % 2)))),
        (
            "the header of an open-loop frame: `gcmb`, `qam16`, uncoded test pattern, run 0x1234, number 70,000, T = 4",
            hex(&header.to_bytes()),
        ),
        ("the same with 22 feedback symbols", hex(&with_feedback.to_bytes())),
        ("PRBS of its seed", hex(&prbs(header.seed(), 12))),
        ("the payload `gcmb` with that seed, at rate 3/4 in F = 192", hex(&packet(CodeRate::ThreeQuarters, 192))),
        ("the same with LDPC at 1/2 in F = 2,560: the first 16 bytes", hex(&packet(CodeRate::LdpcHalf, 2560)[..16])),
        ("that frame at N = 64: samples 0 to 2 of antenna 1", points(samples[1][..3].iter().copied())),
        ("antenna 1 on pilot k = −7, m = 0 to 3", over(1, 0..4, -7)),
        ("antenna 1 on carrier 17 (k = −8), m = 0 and 1", over(1, 0..2, -8)),
        ("antenna 0 there, m = 2 to 5", over(0, 2..6, -8)),
        ("layers 0 and 1 there", points((0..4).map(|k| symbols.get(17, k % 2, k / 2)))),
        ("antenna 0 there, m = 6 and 7", over(0, 6..8, -8)),
        ("antenna 1 there, m = 6 and 7", over(1, 6..8, -8)),
        ("samples 640 to 642 of antenna 0", points(samples[0][640..643].iter().copied())),
        ("that header for `one-beam` to one receive antenna", hex(&one_beam.to_bytes())),
        ("a report of 2 beams on 4 antennas", hex(&wide_report)),
        ("its 4×2 V̂ on carrier 5, row by row", points((0..8).map(|k| wide.v().get(5, k / 2, k % 2)))),
        ("the spreading V̂ of that shape there", points((0..8).map(|k| spreading.v().get(5, k / 2, k % 2)))),
        ("the first frame at Nt = 4: samples 0 to 2 of antenna 3", points(of_four[3][..3].iter().copied())),
        ("at Nt = 4, antenna 3 on pilot k = 20, m = 0 to 3", fourth(0..4, 20)),
        ("at Nt = 4, antenna 3 on carrier 17, m = 0 to 3", fourth(0..4, -8)),
        ("the same for the header, m = 8 to 11", fourth(8..12, -8)),
        ("the same for the data, m = 12 and 13", fourth(12..14, -8)),
    ];
    let table: String = rows.iter().map(|(what, value)| format!("| {what} | `{value}` |\n")).collect();
    assert!(PAGE.contains(&table), "the page should have\n{table}");
}

#[test]
fn the_adaptive_table_and_the_hex_points_are_true() {
    let table = PAGE.split("for the ratios 0 to 64:").nth(1).unwrap();
    let mut angles = table.split_whitespace().filter_map(|pair| pair.split_once(','));
    for &constellation in &Constellation::ALL[..4] {
        let code = Code::new(Scheme::Adaptive, 2, constellation).unwrap();
        for ratio in 0..=64 {
            let [psi, theta] =
                <[&str; 2]>::from(angles.next().unwrap()).map(|text| text.parse::<f32>().unwrap() * 1e-4);
            let mut codewords = Matrices::default();
            code.encode(
                &Matrices::from_fn(16, 2, 2, |_, row, layer| f32::from(row + layer == 0).into()),
                &mut codewords,
            );
            code.adapt(&[ratio; 16], &mut codewords);
            for (stream, entry) in [psi.cos() * theta.cos(), -psi.sin() * theta.sin()].into_iter().enumerate() {
                let expected = Complex32::from_polar(2f32.sqrt() * entry, code.generator(stream, 0).arg());
                assert!((codewords.get(0, stream, stream) - expected).norm() < 1e-5, "{constellation} {ratio}");
            }
        }
    }
    for &constellation in &Constellation::ALL[4..] {
        let line =
            PAGE.lines().find(|line| line.starts_with(&format!("| `{constellation}`"))).unwrap().replace('−', "-");
        let (cells, number) = (Vec::from_iter(line.split('|')), |text: &str| text.trim().parse::<f32>().unwrap());
        for (row, (left, labels)) in (0u8..).zip(cells[4].split(';').map(|row| row.split_once(':').unwrap())) {
            for (place, label) in (0u8..).zip(labels.split_whitespace()) {
                let point = Complex32::new(
                    number(left) + 2.0 * f32::from(place),
                    (number(cells[3]) + f32::from(row)) * 3f32.sqrt(),
                );
                assert!((constellation.point(label.parse().unwrap()) - point / number(cells[2]).sqrt()).norm() < 1e-5);
            }
        }
    }
}

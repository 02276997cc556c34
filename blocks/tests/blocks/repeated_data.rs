//! A PRBS has stretches with few ones. Their symbols repeat, and make lines in the spectrum that are no spurs.

use std::ops::Range;

use gcmb_blocks::modulation::{fill_prbs, map};
use gcmb_blocks::ofdm::{Format, Header, Layout, Receiver, TRANSMIT_RMS, Transmitter};

use crate::modem::{Signal, receive};
use crate::*;

/// A frame at 35 dB whose symbols on some `carriers` are all the same from the `first` on. A weak echo gets them into the prefixes.
fn heard(format: &Format, carriers: Range<usize>, first: usize) -> Signal {
    let (mut header, mut sent) = (Header::default(), Signal::new());
    let [mut symbols, mut codewords]: [Matrices; 2] = Default::default();
    (header.run_id, header.data_symbols) = (1, format.data_symbols() as u16);
    let mut bytes = vec![0; header.frame_bits(48) / 8];
    fill_prbs(header.seed(), &mut bytes);
    map(header.mode.code.constellation(), &bytes, 48, 2, &mut symbols);
    let repeated = Matrices::from_fn(48, 2, symbols.columns(), |carrier, row, column| {
        let is_repeated = carriers.contains(&carrier) && column >= first;
        if is_repeated { Complex32::new(0.949, 0.949) } else { symbols.get(carrier, row, column) }
    });
    header.mode.code.encode(&repeated, &mut codewords);
    Transmitter::new(format).modulate(&header, &codewords, None, &mut sent);
    let (mut random, noise) = (Random::new(header.seed()), TRANSMIT_RMS * 10f32.powf(-35.0 / 20.0));
    let hear = |sent: &Vec<Complex32>| {
        let at = |n: usize, delay: usize| n.checked_sub(delay).and_then(|n| sent.get(n)).copied().unwrap_or_default();
        (0..sent.len() + 1800).map(|n| at(n, 400) + 0.05 * at(n, 414) + random.gaussian() * noise).collect()
    };
    sent.iter().map(hear).collect()
}

#[test]
fn data_that_repeat_are_not_taken_out_as_a_spur() {
    for format in [Format::default(), Format::new(2, Layout::Subbands, 128, 16, 60).unwrap()] {
        for (lowest, first) in (0..48).flat_map(|lowest| [0, 20, 36].map(|first| (lowest, first))) {
            let signal = heard(&format, lowest..lowest + 4, first);
            let [corrected, plain] = [Receiver::new(&format), Receiver::plain(&format)]
                .map(|receiver| receive(receiver, &signal, 1 << 16).remove(0).data);
            let change = |carrier: usize| (matrix(&corrected, carrier) - matrix(&plain, carrier)).norm_squared();
            let power = f64::from(plain.mean_power()) * (plain.rows() * plain.columns()) as f64;
            let most = (0..48).map(change).fold(0.0, f64::max) / power;
            assert!(most < 0.02, "{:?}, carriers from {lowest}, symbols from {first}: {most}", format.layout());
        }
    }
}

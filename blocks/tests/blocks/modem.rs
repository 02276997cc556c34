use gcmb_blocks::beamform::ChannelEstimator;
use gcmb_blocks::channel::{ChannelImpairments, ChannelSettings, Emulator, Model};
use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::modulation::Constellation;
use gcmb_blocks::ofdm::{Format, Frame, Header, Layout, Receiver, Transmitter, Truth};
use proptest::prelude::*;

use crate::channel::settings;
use crate::*;

pub type Signal = Vec<Vec<Complex32>>;

fn header(format: &Format, sequence: u32) -> Header {
    let mut header = Header::default();
    header.mode.code = Code::new(Scheme::Pcmb, format.streams(), Constellation::Qam64).unwrap();
    (header.run_id, header.sequence, header.report_age, header.data_symbols) =
        (0xbeef, sequence, 4, format.data_symbols() as u16);
    header
}

fn data(format: &Format, sequence: u32) -> Matrices {
    gaussian(&mut Random::new(sequence.into()), format.carriers(), format.streams(), format.data_symbols())
}

pub fn transmit(format: &Format, channel: &ChannelSettings, frames: u32) -> (Signal, Vec<Truth>) {
    let (mut transmitter, mut emulator) = (Transmitter::new(format), Emulator::new(channel, format, 20e6, 5).unwrap());
    let (mut sent, mut output, mut all, mut truths) =
        (Vec::new(), Vec::new(), vec![Vec::new(); format.rx_antennas()], Vec::new());
    for sequence in 0..=frames {
        if sequence < frames {
            transmitter.modulate(&header(format, sequence), &data(format, sequence), None, &mut sent);
            emulator.process(&sent, &mut output);
            truths.push(emulator.truth().clone());
        } else {
            emulator.flush(&mut output);
        }
        all.iter_mut().zip(&output).for_each(|(all, output)| all.extend(output));
    }
    (all, truths)
}

pub fn receive(mut receiver: Receiver, signal: &Signal, chunk: usize) -> Vec<Frame> {
    let (mut frames, mut frame) = (Vec::new(), Frame::default());
    for first in (0..signal[0].len()).step_by(chunk) {
        receiver
            .push(&signal.iter().map(|samples| &samples[first..samples.len().min(first + chunk)]).collect::<Vec<_>>());
        while receiver.next_frame(&mut frame) {
            frames.push(frame.clone());
        }
    }
    frames
}

/// What is left of the received data after the estimated channel's share, in dB over the noise that was added.
pub fn excess_db(format: &Format, frames: &[Frame], snr_db: f64) -> f64 {
    let mut estimator = ChannelEstimator::new(format);
    let mut error = 0.0;
    for frame in frames {
        estimator.estimate(frame);
        let clean = product(estimator.channel(), &data(format, frame.header.sequence));
        let sum: f64 = (0..clean.carriers()).map(|k| (matrix(&clean, k) - matrix(&frame.data, k)).norm_squared()).sum();
        error += sum
            / f64::from(frame.gain).powi(2)
            / (clean.carriers() * clean.rows() * clean.columns() * frames.len()) as f64;
    }
    10.0 * (error / format.rx_antennas() as f64).log10() + snr_db
}

fn rough(snr_db: f64, ppm: f64) -> ChannelSettings {
    settings(Model::TdlA, |s| (s.snr_db, s.clock_ppm, s.dc_offset, s.hold_frames) = (snr_db, ppm, 0.05, 1))
}

#[test]
fn every_format_arrives_within_a_decibel_of_the_noise() {
    let spatial = [
        (2, 64, 16, 60),
        (2, 64, 16, 2000),
        (2, 128, 20, 40),
        (2, 1024, 128, 20),
        (2, 1024, 128, 200),
        (3, 64, 16, 60),
        (4, 256, 32, 30),
        (6, 64, 16, 60),
    ];
    let formats =
        spatial.map(|(size, fft, prefix, symbols)| Format::new(size, Layout::Spatial, fft, prefix, symbols).unwrap());
    for format in formats.into_iter().chain([Format::new(2, Layout::Subbands, 128, 16, 60).unwrap()]) {
        for ppm in [-40.0, 40.0] {
            let (signal, truths) = transmit(&format, &rough(22.0, ppm), 12);
            let frames = receive(Receiver::new(&format), &signal, 10_000);
            assert!(frames.iter().map(|frame| frame.header).eq((0..12).map(|k| header(&format, k))), "{format:?}");
            assert!(frames.iter().all(|frame| (f64::from(frame.carrier_offset) * 20e6 - ppm * 2450.0).abs() < 200.0));
            let excess = excess_db(&format, &frames, 22.0);
            assert!((0.0..1.0).contains(&excess), "{format:?} {ppm}: {excess}");

            let mut told = Receiver::told(&format);
            truths.iter().for_each(|truth| told.tell(truth));
            let told_excess = excess_db(&format, &receive(told, &signal, 10_000), 22.0);
            assert!((-0.1..excess).contains(&told_excess), "{format:?} {ppm}: {told_excess}");
        }
    }
}

#[test]
fn the_modem_is_clean_enough_for_256_qam() {
    let format = Format::default();
    let frames = receive(Receiver::new(&format), &transmit(&format, &rough(38.0, 40.0), 200).0, 4096);
    let excess = excess_db(&format, &frames[50..], 38.0);
    assert!(frames.len() == 200 && excess < 1.3, "{excess}");
    let noise = frames.iter().map(|frame| frame.noise_variance / frame.gain.powi(2)).sum::<f32>() / 200.0;
    assert!((10.0 * (2.0 / noise).log10() - 38.0).abs() < 0.7, "{noise}");
}

#[test]
fn carrier_offsets_beyond_the_preambles_range_are_resolved() {
    let format = Format::default();
    for ppm in [-150.0, 150.0] {
        let channel = settings(Model::Flat, |s| (s.clock_ppm, s.carrier_hz) = (ppm, 10e9));
        assert_eq!(receive(Receiver::new(&format), &transmit(&format, &channel, 10).0, 999).len(), 10);
    }
}

#[test]
fn bad_samples_do_not_poison_later_frames() {
    let format = Format::default();
    let good = transmit(&format, &rough(25.0, 10.0), 30).0;
    let mut random = Random::new(1);
    let faults: [&mut dyn FnMut(usize, Complex32) -> Complex32; 8] = [
        &mut |_, _| f32::NAN.into(),
        &mut |n, x| if n % 100 == 0 { f32::INFINITY.into() } else { x },
        &mut |_, _| Complex32::ZERO,
        &mut |_, _| Complex32::new(1e6, -1e6),
        &mut |_, x| x * 1e9,
        &mut |_, x| Complex32::new(x.re.signum(), x.im.signum()),
        &mut |n, _| Complex32::cis(n as f32 * 0.3),
        &mut |_, _| random.gaussian(),
    ];
    for (index, fault) in faults.into_iter().enumerate() {
        let mut signal = good.clone();
        signal.iter_mut().for_each(|samples| (30_000..70_000).for_each(|n| samples[n] = fault(n, samples[n])));
        let frames = receive(Receiver::new(&format), &signal, 3000);
        let later = &frames[frames.len().saturating_sub(15)..];
        assert!(
            later[0].header.sequence == 15 && excess_db(&format, later, 25.0) < 1.0,
            "fault {index}: {:?}",
            frames.iter().map(|frame| frame.header.sequence).collect::<Vec<_>>()
        );
    }
}

#[test]
fn headers_survive_a_dead_antenna_and_any_level() {
    let format = Format::default();
    for level in [1e-7, 1.0, 32768.0] {
        let mut signal = transmit(&format, &rough(20.0, 0.0), 20).0;
        signal[0].fill(Complex32::ZERO);
        signal[1].iter_mut().for_each(|sample| *sample *= level);
        assert_eq!(receive(Receiver::new(&format), &signal, 5000).len(), 20);
    }
}

#[test]
fn without_impairments_the_corrections_change_nothing() {
    for format in [Format::default(), Format::new(4, Layout::Spatial, 128, 16, 30).unwrap()] {
        let signal = transmit(&format, &settings(Model::TdlA, |s| s.clock_ppm = 20.0), 100).0;
        let [corrected, plain] = [Receiver::new, Receiver::plain].map(|new| receive(new(&format), &signal, 4800));
        assert!(corrected.len() == 100 && plain.len() == 100);
        assert!(corrected.iter().zip(&plain).all(|(a, b)| a.data == b.data && a.noise_variance == b.noise_variance));
    }
}

#[test]
fn whitening_makes_uneven_noise_white() {
    let format = Format::default();
    let channel = settings(Model::Flat, |s| {
        (s.flaws.neighbour_db, s.flaws.neighbour_hz, s.flaws.neighbour_width_hz) = (Some(-10.0), 4e6, 3e6);
        (s.flaws.rx_gains_db, s.doppler_hz) = (vec![0.0, -9.0], 0.0);
    });
    let (frames, mut estimator) =
        (receive(Receiver::new(&format), &transmit(&format, &channel, 100).0, 4800), ChannelEstimator::new(&format));
    let mut covariances = vec![DMatrix::<Complex64>::zeros(2, 2); 48];
    for frame in &frames[60..] {
        estimator.estimate(frame);
        let clean = product(estimator.channel(), &data(&format, frame.header.sequence));
        for (k, covariance) in covariances.iter_mut().enumerate() {
            let noise = matrix(frame.whitening().unwrap(), k) * (matrix(&frame.data, k) - matrix(&clean, k));
            *covariance += &noise * noise.adjoint() / Complex64::from(f64::from(frame.noise_variance) * 52.0 * 40.0);
        }
    }
    // The estimate of the channel adds a little.
    let eigenvalues =
        covariances.iter().flat_map(|covariance| covariance.symmetric_eigenvalues().data.as_vec().clone());
    assert!(eigenvalues.clone().all(|value| (0.75..1.7).contains(&value)), "{:?}", eigenvalues.collect::<Vec<_>>());
}

proptest! {
    #![proptest_config(cases(12))]
    #[test]
    fn chunking_changes_nothing_with_impairments(chunk in prop_oneof![1..40usize, 40..20_000usize], spur_db in -30.0..15.0, swap_iq: bool) {
        let (format, mut channel) = (Format::default(), rough(30.0, 33.0));
        channel.flaws = ChannelImpairments::cheap_boards(20e6);
        (channel.flaws.spur_levels_db, channel.flaws.swap_iq, channel.flaws.rx_iq_skews) = (vec![spur_db], swap_iq, vec![0.05]);
        let signal = transmit(&format, &channel, 8).0;
        let [whole, cut] = [usize::MAX / 2, chunk].map(|chunk| receive(Receiver::new(&format), &signal, chunk));
        prop_assert!(whole.len() >= 7 && whole.len() == cut.len(), "{} {}", whole.len(), cut.len());
        prop_assert!(whole.iter().zip(&cut).all(|(a, b)| a.header == b.header && a.data == b.data));
    }
}

proptest! {
    #![proptest_config(cases(24))]
    #[test]
    fn chunking_changes_nothing(chunk in prop_oneof![1..40usize, 40..20_000usize], snr_db in 2.0..30.0) {
        let format = Format::default();
        let signal = transmit(&format, &rough(snr_db, 33.0), 8).0;
        let [whole, cut] = [usize::MAX / 2, chunk].map(|chunk| receive(Receiver::new(&format), &signal, chunk));
        prop_assert!(!whole.is_empty() && whole.len() == cut.len());
        prop_assert!(whole.iter().zip(&cut).all(|(a, b)| a.header == b.header && a.data == b.data));
    }
}

proptest! {
    #![proptest_config(cases(2000))]
    #[test]
    fn a_header_with_any_field_changed_is_refused_or_round_trips(place in 0..13usize, value: u8) {
        let mut bytes = header(&Format::default(), 77).to_bytes();
        let changed = std::mem::replace(&mut bytes[place], value) != value;
        prop_assert_eq!(Header::parse(&bytes).is_none(), changed);
        let crc = crc32fast::hash(&bytes[..13]);
        bytes[13..].copy_from_slice(&crc.to_le_bytes());
        prop_assert!(Header::parse(&bytes).is_none_or(|header| header.to_bytes() == bytes));
    }
}

//! Each correction alone, on frames whose place is given.

use super::*;
use crate::frame::Training;
use crate::known::*;
use crate::sync::Location;
use crate::{Complex32, Random};

const FRAMES: usize = 20;
const NOISE_DB: f32 = -35.0;

/// Passes all frames of a `signal` through one `correction`, and returns the last.
fn through(correction: impl Correction + 'static, signal: Signal) -> (Frame, Impairments) {
    through_all(Corrections { list: vec![Box::new(correction)], ..Corrections::none(&Format::default()) }, signal)
}

fn through_all(mut corrections: Corrections, signal: Signal) -> (Frame, Impairments) {
    let (format, raw, mut frame) = (Format::default(), window(signal), Frame::default());
    let (mut demodulator, mut training) = (Demodulator::new(&format), Training::new(&format));
    for sequence in 0..FRAMES {
        let location = Location { start: (LEAD + sequence * format.frame_samples() - 6) as i64, ..Location::default() };
        let mut stretch = Stretch { location, symbols: 58, is_frame: true };
        training.set_header(&header(sequence));
        loop {
            corrections.clean_samples(&raw, stretch.span(&format), Some(&stretch));
            demodulator.transform(corrections.samples(&raw), &stretch.location, 52, &mut frame);
            corrections.clean_pilots(&mut demodulator.pilots, &mut frame);
            demodulator.track(&mut frame);
            demodulator.derotate(&mut frame);
            if corrections.review(&raw, &mut demodulator, training.symbols(), &mut stretch, &mut frame)
                == Verdict::Accept
            {
                break;
            }
        }
        training.least_squares(&frame.head, 6, &mut frame.sounded);
        corrections.commit(&raw, &mut demodulator, stretch, &mut frame);
    }
    (frame, corrections.impairments())
}

/// By how many dB the noise in the head exceeds what was added.
fn excess_db(frame: &Frame) -> f32 {
    decibels(frame.head_noise / frame.gain.powi(2) * 64.0 / 52.0) - NOISE_DB
}

fn clean() -> Signal {
    heard(&sent(FRAMES), NOISE_DB)
}

fn imbalance() -> IqImbalance {
    IqImbalance::new(&Format::default())
}

#[test]
fn no_correction_touches_a_clean_signal() {
    let (format, untouched) = (Format::default(), through(MotionDetector::default(), clean()).0);
    let frames = [
        through(imbalance(), clean()),
        through(Spurs::new(&format, 0), clean()),
        through(ColouredNoise::new(&format), clean()),
        through(Bursts::default(), clean()),
    ];
    assert!(frames.iter().all(|(frame, _)| !frame.is_impaired && frame.data == untouched.data));
    assert!(excess_db(&untouched).abs() < 0.7 && !untouched.motion.unwrap().has_moved);
}

#[test]
fn images_are_told_apart_by_chain_and_removed() {
    let with_image = |signal: &Signal, chain: usize, gain: Complex32| {
        changed(signal, |k, _, x| if k == chain { x + gain * x.conj() } else { x })
    };
    let signal = with_image(&heard(&with_image(&sent(FRAMES), 0, 0.05 * Complex32::I), NOISE_DB), 1, 0.1.into());
    assert!(excess_db(&through(Bursts::default(), signal.clone()).0) > 10.0);
    let (frame, found) = through(imbalance(), signal);
    let [rx, tx] = [found.rx_images, found.tx_images].map(|images| images.unwrap().map(decibels));
    assert!((rx[1] + 20.0).abs() < 0.3 && (tx[0] + 26.0).abs() < 0.3 && rx[0].max(tx[1]) < -45.0, "{rx:?} {tx:?}");
    assert!(excess_db(&frame).abs() < 0.7, "{}", excess_db(&frame));
}

#[test]
fn one_chain_with_i_and_q_exchanged_is_put_right() {
    let (frame, found) =
        through(imbalance(), changed(&clean(), |k, _, x| if k == 1 { Complex32::new(x.im, x.re) } else { x }));
    assert!(found.mirrored == Some(true) && excess_db(&frame).abs() < 0.7, "{found:?}");
}

#[test]
fn two_spurs_are_found_and_cancelled() {
    let spurs = [(0.1234, 0.0), (-0.301, -15.0)];
    let signal =
        changed(&clean(), |_, n, x| x + spurs.iter().map(|&(f, db)| tone(f, n) * amplitude(db)).sum::<Complex32>());
    let (frame, found) = through(Spurs::new(&Format::default(), 0), signal);
    let signal_db = decibels(H.as_flattened().iter().map(Complex32::norm_sqr).sum::<f32>() / 2.0);
    assert_eq!(found.spurs.iter().flatten().count(), 2);
    for ((frequency, power), (wanted, level_db)) in found.spurs.into_iter().flatten().zip(spurs) {
        assert!(
            (frequency - wanted as f32).abs() < 1e-6 && (decibels(power) + signal_db - level_db).abs() < 0.5,
            "{found:?}"
        );
    }
    assert!(excess_db(&frame).abs() < 0.7, "{}", excess_db(&frame));
}

#[test]
fn a_spur_is_learnt_where_there_are_no_frames() {
    let noise = heard(&vec![vec![Complex32::ZERO; 6000]; 2], NOISE_DB);
    let (format, raw) = (Format::default(), window(changed(&noise, |_, n, x| x + tone(0.2077, n))));
    let (mut corrections, stretch) = (Corrections::all(&format, 0), Stretch::idle(100));
    assert!(!corrections.study_idle(&raw, &stretch, false) && corrections.study_idle(&raw, &stretch, true));
    assert!(corrections.samples(&raw).power(stretch.span(&format)) < 1.2 * amplitude(NOISE_DB).powi(2));
}

#[test]
fn a_line_from_before_the_frames_is_kept_only_if_they_show_it() {
    let with_tone = |signal: &Signal| changed(signal, |_, n, x| x + tone(0.2077, n));
    let idle = window(with_tone(&heard(&vec![vec![Complex32::ZERO; 40_000]; 2], NOISE_DB)));
    for (signal, spurs) in [(with_tone(&clean()), 1), (clean(), 0)] {
        let mut corrections = Corrections::all(&Format::default(), 0);
        for stretch in 0..5 {
            corrections.study_idle(&idle, &Stretch::idle(100 + 6000 * stretch), true);
        }
        let (frame, found) = through_all(corrections, signal);
        assert_eq!((found.spurs.iter().flatten().count(), frame.is_impaired), (spurs, spurs > 0), "{found:?}");
    }
}

#[test]
fn noise_from_one_direction_is_measured_and_whitened() {
    let (mut random, direction) = (Random::new(3), [Complex32::ONE, Complex32::I]);
    let jammer: Vec<Complex32> = clean()[0].iter().map(|_| random.gaussian() * amplitude(NOISE_DB + 10.0)).collect();
    let (frame, _) =
        through(ColouredNoise::new(&Format::default()), changed(&clean(), |k, n, x| x + jammer[n] * direction[k]));
    // The eigenvalues are 1 and 21 times the noise.
    assert!((frame.noise_colour - (11.0 / 21f32.sqrt()).ln()).abs() < 0.1, "{}", frame.noise_colour);
    let truth = Matrices::from_fn(48, 2, 2, |_, row, column| {
        direction[row] * direction[column].conj() * 10.0 + f32::from(row == column)
    });
    let [mut half, mut white] = Default::default();
    Matrices::multiply(frame.whitening().unwrap(), &truth, &mut half);
    Matrices::multiply_adjoint(&half, frame.whitening().unwrap(), &mut white);
    white.scale(white.mean_diagonal().recip());
    half.set_identity(48, 2);
    assert!(error_db(&white, &half) < -13.0, "{}", error_db(&white, &half));
}

#[test]
fn a_burst_lowers_the_weight_of_just_its_symbols() {
    let (mut random, first) = (Random::new(4), LEAD + (FRAMES - 1) * 4800 + (2 + 30) * 80);
    let hit = changed(&clean(), |_, n, x| {
        x + random.gaussian() * amplitude(-10.0) * f32::from((first..first + 160).contains(&n))
    });
    let weights = through(Bursts::default(), hit).0.symbol_weights;
    assert_eq!((0..58).filter(|&symbol| weights[symbol] < 1.0).collect::<Vec<_>>(), [30, 31]);
    assert!(weights[30..32].iter().all(|&weight| (decibels(weight) + 25.0).abs() < 4.0), "{weights:?}");
}

#[test]
fn chains_that_drift_apart_count_as_motion_and_not_as_an_sfo() {
    let drifting = changed(&sent(FRAMES), |k, n, x| x * tone([1e-5, -1e-5][k], n));
    let (frame, _) = through(MotionDetector::default(), heard(&drifting, NOISE_DB));
    assert!(frame.motion.unwrap().has_moved && frame.ageing_variance > 10.0 * frame.head_noise, "{:?}", frame.motion);
}

#[test]
fn a_cfo_that_was_left_in_earns_another_pass() {
    let (frame, _) = through(Bursts::default(), changed(&clean(), |_, n, x| x * tone(6e-4, n)));
    // Left in, it would add 6 dB.
    assert!(excess_db(&frame).abs() < 0.7 && (frame.carrier_offset - 6e-4).abs() < 1e-6, "{}", excess_db(&frame));
}

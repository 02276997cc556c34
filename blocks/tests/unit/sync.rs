use super::dc::DcTracker;
use super::*;
use crate::frame::{Format, Frame, Training};
use crate::known::*;
use crate::{Complex32, Random};

fn detected(samples: &Window) -> Option<i64> {
    let mut position = 0;
    preamble::detect(samples, &mut position, samples.end()).then_some(position)
}

#[test]
fn a_preamble_is_detected_at_0_db_with_its_cfo() {
    for cfo in [-0.03, 0.0, 0.011] {
        let samples = window(changed(&heard(&sent(1), 0.0), |_, n, x| x * tone(cfo, n)));
        let (format, position) = (Format::default(), detected(&samples).unwrap());
        assert!((LEAD as i64 - 96..LEAD as i64 + 64).contains(&position), "{position}");
        let coarse = preamble::coarse_cfo(&samples, &format, position);
        let fine = preamble::fine_cfo(&samples, &format, LEAD as i64, coarse);
        assert!((coarse - cfo as f32).abs() < 3e-3 && (fine - cfo as f32).abs() < 8e-4, "{cfo}: {coarse} {fine}");
    }
}

#[test]
fn noise_dc_and_a_tone_are_no_preamble() {
    let noise = heard(&vec![vec![Complex32::ZERO; 50_000]; 2], -20.0);
    for (level, frequency) in [(0.0, 0.0), (1.0, 0.0), (1.0, 0.13), (1.0, 1.0 / 16.0)] {
        assert_eq!(detected(&window(changed(&noise, |_, n, x| x + level * tone(frequency, n)))), None, "{frequency}");
    }
}

#[test]
fn timing_leaves_both_paths_of_an_echo_within_the_cyclic_prefix() {
    let (format, direct) = (Format::default(), heard(&sent(1), -20.0));
    let mut timing = Timing::new(&format, &Training::new(&format));
    for delay in [0, 5, 12] {
        let samples = window(changed(&direct, |antenna, n, x| 0.7 * x + direct[antenna][n.saturating_sub(delay)]));
        let start = timing.find_start(&samples, detected(&samples).unwrap(), 0.0).unwrap() as usize;
        assert!((LEAD + delay - 16..=LEAD).contains(&start), "{delay}: {start}");
    }
    assert_eq!(timing.find_start(&window(direct), 2000, 0.0), None);
}

#[test]
fn dc_is_removed_only_once_it_stands_out_and_a_step_restarts_it() {
    let (small, large) = (Complex32::new(0.01, 0.0), Complex32::new(0.0, 0.5));
    let after = |frames: usize| (0..frames).fold(DcTracker::default(), |dc, _| dc.with((small, 1.0), 4800));
    assert_eq!((after(10).offset(), after(30).offset()), (Complex32::ZERO, small));
    assert_eq!(after(30).with((large, 1.0), 4800).offset(), large);
}

#[test]
fn pilots_give_the_residual_cfo_and_the_noise() {
    let (format, mut frame) = (Format::default(), Frame::default());
    let samples = window(changed(&heard(&sent(1), -25.0), |_, n, x| x * tone(0.01, n)));
    let mut demodulator = Demodulator::new(&format);
    demodulator.transform(&samples, &Location { start: LEAD as i64 - 4, cfo: 0.00995, sfo: 0.0 }, 52, &mut frame);
    demodulator.track(&mut frame);
    assert!((frame.carrier_offset - 0.01).abs() < 2e-6 && frame.clock_offset.abs() < 1e-5, "{frame:?}");
    // The noise fills 64 bins, and the signal 52.
    let noise_db = decibels(frame.noise_variance / frame.gain.powi(2) * 64.0 / 52.0);
    assert!((noise_db + 25.0).abs() < 0.7, "{noise_db}");
}

#[test]
fn pilots_that_tilt_across_the_band_give_the_sfo() {
    let (format, sfo) = (Format::default(), 80e-6);
    let mut pilots = Pilots::new(&format);
    pilots.reset(58, true);
    for (symbol, cell) in (0..58 * 8).map(|k| (k / 8, k % 8)) {
        let cycles = f64::from(pilots.frequencies[cell / 2]) * sfo * 80.0;
        pilots.values.set(symbol, cell % 2, cell / 2, H[cell % 2][cell / 2 % 2] * tone(cycles, symbol));
    }
    let track = vectorised!(simd => tracking::PilotTracker::new(&format).track(simd, &mut pilots, 0.0));
    assert!((track.residual_sfo / sfo as f32 - 1.0).abs() < 0.01 && track.residual_cfo.abs() < 1e-7, "{track:?}");
}

#[test]
fn the_prefilter_uncovers_a_preamble_under_interference_from_one_direction() {
    let (mut random, clean) = (Random::new(2), heard(&sent(2), -30.0));
    let jammer: Vec<Complex32> = clean[0].iter().map(|_| random.gaussian() * amplitude(15.0)).collect();
    let jammed = window(changed(&clean, |antenna, n, x| x + jammer[n] * [Complex32::ONE, -Complex32::I][antenna]));
    let mut prefilter = Prefilter::new(2, 0);
    prefilter.design(&jammed, 0..5000);
    let (filtered, mut position) = (prefilter.run(&jammed, 32..2000), 32);
    assert_eq!(detected(&jammed), None);
    assert!(preamble::detect(filtered, &mut position, 2000));
    assert!((position - LEAD as i64).abs() < 96, "{position}");
    prefilter.design(&window(heard(&vec![vec![Complex32::ZERO; 5000]; 2], 0.0)), 0..5000);
    assert!(!prefilter.is_active);
}

#[test]
fn input_counts_clipped_parts_and_zeroes_invalid_ones() {
    let mut input = Input::new(1, 0, 0);
    input.push(&[[(1.0, -1.0), (f32::NAN, 0.5), (0.0, f32::INFINITY)].map(|(re, im)| Complex32::new(re, im))], 0);
    assert_eq!((input.level.clipped, input.level.invalid, input.level.energy[0]), (2, 2, 2.25));
    assert_eq!(input.raw.lines[0][1], Complex32::new(0.0, 0.5));
}

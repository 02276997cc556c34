use std::f32::consts::TAU;

use super::chain_phases::{ChainPhases, PhaseEquations};
use super::forecast::Forecast;
use super::kalman::Dynamics;
use super::*;
use crate::frame::{Format, Frame, Motion};
use crate::known::*;
use crate::precode::Precoder;
use crate::receive::Receiver;
use crate::{Complex32, Matrices, Random};

/// [`H`], and an echo so many samples later.
fn two_paths(delay: f32) -> Matrices {
    let subcarriers: Vec<i32> = Format::default().data_subcarriers(0).collect();
    Matrices::from_fn(48, 2, 2, |k, row, column| {
        H[row][column] + 0.5 * H[column][1 - row] * Complex32::cis(-TAU * delay * subcarriers[k] as f32 / 64.0)
    })
}

/// A frame whose least-squares estimate is `channel`, with noise of this `variance` on each subcarrier.
fn sounded(channel: &Matrices, variance: impl Fn(usize) -> f32) -> Frame {
    let mut random = Random::new(5);
    let sounded = Matrices::from_fn(48, 2, 2, |k, row, column| {
        channel.get(k, row, column) + random.gaussian() * variance(k).sqrt()
    });
    let covariance = Matrices::from_fn(48, 2, 2, |k, row, column| (variance(k) * f32::from(row == column)).into());
    Frame { sounded, sounded_share: 1.0, noise_variance: covariance.mean_diagonal(), covariance, ..Frame::default() }
}

fn smoothed(frame: &Frame) -> Matrices {
    let mut channel = Matrices::default();
    Smoother::new(&Format::default()).estimate(frame, &mut channel);
    channel
}

#[test]
fn least_squares_gives_the_channel_with_the_variance_that_it_states() {
    let (format, mut frame, mut channel) = (Format::default(), Frame::default(), Matrices::default());
    let truth = two_paths(3.0);
    Matrices::multiply(&truth, crate::frame::Training::new(&format).symbols(), &mut frame.head);
    Random::new(1).add_noise(&mut frame.head, 0.01);
    let share = Sounding::new(&format).least_squares(&frame, &mut channel);
    assert!((error_db(&channel, &truth) - decibels(0.01 * share / truth.mean_power())).abs() < 0.7);
}

#[test]
fn smoothing_gains_most_on_a_short_channel_and_never_leaves_a_floor() {
    for (delay, variance, least_gain_db) in [(0.0, 0.03, 12.0), (2.0, 0.01, 6.0), (8.0, 1e-3, 1.5), (8.0, 1e-7, 0.5)] {
        let truth = two_paths(delay);
        let frame = sounded(&truth, |_| variance);
        let gain_db = error_db(&frame.sounded, &truth) - error_db(&smoothed(&frame), &truth);
        assert!(gain_db > least_gain_db, "{delay} {variance}: {gain_db}");
    }
}

#[test]
fn smoothing_bridges_subcarriers_that_a_neighbour_fills() {
    let truth = two_paths(2.0);
    let mut frame = sounded(&truth, |k| if (28..33).contains(&k) { 1.0 } else { 1e-3 });
    let as_white = error_db(&smoothed(&frame), &truth);
    frame.noise_colour = 1.0;
    let weighted = error_db(&smoothed(&frame), &truth);
    assert!(weighted < -31.0 && weighted < as_white - 10.0, "{weighted} {as_white}");
}

#[test]
fn averaging_gains_on_a_still_channel_whatever_its_phase_and_timing_and_follows_a_jump() {
    let (format, mut random) = (Format::default(), Random::new(2));
    let (mut estimator, subcarriers): (_, Vec<i32>) =
        (ChannelEstimator::new(&format), format.data_subcarriers(0).collect());
    let mut gains_db = Vec::new();
    for count in 0..80 {
        let (phase, shift, paths) = (random.gaussian().arg(), count % 3, two_paths(if count < 60 { 2.0 } else { 5.0 }));
        let rotation = |k: usize| Complex32::cis(phase + TAU * (shift as i32 * subcarriers[k]) as f32 / 64.0);
        let truth = Matrices::from_fn(48, 2, 2, |k, row, column| paths.get(k, row, column) * rotation(k));
        let mut frame = sounded(&truth, |_| 0.3);
        frame.sounded.copy_from(&truth);
        random.add_noise(&mut frame.sounded, 0.3);
        (frame.start, frame.samples, frame.gain, frame.motion) =
            (4800 * count + shift, 4800, 1.0, Some(Motion::default()));
        estimator.estimate(&frame);
        gains_db.push(error_db(&smoothed(&frame), &truth) - error_db(estimator.channel(), &truth));
    }
    assert!(gains_db[40..60].iter().sum::<f32>() / 20.0 > 4.0 && gains_db[60] > -0.5, "{gains_db:?}");
}

#[test]
fn the_kalman_filter_averages_a_still_channel_and_follows_a_fast_one() {
    let mut still = Dynamics { noise: 1.0, speed: 0.0 }.gains(4.0);
    for count in 2..6 {
        let (to_level, to_slope) = still.next(4.0, 4.0);
        assert!((to_level * count as f32 - 1.0).abs() < 1e-6 && to_slope == 0.0);
    }
    let (to_level, to_slope) = Dynamics { noise: 1e-9, speed: 1e-3 }.gains(4.0).next(4.0, 4.0);
    assert!(to_level > 0.999 && (4.0 * to_slope - 1.0).abs() < 0.05, "{to_slope}");
}

#[test]
fn the_chains_phases_explain_each_paths() {
    let (receive, transmit, mut errors, mut phases) =
        ([0.02, -0.05], [0.0, 0.04], PhaseEquations::default(), ChainPhases::ZERO);
    (0..4).for_each(|k| {
        errors.paths[k / 2][k % 2] = Complex32::new(1.0, receive[k / 2] + transmit[k % 2]) * H[k / 2][k % 2].norm()
    });
    phases.correct([2, 2], &errors, 0.0);
    for (row, column) in (0..4).map(|k| (k / 2, k % 2)) {
        assert!(((phases.receive[row] * phases.transmit[column]).arg() - receive[row] - transmit[column]).abs() < 2e-3);
    }
}

#[test]
fn the_phase_fit_never_adds_error_where_the_chains_send_related_signals() {
    let mut random = Random::new(3);
    for _ in 0..200 {
        // Four chains carry one signal, and nearly cancel at the one receive chain.
        let mut parts = [(); 4].map(|()| random.gaussian());
        parts[3] = 0.1 * random.gaussian() - parts[..3].iter().sum::<Complex32>();
        let (model, error): (Complex32, _) = (parts.iter().sum(), 0.02 * random.gaussian());
        let (mut equations, mut phases) = (PhaseEquations::default(), ChainPhases::ZERO);
        for (chain, part) in parts.iter().enumerate() {
            equations.paths[0][chain] = Complex32::new((model * part.conj()).re, (error * part.conj()).im);
            equations.shared[chain][..4].copy_from_slice(&parts.map(|other| (other * part.conj()).re));
        }
        phases.correct([1, 4], &equations, 0.01);
        let fitted: Complex32 = parts.iter().zip(phases.transmit).map(|(part, t)| phases.receive[0] * part * t).sum();
        assert!((model + error - fitted).norm() < error.norm(), "{parts:?}");
    }
}

#[test]
fn the_forecast_goes_on_along_the_slope() {
    let at = |symbol: usize, row: usize, column: usize| H[row][column] * tone([4e-4, -6e-4][row], symbol);
    let paths = Matrices::from_fn(48, 2, 52, |_, row, column| at(column / 2 * 2, row, column % 2));
    let [last, truth] = [50, 126].map(|symbol| Matrices::from_fn(48, 2, 2, |_, row, column| at(symbol, row, column)));
    let mut forecast = Forecast::new(&last);
    forecast.stretch_symbols = 2;
    forecast.note_fading(&paths, paths.mean_power());
    forecast.predict(&paths, paths.mean_power(), 100.0);
    let later = forecast.later;
    assert!(error_db(&later, &truth) < error_db(&last, &truth) - 15.0, "{}", error_db(&later, &truth));
}

#[test]
fn tracking_explains_a_payload_whose_channel_moves() {
    let moving = changed(&heard(&changed(&sent(1), |k, n, x| x * tone([1e-5, -1e-5][k], n)), -35.0), |k, n, x| {
        x * (1.0 + [2e-5, -2e-5][k] * n as f32)
    });
    let (format, mut frame, mut reception) = (Format::default(), Frame::default(), Reception::default());
    let mut receiver = Receiver::new(&format);
    receiver.push(&moving);
    assert!(receiver.next_frame(&mut frame));
    let mut residual_db = |has_moved: bool| {
        frame.motion = Some(Motion { has_moved, is_fast: true });
        let (mut estimator, mut sent, mut model) = (ChannelEstimator::new(&format), codewords(0), Matrices::default());
        estimator.estimate(&frame);
        estimator.receive(&frame, &Precoder::new(48, 2), &mut reception);
        let observation = reception.observation();
        sent.regroup(observation.received.columns());
        Matrices::multiply(observation.channel, &sent, &mut model);
        error_db(&model, observation.received)
    };
    let (still, tracked) = (residual_db(false), residual_db(true));
    assert!(still > -18.0 && tracked < -33.0, "{still} {tracked}");
}

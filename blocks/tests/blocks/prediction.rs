//! Beam prediction, on channels that are written out here. None has a Jakes spectrum.

use std::f32::consts::TAU;

use gcmb_blocks::beamform::{BeamPredictor, Svd};
use gcmb_blocks::ofdm::{Format, Frame, Layout};
use gcmb_blocks::{Complex32, Matrices, Random};

const AGE: usize = 40;
const FRAMES: usize = 2400;

/// Each path is six rays with delays, whose Doppler shifts all lie between −0.3 and 1 times `doppler`, in cycles a frame.
fn rays(size: usize, doppler: f32, seed: u64) -> impl Fn(usize) -> Matrices {
    let mut random = Random::new(seed);
    let mut ray = || (random.gaussian(), 0.35 + 0.65 * random.gaussian().arg() / 3.15, random.gaussian().arg() / 100.0);
    let rays: Vec<_> = (0..6 * size * size).map(|_| ray()).collect();
    move |frame| {
        Matrices::from_fn(48, size, size, |k, row, column| {
            let own = rays[6 * (row * size + column)..][..6].iter();
            own.map(|(gain, shift, delay)| {
                gain * Complex32::cis(TAU * (shift * doppler * frame as f32 + delay * k as f32))
            })
            .sum()
        })
    }
}

/// The strong beam's share of the most that it could carry, over the second half of a run: predicted, and plain.
fn shares(size: usize, channel: impl Fn(usize) -> Matrices) -> [f32; 2] {
    let format = Format::new(size, Layout::Spatial, 64, 16, 60).unwrap();
    let (mut predictor, mut frame, mut random) = (BeamPredictor::new(&format), Frame::default(), Random::new(1));
    let (channels, mut sums): (Vec<Matrices>, _) = ((0..FRAMES + AGE).map(channel).collect(), [0.0; 3]);
    let [mut measured, mut ideal]: [Svd; 2] = Default::default();
    for sequence in 0..FRAMES {
        // Every frame has a phase, a timing and a gain of its own, and some are lost.
        let (phase, slope) = (random.gaussian().arg(), random.gaussian().re / 10.0);
        (frame.header.sequence, frame.header.report_age) = (sequence as u32, AGE as u16);
        frame.gain = 1.0 + (sequence % 3) as f32;
        if sequence % 17 == 0 {
            continue;
        }
        measured.decompose(&Matrices::from_fn(48, size, size, |k, row, column| {
            let noisy = channels[sequence].get(k, row, column) + 0.03 * random.gaussian();
            noisy * Complex32::from_polar(frame.gain, phase + slope * k as f32)
        }));
        let (predicted, later) = (predictor.predict(&frame, &measured, &measured), &channels[sequence + AGE]);
        ideal.decompose(later);
        for (sum, svd) in sums.iter_mut().zip([predicted, &measured, &ideal]).filter(|_| sequence >= FRAMES / 2) {
            let heard = |k: usize, row: usize| {
                (0..size).map(|tx| later.get(k, row, tx) * svd.v().get(k, tx, 0)).sum::<Complex32>()
            };
            *sum += (0..48 * size).map(|entry| heard(entry / size, entry % size).norm_sqr()).sum::<f32>();
        }
    }
    [sums[0] / sums[2], sums[1] / sums[2]]
}

#[test]
fn prediction_wins_back_most_of_what_stale_beams_lose() {
    for size in [2, 3, 4, 6] {
        let [predicted, plain] = shares(size, rays(size, 0.2 / AGE as f32, 3));
        assert!(plain < 0.93 && 1.0 - predicted < 0.3 * (1.0 - plain), "{size}: {predicted} {plain}");
    }
}

#[test]
fn prediction_gives_way_where_it_cannot_help() {
    let channels: [&dyn Fn(usize) -> Matrices; 3] =
        [&rays(2, 0.0, 4), &|frame| rays(2, 0.0, frame as u64 / 150)(0), &|frame| rays(2, 0.0, frame as u64)(0)];
    for channel in channels {
        let [predicted, plain] = shares(2, channel);
        assert!(predicted > plain - 0.005, "{predicted} {plain}");
    }
}

#[test]
fn prediction_outlives_frames_without_a_channel() {
    let moving = rays(2, 0.2 / AGE as f32, 3);
    let [predicted, plain] = shares(2, |frame| {
        let mut channel = moving(frame);
        channel.scale(match frame {
            300 => f32::NAN,
            400 => f32::INFINITY,
            500..520 => 0.0,
            _ => 1.0,
        });
        channel
    });
    assert!(1.0 - predicted < 0.5 * (1.0 - plain), "{predicted} {plain}");
}

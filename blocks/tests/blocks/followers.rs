//! Frames that a receiver only locates, and leaves to followers.

use gcmb_blocks::channel::{ChannelImpairments, Model};
use gcmb_blocks::ofdm::{Follower, Format, Frame, Impairments, Layout, Located, Mishaps, Next, Receiver};

use crate::channel::settings;
use crate::modem::{Signal, excess_db, receive, transmit};
use crate::*;

/// The frames, and how many of them went to one of a number of `followers`.
fn share_out(format: &Format, signal: &Signal, chunk: usize, followers: usize) -> (Vec<Frame>, usize) {
    let (mut receiver, mut followers) = (Receiver::new(format), vec![Follower::new(format); followers]);
    let (mut frames, mut frame, mut located, mut count) = (Vec::new(), Frame::default(), Located::default(), 0);
    for first in (0..signal[0].len()).step_by(chunk) {
        receiver.push(&signal.iter().map(|line| &line[first..line.len().min(first + chunk)]).collect::<Vec<_>>());
        while let Some(next) = receiver.next_or_located(&mut frame, &mut located) {
            if next == Next::Located {
                followers.rotate_left(1);
                assert!(followers[0].demodulate(&mut located, &mut frame));
                count += 1;
            }
            frames.push(frame.clone());
        }
    }
    (frames, count)
}

fn cheap(format: &Format, snr_db: f64, doppler_hz: f64, clock_ppm: f64) -> Signal {
    let channel = settings(Model::TdlA, |s| {
        (s.snr_db, s.doppler_hz, s.clock_ppm, s.dc_offset) = (snr_db, doppler_hz, clock_ppm, 0.05);
        s.flaws = ChannelImpairments::cheap_boards(20e6);
    });
    transmit(format, &channel, 160).0
}

#[test]
fn any_follower_makes_the_same_frame_and_as_good_a_one_as_the_receiver() {
    for (antennas, snr_db, doppler_hz, clock_ppm) in
        [(2, 30.0, 5.0, 0.0), (2, 18.0, 200.0, -30.0), (2, 45.0, 0.0, 8.0), (3, 25.0, 20.0, 15.0), (4, 30.0, 20.0, 0.0)]
    {
        let format = Format::new(antennas, Layout::Spatial, 64, 16, 60).unwrap();
        let signal = cheap(&format, snr_db, doppler_hz, clock_ppm);
        let ((frames, located), (others, _)) =
            (share_out(&format, &signal, 4800, 1), share_out(&format, &signal, 1111, 5));
        assert!(located > 60 && frames.iter().map(|frame| frame.header.sequence).eq(0..160), "{snr_db} dB: {located}");
        for (one, other) in frames.iter().zip(&others) {
            let is_same = (0..one.data.carriers()).all(|k| matrix(&one.data, k) == matrix(&other.data, k));
            assert!(is_same && one.noise_variance == other.noise_variance, "{snr_db} dB: {:?}", one.header);
        }
        let alone = receive(Receiver::new(&format), &signal, 4800);
        let [shared, alone] = [frames, alone].map(|frames| excess_db(&format, &frames[60..], snr_db));
        assert!(shared < alone + 0.1, "{snr_db} dB: {shared} against {alone}");
    }
}

#[test]
fn a_single_gain_step_is_counted_whoever_gets_its_frame() {
    let format = Format::default();
    let signal = cheap(&format, 30.0, 5.0, 0.0);
    for hit in 120..124 {
        let mut signal = signal.clone();
        signal[0][hit * format.frame_samples() + 2500..].iter_mut().for_each(|sample| *sample *= 0.6);
        let (mut mishaps, mut found) = (Mishaps::default(), Impairments::default());
        share_out(&format, &signal, 4800, 2).0.iter().for_each(|frame| mishaps.note(frame));
        mishaps.report(&mut found);
        assert!((found.gain_step_share * 160.0 - 1.0).abs() < 1e-3, "{hit}: {found:?}");
    }
}

#[test]
fn a_follower_refuses_what_holds_no_frame() {
    assert!(!Follower::new(&Format::default()).demodulate(&mut Located::default(), &mut Frame::default()));
}

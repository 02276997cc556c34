//! Samples that are not pairs of I and Q. A fault counts if undoing it brings out a frame.

use gcmb_blocks::Complex32;
use gcmb_blocks::ofdm::{Format, Frame, Receiver};

use super::finding::Finding;

type Signal = [Vec<Complex32>];

/// A repair must give a frame this SNR, and this many times the one that it had.
const LEAST_SNR: f32 = 5.0;
const IMPROVEMENT: f32 = 5.0;
/// No frame is this clean with a whole sample between I and Q.
const UNSKEWED_SNR: f32 = 30.0;
/// Clipping piles samples up at full scale: this many times as thickly as in the tenth below it.
const PILED_UP: f64 = 2.0;

/// The SNR of the first frame; 0 without one.
fn snr(signal: &Signal, format: &Format) -> f32 {
    let (mut receiver, mut frame) = (Receiver::plain(format), Frame::default());
    receiver.push(signal);
    if receiver.next_frame(&mut frame) { frame.data.mean_power() / frame.noise_variance } else { 0.0 }
}

fn is_better(snr: f32, before: f32) -> bool {
    snr > LEAST_SNR.max(IMPROVEMENT * before)
}

/// Whether signed integers were read as unsigned ones, or the other way round.
pub fn has_wrong_sign_bit(signal: &Signal, format: &Format) -> bool {
    let flip = |x: &Complex32| Complex32::new(x.re - x.re.signum(), x.im - x.im.signum());
    let flipped: Vec<Vec<Complex32>> = signal.iter().map(|samples| samples.iter().map(flip).collect()).collect();
    is_better(snr(&flipped, format), snr(signal, format))
}

/// Whether the samples that reach `full_scale` do so because they were clipped. Bytes in the wrong order reach it too.
pub fn is_piled_up(signal: &Signal, full_scale: f32) -> bool {
    let share = |low: f32, high: f32| {
        let parts = signal.iter().flatten().flat_map(|x| [x.re, x.im]);
        parts.filter(|part| (low..high).contains(&(part.abs() / full_scale))).count() as f64
    };
    // A specimen that was taken before the clipping began says nothing against it.
    share(0.98, 1.01) / 0.02 >= PILED_UP * share(0.88, 0.98) / 0.1 || share(0.88, 1.01) < 0.01 * share(0.0, 1.01)
}

/// One part lags the other by whole samples, as when a stream starts on the wrong one.
pub fn skew(signal: &Signal, format: &Format) -> Option<Finding> {
    let (before, all) = (snr(signal, format), 0..signal.len());
    if before > UNSKEWED_SNR {
        return None;
    }
    let chains = std::iter::once(all.clone()).chain(all.filter(|_| signal.len() > 1).map(|chain| chain..chain + 1));
    let trials = chains.flat_map(|chains| [1, -1, 2, -2].map(|lag| (chains.clone(), lag)));
    let mut trials = trials.flat_map(|(chains, lag)| [1.0, -1.0].map(|sign| (chains.clone(), lag, sign)));
    let (_, lag, _) = trials.find(|(chains, lag, sign)| {
        let mut mended = signal.to_vec();
        for chain in chains.clone() {
            let q = |n: usize| signal[chain].get(n.wrapping_add_signed(*lag)).map_or(0.0, |x| x.im * sign);
            mended[chain].iter_mut().enumerate().for_each(|(n, x)| x.im = q(n));
        }
        is_better(snr(&mended, format), before)
    })?;
    Some(Finding::SkewedParts { lag })
}

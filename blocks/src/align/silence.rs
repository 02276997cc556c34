//! Noticing the frames that one transmitting board has had no part in, as while it runs dry.

use super::report::LONGEST_DELAY_S;
use crate::MAX_PORTS;
use crate::frame::{Format, Frame};

/// An antenna is silent if its share of the channel's power has fallen this far since the last whole frame. Fading is not so sudden.
const FALL: f32 = 0.05;
/// Before that, its power must have been this many times the error of its estimate.
const CLEAR: f32 = 4.0;

/// Tells the frames in which a transmit antenna has fallen silent. Their errors are not the link's, and their channel is not the one to report.
#[derive(Clone, Debug)]
pub struct SilenceWatch {
    /// Each antenna's share in the last whole frame, or 0 if that was not clear.
    shares: [f32; MAX_PORTS],
    /// The silent frames in a row, and the most that a skew can explain. An antenna that stays silent for longer is dead.
    silent: u64,
    longest: u64,
}

impl SilenceWatch {
    /// For frames of `format`. The `sample_rate` says how many of them a skew can last.
    pub fn new(format: &Format, sample_rate: f64) -> Self {
        let longest = (2.0 * LONGEST_DELAY_S * sample_rate) as u64 / format.frame_samples() as u64;
        Self { shares: [0.0; MAX_PORTS], silent: 0, longest }
    }

    /// Takes the next `frame`, and returns whether all antennas have sent it.
    pub fn is_whole(&mut self, frame: &Frame) -> bool {
        let (channel, error) = (&frame.sounded, frame.head_noise.max(frame.noise_variance) * frame.sounded_share);
        let (entries, mut powers) = (channel.carriers() * channel.rows(), [0.0; MAX_PORTS]);
        for (antenna, power) in powers[..channel.columns()].iter_mut().enumerate() {
            let of_entry = |k: usize| channel.get(k % channel.carriers(), k / channel.carriers(), antenna).norm_sqr();
            *power = ((0..entries).map(of_entry).sum::<f32>() / entries as f32 - error).max(0.0);
        }
        let total: f32 = powers.iter().sum();
        let has_fallen = powers.iter().zip(self.shares).any(|(&power, share)| power < FALL * share * total);
        if has_fallen && self.silent < self.longest {
            self.silent += 1;
            return false;
        }
        self.shares = powers.map(|power| if power > CLEAR * error { power / total } else { 0.0 });
        self.silent = 0;
        true
    }
}

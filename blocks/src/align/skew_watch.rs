//! Noticing that the transmitters have fallen out of step. Each then disturbs the other's frames, far more than the noise did.

/// A frame time is troubled if its disturbance is this many times the noise that is usual.
const RISE: f32 = 4.0;
/// It must also be this share of the power. False alarms raise the share from the first figure to the second.
const SHARES: [f32; 2] = [0.003, 0.05];
/// A troubled frame time is garbled if its disturbance is this share of the power.
const GARBLED: f32 = 0.1;
/// The troubled frame times in a row after which beacons are asked for. Each request doubles them, up to the second figure.
const PATIENCE: [u32; 2] = [6, 4096];
/// The frames in the usual noise, and those without trouble after which the patience is as at first.
const USUAL_FRAMES: f32 = 16.0;
const CALM_FRAMES: u32 = 64;

/// One frame time on one receive antenna. Without a frame, all its power is disturbance.
#[derive(Clone, Copy, Debug)]
pub(super) struct Evidence {
    pub power: f32,
    pub disturbance: f32,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct SkewWatch {
    /// The frame times by which one board's stream can lag another's.
    longest_lag: u64,
    /// 0 until a beacon or a clean frame has shown it.
    usual_noise: f32,
    share: f32,
    patience: u32,
    troubled: u32,
    calm: u32,
    is_in_round: bool,
    /// The frame times that are passed over, because they may have been sent before the last correction.
    outdated: u64,
    /// The frame times that may still be called garbled. A false alarm leaves none until the link has been calm.
    credit: u64,
    /// Whether the transmitter has ever sent beacons, and so can mend a skew.
    can_mend: bool,
}

impl SkewWatch {
    pub fn new(longest_lag: u64) -> Self {
        let (usual_noise, troubled, calm, is_in_round, outdated, credit, can_mend) = Default::default();
        Self {
            longest_lag,
            usual_noise,
            share: SHARES[0],
            patience: PATIENCE[0],
            troubled,
            calm,
            is_in_round,
            outdated,
            credit,
            can_mend,
        }
    }

    /// A beacon shows the noise alone, unless another antenna's has hit it.
    pub fn note_beacon(&mut self, noise_variance: f32) {
        let (usual, is_like_it) = (self.usual_noise, self.is_in_round && noise_variance > self.usual_noise / RISE);
        self.usual_noise =
            if is_like_it { usual + (noise_variance.min(2.0 * usual) - usual) / 4.0 } else { noise_variance };
        (self.is_in_round, self.troubled, self.outdated, self.can_mend) = (true, 0, 0, true);
    }

    /// Returns whether the frame time is garbled. Decoded, it would put errors into the BER that are not the link's.
    pub fn note(&mut self, Evidence { power, disturbance }: Evidence) -> bool {
        let has_risen = disturbance > RISE * self.usual_noise;
        if self.outdated > 0 {
            self.outdated -= 1;
        } else if has_risen && disturbance > self.share * power {
            (self.troubled, self.calm, self.is_in_round) = (self.troubled + 1, 0, false);
        } else {
            (self.troubled, self.calm) = (0, self.calm.saturating_add(1));
            self.usual_noise += (disturbance - self.usual_noise) / USUAL_FRAMES;
            if self.calm >= CALM_FRAMES {
                self.trust();
            }
        }
        let is_garbled = has_risen && disturbance > GARBLED * power && self.can_mend && self.credit > 0;
        self.credit -= u64::from(is_garbled);
        is_garbled
    }

    fn trust(&mut self) {
        (self.patience, self.credit) = (PATIENCE[0], 2 * self.longest_lag);
    }

    /// Whether to ask for beacons now.
    pub fn take_alarm(&mut self) -> bool {
        let is_due = self.troubled >= self.patience;
        if is_due {
            (self.troubled, self.patience) = (0, (2 * self.patience).min(PATIENCE[1]));
        }
        is_due
    }

    /// A round has been answered, with or without a skew.
    pub fn note_answer(&mut self, has_found_skew: bool) {
        self.outdated = if self.is_in_round { 0 } else { self.longest_lag };
        if has_found_skew {
            self.share = SHARES[0];
            self.trust();
        } else if self.patience > PATIENCE[0] {
            (self.share, self.credit) = ((4.0 * self.share).min(SHARES[1]), 0);
        }
    }
}

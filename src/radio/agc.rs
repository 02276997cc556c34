//! Choosing the receive gain.
//!
//! Every change spoils a frame and the receiver's estimates. So the gain is found once and then held, and moves again
//! only for clipping or for a change that lasts.

use gcmb_blocks::Complex32;

/// OFDM's peaks then stay 6 dB below full scale.
const TARGET_DBFS: f64 = -15.0;
const CLOSE_ENOUGH_DB: f64 = 2.0;
const LARGEST_STEP_DB: f64 = 20.0;
const MOST_STEPS: u32 = 12;
/// The level is taken over this time.
const WINDOW_S: f64 = 0.02;
/// A level that is this far from where it settled, for this long, is no fade.
const LASTING: (f64, f64) = (6.0, 2.0);
/// Converters end a little short of 1.
const FULL_SCALE: f32 = 0.97;
const CLIPPED_SHARE: f64 = 0.002;

/// Of the strongest antenna, without DC.
#[derive(Clone, Copy, Debug, Default)]
pub struct Level {
    samples: f64,
    energy: f64,
    /// I and Q count apart.
    pub clipped: f64,
}

impl Level {
    pub fn of(antennas: &[Vec<Complex32>]) -> Self {
        let mut level = Self { samples: antennas[0].len() as f64, ..Self::default() };
        for samples in antennas {
            let (mut sums, mut squares, mut clipped) = ([0f32; 16], [0f32; 16], [0u32; 16]);
            let (groups, _) = bytemuck::cast_slice::<_, f32>(samples).as_chunks::<16>();
            for group in groups {
                for lane in 0..16 {
                    sums[lane] += group[lane];
                    squares[lane] += group[lane] * group[lane];
                    clipped[lane] += u32::from(group[lane].abs() > FULL_SCALE);
                }
            }
            let dc = [0, 1].map(|part| sums.iter().skip(part).step_by(2).sum::<f32>().powi(2) / (8 * groups.len().max(1)) as f32);
            level.energy = level.energy.max((squares.iter().sum::<f32>() - dc[0] - dc[1]).into());
            level.clipped = level.clipped.max(clipped.iter().sum::<u32>().into());
        }
        level
    }

    fn clipped_share(&self) -> f64 {
        // A few spikes in a short read are no overload.
        self.clipped / (2.0 * self.samples).max(4000.0)
    }
}

#[derive(Clone, Copy, Debug)]
enum State {
    /// The gain stays below one that clipped.
    Settling { steps: u32, ceiling_db: f64 },
    /// At this level, from which the input has been far for this many samples.
    Holding { level_dbfs: f64, far_samples: f64 },
}

const START: State = State::Settling { steps: 0, ceiling_db: f64::MAX };

#[derive(Debug)]
pub struct Agc {
    range_db: (f64, f64),
    sample_rate: f64,
    state: State,
    window: Level,
    /// Samples that say nothing of the present gain.
    stale: f64,
}

impl Agc {
    pub fn new(range_db: (f64, f64), sample_rate: f64) -> Self {
        Self { range_db, sample_rate, state: START, window: Level::default(), stale: 0.0 }
    }

    pub fn is_settling(&self) -> bool {
        matches!(self.state, State::Settling { .. })
    }

    /// Passes over the next `samples`.
    pub fn skip(&mut self, samples: u64) {
        (self.stale, self.window) = (samples as f64, Level::default());
    }

    /// Takes the `level` of a read at `gain_db`, and returns the gain to change to.
    pub fn observe(&mut self, level: Level, gain_db: f64) -> Option<f64> {
        if self.stale > 0.0 {
            self.stale -= level.samples;
            return None;
        }
        let (least_db, most_db) = self.range_db;
        let clips = level.clipped_share() > CLIPPED_SHARE && gain_db > least_db;
        let earlier = if clips { Level::default() } else { self.window };
        self.window = Level { samples: earlier.samples + level.samples, energy: earlier.energy + level.energy, clipped: 0.0 };
        if !clips && self.window.samples < WINDOW_S * self.sample_rate {
            return None;
        }
        let window = std::mem::take(&mut self.window);
        let now_dbfs = 10.0 * (window.energy / window.samples).max(1e-20).log10();
        let mut step_db = (TARGET_DBFS - now_dbfs).min(LARGEST_STEP_DB);
        let reachable = |step_db: f64, ceiling_db: f64| (gain_db + step_db).round().min(ceiling_db).min(most_db).max(least_db);
        let helps = |wanted_db: f64, step_db: f64| step_db.abs() > CLOSE_ENOUGH_DB && (wanted_db - gain_db).abs() >= 1.0;

        if let State::Holding { level_dbfs, far_samples } = &mut self.state {
            let is_far = (now_dbfs - *level_dbfs).abs() > LASTING.0 && helps(reachable(step_db, most_db), step_db);
            *far_samples = if is_far { *far_samples + window.samples } else { 0.0 };
            if clips || *far_samples >= LASTING.1 * self.sample_rate {
                self.state = START;
            }
        }
        let State::Settling { steps, ceiling_db } = &mut self.state else { return None };
        if clips {
            // The level of a clipped input reads too low.
            *ceiling_db = gain_db - 3.0;
            step_db = step_db.min(-3.0) - if level.clipped_share() > 0.3 { 10.0 } else { 0.0 };
        }
        *steps += 1;
        let wanted_db = reachable(step_db, *ceiling_db);
        if *steps <= MOST_STEPS && (clips || helps(wanted_db, step_db)) {
            return Some(wanted_db);
        }
        self.state = State::Holding { level_dbfs: now_dbfs, far_samples: 0.0 };
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time of each change and the new gain, for an input whose level in dBFS at 0 dB of gain is `input` of the time.
    fn changes(seconds: usize, input: impl Fn(f64) -> f64) -> Vec<(f64, f64)> {
        let (mut agc, mut gain_db, mut changes) = (Agc::new((0.0, 76.0), 1e5), 25.0, Vec::new());
        let mut random = gcmb_blocks::Random::new(1);
        for time_s in (0..50 * seconds).map(|read| read as f64 / 50.0) {
            let size = 10f64.powf((input(time_s) + gain_db) / 20.0);
            let mut gaussian = || Complex32::from_polar((size * (-(1.0 - random.uniform()).ln()).sqrt()) as f32, std::f32::consts::TAU * random.uniform() as f32);
            let limit = |sample: Complex32| Complex32::new((sample.re + 0.1).clamp(-1.0, 1.0), sample.im.clamp(-1.0, 1.0));
            let level = Level::of(&[vec![Complex32::ZERO; 2000], (0..2000).map(|_| limit(gaussian())).collect()]);
            changes.extend(agc.observe(level, gain_db).inspect(|&wanted_db| gain_db = wanted_db).map(|db| (time_s, db)));
        }
        changes
    }

    #[test]
    fn any_level_is_brought_to_the_target_in_a_few_steps() {
        for input_dbfs in (-110..20).step_by(7).map(f64::from) {
            let changes = changes(3, |_| input_dbfs);
            let gain_db = changes.last().map_or(25.0, |change| change.1);
            assert!(changes.len() <= 4 && (gain_db - (-15.0 - input_dbfs).clamp(0.0, 76.0)).abs() <= 2.3, "{input_dbfs}: {changes:?}");
        }
    }

    #[test]
    fn a_fade_is_sat_out_but_a_lasting_change_or_clipping_is_not() {
        assert_eq!(changes(12, |time_s| if time_s % 3.0 > 1.5 { -55.0 } else { -40.0 + time_s / 3.0 }), []);
        let weaker = changes(6, |time_s| if time_s < 1.0 { -40.0 } else { -50.0 });
        assert!(matches!(weaker[..], [(2.9..3.1, 35.0)]), "{weaker:?}");
        let louder = changes(6, |time_s| if time_s < 1.0 { -40.0 } else { -25.0 });
        assert!(matches!(louder[..], [(1.0, 9.0..=12.0)] | [(1.0, _), (..1.1, 9.0..=12.0)]), "{louder:?}");
    }
}

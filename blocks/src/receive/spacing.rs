//! How far apart the preambles come whose frames cannot be read. A wrong sample rate shows in nothing else.

/// Sightings that are nearer are of one preamble, and intervals that differ by less are alike.
const SAME_SAMPLES: i64 = 96;
const LEAST_INTERVALS: i64 = 8;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Spacing {
    last_sighting: i64,
    last_preamble: i64,
    /// The samples and the intervals in the present run of like intervals, and in the longest.
    run: (i64, i64),
    longest: (i64, i64),
}

impl Spacing {
    pub fn note(&mut self, position: i64) {
        let is_new = position > self.last_sighting + 2 * SAME_SAMPLES;
        self.last_sighting = self.last_sighting.max(position);
        if is_new {
            let (interval, (samples, count)) =
                (position - std::mem::replace(&mut self.last_preamble, position), self.run);
            let is_alike = (interval * count - samples).abs() <= SAME_SAMPLES * count;
            self.run = if is_alike { (samples + interval, count + 1) } else { (interval, 1) };
            self.longest = if self.run.1 > self.longest.1 { self.run } else { self.longest };
        }
    }

    pub fn mean(&self) -> Option<f64> {
        (self.longest.1 >= LEAST_INTERVALS).then(|| self.longest.0 as f64 / self.longest.1 as f64)
    }
}

//! The Kalman filter of a fading channel's level and slope, and the span over which measurements can be averaged.

/// The symbols over which the channel is taken to bend one way.
const BEND_SYMBOLS: f32 = 20.0;

/// An entry of H as a level and a slope. Variances are over its mean power, and time is in symbols.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dynamics {
    /// The variance of one symbol's measurement.
    pub noise: f32,
    /// The mean squared slope.
    pub speed: f32,
}

/// A Kalman filter's gains. They are the same for every entry and subcarrier.
pub(super) struct Gains {
    dynamics: Dynamics,
    /// The variances of the level and of the slope, and their covariance.
    level: f32,
    slope: f32,
    shared: f32,
}

impl Dynamics {
    /// The mean squared second derivative, for a Jakes spectrum.
    fn bend(&self) -> f32 {
        1.5 * self.speed * self.speed
    }

    /// The gains after a first measurement over a number of `symbols`.
    pub fn gains(self, symbols: f32) -> Gains {
        Gains { dynamics: self, level: self.noise / symbols, slope: self.speed, shared: 0.0 }
    }

    /// How far to either side a straight line should be fitted, to balance the bend against the noise.
    pub fn reach(&self) -> f32 {
        (100.0 * self.noise / self.bend().max(1e-24)).powf(0.2)
    }

    /// What the expected speed is worth to such a fit, in symbols³.
    pub fn slope_prior(&self) -> f32 {
        (self.noise / self.speed.max(1e-20)).max(1e-2)
    }
}

impl Gains {
    /// The shares for the level and for the slope of a measurement over a number of `symbols`, `elapsed` after the last.
    pub fn next(&mut self, elapsed: f32, symbols: f32) -> (f32, f32) {
        let drift = self.dynamics.bend() * BEND_SYMBOLS * elapsed;
        self.level += elapsed * (2.0 * self.shared + elapsed * (self.slope + drift / 3.0));
        self.shared += elapsed * (self.slope + drift / 2.0);
        self.slope += drift;
        let total = self.level + self.dynamics.noise / symbols;
        let (to_level, to_slope) = (self.level / total, self.shared / total);
        self.slope -= to_slope * self.shared;
        (self.level, self.shared) = (self.level * (1.0 - to_level), self.shared * (1.0 - to_level));
        (to_level, to_slope)
    }
}

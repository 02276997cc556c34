//! The channel that a CSI report will meet, from its level and slope in the frame that it measured.
//!
//! For a Jakes spectrum of largest shift ω, the best linear forecast of H a time τ ahead is
//! J0(ωτ)·H + (2·J1(ωτ)/ω)·dH/dt. At ωτ = 1 that leaves 3 % of the power unknown, where H alone leaves 41 %.

use crate::Matrices;

/// The most symbols over which a slope is taken.
const SPAN: usize = 64;
/// Beyond this ωτ, little of the channel can be foretold.
const FARTHEST: f32 = 2.0;
const AVERAGED_FRAMES: f32 = 8.0;

#[derive(Clone, Debug)]
pub(super) struct Forecast {
    /// The last frames' mean squared slope of H over its power, for each symbol²: without the chains' phases, and with.
    pub fading: Option<f32>,
    in_all: Option<f32>,
    pub stretch_symbols: usize,
    /// What was foretold last.
    pub later: Matrices,
    earlier: Matrices,
    change: Matrices,
}

impl Forecast {
    pub fn new(channel: &Matrices) -> Self {
        let [later, earlier, change] = [(); 3].map(|()| channel.clone());
        Self { fading: None, in_all: None, stretch_symbols: 1, later, earlier, change }
    }

    /// Takes a frame's `paths`, H for each stretch side by side, before the chains' phases are put in.
    pub fn note_fading(&mut self, paths: &Matrices, power: f32) {
        let (speed, _) = self.measure(paths, power);
        self.fading = average(self.fading, speed);
    }

    /// Takes a frame's `paths` with the chains' phases, and sets `later` to H at `ahead` symbols after the frame's middle.
    pub fn predict(&mut self, paths: &Matrices, power: f32, ahead: f32) {
        let (speed, elapsed) = self.measure(paths, power);
        self.in_all = average(self.in_all, speed);
        let ports = self.change.columns();
        self.later.columns_of(paths, paths.columns() - ports..paths.columns());
        let (Some(fading), Some(in_all)) = (self.fading, self.in_all) else { return };
        // From the middle of the span that gave the slope.
        let ahead = ahead - ((paths.columns() / ports * self.stretch_symbols) as f32 - elapsed) / 2.0;
        let square = 2.0 * in_all * ahead * ahead;
        // An oscillator's phase is a random walk, whose slope foretells nothing.
        if ahead > elapsed / 2.0 && square < FARTHEST * FARTHEST && in_all < 4.0 * fading {
            let (level, slope) =
                (1.0 - square / 4.0 + square * square / 64.0, 1.0 - square / 8.0 + square * square / 192.0);
            self.later.blend(level, slope * ahead / elapsed - level / 2.0, &self.change);
        }
    }

    /// Finds the change over the end of a frame. Returns its speed, and the symbols that it took.
    fn measure(&mut self, paths: &Matrices, power: f32) -> (f32, f32) {
        let ports = self.change.columns();
        let last = paths.columns() / ports - 1;
        let stretches = last.min(SPAN / self.stretch_symbols);
        let elapsed = stretches * self.stretch_symbols;
        self.earlier.columns_of(paths, (last - stretches) * ports..(last - stretches + 1) * ports);
        self.change.columns_of(paths, last * ports..(last + 1) * ports);
        self.change.blend(1.0, -1.0, &self.earlier);
        (self.change.mean_power() / power / (elapsed * elapsed) as f32, elapsed as f32)
    }
}

fn average(mean: Option<f32>, value: f32) -> Option<f32> {
    Some(mean.map_or(value, |mean| mean + (value - mean) / AVERAGED_FRAMES)).filter(|mean| mean.is_finite())
}

//! The pilots of one frame, and what they say of each symbol.

use std::f32::consts::TAU;

use crate::frame::Format;
use crate::{Complex32, LANES, Matrices};

#[derive(Clone, Debug, Default)]
pub(crate) struct Pilots {
    /// The symbols after the preamble that were transformed, and whether those are all of the frame's.
    pub symbols: usize,
    pub is_whole_frame: bool,
    /// Each pilot's frequency, in cycles per sample.
    pub frequencies: Vec<f32>,
    /// Antenna by pilot, with one *symbol* a lane and the signs removed: as the FFT gave them, and as they are tracked.
    pub as_received: Matrices,
    pub values: Matrices,
    /// For each antenna and symbol, the power on the empty subcarriers at the band's edges.
    pub guard_powers: Vec<Vec<f32>>,
    /// The SFO of earlier frames, and the share that this frame's own measurement should have beside it.
    pub known_sfo: Option<(f32, f32)>,
    /// For each symbol: its phase at DC in cycles, and how many samples late its FFT window is. Both fill whole groups.
    pub phases: Vec<f32>,
    pub lateness: Vec<f32>,
}

impl Pilots {
    pub fn new(format: &Format) -> Self {
        let frequencies = format.pilot_subcarriers().map(|k| k as f32 / format.fft_size() as f32).collect();
        Self { frequencies, guard_powers: vec![Vec::new(); format.rx_antennas()], ..Self::default() }
    }

    /// Makes room for a number of `symbols`.
    pub fn reset(&mut self, symbols: usize, is_whole_frame: bool) {
        let padded = symbols.next_multiple_of(LANES);
        (self.symbols, self.is_whole_frame, self.known_sfo) = (symbols, is_whole_frame, None);
        self.values.reshape(padded, self.guard_powers.len(), self.frequencies.len());
        self.guard_powers.iter_mut().for_each(|powers| powers.resize(symbols, 0.0));
        for values in [&mut self.phases, &mut self.lateness] {
            values.clear();
            values.resize(padded, 0.0);
        }
    }

    /// The mean of the first antenna's `pilot` over the first `symbols`, derotated as the other subcarriers are.
    pub fn mean(&self, pilot: usize, symbols: usize) -> Complex32 {
        let derotated = |symbol: usize| {
            let cycles = self.phases[symbol] + self.frequencies[pilot] * self.lateness[symbol];
            self.as_received.get(symbol, 0, pilot) * Complex32::cis(-TAU * cycles)
        };
        (0..symbols).map(derotated).sum::<Complex32>() / symbols as f32
    }
}

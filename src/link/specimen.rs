//! A recent stretch of the receiver's input.

use gcmb_blocks::Complex32;
use gcmb_blocks::ofdm::Format;

use super::Setup;
use crate::runtime::{Measurement, Meter};

/// Over all antennas.
const MOST_SAMPLES: usize = 1 << 17;
/// A new specimen is taken after this many times its length.
const PERIOD: usize = 32;
/// It replaces the last unless it is this much weaker, as the silence after a transmission is. What counts as the last
/// one's energy fades by the second factor each time.
const WEAKER: f32 = 4.0;
const FADING: f32 = 0.9;

#[derive(Debug, Default)]
pub(crate) struct Specimen {
    /// Zeros until the first is taken.
    pub antennas: Vec<Vec<Complex32>>,
}

impl Clone for Specimen {
    fn clone(&self) -> Self {
        Self { antennas: self.antennas.clone() }
    }

    fn clone_from(&mut self, other: &Self) {
        self.antennas.clone_from(&other.antennas);
    }
}

impl Measurement for Specimen {}

impl Specimen {
    /// Long enough to hold a whole frame wherever it starts.
    fn new(format: &Format) -> Self {
        let length =
            (2 * format.frame_samples() + 4 * format.symbol_samples()).min(MOST_SAMPLES / format.rx_antennas());
        Self { antennas: vec![vec![Complex32::ZERO; length]; format.rx_antennas()] }
    }
}

/// Publishes a stretch of a receiver's input now and then, on which the diagnosis can try things.
pub struct SpecimenCollector {
    meter: Meter<Specimen>,
    next: Specimen,
    /// Samples since the next one began.
    seen: usize,
    energy: f32,
}

impl SpecimenCollector {
    /// For the block of this `setup`.
    pub fn new(setup: &Setup) -> Self {
        let meter = setup.meter(Specimen::new(setup.format()));
        Self { next: Specimen::clone(&meter), meter, seen: 0, energy: 0.0 }
    }

    /// Takes the next samples of each receive antenna.
    pub fn push(&mut self, antennas: &[Vec<Complex32>]) {
        let length = self.next.antennas[0].len();
        let first = if self.seen >= PERIOD * length { 0 } else { self.seen };
        self.seen = first + antennas[0].len();
        if first >= length {
            return;
        }
        for (kept, new) in self.next.antennas.iter_mut().zip(antennas) {
            kept[first..length.min(self.seen)].copy_from_slice(&new[..new.len().min(length - first)]);
        }
        if self.seen >= length {
            let energy: f32 = self
                .next
                .antennas
                .iter()
                .flatten()
                .step_by(17)
                .map(Complex32::norm_sqr)
                .filter(|power| power.is_finite())
                .sum();
            self.energy *= FADING;
            if energy * WEAKER >= self.energy {
                self.energy = energy;
                self.meter.update(|specimen| std::mem::swap(specimen, &mut self.next));
            }
        }
    }
}

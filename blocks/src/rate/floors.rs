//! Each mode's error floor: the share of its frames that fail although their SNR is enough.
//!
//! Trying a mode costs as many frames as the feedback is old, so what one mode shows is carried over to the others. A mode
//! with no fewer bits in a channel use and no lower a code rate has at least its floor.

/// A floor is averaged over this many frames of its mode, and is never taken to be less than this.
const FLOOR_FRAMES: f32 = 100.0;
const LEAST: f32 = 0.002;
/// A fade that is taken for a floor can make it this high, which says nothing of other modes.
const CHANCE: f32 = 0.15;
/// A lower code rate may mend bursts, but not a constellation too dense to track. It is taken to keep this share of a floor.
const AT_LOWER_RATE: f32 = 0.5;

#[derive(Clone, Debug)]
pub(super) struct Floors {
    /// For each code: its bits in a channel use, and the floor at each rate.
    codes: Vec<(usize, [f32; 4])>,
}

impl Floors {
    pub fn new(bits: impl Iterator<Item = usize>) -> Self {
        Self { codes: bits.map(|bits| (bits, [LEAST; 4])).collect() }
    }

    pub fn get(&self, code: usize, rate: usize) -> f32 {
        self.codes[code].1[rate]
    }

    /// Takes a frame of that mode, which counts with this `weight`.
    pub fn add(&mut self, code: usize, rate: usize, has_failed: bool, weight: f32) {
        let (used_bits, floors) = &mut self.codes[code];
        floors[rate] += weight * (f32::from(has_failed) - floors[rate]) / FLOOR_FRAMES;
        let (used_bits, shown) = (*used_bits, floors[rate]);
        let certain = (shown - CHANCE) / (1.0 - CHANCE);
        for (bits, floors) in &mut self.codes {
            for (other, floor) in floors.iter_mut().enumerate() {
                if *bits >= used_bits {
                    *floor = floor.max(if other >= rate { certain } else { AT_LOWER_RATE * certain });
                } else if other <= rate {
                    *floor = floor.min(shown);
                }
            }
        }
    }

    /// Lets one frame pass, of the `memory` over which a floor is forgotten. A mode that failed is then tried again.
    pub fn forget(&mut self, memory: f32) {
        let floors = self.codes.iter_mut().flat_map(|(_, floors)| floors);
        floors.for_each(|floor| *floor = (*floor * (1.0 - memory.recip())).max(LEAST));
    }
}

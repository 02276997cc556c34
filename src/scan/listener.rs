//! The block that takes the spectrum for a scan.

use crate::link::kit::{BlockType, Measurement, Port, Progress};
use crate::link::messages::Samples;
use crate::spectrum::{BINS, spectrum};

/// The samples of one spectrum: half a millisecond at 8 MS/s, which a Wi-Fi packet fills.
const PIECE: usize = 32 * BINS;

#[derive(Clone, Debug, Default)]
pub struct Listened {
    /// For each bin: its frequency in cycles per sample, the sum of its powers, and the largest.
    bins: Vec<[f64; 3]>,
    pieces: u64,
}

impl Measurement for Listened {}

impl Listened {
    /// Each bin's frequency in cycles per sample, with its mean power and its peak.
    pub fn levels(&self) -> impl Iterator<Item = (f64, [f64; 2])> {
        self.bins.iter().map(|&[cycles, sum, peak]| (cycles, [sum / self.pieces as f64, peak]))
    }

    fn add(&mut self, piece: &[gcmb_blocks::Complex32]) {
        self.bins.resize(BINS, [0.0; 3]);
        for (bin, (cycles, power)) in self.bins.iter_mut().zip(spectrum(piece, 1.0)) {
            *bin = [cycles, bin[1] + power, bin[2].max(power)];
        }
        self.pieces += 1;
    }
}

pub const TYPE: BlockType =
    BlockType::new("scan_listener", "listens for gcmb scan", &[Port::input::<Samples>("in")], &[], |setup| {
        let (mut input, mut meter, mut held) =
            (setup.input::<Samples>("in")?, setup.meter(Listened::default()), Vec::new());
        Ok(Box::new(move || {
            let Some(samples) = input.take() else { return Ok(Progress::Idle) };
            held.extend_from_slice(&samples.antennas[0]);
            meter.update(|listened| held.chunks_exact(PIECE).for_each(|piece| listened.add(piece)));
            held.drain(..held.len() / PIECE * PIECE);
            Ok(Progress::Worked)
        }))
    });

//! The channel emulator by itself, on a stream of samples.

use gcmb_blocks::ofdm::{Layout, TRANSMIT_RMS};
use gcmb_blocks::{Array, Complex32, channel};

use crate::channel::settings::{SETTINGS, channel_settings};
use crate::link::block_seed;
use crate::settings::Settings;
use crate::{Flowgraph, Result};

/// The channel of the `loopback` flowgraph, with some settings changed.
#[derive(Clone, Debug)]
pub struct Emulator {
    emulator: channel::Emulator,
    /// The antennas.
    pub array: Array,
    /// The root mean square of the samples on each transmit antenna, to which the SNR refers.
    pub rms: f32,
    frame_samples: usize,
}

impl Emulator {
    /// `settings` are those of a `channel_emulator`, and those that begin with `link.`.
    pub fn new(settings: &[(String, String)], seed: u64) -> Result<Self> {
        let (mut graph, mut own) = (Flowgraph::built_in("loopback")?, Settings::defaults(SETTINGS)?);
        // Any array carries one beam.
        graph.set("link.scheme", "one-beam");
        for (key, value) in settings {
            match key.starts_with("link.") {
                true => _ = graph.set(key, value),
                false => own.set(key, value, "".as_ref()).map_err(|error| error.at(key))?,
            }
        }
        let link = graph.links()?.swap_remove(0);
        let (format, seed) = (&link.format, block_seed(seed, "channel"));
        // Two subbands share the power of one antenna.
        let total_power = if format.layout() == Layout::Spatial { format.streams() as f32 } else { 1.0 };
        Ok(Self {
            emulator: channel::Emulator::new(&channel_settings(&own, &link)?, format, link.sample_rate, seed)?,
            array: format.physical_array(),
            rms: TRANSMIT_RMS * (total_power / format.tx_antennas() as f32).sqrt(),
            frame_samples: format.frame_samples(),
        })
    }

    /// Each receive antenna's samples for those `sent`, which are by antenna and then time.
    pub fn process(&mut self, sent: &[Complex32]) -> Vec<Vec<Complex32>> {
        let (count, mut piece, mut received) =
            (sent.len() / self.array.tx, Vec::new(), vec![Vec::new(); self.array.rx]);
        for first in (0..count).step_by(self.frame_samples) {
            let times = first..count.min(first + self.frame_samples);
            let frame: Vec<_> = sent.chunks_exact(count).map(|antenna| antenna[times.clone()].to_vec()).collect();
            self.emulator.process(&frame, &mut piece);
            received.iter_mut().zip(&piece).for_each(|(all, piece)| all.extend(piece));
        }
        received
    }
}

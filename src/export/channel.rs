//! Saves the estimated channel as a trace.

use std::sync::Arc;

use gcmb_blocks::{Array, Matrices, ofdm};

use super::saver::{Rows, SETTINGS, Saver};
use super::spool::{Batch, Layout};
use crate::link::kit::{BlockType, Link, Port, Role};
use crate::link::messages::{Estimate, frames_between};
use crate::trace::{FrameAligner, SAVED_VERSION, Saved};

pub const TYPE: BlockType = BlockType::new(
    "channel_saver",
    "saves H, unprecoded, as a .npy array [frames, subcarriers, rx, tx] that the emulator and the simulator play",
    &[Port::input::<Estimate>("in").listening().taking_drafts()],
    SETTINGS,
    |setup| Saver::build(setup, Channels::new(setup.link().clone())),
)
.in_role(Role::Saver);

/// A longer silence is a pause in the measurement, and says nothing of the time between its snapshots.
const LONGEST_GAP: i32 = 1000;

struct Channels {
    saved: Saved,
    /// One antenna's two subbands are saved as the one band that they are.
    is_one_antenna: bool,
    aligner: FrameAligner,
    channel: Matrices,
    snapshots: u64,
    /// The last frame's number, and the frames that passed between the snapshots.
    last: u32,
    frames: u64,
    /// Sums over the snapshots: of signal and noise as the SNR takes them, and of each row's N0 and power.
    powers: (f64, f64),
    signal: Vec<f64>,
    noise: Vec<f64>,
    link: Arc<Link>,
}

impl Channels {
    fn new(link: Arc<Link>) -> Self {
        let (format, is_one_antenna) = (link.format, link.format.layout() == ofdm::Layout::Subbands);
        let subcarriers = (0..1 + usize::from(is_one_antenna)).flat_map(|stream| format.data_subcarriers(stream));
        let noise = vec![0.0; if is_one_antenna { 1 } else { format.rx_ports() }];
        let saved = Saved {
            gcmb_channel: SAVED_VERSION,
            subcarriers: subcarriers.map(f64::from).collect(),
            noise_variances: noise.clone(),
            ..Saved::default()
        };
        Self {
            saved,
            is_one_antenna,
            aligner: FrameAligner::new(&format),
            channel: Matrices::default(),
            snapshots: 0,
            last: 0,
            frames: 0,
            powers: (0.0, 0.0),
            signal: noise.clone(),
            noise,
            link,
        }
    }
}

impl Rows for Channels {
    type From = Estimate;
    const LEFT_OUT: &'static str = "channels_not_saved";

    fn layout(&self) -> Layout {
        let columns = if self.is_one_antenna { 1 } else { self.link.format.tx_ports() };
        Layout::Array(vec![self.saved.subcarriers.len(), self.noise.len(), columns])
    }

    fn frames(estimate: &Estimate) -> u64 {
        estimate.header.is_some().into()
    }

    fn add(&mut self, estimate: &Estimate, batch: &mut Batch) {
        let (channel, quality, Array { tx, rx }) = (&estimate.unprecoded, estimate.quality, self.link.format.ports());
        let is_described = channel.carriers() == self.link.format.carriers();
        let Some(header) = estimate.header.filter(|header| is_described && !self.link.is_warming_up(header)) else {
            return;
        };
        self.channel.copy_from(channel);
        self.aligner.follow_on(&mut self.channel);
        let channel = &self.channel;
        let (carriers, scale) = (channel.carriers(), quality.gain.recip());
        if self.is_one_antenna {
            batch.push((0..2 * carriers).map(|k| channel.get(k % carriers, k / carriers, k / carriers) * scale));
        } else {
            batch.push((0..carriers * rx * tx).map(|k| channel.get(k / tx / rx, k / tx % rx, k % tx) * scale));
        }
        let rows = self.noise.len();
        for (k, &noise) in estimate.noise_variances.iter().enumerate() {
            self.noise[k % rows] += f64::from(noise * scale * scale) / (carriers * rx / rows) as f64;
            self.signal[k % rows] +=
                f64::from((0..tx).map(|column| (channel.get(k / rx, k % rx, column) * scale).norm_sqr()).sum::<f32>());
        }
        self.powers = (self.powers.0 + quality.signal_power, self.powers.1 + quality.noise_power);
        let step = frames_between(std::mem::replace(&mut self.last, header.sequence), header.sequence);
        self.frames += if self.snapshots > 0 && (1..=LONGEST_GAP).contains(&step) { step as u64 } else { 1 };
        self.snapshots += 1;
    }

    fn trailer(&mut self, bytes: &mut Vec<u8>) {
        let (format, rate, snapshots) = (self.link.format, self.link.real_sample_rate(), self.snapshots.max(1) as f64);
        self.saved.spacing_hz = rate / format.fft_size() as f64;
        self.saved.interval_s = self.frames as f64 / snapshots * format.frame_samples() as f64 / rate;
        // A trace plays with the same noise on each antenna, so each one's own SNR counts alike.
        let each = self.signal.iter().zip(&self.noise).map(|(signal, noise)| signal / noise).sum::<f64>()
            / self.noise.len() as f64;
        let pooled = self.signal.iter().sum::<f64>() / self.noise.iter().sum::<f64>();
        self.saved.snr_db =
            Some(10.0 * (self.powers.0 / self.powers.1 * each / pooled).log10()).filter(|db| db.is_finite());
        self.saved.noise_variances.iter_mut().zip(&self.noise).for_each(|(mean, sum)| *mean = sum / snapshots);
        self.saved.write(bytes);
    }
}

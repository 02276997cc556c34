//! The shape of a frame in time and frequency.

use super::TRANSMIT_RMS;
use crate::code::{Code, Scheme};
use crate::modulation::Constellation;
use crate::{Error, LANES, ensure};

/// Data subcarriers for each 64 points of the FFT.
pub(crate) const SEGMENT: usize = 48;
pub(super) const MAX_FFT_SIZE: usize = 1024;
pub(crate) const PREAMBLE_SYMBOLS: usize = 2;
/// Each run of this many occupied subcarriers has a pilot in its middle.
const PILOT_SPACING: i32 = 13;

named_enum! {
    /// What carries the code's streams.
    pub enum Layout {
        /// One antenna each.
        #[default]
        Spatial = "spatial",
        /// One antenna in all: the two streams ride on subcarriers half a band apart. This is frequency diversity over a
        /// diagonal channel, not spatial MIMO.
        Subbands = "subbands",
        /// As `Subbands`, but the transmitter first mixes the streams through an emulated 2×2 channel.
        MixedSubbands = "mixed-subbands",
    }
}

/// The settings that both ends of a link must share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    streams: usize,
    layout: Layout,
    fft_size: usize,
    cyclic_prefix: usize,
    data_symbols: usize,
}

impl Default for Format {
    /// 2×2, FFT size 64, cyclic prefix 16, 60 symbols.
    fn default() -> Self {
        Self { streams: 2, layout: Layout::Spatial, fft_size: 64, cyclic_prefix: 16, data_symbols: 52 }
    }
}

impl Format {
    /// The longest frame, in samples.
    pub const MAX_FRAME_SAMPLES: usize = 1 << 19;

    /// Frames of at most `frame_symbols` OFDM symbols, overhead included. The data is rounded down to whole codewords.
    pub fn new(
        streams: usize,
        layout: Layout,
        fft_size: usize,
        cyclic_prefix: usize,
        frame_symbols: usize,
    ) -> Result<Self, Error> {
        Code::new(Scheme::Svd, streams, Constellation::Qam4)?;
        ensure!([64, 128, 256, 512, 1024].contains(&fft_size), "FFT size {fft_size} is not 64, 128, 256, 512 or 1024");
        let longest = fft_size / 2;
        ensure!(
            (4..=longest).contains(&cyclic_prefix),
            "cyclic prefix {cyclic_prefix} is not from 4 to {longest}, half the FFT size"
        );
        if layout != Layout::Spatial {
            ensure!(streams == 2, "the {layout} layout carries 2 streams, not {streams}");
            ensure!(fft_size >= 128, "the {layout} layout needs an fft_size of at least 128");
        }
        let mut format = Self { streams, layout, fft_size, cyclic_prefix, data_symbols: 0 };
        let overhead = PREAMBLE_SYMBOLS + format.head_symbols();
        let (least, most) = (overhead + streams.max(4), Self::MAX_FRAME_SAMPLES / format.symbol_samples());
        ensure!(
            (least..=most).contains(&frame_symbols),
            "a frame of {frame_symbols} symbols is not from {least} to {most}"
        );
        format.data_symbols = (frame_symbols - overhead) / streams * streams;
        Ok(format)
    }

    /// The size of the code, S.
    pub fn streams(&self) -> usize {
        self.streams
    }

    /// What carries the streams.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Physical antennas on each side.
    pub fn antennas(&self) -> usize {
        if self.layout == Layout::Spatial { self.streams } else { 1 }
    }

    /// Points of the FFT.
    pub fn fft_size(&self) -> usize {
        self.fft_size
    }

    /// Samples of the cyclic prefix.
    pub fn cyclic_prefix(&self) -> usize {
        self.cyclic_prefix
    }

    /// Data subcarriers of each stream.
    pub fn carriers(&self) -> usize {
        SEGMENT * self.fft_size / 64 * self.antennas() / self.streams
    }

    /// OFDM symbols that carry payload.
    pub fn data_symbols(&self) -> usize {
        self.data_symbols
    }

    /// Samples in a frame, on each antenna.
    pub fn frame_samples(&self) -> usize {
        self.samples_with(self.data_symbols)
    }

    /// The signed FFT index of each data subcarrier of `stream`, rising.
    pub fn data_subcarriers(&self, stream: usize) -> impl Iterator<Item = i32> + use<> {
        let skipped = if self.layout == Layout::Spatial { 0 } else { stream * self.carriers() };
        self.occupied(false).skip(skipped).take(self.carriers())
    }

    /// For each group of a `stream`'s subcarriers, the FFT bins at which its pairs start. Pilots never part a pair.
    pub(super) fn bin_pairs(&self, stream: usize) -> Vec<[u16; LANES / 2]> {
        let firsts: Vec<u16> = self.data_subcarriers(stream).step_by(2).map(|k| self.bin(k) as u16).collect();
        firsts.as_chunks().0.into()
    }

    pub(crate) fn samples_with(&self, data_symbols: usize) -> usize {
        (PREAMBLE_SYMBOLS + self.head_symbols() + data_symbols) * self.symbol_samples()
    }

    /// Samples in an OFDM symbol, with its cyclic prefix.
    pub fn symbol_samples(&self) -> usize {
        self.fft_size + self.cyclic_prefix
    }

    pub(crate) fn preamble_samples(&self) -> usize {
        PREAMBLE_SYMBOLS * self.symbol_samples()
    }

    /// Two streams need less, because their header sounds the channel too.
    pub(crate) fn sounding_symbols(&self) -> usize {
        if self.streams == 2 { 2 } else { 2 * self.streams }
    }

    pub(crate) fn header_symbols(&self) -> usize {
        if self.carriers() > SEGMENT { 2 } else { 4 }
    }

    /// Sounding and header.
    pub(crate) fn head_symbols(&self) -> usize {
        self.sounding_symbols() + self.header_symbols()
    }

    pub(crate) fn pilot_subcarriers(&self) -> impl Iterator<Item = i32> + use<> {
        self.occupied(true)
    }

    /// The first row that holds the data subcarrier above a pilot, and that subcarrier's number in the row.
    pub(crate) fn above(&self, pilot: i32) -> (usize, usize) {
        let index = self.occupied(false).take_while(|&k| k < pilot).count();
        (index / self.carriers(), index % self.carriers())
    }

    /// The FFT bins between the two edges of the band.
    pub(crate) fn guard_bins(&self) -> std::ops::Range<usize> {
        self.edge() as usize + 1..self.fft_size - self.edge() as usize
    }

    fn occupied(&self, pilots: bool) -> impl Iterator<Item = i32> + use<> {
        let edge = self.edge();
        (-edge..=edge).filter(move |&k| k != 0 && ((k.abs() - 1) % PILOT_SPACING == PILOT_SPACING / 2) == pilots)
    }

    fn edge(&self) -> i32 {
        2 * PILOT_SPACING * self.fft_size as i32 / 64
    }

    /// The amplitude in the time domain of a unit symbol on one subcarrier.
    pub(crate) fn subcarrier_amplitude(&self) -> f32 {
        TRANSMIT_RMS / (2.0 * self.edge() as f32).sqrt()
    }

    /// Where the FFT keeps a signed subcarrier.
    pub(crate) fn bin(&self, subcarrier: i32) -> usize {
        subcarrier.rem_euclid(self.fft_size as i32) as usize
    }

    pub(crate) fn antenna_of(&self, stream: usize) -> usize {
        if self.layout == Layout::Spatial { stream } else { 0 }
    }

    /// The spacing of the data subcarriers, which is the same in every segment.
    pub(crate) fn segment_positions(&self) -> Vec<f32> {
        self.data_subcarriers(0).take(SEGMENT).map(|k| k as f32).collect()
    }

    /// Where a symbol should be taken to start, given the power that arrives at each delay. The paths that matter fit
    /// the cyclic prefix, with more of the slack after them, where weak echoes are.
    pub(crate) fn best_start(&self, profile: &[f32]) -> isize {
        let peak = (0..profile.len()).max_by(|&a, &b| profile[a].total_cmp(&profile[b])).unwrap_or(0);
        let nearby = peak.saturating_sub(self.cyclic_prefix)..profile.len().min(peak + self.cyclic_prefix + 1);
        let mut strong = nearby.filter(|&delay| profile[delay] > 0.15 * profile[peak]);
        let first = strong.next().unwrap_or(peak);
        let slack = self.cyclic_prefix.saturating_sub(strong.next_back().unwrap_or(first) - first);
        first as isize - (slack * 3 / 8) as isize
    }
}

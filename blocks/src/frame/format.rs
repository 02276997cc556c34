//! The shape of a frame in time and frequency.

use crate::code::{Code, CustomPrecoder, Dispersion, Scheme};
use crate::modulation::Constellation;
use crate::{Array, Error, LANES, MAX_PORTS, ensure};

/// The RMS amplitude that each antenna transmits: 14 dB below full scale, which leaves room for OFDM's peaks. More antennas
/// than streams share the streams' power.
pub const TRANSMIT_RMS: f32 = 0.2;
/// Data subcarriers for each 64 points of the FFT.
pub(crate) const SEGMENT: usize = 48;
pub(crate) const MAX_FFT_SIZE: usize = 1024;
pub(crate) const PREAMBLE_SYMBOLS: usize = 2;
/// Each run of this many occupied subcarriers has a pilot in its middle.
const PILOT_SPACING: i32 = 13;
/// Feedback ends in a CRC-32, and the header has room to count this many of its symbols.
pub(super) const CRC_BYTES: usize = 4;
const MOST_FEEDBACK_SYMBOLS: usize = 126;
/// A subcarrier of a symbol holds two coded bits, which are half a bit of the message.
const CELLS_PER_BYTE: usize = 16;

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
    tx_ports: usize,
    rx_ports: usize,
    layout: Layout,
    fft_size: usize,
    cyclic_prefix: usize,
    data_symbols: usize,
    dispersion: Option<Dispersion>,
}

impl Default for Format {
    /// 2×2, FFT size 64, cyclic prefix 16, 60 symbols.
    fn default() -> Self {
        Self {
            streams: 2,
            tx_ports: 2,
            rx_ports: 2,
            layout: Layout::Spatial,
            fft_size: 64,
            cyclic_prefix: 16,
            data_symbols: 52,
            dispersion: None,
        }
    }
}

impl Format {
    /// The longest frame, in samples.
    pub const MAX_FRAME_SAMPLES: usize = 1 << 19;
    /// The symbols of the default frame.
    pub(crate) const USUAL_SYMBOLS: usize = 60;

    /// Frames of at most `frame_symbols` OFDM symbols, overhead included. The data is rounded down to whole codewords.
    pub fn new(
        streams: usize,
        layout: Layout,
        fft_size: usize,
        cyclic_prefix: usize,
        frame_symbols: usize,
    ) -> Result<Self, Error> {
        Self::for_array(streams, Array::square(streams), layout, fft_size, cyclic_prefix, frame_symbols)
    }

    /// [`Self::new`] for an `array` that need not have an antenna for each stream. [`Code::check_array`] says which codes fit.
    pub fn for_array(
        streams: usize,
        array: Array,
        layout: Layout,
        fft_size: usize,
        cyclic_prefix: usize,
        frame_symbols: usize,
    ) -> Result<Self, Error> {
        Code::new(Scheme::OneBeam, streams, Constellation::Qam4)?.check_array(array)?;
        ensure!(
            array.tx.max(array.rx) <= MAX_PORTS,
            "a link has at most {MAX_PORTS} antennas on each side, unlike {array}"
        );
        ensure!([64, 128, 256, 512, 1024].contains(&fft_size), "FFT size {fft_size} is not 64, 128, 256, 512 or 1024");
        let longest = fft_size / 2;
        ensure!(
            (4..=longest).contains(&cyclic_prefix),
            "cyclic prefix {cyclic_prefix} is not from 4 to {longest}, half the FFT size"
        );
        if layout != Layout::Spatial {
            ensure!(streams == 2, "the {layout} layout carries 2 streams, not {streams}");
            ensure!(
                array == Array::square(2),
                "the {layout} layout has one antenna at each end, whose two subbands cannot make a {array} array"
            );
            ensure!(fft_size >= 128, "the {layout} layout needs an fft_size of at least 128");
        }
        let mut format = Self {
            streams,
            tx_ports: array.tx,
            rx_ports: array.rx,
            layout,
            fft_size,
            cyclic_prefix,
            data_symbols: 0,
            dispersion: None,
        };
        let overhead = PREAMBLE_SYMBOLS + format.head_symbols();
        let (least, most) = (overhead + streams.max(4), Self::MAX_FRAME_SAMPLES / format.symbol_samples());
        ensure!(
            (least..=most).contains(&frame_symbols),
            "a frame of {frame_symbols} symbols is not from {least} to {most}"
        );
        format.data_symbols = (frame_symbols - overhead) / streams * streams;
        Ok(format)
    }

    /// With a user's code for the custom schemes, which a header does not carry. The data is rounded down to its codewords.
    pub fn with_dispersion(self, dispersion: Option<Dispersion>) -> Result<Self, Error> {
        let own = Self { dispersion, ..self };
        let data_symbols = self.data_symbols / own.stretch() * own.stretch();
        ensure!(
            data_symbols > 0,
            "a frame needs {} data symbols for this code, and has {}",
            own.stretch(),
            self.data_symbols
        );
        Ok(Self { data_symbols, ..own })
    }

    /// The user's code for the custom schemes. A receiver puts it into the code of each header that names it.
    pub fn dispersion(&self) -> Option<Dispersion> {
        self.dispersion
    }

    /// [`Self::with_dispersion`] for a code that is a matrix on a vector of symbols.
    #[must_use]
    pub fn with_precoder(self, precoder: Option<CustomPrecoder>) -> Self {
        Self { dispersion: precoder.map(Dispersion::from), ..self }
    }

    /// The matrix that [`Self::with_precoder`] has given the format.
    pub fn precoder(&self) -> Option<CustomPrecoder> {
        self.dispersion.and_then(CustomPrecoder::of)
    }

    /// The fewest data symbols that hold whole codewords of every scheme, the user's code included.
    pub(super) fn stretch(&self) -> usize {
        let custom = Code::new(Scheme::Custom, self.streams, Constellation::Qam4);
        custom.map_or(self.streams, |code| code.with_dispersion(self.dispersion).stretch())
    }

    /// The size of the code, S.
    pub fn streams(&self) -> usize {
        self.streams
    }

    /// What carries the streams.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Physical transmit antennas, Nt.
    pub fn tx_antennas(&self) -> usize {
        self.tx_ports() / self.subbands()
    }

    /// Physical receive antennas, Nr.
    pub fn rx_antennas(&self) -> usize {
        self.rx_ports() / self.subbands()
    }

    /// The physical antennas at both ends.
    pub fn physical_array(&self) -> Array {
        Array { tx: self.tx_antennas(), rx: self.rx_antennas() }
    }

    /// The columns of H: one for each transmit antenna, or for each subband of a single one.
    pub fn tx_ports(&self) -> usize {
        self.tx_ports
    }

    /// The rows of H and of a received frame: one for each receive antenna, or for each subband of a single one.
    pub fn rx_ports(&self) -> usize {
        self.rx_ports
    }

    /// The columns and the rows of H.
    pub fn ports(&self) -> Array {
        Array { tx: self.tx_ports, rx: self.rx_ports }
    }

    /// The format as one receive antenna hears it by itself.
    pub(crate) fn for_one_antenna(self) -> Self {
        Self { rx_ports: self.subbands(), ..self }
    }

    /// The total transmit power, in squares of [`TRANSMIT_RMS`]. It does not depend on the antennas.
    pub(crate) fn total_power(&self) -> f32 {
        (self.streams / self.subbands()) as f32
    }

    /// Each port's share of the total power, where all send alike.
    pub(crate) fn port_power(&self) -> f32 {
        self.streams as f32 / self.tx_ports as f32
    }

    /// The parts of the band that carry ports of their own.
    pub(crate) fn subbands(&self) -> usize {
        if self.layout == Layout::Spatial { 1 } else { 2 }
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
        SEGMENT * self.fft_size / 64 / self.subbands()
    }

    /// OFDM symbols that carry payload.
    pub fn data_symbols(&self) -> usize {
        self.data_symbols
    }

    /// Samples in a frame, on each antenna.
    pub fn frame_samples(&self) -> usize {
        self.samples_with(self.data_symbols)
    }

    /// The signed FFT index of each data subcarrier of a `port`, rising.
    pub fn data_subcarriers(&self, port: usize) -> impl Iterator<Item = i32> + use<> {
        let skipped = port % self.subbands() * self.carriers();
        self.occupied(false).skip(skipped).take(self.carriers())
    }

    /// For each group of a `port`'s subcarriers, the FFT bins at which its pairs start. Pilots never part a pair.
    pub(crate) fn bin_pairs(&self, port: usize) -> Vec<[u16; LANES / 2]> {
        let firsts: Vec<u16> = self.data_subcarriers(port).step_by(2).map(|k| self.bin(k) as u16).collect();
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

    /// Two ports need less, because their header sounds the channel too.
    pub(crate) fn sounding_symbols(&self) -> usize {
        if self.tx_ports == 2 { 2 } else { 2 * self.tx_ports }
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

    pub(crate) fn antenna_of(&self, port: usize) -> usize {
        port / self.subbands()
    }

    /// About 48 pairs of data subcarriers that lie `spacing` apart, by their numbers within a row.
    pub(crate) fn carrier_pairs(&self, spacing: usize) -> Vec<(usize, usize)> {
        let subcarriers: Vec<i32> = self.data_subcarriers(0).collect();
        let pair =
            |(carrier, k): (usize, &i32)| Some((carrier, subcarriers.binary_search(&(k + spacing as i32)).ok()?));
        subcarriers.iter().enumerate().filter_map(pair).step_by(self.fft_size / 64).collect()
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

impl Format {
    /// The symbols that a frame gives up for a number of `bytes` of feedback, unless they are too many.
    pub fn feedback_symbols(&self, bytes: usize) -> Option<usize> {
        let symbols = ((bytes + CRC_BYTES + 1) * CELLS_PER_BYTE).div_ceil(self.carriers());
        Some(symbols.next_multiple_of(self.feedback_step())).filter(|&symbols| symbols <= self.most_feedback_symbols())
    }

    /// Feedback may take up to three quarters of a frame's data symbols.
    pub fn most_feedback_symbols(&self) -> usize {
        (self.data_symbols() * 3 / 4).min(MOST_FEEDBACK_SYMBOLS) / self.feedback_step() * self.feedback_step()
    }

    /// The bytes that a number of `symbols` of feedback hold.
    pub fn feedback_bytes(&self, symbols: usize) -> usize {
        (symbols * self.carriers() / CELLS_PER_BYTE).saturating_sub(CRC_BYTES + 1)
    }

    /// Whole Alamouti pairs, which leave the payload whole codewords.
    fn feedback_step(&self) -> usize {
        self.stretch() * (1 + self.stretch() % 2)
    }
}

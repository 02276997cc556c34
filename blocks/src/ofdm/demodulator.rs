//! From a located frame's samples to its subcarriers: DC, carrier offset, FFT, and phase and timing correction.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use super::dc::{DcTracker, moments};
use super::flaws::screen::Screen;
use super::format::MAX_FFT_SIZE;
use super::tracking::Tracker;
use super::training::{PERIOD, pilot_sign};
use super::window::Window;
use super::{Format, Frame};
use crate::MAX_ANTENNAS;
use crate::simd::*;

/// Where and how a frame lies in the stream.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Location {
    pub start: i64,
    /// Turns a sample.
    pub carrier_offset: f64,
    /// How much faster the transmitter's sample clock runs.
    pub clock_offset: f32,
}

impl Location {
    /// Where the FFT window of a symbol after the preamble starts, and the fraction of a sample by which that is late.
    pub fn window(&self, format: &Format, symbol: usize) -> (i64, f32) {
        let nominal = format.preamble_samples() + symbol * format.symbol_samples() + format.cyclic_prefix();
        let drift = self.clock_offset * (nominal + format.fft_size() / 2) as f32;
        (self.start + nominal as i64 - drift.round() as i64, drift - drift.round())
    }

    /// The position after the last sample that `symbols` symbols need.
    pub fn end(&self, format: &Format, symbols: usize) -> i64 {
        self.window(format, symbols - 1).0 + format.fft_size() as i64
    }
}

/// How much of a frame is demodulated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pass {
    Head,
    /// Without a look at the pilots.
    UntrackedHead,
    /// With this many data symbols.
    Whole(usize),
}

#[derive(Clone)]
pub(super) struct Demodulator {
    format: Format,
    fft: Arc<dyn Fft<f32>>,
    /// Each stream's FFT bins, by the first of each two, and all their frequencies in turns a sample.
    bins: Vec<Vec<[u16; LANES / 2]>>,
    frequencies: Vec<Vec<f32>>,
    pilot_bins: Vec<usize>,
    /// The DC trackers as of the last frame kept, and with the latest samples.
    dc: [DcTracker; MAX_ANTENNAS],
    latest_dc: [DcTracker; MAX_ANTENNAS],
    /// What takes the carrier offset out of an FFT window: of any, and of the present one.
    rotation: Vec<Lanes>,
    turned: Vec<Factors>,
    window: Aligned,
    /// Of one size for every FFT, so that no bin needs a check of its bounds.
    spectrum: Aligned,
    scratch: Aligned,
    tracker: Tracker,
    /// `None` takes the pilots as they come.
    pub screen: Option<Screen>,
    /// Whether the transmitter's images are to be taken out of the pilots.
    pub has_images: bool,
    /// The clock offset of earlier frames, and the share that a frame's own measurement has beside that.
    pub known_clock: Option<(f32, f32)>,
}

impl Demodulator {
    pub fn new(format: &Format) -> Self {
        let size = format.fft_size();
        let fft = FftPlanner::new().plan_fft_forward(size);
        let frequency = |k: i32| k as f32 / size as f32;
        let streams = 0..format.streams();
        Self {
            format: *format,
            bins: streams.clone().map(|stream| format.bin_pairs(stream)).collect(),
            frequencies: streams.map(|s| format.data_subcarriers(s).map(frequency).collect()).collect(),
            pilot_bins: format.pilot_subcarriers().map(|k| format.bin(k)).collect(),
            dc: Default::default(),
            latest_dc: Default::default(),
            rotation: vec![Lanes::default(); size / LANES],
            turned: vec![Factors::default(); size / LANES],
            window: Aligned::new(size),
            spectrum: Aligned::new(MAX_FFT_SIZE + 1),
            scratch: Aligned::new(fft.get_outofplace_scratch_len()),
            fft,
            tracker: Tracker::new(format.pilot_subcarriers().map(frequency).collect(), format.symbol_samples()),
            screen: None,
            has_images: false,
            known_clock: None,
        }
    }

    /// Fills `frame`. A frame that `is_told` is not tracked.
    pub fn run(&mut self, input: &Window, location: &Location, pass: Pass, frame: &mut Frame) {
        let (format, data_symbols) = (self.format, if let Pass::Whole(symbols) = pass { symbols } else { 0 });
        let count = format.head_symbols() + data_symbols;
        frame.head.reshape(format.carriers(), format.streams(), format.head_symbols());
        frame.data.reshape(format.carriers(), format.streams(), data_symbols);
        frame.reserve();
        let drift =
            |(offset, share): (f32, f32)| ((offset - location.clock_offset) * format.symbol_samples() as f32, share);
        self.tracker.known_drift = self.known_clock.filter(|_| data_symbols > 0).map(drift);
        self.screen.iter_mut().flat_map(|screen| &mut screen.guards).for_each(|powers| powers.resize(count, 0.0));
        let padded = count.next_multiple_of(LANES);
        self.tracker.pilots.reshape(padded, format.antennas(), self.pilot_bins.len());
        for values in [&mut self.tracker.phases, &mut self.tracker.lateness] {
            values.clear();
            values.resize(padded, 0.0);
        }
        (frame.carrier_offset, frame.clock_offset) = (location.carrier_offset as f32, location.clock_offset);
        vectorised!(simd => {
            frame.gain = self.take_levels(simd, input, location, count);
            self.transform::<_, false>(simd, input, location, count, frame);
            if !frame.is_told && pass != Pass::UntrackedHead {
                if self.has_images && data_symbols > 0 {
                    self.tracker.remove_images(simd, count);
                }
                if let Some(screen) = &mut self.screen {
                    screen.run(simd, &mut self.tracker.pilots, count, (data_symbols > 0).then_some(&mut frame.symbol_weights));
                }
                let track = self.tracker.track(simd, count);
                (frame.noise_variance, frame.ageing_variance) = (track.noise_variance, track.ageing_variance);
                frame.carrier_offset += track.turns_per_symbol / format.symbol_samples() as f32;
                frame.clock_offset += track.samples_per_symbol / format.symbol_samples() as f32;
            }
            self.correct(simd, frame);
        });
    }

    /// Fills the head of `frame` as the last run did, but from the conjugate of the samples.
    pub fn conjugate_head(&mut self, input: &Window, location: &Location, gain: f32, frame: &mut Frame) {
        frame.head.reshape(self.format.carriers(), self.format.streams(), self.format.head_symbols());
        frame.gain = gain;
        vectorised!(simd => {
            self.transform::<_, true>(simd, input, location, self.format.head_symbols(), frame);
            self.correct(simd, frame);
        });
    }

    /// The first antenna's pilot over the head of the last run, turned as the other subcarriers were.
    pub fn pilot_in_head(&self, pilot: usize) -> Complex32 {
        let pilots = self.screen.as_ref().map_or(&self.tracker.pilots, |screen| &screen.pilots);
        let frequency = self.pilot_bins[pilot] as f32 / self.format.fft_size() as f32;
        let turned = |symbol: usize| {
            let turns = self.tracker.phases[symbol] + (frequency - frequency.round()) * self.tracker.lateness[symbol];
            pilots.get(symbol, 0, pilot) * Complex32::cis(-std::f32::consts::TAU * turns)
        };
        (0..self.format.head_symbols()).map(turned).sum::<Complex32>() / self.format.head_symbols() as f32
    }

    /// N0 of the last run's `frame`, from what does not repeat at the end of its preamble. Echoes and distortion do.
    pub fn noise_floor(&mut self, input: &Window, location: &Location, frame: &Frame) -> f32 {
        let size = self.format.fft_size();
        let first = location.start + (self.format.preamble_samples() - size - PERIOD - 8) as i64;
        let back = -Complex32::cis(-std::f32::consts::TAU * PERIOD as f32 * frame.carrier_offset);
        let mut power = 0.0;
        for antenna in 0..input.antennas() {
            let (samples, dc) =
                (input.slice(antenna, first, size + PERIOD), self.latest_dc[antenna].offset() * (back + 1.0));
            vectorised!(simd => {
                for (chunk, (window, rotation)) in self.window.chunks_exact_mut(LANES).zip(&self.rotation).enumerate() {
                    let early = Cx::from_samples(simd, &samples[chunk * LANES..]) - Cx::splat(simd, dc);
                    let late = Cx::from_samples(simd, &samples[chunk * LANES + PERIOD..]);
                    (late.mul_add(Cx::splat(simd, back), early) * rotation.load(simd)).to_samples(window);
                }
            });
            self.fft.process_outofplace_with_scratch(&mut self.window, &mut self.spectrum[..size], &mut self.scratch);
            let guard = self.format.guard_bins();
            let occupied = self.spectrum[1..guard.start].iter().chain(&self.spectrum[guard.end..size]);
            power += occupied.map(Complex32::norm_sqr).sum::<f32>() / (size - 1 - guard.len()) as f32;
        }
        power / (2 * input.antennas()) as f32
    }

    /// Lets the last run's samples count towards the DC estimate.
    pub fn keep(&mut self) {
        self.dc = self.latest_dc;
    }

    /// Returns the gain that brings the signal to the level at which it was sent, so that no later stage can overflow.
    #[inline(always)]
    fn take_levels<S: Simd>(&mut self, simd: S, input: &Window, location: &Location, count: usize) -> f32 {
        let first = location.window(&self.format, 0).0;
        let length = (location.end(&self.format, count) - first) as usize;
        let mut power = 0.0;
        for antenna in 0..input.antennas() {
            let moments = moments(simd, input.slice(antenna, first, length));
            self.latest_dc[antenna] = self.dc[antenna].with(moments, length);
            power += moments.1 / input.antennas() as f32;
        }
        super::TRANSMIT_RMS / power.max(1e-30).sqrt()
    }

    /// With `CONJUGATE` it leaves the pilots and their timing alone.
    #[inline(always)]
    fn transform<S: Simd, const CONJUGATE: bool>(
        &mut self,
        simd: S,
        input: &Window,
        location: &Location,
        count: usize,
        frame: &mut Frame,
    ) {
        let (format, guard) = (self.format, self.format.guard_bins());
        let format = &format;
        let scale = frame.gain / (format.subcarrier_amplitude() * format.fft_size() as f32);
        for (chunk, rotation) in self.rotation.iter_mut().enumerate() {
            let turns = (lane_numbers(simd) + (chunk * LANES) as f32) * -location.carrier_offset as f32;
            rotation.store(phasor(turns).scale(scale));
        }
        let offsets = self.latest_dc.map(|dc| dc.offset());
        let turn_over = |samples: i64| Complex64::cis(-TAU * (location.carrier_offset * samples as f64).fract());
        let (step, mut next) = (turn_over(format.symbol_samples() as i64), (i64::MIN, Complex64::ONE));
        for symbol in 0..count {
            let (first, lateness) = location.window(format, symbol);
            if !CONJUGATE {
                self.tracker.lateness[symbol] = lateness;
            }
            let turn = if first == next.0 && symbol % LANES != 0 { next.1 } else { turn_over(first - location.start) };
            next = (first + format.symbol_samples() as i64, turn * step);
            let turn = Cx::splat(simd, Complex32::new(turn.re as f32, turn.im as f32));
            for (turned, rotation) in self.turned.iter_mut().zip(&self.rotation) {
                turned.set(rotation.load(simd) * turn);
            }
            let (symbols, column) = frame.column_mut(symbol);
            for antenna in 0..input.antennas() {
                let samples = input.slice(antenna, first, format.fft_size()).as_chunks().0;
                for ((samples, window), turned) in samples.iter().zip(self.window.as_chunks_mut().0).zip(&self.turned) {
                    turned.apply::<S, CONJUGATE>(simd, samples, offsets[antenna], window);
                }
                let spectrum = &mut self.spectrum[..=MAX_FFT_SIZE];
                self.fft.process_outofplace_with_scratch(
                    &mut self.window,
                    &mut spectrum[..format.fft_size()],
                    &mut self.scratch,
                );
                for (pilot, &bin) in self.pilot_bins.iter().enumerate().filter(|_| !CONJUGATE) {
                    self.tracker.pilots.set(symbol, antenna, pilot, spectrum[bin] * pilot_sign(symbol, pilot));
                }
                if let Some(screen) = self.screen.as_mut().filter(|_| !CONJUGATE) {
                    screen.guards[antenna][symbol] = energy(simd, &spectrum[guard.start..], guard.len());
                }
                // One antenna has all the streams, or each has its own.
                for stream in antenna..=antenna + format.streams() - input.antennas() {
                    for (group, bins) in self.bins[stream].iter().enumerate() {
                        // Still interleaved: `correct` sorts the parts, once these stores have settled.
                        let pairs: &mut [[Complex32; 2]; LANES / 2] =
                            bytemuck::cast_mut(symbols.at_mut(group, stream, column));
                        for (pair, &bin) in pairs.iter_mut().zip(bins) {
                            pair.copy_from_slice(&spectrum[usize::from(bin) % MAX_FFT_SIZE..][..2]);
                        }
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn correct<S: Simd>(&self, simd: S, frame: &mut Frame) {
        for symbol in 0..frame.head.columns() + frame.data.columns() {
            let (phase, lateness) = (self.tracker.phases[symbol], self.tracker.lateness[symbol]);
            let (symbols, column) = frame.column_mut(symbol);
            for group in 0..symbols.groups() {
                let mut correction = Cx::zero(simd);
                for (stream, frequencies) in self.frequencies.iter().enumerate() {
                    if stream == 0 || self.format.antennas() == 1 {
                        correction = phasor(
                            Real::from_slice(simd, &frequencies[group * LANES..][..LANES]).mul_add(-lateness, -phase),
                        );
                    }
                    let cell = symbols.at_mut(group, stream, column);
                    cell.store(Cx::from_samples(simd, bytemuck::cast_ref::<_, [Complex32; LANES]>(cell)) * correction);
                }
            }
        }
    }
}

/// Σ|x|² of the first `count` `values`. It reads whole vectors, and so beyond them.
#[inline(always)]
fn energy<S: Simd>(simd: S, values: &[Complex32], count: usize) -> f32 {
    let (parts, mut sum) = (bytemuck::cast_slice::<_, f32>(values).as_chunks::<LANES>().0, splat(simd, 0.0));
    for (chunk, parts) in parts[..(2 * count).div_ceil(LANES)].iter().enumerate() {
        let (parts, is_wanted) =
            (Real::load_array_ref(simd, parts), lane_numbers(simd).simd_lt((2 * count - chunk * LANES) as f32));
        sum = is_wanted.select(parts.mul_add(parts, sum), sum);
    }
    sum.reduce_sum()
}

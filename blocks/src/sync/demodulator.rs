//! From a located frame's samples to its subcarriers: DC, CFO, FFT, and phase and timing correction.
//!
//! The steps are [`Demodulator::transform`], [`Demodulator::track`] and [`Demodulator::derotate`]. Between the first two,
//! corrections may clean the [`Pilots`].

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use super::dc::DcTracker;
use super::location::Location;
use super::pilots::Pilots;
use super::tracking::PilotTracker;
use super::window::{Window, moments};
use crate::MAX_PORTS;
use crate::frame::{Format, Frame, MAX_FFT_SIZE, PERIOD, TRANSMIT_RMS, pilot_sign};
use crate::simd::*;

#[derive(Clone)]
pub(crate) struct Demodulator {
    format: Format,
    fft: Arc<dyn Fft<f32>>,
    /// Each port's FFT bins, by the first of each two, and all their frequencies in cycles per sample.
    bins: Vec<Vec<[u16; LANES / 2]>>,
    frequencies: Vec<Vec<f32>>,
    pilot_bins: Vec<usize>,
    /// The DC trackers as of the last frame kept, and with the latest samples.
    pub dc: [DcTracker; MAX_PORTS],
    latest_dc: [DcTracker; MAX_PORTS],
    /// What takes the CFO out of an FFT window: of any, and of the present one.
    rotation: Vec<Lanes>,
    factors: Vec<Factors>,
    window: Aligned,
    /// Of one size for every FFT, so that no bin needs a check of its bounds.
    spectrum: Aligned,
    scratch: Aligned,
    pub pilots: Pilots,
    tracker: PilotTracker,
}

impl Demodulator {
    pub fn new(format: &Format) -> Self {
        let size = format.fft_size();
        let fft = FftPlanner::new().plan_fft_forward(size);
        let frequency = |k: i32| k as f32 / size as f32;
        let ports = 0..format.rx_ports();
        Self {
            format: *format,
            bins: ports.clone().map(|port| format.bin_pairs(port)).collect(),
            frequencies: ports.map(|s| format.data_subcarriers(s).map(frequency).collect()).collect(),
            pilot_bins: format.pilot_subcarriers().map(|k| format.bin(k)).collect(),
            dc: Default::default(),
            latest_dc: Default::default(),
            rotation: vec![Lanes::default(); size / LANES],
            factors: vec![Factors::default(); size / LANES],
            window: Aligned::new(size),
            spectrum: Aligned::new(MAX_FFT_SIZE + 1),
            scratch: Aligned::new(fft.get_outofplace_scratch_len()),
            fft,
            pilots: Pilots::new(format),
            tracker: PilotTracker::new(format),
        }
    }

    /// Fills `frame` and the pilots with the head and a number of `data_symbols`, as the FFT gives them.
    pub fn transform(&mut self, input: &Window, location: &Location, data_symbols: usize, frame: &mut Frame) {
        let (format, count) = (self.format, self.format.head_symbols() + data_symbols);
        frame.head.reshape(format.carriers(), format.rx_ports(), format.head_symbols());
        frame.data.reshape(format.carriers(), format.rx_ports(), data_symbols);
        frame.reset();
        self.pilots.reset(count, data_symbols > 0);
        (frame.carrier_offset, frame.clock_offset) = (location.cfo as f32, location.sfo);
        vectorised!(simd => {
            frame.gain = self.take_levels(simd, input, location, count);
            self.transform_symbols::<_, false>(simd, input, location, count, frame);
        });
        self.pilots.as_received.copy_from(&self.pilots.values);
    }

    /// Measures each symbol's phase and timing on the pilots, and gives `frame` its noise and its refined offsets.
    pub fn track(&mut self, frame: &mut Frame) {
        let track = vectorised!(simd => self.tracker.track(simd, &mut self.pilots, frame.clock_offset));
        (frame.noise_variance, frame.ageing_variance) = (track.noise_variance, track.ageing_variance);
        frame.carrier_offset += track.residual_cfo;
        frame.clock_offset += track.residual_sfo;
    }

    /// Takes each symbol's phase and timing out of `frame`. Only then can its symbols be read.
    pub fn derotate(&self, frame: &mut Frame) {
        vectorised!(simd => self.derotate_symbols(simd, frame));
    }

    /// Fills the head of `frame` as the last run did, but from the conjugate of the samples.
    pub fn conjugate_head(&mut self, input: &Window, location: &Location, gain: f32, frame: &mut Frame) {
        frame.head.reshape(self.format.carriers(), self.format.rx_ports(), self.format.head_symbols());
        frame.gain = gain;
        vectorised!(simd => {
            self.transform_symbols::<_, true>(simd, input, location, self.format.head_symbols(), frame);
            self.derotate_symbols(simd, frame);
        });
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
        TRANSMIT_RMS / power.max(1e-30).sqrt()
    }

    /// With `CONJUGATE` it leaves the pilots and their timing alone.
    #[inline(always)]
    fn transform_symbols<S: Simd, const CONJUGATE: bool>(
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
            let cycles = (lane_numbers(simd) + (chunk * LANES) as f32) * -location.cfo as f32;
            rotation.store(phasor(cycles).scale(scale));
        }
        let offsets = self.latest_dc.map(|dc| dc.offset());
        let phasor_after = |samples: i64| Complex64::cis(-TAU * (location.cfo * samples as f64).fract());
        let (step, mut next) = (phasor_after(format.symbol_samples() as i64), (i64::MIN, Complex64::ONE));
        for symbol in 0..count {
            let (first, lateness) = location.window(format, symbol);
            if !CONJUGATE {
                self.pilots.lateness[symbol] = lateness;
            }
            let start_phasor =
                if first == next.0 && symbol % LANES != 0 { next.1 } else { phasor_after(first - location.start) };
            next = (first + format.symbol_samples() as i64, start_phasor * step);
            let start_phasor = Cx::splat(simd, Complex32::new(start_phasor.re as f32, start_phasor.im as f32));
            for (factors, rotation) in self.factors.iter_mut().zip(&self.rotation) {
                factors.set(rotation.load(simd) * start_phasor);
            }
            let (symbols, column) = frame.column_mut(symbol);
            for antenna in 0..input.antennas() {
                let samples = input.slice(antenna, first, format.fft_size()).as_chunks().0;
                for ((samples, window), factors) in samples.iter().zip(self.window.as_chunks_mut().0).zip(&self.factors)
                {
                    factors.apply::<S, CONJUGATE>(simd, samples, offsets[antenna], window);
                }
                let spectrum = &mut self.spectrum[..=MAX_FFT_SIZE];
                self.fft.process_outofplace_with_scratch(
                    &mut self.window,
                    &mut spectrum[..format.fft_size()],
                    &mut self.scratch,
                );
                for (pilot, &bin) in self.pilot_bins.iter().enumerate().filter(|_| !CONJUGATE) {
                    self.pilots.values.set(symbol, antenna, pilot, spectrum[bin] * pilot_sign(symbol, pilot));
                }
                if !CONJUGATE {
                    self.pilots.guard_powers[antenna][symbol] = energy(simd, &spectrum[guard.start..], guard.len());
                }
                // An antenna has one port, or one for each subband.
                for port in antenna..antenna + format.subbands() {
                    for (group, bins) in self.bins[port].iter().enumerate() {
                        // Still interleaved: `derotate` sorts the parts, once these stores have settled.
                        let pairs: &mut [[Complex32; 2]; LANES / 2] =
                            bytemuck::cast_mut(symbols.at_mut(group, port, column));
                        for (pair, &bin) in pairs.iter_mut().zip(bins) {
                            pair.copy_from_slice(&spectrum[usize::from(bin) % MAX_FFT_SIZE..][..2]);
                        }
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn derotate_symbols<S: Simd>(&self, simd: S, frame: &mut Frame) {
        for symbol in 0..frame.head.columns() + frame.data.columns() {
            let (phase, lateness) = (self.pilots.phases[symbol], self.pilots.lateness[symbol]);
            let (symbols, column) = frame.column_mut(symbol);
            for group in 0..symbols.groups() {
                let mut correction = Cx::zero(simd);
                for (port, frequencies) in self.frequencies.iter().enumerate() {
                    if port == 0 || self.format.subbands() > 1 {
                        correction = phasor(
                            Real::from_slice(simd, &frequencies[group * LANES..][..LANES]).mul_add(-lateness, -phase),
                        );
                    }
                    let cell = symbols.at_mut(group, port, column);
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

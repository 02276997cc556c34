//! The CSI reports of a recording that has none stored.
//!
//! Its transmitter followed what the first release's receiver made of these very samples. This file repeats that receiver's
//! way from the samples to H, for each frame that today's has found, and shares no code with it. Its results must never
//! change, which the recordings in `tests/data` check. Everything else is free to.

use std::f32::consts::TAU;
use std::sync::Arc;

use gcmb_blocks::beamform::{ReportFormat, Svd};
use gcmb_blocks::ofdm::{Format, Frame, Header, Layout, Transmitter};
use gcmb_blocks::{Array, Complex32, Matrices};
use rustfft::{Fft, FftPlanner};

use crate::link::PastReports;
use crate::link::kit::{Link, Tags};
use crate::link::messages::DerivedReports;

/// The preamble's period, and the steps in which it was looked for.
const PERIOD: usize = 16;
const HOP: usize = 32;
/// The subcarriers that were smoothed together.
const SEGMENT: usize = 48;

/// By antenna, then symbol, then FFT bin.
type Spectra = Vec<Vec<Vec<Complex32>>>;
/// A DC estimate: the mean, the signal's variance, and the samples that those rest on.
type Dc = (Complex32, f32, f32);

pub struct Deriver {
    format: Format,
    report_format: ReportFormat,
    /// The latest samples, and the position of the first.
    lines: Vec<Vec<Complex32>>,
    first: i64,
    /// Where the search went on after the last frame, and what it knew then.
    position: i64,
    dc: Vec<Dc>,
    sfo: f32,
    /// Whether any frame has followed a report.
    is_followed: bool,
    fft: Arc<dyn Fft<f32>>,
    transmitter: Transmitter,
    polynomials: Vec<Vec<f32>>,
}

/// A frame with its pilots tracked: each symbol's phase at DC in cycles, and its lateness in samples.
struct Tracked {
    spectra: Spectra,
    phases: Vec<f32>,
    lateness: Vec<f32>,
    noise_variance: f32,
    sfo: f32,
    dc: Vec<Dc>,
}

impl Deriver {
    /// `None` unless the `link` plays a recording without reports, in a format that the first release had.
    pub fn for_link(link: &Link) -> Option<Self> {
        let is_old = link.format.ports() == Array::square(link.format.streams());
        (is_old && matches!(link.wiring.past_reports, PastReports::Derived))
            .then(|| Self::new(&link.format, link.report_format))
    }

    fn new(format: &Format, report_format: ReportFormat) -> Self {
        let numbers: Vec<f64> = format.data_subcarriers(0).take(SEGMENT).map(f64::from).collect();
        let mut polynomials = vec![vec![(SEGMENT as f64).sqrt().recip(); SEGMENT]];
        for order in 1..SEGMENT {
            let mut next: Vec<f64> =
                polynomials[order - 1].iter().zip(&numbers).map(|(p, x)| p * (x - numbers[SEGMENT / 2])).collect();
            for earlier in polynomials.iter().chain(&polynomials) {
                let overlap: f64 = earlier.iter().zip(&next).map(|(a, b)| a * b).sum();
                next.iter_mut().zip(earlier).for_each(|(value, earlier)| *value -= overlap * earlier);
            }
            let length = next.iter().map(|value| value * value).sum::<f64>().sqrt();
            polynomials.push(next.iter().map(|value| value / length).collect());
        }
        Self {
            format: *format,
            report_format,
            lines: vec![Vec::new(); format.rx_antennas()],
            first: 0,
            position: 0,
            dc: vec![Dc::default(); format.rx_antennas()],
            sfo: 0.0,
            is_followed: false,
            fft: FftPlanner::new().plan_fft_forward(format.fft_size()),
            transmitter: Transmitter::new(format),
            polynomials: polynomials.iter().map(|values| values.iter().map(|&value| value as f32).collect()).collect(),
        }
    }

    /// Takes the samples that today's receiver is about to get.
    pub fn push(&mut self, chunk: &[Vec<Complex32>]) {
        let stale =
            Some(self.lines[0].len()).filter(|&kept| kept > 3 * Format::MAX_FRAME_SAMPLES).map_or(0, |kept| kept / 2);
        let valid = |part: f32| if part.abs() < 1e10 { part } else { 0.0 };
        self.first += stale as i64;
        for (line, samples) in self.lines.iter_mut().zip(chunk) {
            line.drain(..stale);
            line.extend(samples.iter().map(|sample| Complex32::new(valid(sample.re), valid(sample.im))));
        }
    }

    /// Whether a frame that a gap has cut may be dropped. The first release reported on such frames too.
    pub fn heeds_gaps(&self) -> bool {
        !self.is_followed
    }

    /// Adds to `tags` the report on a `frame` that today's receiver has found in the samples.
    pub fn tag(&mut self, frame: &Frame, tags: &mut Tags) {
        self.is_followed |= frame.header.report_age > 0;
        let derived = tags.set::<DerivedReports>();
        derived.clear();
        derived.push(&self.report(frame));
    }

    fn report(&mut self, frame: &Frame) -> Vec<u8> {
        let (header, size) = (&frame.header, self.format.fft_size());
        let symbols = frame.samples / self.format.symbol_samples() - 2;
        let sent = self.sent(header);
        let (start, cfo) = self.synchronise(frame, &sent);
        let mut tracked = self.track(start, cfo, self.sfo, symbols, &sent);
        let has_slipped = |sfo: f32, expected: f32| (sfo - expected).abs() * frame.samples as f32 > 1.5;
        if has_slipped(tracked.sfo, self.sfo) {
            self.sfo = tracked.sfo;
            tracked = self.track(start, cfo, self.sfo, symbols, &sent);
        }
        self.position = self.window(start, self.sfo, symbols - 1).0 + (size - PERIOD) as i64;
        self.sfo = if has_slipped(tracked.sfo, self.sfo) { 0.0 } else { self.sfo };
        self.dc.clone_from(&tracked.dc);

        let (ports, amplitude) = (self.format.streams(), sent[0][0][1].norm());
        let known = if ports == 2 { symbols - header.body_symbols() } else { 2 * ports };
        let subcarriers: Vec<Vec<i32>> = (0..ports).map(|port| self.format.data_subcarriers(port).collect()).collect();
        let bin = |port: usize, carrier: usize| subcarriers[port][carrier].rem_euclid(size as i32) as usize;
        let mut channel = Matrices::from_fn(self.format.carriers(), ports, ports, |carrier, row, column| {
            let (heard, sent) = (&tracked.spectra[row % sent.len()], &sent[column % sent.len()]);
            let frequency = subcarriers[row][carrier] as f32 / size as f32;
            let term = |k: usize| {
                heard[k][bin(row, carrier)]
                    * sent[k][bin(column, carrier)].conj()
                    * rotation(-tracked.phases[k] - frequency * tracked.lateness[k])
            };
            (0..known).map(term).sum::<Complex32>() / (known as f32 * amplitude)
        });
        self.smooth(&mut channel, &subcarriers[0], tracked.noise_variance / known as f32);
        for carrier in (0..channel.carriers()).filter(|_| self.format.layout() == Layout::Subbands) {
            (0..2).for_each(|row| channel.set(carrier, row, 1 - row, Complex32::ZERO));
        }
        if header.mode.code.is_adaptive() {
            self.report_format = self.report_format.with_ratios();
        }
        let (mut svd, mut report) = (Svd::default(), Vec::new());
        svd.decompose(&channel);
        self.report_format.write(&svd, tracked.noise_variance, header.run_id, header.sequence, &mut report);
        report
    }

    /// What the transmitter sent for this `header`, without a payload.
    fn sent(&mut self, header: &Header) -> Spectra {
        let (format, mut samples) = (self.format, Vec::new());
        let silence = Matrices::new(format.carriers(), format.streams(), header.data_symbols.into());
        self.transmitter.modulate(header, &silence, None, &mut samples);
        let symbols = |line: &[Complex32]| {
            line.chunks(format.symbol_samples())
                .skip(2)
                .map(|symbol| self.spectrum(symbol[format.cyclic_prefix()..].into()))
                .collect()
        };
        samples.iter().map(|line| symbols(line)).collect()
    }

    fn spectrum(&self, mut samples: Vec<Complex32>) -> Vec<Complex32> {
        self.fft.process(&mut samples);
        samples
    }

    /// With zeros for any that are not there.
    fn samples(&self, antenna: usize, start: i64, length: usize) -> Vec<Complex32> {
        let sample = |k: i64| self.lines[antenna].get((start + k - self.first) as usize).copied().unwrap_or_default();
        (0..length as i64).map(sample).collect()
    }

    /// The correlation of differenced samples with those `lag` later, and their energy.
    fn correlate(&self, start: i64, length: usize, lag: usize) -> (Complex32, f32) {
        let (mut correlation, mut energy) = (Complex32::ZERO, 0.0);
        for x in (0..self.lines.len()).map(|antenna| self.samples(antenna, start, length + lag + 2)) {
            for (early, late) in (0..length / 16 * 16).map(|n| (x[n] - x[n + 2], x[n + lag] - x[n + lag + 2])) {
                (correlation, energy) =
                    (correlation + early.conj() * late, energy + (early.norm_sqr() + late.norm_sqr()) / 2.0);
            }
        }
        (correlation, energy)
    }

    /// The start and the CFO that the first release gave a `frame`.
    fn synchronise(&self, frame: &Frame, sent: &Spectra) -> (i64, f32) {
        let (size, prefix, symbol) =
            (self.format.fft_size(), self.format.cyclic_prefix(), self.format.symbol_samples());
        let skipped = (frame.start - 6 * HOP as i64 - self.position).max(0) / HOP as i64 * HOP as i64;
        let repeats = |&at: &i64| {
            Some(self.correlate(at, 4 * HOP, PERIOD)).is_some_and(|(sum, energy)| sum.norm() > 0.36 * energy)
        };
        let at = (self.position + skipped..frame.start + 2 * symbol as i64)
            .step_by(HOP)
            .find(repeats)
            .unwrap_or(frame.start);
        let candidates = (0..4).map(|hop| self.correlate(at + (hop * HOP) as i64, 2 * symbol - 2 * PERIOD, PERIOD).0);
        let cycles = candidates.max_by(|a, b| a.l1_norm().total_cmp(&b.l1_norm())).unwrap_or_default().arg() / TAU;
        let mut cfo = (cycles + (frame.carrier_offset * PERIOD as f32 - cycles).round()) / PERIOD as f32;

        // The power with which the first two sounding symbols arrive, at each delay near today's start.
        let (earliest, mut profile) = (frame.start - 2 * prefix as i64, vec![0.0; 5 * prefix]);
        let bands = self.format.streams() / self.lines.len();
        for (band, index) in (0..2 * bands).map(|k| (k / 2, k % 2)) {
            let mut template = vec![Complex32::ZERO; size];
            for bin in self.format.data_subcarriers(band).map(|k| k.rem_euclid(size as i32) as usize) {
                template[bin] = sent[0][index][bin].conj();
            }
            let template: Vec<Complex32> =
                self.spectrum(template).iter().zip(0..).map(|(value, n)| value * rotation(-cfo * n as f32)).collect();
            for antenna in 0..self.lines.len() {
                let span = ((2 * symbol + 3 * HOP).next_multiple_of(16) + 2 * symbol).next_multiple_of(16);
                let mean = moments(&self.samples(antenna, at + HOP as i64, span)).0;
                let x = self.samples(antenna, earliest + ((2 + index) * symbol + prefix) as i64, profile.len() + size);
                for (power, x) in profile.iter_mut().zip(x.windows(size)) {
                    *power += x.iter().zip(&template).map(|(x, t)| (x - mean) * t).sum::<Complex32>().norm_sqr();
                }
            }
        }
        let peak = (0..profile.len()).max_by(|&a, &b| profile[a].total_cmp(&profile[b])).unwrap_or(0);
        let mut strong = (peak.saturating_sub(prefix)..profile.len().min(peak + prefix + 1))
            .filter(|&delay| profile[delay] > 0.15 * profile[peak]);
        let first = strong.next().unwrap_or(peak);
        let start = earliest + first as i64
            - (prefix.saturating_sub(strong.next_back().unwrap_or(first) - first) * 3 / 8) as i64;

        let guard = prefix.max(PERIOD) + PERIOD - 2;
        let span = 2 * symbol - guard - 2;
        for lag in [PERIOD, span / 2 / PERIOD * PERIOD] {
            cfo += (self.correlate(start + guard as i64, span - lag, lag).0 * rotation(-cfo * lag as f32)).arg()
                / (TAU * lag as f32);
        }
        (start, cfo)
    }

    /// Where a symbol's FFT window starts, and the fraction of a sample by which that is late.
    fn window(&self, start: i64, sfo: f32, symbol: usize) -> (i64, f32) {
        let nominal = (2 + symbol) * self.format.symbol_samples() + self.format.cyclic_prefix();
        let drift = sfo * (nominal + self.format.fft_size() / 2) as f32;
        (start + nominal as i64 - drift.round() as i64, drift - drift.round())
    }

    /// Takes DC and the CFO out of a number of `symbols`, transforms them, and tracks their pilots.
    fn track(&self, start: i64, cfo: f32, sfo: f32, symbols: usize, sent: &Spectra) -> Tracked {
        let (size, period) = (self.format.fft_size(), self.format.symbol_samples());
        let (windows, mut lateness): (Vec<i64>, Vec<f32>) = (0..symbols).map(|k| self.window(start, sfo, k)).unzip();
        let ramp: Vec<Complex32> = (0..size).map(|n| rotation(-cfo * n as f32)).collect();
        let transform = |antenna: usize| {
            let x = self.samples(antenna, windows[0], (windows[symbols - 1] - windows[0]) as usize + size);
            let dc @ (mean, variance, count) = with_samples(self.dc[antenna], &x);
            let offset = if mean.norm_sqr() * count > 9.0 * variance { mean } else { Complex32::ZERO };
            let spectrum = |&first: &i64| {
                let phase = rotation(-(f64::from(cfo) * (first - start) as f64).fract() as f32);
                self.spectrum(
                    x[(first - windows[0]) as usize..]
                        .iter()
                        .zip(&ramp)
                        .map(|(x, ramp)| (x - offset) * ramp * phase)
                        .collect(),
                )
            };
            (windows.iter().map(spectrum).collect::<Vec<_>>(), dc)
        };
        let (spectra, dc): (Spectra, Vec<Dc>) = (0..self.lines.len()).map(transform).unzip();

        // Each pilot on each antenna: its frequency, and its values without their signs.
        let edge = 26 * size as i32 / 64;
        let pilot = |(k, heard): (i32, &Vec<Vec<Complex32>>)| {
            let bin = k.rem_euclid(size as i32) as usize;
            let sign = |symbol: usize| sent.iter().map(|antenna| antenna[symbol][bin].re).sum::<f32>().signum();
            (k as f32 / size as f32, (0..symbols).map(|symbol| heard[symbol][bin] * sign(symbol)).collect())
        };
        let pilots: Vec<(f32, Vec<Complex32>)> = (-edge..=edge)
            .filter(|k| k.abs() % 13 == 7)
            .flat_map(|k| spectra.iter().map(move |heard| (k, heard)))
            .map(pilot)
            .collect();

        let (mut phases, mut drift, mut span, mut repeats) =
            (vec![0.0; symbols], 0.0, (5000 / period).max(4).min(symbols), 0);
        let (weight, centre) = loop {
            let reference = |(f, values): &(f32, Vec<Complex32>)| {
                (0..4).map(|k| values[k] * rotation(-f * lateness[k])).sum::<Complex32>() / 4.0
            };
            let references: Vec<Complex32> = pilots.iter().map(reference).collect();
            let moment = |of: &dyn Fn(f32) -> f32| {
                pilots.iter().zip(&references).map(|((f, _), r)| of(*f) * r.norm_sqr()).sum::<f32>()
            };
            let weight = moment(&|_| 1.0).max(1e-20);
            let centre = moment(&|f| f) / weight;
            let (spread, mut recent, mut extra) =
                (moment(&|f| (f - centre).powi(2)).max(1e-4 * weight), 0.0, Vec::new());
            for k in 0..span {
                let terms = pilots
                    .iter()
                    .zip(&references)
                    .map(|((f, values), r)| (f - centre, values[k] * r.conj() * rotation((centre - f) * lateness[k])));
                let (total, tilt) = terms.fold((Complex32::ZERO, Complex32::ZERO), |(total, tilt), (f, term)| {
                    (total + term, tilt + term * f)
                });
                extra.push((tilt * Complex32::cis(-total.arg())).im / (TAU * spread));
                let step = total.arg() / TAU - recent;
                phases[k] = recent + step - step.round();
                recent = (recent + phases[k]) / 2.0;
            }
            let slope = fit_line(&extra).1;
            (0..symbols).for_each(|k| lateness[k] += slope * k as f32);
            drift += slope;
            (span, repeats) = match slope.abs() * span as f32 > 0.3 && repeats < 4 {
                true => (span, repeats + 1),
                false if span < symbols => (symbols.min(3 * span), 0),
                false => break (weight, centre),
            };
        };
        let scatter = |(f, values): &(f32, Vec<Complex32>)| {
            let steady: Vec<Complex32> =
                (0..symbols).map(|k| values[k] * rotation((centre - f) * lateness[k] - phases[k])).collect();
            let about_mean = |group: &[Complex32]| {
                let mean = group.iter().sum::<Complex32>() / group.len() as f32;
                group.iter().map(|value| (value - mean).norm_sqr()).sum::<f32>()
            };
            steady.chunks(16).map(about_mean).sum::<f32>()
        };
        let noise_variance = pilots.iter().map(scatter).sum::<f32>()
            / ((symbols - symbols.div_ceil(16)) as f32 * (pilots.len() as f32 - 0.5));
        let phases = smooth_phases(&phases, noise_variance / (2.0 * weight * TAU * TAU))
            .zip(&lateness)
            .map(|(phase, late)| phase - centre * late)
            .collect();
        Tracked {
            spectra,
            phases,
            lateness,
            noise_variance,
            sfo: (sfo + drift / period as f32).clamp(-250e-6, 250e-6),
            dc,
        }
    }

    /// Keeps the polynomials that rise above the noise of this `variance`, about the best of three delays.
    fn smooth(&self, channel: &mut Matrices, subcarriers: &[i32], variance: f32) {
        let (size, middle) = (channel.rows(), subcarriers[SEGMENT / 2]);
        let entries = || (0..size * size).map(|k| (k / size, k % size));
        let neighbours = (1..channel.carriers())
            .filter(|k| k % 16 != 0 && subcarriers[k % SEGMENT] - subcarriers[k % SEGMENT - 1] == 1);
        let steps = neighbours.flat_map(|k| entries().map(move |(row, column)| (k, row, column)));
        let mean_delay = steps
            .map(|(k, row, column)| channel.get(k - 1, row, column) * channel.get(k, row, column).conj())
            .sum::<Complex32>()
            .arg()
            / TAU;
        let cells: Vec<_> = (0..channel.carriers())
            .step_by(SEGMENT)
            .flat_map(|first| entries().map(move |entry| (first, entry)))
            .collect();
        let mut best = (f32::INFINITY, SEGMENT, Vec::new(), Vec::new());
        for delay in [0.0, 1.5, 3.5].map(|later| mean_delay + later / 64.0) {
            let ramp: Vec<Complex32> =
                subcarriers[..SEGMENT].iter().map(|k| rotation((k - middle) as f32 * delay)).collect();
            let expand = |&(first, (row, column)): &(usize, (usize, usize))| {
                let centred: Vec<Complex32> =
                    (0..SEGMENT).map(|k| channel.get(first + k, row, column) * ramp[k]).collect();
                self.polynomials.iter().map(|p| centred.iter().zip(p).map(|(value, p)| value * p).sum()).collect()
            };
            let (coefficients, mut left_out, mut own): (Vec<Vec<Complex32>>, _, _) =
                (cells.iter().map(expand).collect(), 0.0, (best.0, 0));
            for order in (1..=SEGMENT).rev() {
                let risk = left_out + 2.2 * variance * (cells.len() * order) as f32;
                own = if risk < own.0 { (risk, order) } else { own };
                left_out += coefficients.iter().map(|cell| cell[order - 1].norm_sqr()).sum::<f32>();
            }
            best = if own.1 > 0 { (own.0, own.1, ramp, coefficients) } else { best };
        }
        let (_, order, ramp, coefficients) = best;
        for (&(first, (row, column)), coefficients) in cells.iter().zip(coefficients) {
            for k in 0..SEGMENT {
                let value: Complex32 = coefficients[..order].iter().zip(&self.polynomials).map(|(c, p)| c * p[k]).sum();
                channel.set(first + k, row, column, value * ramp[k].conj());
            }
        }
    }
}

fn rotation(cycles: f32) -> Complex32 {
    Complex32::cis(TAU * (cycles - cycles.round()))
}

/// The mean and the variance of whole groups of 16 `samples`.
fn moments(samples: &[Complex32]) -> (Complex32, f32) {
    let samples = &samples[..samples.len() / 16 * 16];
    let mean = samples.iter().sum::<Complex32>() / samples.len() as f32;
    (mean, (samples.iter().map(Complex32::norm_sqr).sum::<f32>() / samples.len() as f32 - mean.norm_sqr()).max(0.0))
}

/// A DC estimate after more `samples`. A step starts it again.
fn with_samples((mean, variance, count): Dc, samples: &[Complex32]) -> Dc {
    let ((new_mean, new_variance), new_count) = (moments(samples), samples.len() as f32);
    let (doubt, new_doubt) = (variance / count.max(1.0), new_variance / new_count);
    if (new_mean - mean).norm_sqr() > 25.0 * (doubt + new_doubt) || doubt > new_doubt {
        return (new_mean, new_variance, new_count);
    }
    let count = (count + new_count).min(4e6);
    (mean + (new_mean - mean) * (new_count / count), variance + (new_variance - variance) * (new_count / count), count)
}

/// The least-squares intercept and slope.
fn fit_line(values: &[f32]) -> (f32, f32) {
    let (count, middle) = (values.len() as f32, (values.len() - 1) as f32 / 2.0);
    let slope = values.iter().zip(0..).map(|(value, k)| (k as f32 - middle) * value).sum::<f32>() * 12.0
        / (count * (count * count - 1.0));
    (values.iter().sum::<f32>() / count - slope * middle, slope)
}

/// A line through the `phases`, plus the moving average of the rest that best suits measurement noise of this `variance`.
fn smooth_phases(phases: &[f32], variance: f32) -> impl Iterator<Item = f32> + use<> {
    let (count, (intercept, slope), mut sums) = (phases.len(), fit_line(phases), vec![0.0]);
    (0..count).for_each(|k| sums.push(sums[k] + phases[k] - intercept - slope * k as f32));
    let smoothed = move |k: usize, reach: usize| {
        let (first, end) = (k.saturating_sub(reach), count.min(k + reach + 1));
        intercept + slope * k as f32 + (sums[end] - sums[first]) / (end - first) as f32
    };
    let risk = |reach: usize| {
        (0..count).map(|k| (phases[k] - smoothed(k, reach)).powi(2)).sum::<f32>()
            + 2.5 * variance * count as f32 / (2 * reach + 1) as f32
    };
    let reach = [0, 1, 4, count].into_iter().min_by(|&a, &b| risk(a).total_cmp(&risk(b))).unwrap_or(0);
    (0..count).map(move |k| smoothed(k, reach))
}

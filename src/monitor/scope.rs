//! The curves of the radio's page, from what the receiver hands over when it is asked.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use gcmb_blocks::ofdm::Format;
use gcmb_blocks::{Complex32, Matrices};
use rustfft::FftPlanner;

use crate::flowgraph::Watched;
use crate::link::measurements::{Excerpt, Survey};
use crate::spectrum::{Curve, spectrum};

const WATERFALL_ROWS: usize = 100;
/// Points of the delay profile for each sample.
const FINENESS: usize = 4;
/// The weight of a new reading.
const FRESH: f64 = 0.4;

#[derive(Default)]
pub struct Scope {
    /// One for each antenna.
    pub spectra: Vec<Curve>,
    /// The first antenna's spectra as they came, the newest first.
    pub waterfall: VecDeque<Curve>,
    /// The error vector, and the noise.
    pub errors: [Curve; 2],
    pub delays: Curve,
}

impl Scope {
    /// Takes what was asked for last time, and asks again.
    pub fn update(&mut self, watched: &Watched) {
        let (format, rate) = (&watched.link.format, watched.link.real_sample_rate());
        if let Some(excerpt) = watched.measurement::<Excerpt>().filter(|excerpt| !excerpt.antennas.is_empty()) {
            self.waterfall.push_front(spectrum(&excerpt.antennas[0], rate));
            self.waterfall.truncate(WATERFALL_ROWS);
            self.spectra.resize(excerpt.antennas.len(), Curve::new());
            self.spectra
                .iter_mut()
                .zip(&excerpt.antennas)
                .for_each(|(old, samples)| blend(old, spectrum(samples, rate)));
        }
        if let Some(survey) = watched.measurement::<Survey>().filter(|survey| !survey.errors.is_empty()) {
            let frequencies = || format.data_subcarriers(0).map(|k| f64::from(k) * rate / format.fft_size() as f64);
            for (kind, old) in self.errors.iter_mut().enumerate() {
                blend(old, frequencies().zip(survey.errors.iter().map(|errors| errors[kind].into())).collect());
            }
            blend(&mut self.delays, delay_profile(&survey.channel, format, rate));
        }
        [Excerpt::KNOB, Survey::KNOB].iter().flat_map(|name| watched.knobs(name)).for_each(|knob| knob.set(1.0));
    }
}

fn blend(old: &mut Curve, new: Curve) {
    if new.is_empty() || !new.iter().all(|point| point.1.is_finite()) {
        return;
    }
    if old.len() != new.len() {
        old.clone_from(&new);
    }
    old.iter_mut().zip(new).for_each(|(old, new)| *old = (new.0, old.1 + FRESH * (new.1 - old.1)));
}

/// The power of all antenna pairs, over the strongest path's, from half a cyclic prefix before that to one and a half after.
fn delay_profile(channel: &Matrices, format: &Format, sample_rate: f64) -> Curve {
    let (subcarriers, size) = (Vec::from_iter(format.data_subcarriers(0)), FINENESS * format.fft_size());
    let (fft, mut powers) = (FftPlanner::new().plan_fft_inverse(size), vec![0.0; size]);
    let (lowest, width) = (subcarriers[0], f64::from(subcarriers[subcarriers.len() - 1] - subcarriers[0] + 2));
    for (row, column) in (0..channel.rows()).flat_map(|row| (0..channel.columns()).map(move |column| (row, column))) {
        let mut bins = vec![Complex32::ZERO; size];
        for (carrier, pair) in subcarriers.windows(2).enumerate() {
            // The gaps at the pilots would show as echoes, so they are bridged.
            let [below, above] = [carrier, carrier + 1].map(|carrier| channel.get(carrier, row, column));
            let between = Complex32::from_polar((below.norm() + above.norm()) / 2.0, (below + above).arg());
            for (k, value) in (pair[0]..pair[1]).zip([below, between]) {
                let window = 0.5 - 0.5 * (TAU * f64::from(k - lowest + 1) / width).cos();
                bins[(k - lowest) as usize] = value * window as f32;
            }
        }
        fft.process(&mut bins);
        powers.iter_mut().zip(bins).for_each(|(power, bin)| *power += f64::from(bin.norm_sqr()));
    }
    let peak = (0..size).max_by(|&a, &b| powers[a].total_cmp(&powers[b])).unwrap_or(0);
    let prefix = (FINENESS * format.cyclic_prefix()) as isize;
    let point = |delay: isize| {
        let power = powers[(peak as isize + delay).rem_euclid(size as isize) as usize] / powers[peak];
        (delay as f64 / FINENESS as f64 / sample_rate, power)
    };
    (-prefix / 2..=prefix * 3 / 2).map(point).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(curve: &Curve, x: f64) -> f64 {
        curve.iter().min_by(|a, b| (a.0 - x).abs().total_cmp(&(b.0 - x).abs())).unwrap().1
    }

    #[test]
    fn a_tone_and_an_echo_show_where_they_are() {
        let tone: Vec<Complex32> =
            (0..2000).map(|n| Complex32::from_polar(0.1, (-TAU * f64::from(n) / 8.0) as f32)).collect();
        let curve = spectrum(&tone, 8e6);
        assert!((curve.iter().map(|point| point.1).sum::<f64>() - 0.01).abs() < 1e-4 && at(&curve, -1e6) > 0.006);

        let (format, turn) =
            (Format::default(), |k: i32, delay: f64| Complex32::cis((-TAU * f64::from(k) * delay / 64.0) as f32));
        let subcarriers = Vec::from_iter(format.data_subcarriers(0));
        let channel =
            Matrices::from_fn(48, 2, 2, |c, _, _| turn(subcarriers[c], 3.0) + 0.3 * turn(subcarriers[c], 11.0));
        let curve = delay_profile(&channel, &format, 20e6);
        assert!((at(&curve, 400e-9) - 0.09).abs() < 0.02 && at(&curve, 0.0) == 1.0, "{curve:?}");
        assert!(at(&curve, -350e-9).max(at(&curve, 900e-9)) < 1e-3, "{curve:?}");
    }
}

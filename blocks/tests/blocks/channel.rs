use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use gcmb_blocks::channel::{ChannelImpairments, ChannelSettings, Emulator, Fading, Model, Trace};
use gcmb_blocks::ofdm::Format;

use crate::*;

pub fn settings(model: Model, change: impl FnOnce(&mut ChannelSettings)) -> ChannelSettings {
    let mut settings = ChannelSettings::default();
    settings.model = model;
    change(&mut settings);
    settings
}

fn response(fading: &Fading) -> Matrices {
    let mut channel = Matrices::default();
    fading.response(&std::array::from_fn::<_, 16, _>(|k| k as f32 * 100e3), &mut channel);
    channel
}

/// The first antenna's output for a tone of `frequency` cycles per sample, after the start-up.
fn tone_through(settings: &ChannelSettings, frequency: f64, amplitude: f32) -> Vec<Complex64> {
    let mut emulator = Emulator::new(settings, &Format::default(), 20e6, 1).unwrap();
    let (mut all, mut output) = (Vec::new(), Vec::new());
    for chunk in 0..40 {
        let tone = (0..4999).map(|n| {
            Complex32::from_polar(amplitude, (TAU * (frequency * f64::from(chunk * 4999 + n)).fract()) as f32)
        });
        emulator.process(&[tone.collect(), vec![Complex32::ZERO; 4999]], &mut output);
        all.extend(output[0].iter().copied().map(wide));
    }
    all.split_off(1000)
}

fn amplitude_at(samples: &[Complex64], frequency: f64) -> f64 {
    samples.iter().enumerate().map(|(n, x)| x * Complex64::cis(-TAU * frequency * n as f64)).sum::<Complex64>().norm()
        / samples.len() as f64
}

fn power(samples: &[Complex64]) -> f64 {
    samples.iter().map(Complex64::norm_sqr).sum::<f64>() / samples.len() as f64
}

#[test]
fn gaussian_noise_has_the_right_tail_and_no_correlation() {
    let noise = gaussian(&mut Random::new(1), 1 << 20, 2, 1);
    let beyond =
        |level: f32| (0..1 << 20).filter(|&k| noise.get(k, 0, 0).norm_sqr() > level).count() as f32 / (1 << 20) as f32;
    assert!((noise.mean_power() - 1.0).abs() < 0.005);
    assert!((beyond(1.0) * 1f32.exp() - 1.0).abs() < 0.005 && (beyond(7.0) * 7f32.exp() - 1.0).abs() < 0.1);
    let cross: Complex64 = (0..1 << 20)
        .map(|k| wide(noise.get(k, 0, 0) * (noise.get(k, 1, 0).conj() + noise.get(k ^ 1, 0, 0).conj())))
        .sum();
    assert!(cross.norm() < 5000.0);
}

#[test]
fn tdl_models_have_unit_power_and_the_set_delay_spread() {
    for model in [Model::TdlA, Model::TdlB, Model::TdlC, Model::TdlD, Model::TdlE] {
        let mut fading = Fading::new(&settings(model, |_| ()), 2, 1).unwrap();
        let (mut power, mut neighbour) = (0.0, Complex32::ZERO);
        for _ in 0..8000 {
            fading.draw();
            let channel = response(&fading);
            power += channel.get(0, 1, 0).norm_sqr() / 2.0 + channel.get(2, 1, 0).norm_sqr() / 2.0;
            neighbour += channel.get(0, 1, 0) * channel.get(2, 1, 0).conj();
        }
        let spread_ns = (1.0 - (neighbour.norm() / power).powi(2)).sqrt() / (std::f32::consts::TAU * 200e3) * 1e9;
        assert!(
            (power / 8000.0 - 1.0).abs() < 0.04 && (spread_ns / 50.0 - 1.0).abs() < 0.06,
            "{model}: {power} {spread_ns}"
        );
    }
}

#[test]
fn fading_follows_jakes_and_rayleigh_with_the_set_correlation() {
    let flat = settings(Model::Flat, |s| (s.doppler_hz, s.tx_correlation, s.rx_correlation) = (100.0, 0.7, 0.3));
    let mut fading = Fading::new(&flat, 2, 1).unwrap();
    let series: Vec<_> = (0..40_000).map(|_| (fading.advance(1e-3), matrix(&response(&fading), 0)).1).collect();
    let mean = |of: &dyn Fn(usize) -> Complex64| (0..39_990).map(of).sum::<Complex64>() / 39_990.0;
    for lag in 0..9 {
        let bessel =
            (0..200).map(|k| (TAU * 0.1 * lag as f64 * (PI * (f64::from(k) + 0.5) / 200.0).cos()).cos()).sum::<f64>()
                / 200.0;
        assert!((mean(&|t| series[t][(0, 0)] * series[t + lag][(0, 0)].conj()) - bessel).norm() < 0.06, "lag {lag}");
    }
    assert!((mean(&|t| series[t][(0, 0)] * series[t][(0, 1)].conj()) - 0.7).norm() < 0.04);
    assert!((mean(&|t| series[t][(0, 0)] * series[t][(1, 0)].conj()) - 0.3).norm() < 0.04);
    assert!((mean(&|t| f64::from(series[t][(1, 1)].norm_sqr() < 0.1).into()).re - 0.095).abs() < 0.01);
}

#[test]
fn one_oscillator_moves_the_carrier_and_the_clock() {
    for ppm in [-40.0, 40.0] {
        let output = tone_through(&settings(Model::Awgn, |s| (s.snr_db, s.clock_ppm) = (200.0, ppm)), 0.39, 0.1);
        let tone = amplitude_at(&output, 0.39 * (1.0 + ppm * 1e-6) + ppm * 2450.0 / 20e6);
        assert!((tone / 0.02f64.sqrt() - 1.0).abs() < 2e-3 && 1.0 - tone * tone / power(&output) < 3e-6, "{tone}");
    }
}

#[test]
fn front_end_impairments_match_their_closed_forms() {
    let clean = |change: fn(&mut ChannelSettings)| settings(Model::Awgn, |s| (s.snr_db = 200.0, change(s)).1);
    // N0 = 2/SNR on 52 of 64 subcarriers that share a power of 0.04.
    let noise = power(&tone_through(&settings(Model::Awgn, |s| s.snr_db = 10.0), 0.0, 0.0));
    assert!((noise / (0.2 * 0.04 * 64.0 / 52.0) - 1.0).abs() < 0.01);
    assert!((amplitude_at(&tone_through(&clean(|s| s.dc_offset = 0.05), 0.1, 0.1), 0.0) - 0.05).abs() < 1e-4);

    let skewed = tone_through(&clean(|s| (s.iq_gain_db, s.iq_phase_deg) = (1.0, 3.0)), 0.1, 0.1);
    let skew = Complex64::from_polar(10f64.powf(0.05), 3f64.to_radians());
    assert!(
        (amplitude_at(&skewed, -0.1) / amplitude_at(&skewed, 0.1) - ((1.0 - skew) / (1.0 + skew)).norm()).abs() < 1e-4
    );

    let wandering = tone_through(&clean(|s| s.phase_noise_hz = 1000.0), 0.0, 0.1);
    let steps: Vec<_> = wandering.windows(21).map(|run| (run[20] / run[0]).arg().into()).collect();
    assert!((power(&steps) / (TAU * 1000.0 * 20.0 / 20e6) - 1.0).abs() < 0.05);

    let converted = tone_through(&clean(|s| (s.converter_bits, s.clip_level) = (3, 0.3)), 0.013, 0.5);
    let levels: std::collections::BTreeSet<_> = converted.iter().map(|x| (x.re * 1e3).round() as i32).collect();
    assert_eq!(Vec::from_iter(levels), [-300, -200, -100, 0, 100, 200, 300]);
}

#[test]
fn a_trace_plays_its_own_frequency_response() {
    let measured = |hz: f64| Complex64::cis(-TAU * hz * 40e-9) * 3.0 + Complex64::cis(-TAU * hz * 170e-9) * 2.0;
    let hz = |k: usize| 312.5e3 * if k < 28 { k as f64 - 28.0 } else { k as f64 - 27.0 };
    let trace =
        Trace::new([3, 56, 3, 2], 2, 312.5e3, 2e-3, |[_, k, rx, _]| measured(hz(k)) * if rx < 2 { 1.0 } else { 99.0 })
            .unwrap();
    let rms = ((0..56).map(|k| measured(hz(k)).norm_sqr()).sum::<f64>() / 56.0).sqrt();
    let settings = settings(Model::Trace, |s| (s.snr_db, s.trace) = (200.0, Some(Arc::new(trace))));
    for frequency in [-0.35, -0.1, 0.2, 0.33] {
        let gain = amplitude_at(&tone_through(&settings, frequency, 0.1), frequency) / 0.1;
        assert!((gain - measured(frequency * 20e6).norm() / rms).abs() < 0.03, "{frequency}: {gain}");
    }
}

fn impaired(change: impl FnOnce(&mut ChannelImpairments)) -> ChannelSettings {
    settings(Model::Awgn, |settings| {
        settings.snr_db = 200.0;
        change(&mut settings.flaws);
    })
}

fn db(amplitude: f64) -> f64 {
    20.0 * amplitude.log10()
}

#[test]
fn each_chains_imbalance_gives_the_image_of_the_closed_form() {
    let image = |gain_db: f64, radians: f64| {
        let q = Complex64::from_polar(10f64.powf(gain_db / 20.0), radians);
        (1.0 - q).norm() / (1.0 + q).norm()
    };
    let cases = [
        (impaired(|f| (f.tx_iq_gains_db, f.tx_iq_phases_deg) = (vec![0.5, 3.0], vec![-2.0])), image(0.5, 0.0349)),
        (impaired(|f| (f.rx_iq_gains_db, f.rx_iq_phases_deg) = (vec![-1.0], vec![5.0, 0.0])), image(1.0, 0.0873)),
        (impaired(|f| f.rx_iq_skews = vec![0.1]), image(0.0, TAU * 0.3 * 0.1)),
    ];
    for (settings, expected) in cases {
        let samples = tone_through(&settings, 0.3, 0.1);
        let measured = amplitude_at(&samples, -0.3) / amplitude_at(&samples, 0.3);
        assert!(db(measured / expected).abs() < 0.1, "{:?}: {measured}", settings.flaws);
    }
    let swapped = tone_through(&impaired(|f| f.swap_iq = true), 0.3, 0.1);
    assert!(amplitude_at(&swapped, 0.3) < 1e-4 && amplitude_at(&swapped, -0.3) > 0.14);
    let drooped = tone_through(&impaired(|f| (f.droop_db, f.rx_gains_db) = (-8.0, vec![-3.0])), 26.0 / 64.0, 0.1);
    assert!((db(amplitude_at(&drooped, 26.0 / 64.0) / 0.1) - (3.01 - 11.0)).abs() < 0.2);
}

#[test]
fn interference_has_the_set_level_and_place() {
    let heard = |change: fn(&mut ChannelImpairments)| tone_through(&impaired(change), 0.0, 0.0);
    let level_db = |samples: &[Complex64]| 10.0 * (power(samples) / (2.0 * 0.2 * 0.2)).log10();
    let spurs = heard(|f| (f.spurs_hz, f.spur_levels_db) = (vec![2e6, -5.1e6], vec![-10.0, -30.0]));
    for (frequency, expected) in [(0.1, -10.0), (-0.255, -30.0)] {
        assert!((db(amplitude_at(&spurs, frequency) / 0.2 / 2f64.sqrt()) - expected).abs() < 0.05);
    }
    assert!((level_db(&heard(|f| (f.spurs_hz, f.spur_on_ms) = (vec![2e6], 0.5))) + 23.0).abs() < 0.1);
    let drifting = heard(|f| (f.spurs_hz, f.spur_drift_hz) = (vec![2e6], 2e7));
    assert!(((drifting[100_001] / drifting[100_000]).arg() / TAU * 20e6 - 2.101e6).abs() < 200.0);
    assert!((level_db(&heard(|f| f.carrier_leak_db = Some(-25.0))) + 25.0).abs() < 0.05);
    let bursts = heard(|f| (f.burst_db, f.burst_ms, f.burst_period_ms) = (Some(3.0), 0.01, 0.1));
    assert!((level_db(&bursts) + 7.0).abs() < 0.3);
    let neighbour = heard(|f| (f.neighbour_db, f.neighbour_hz, f.neighbour_width_hz) = (Some(-6.0), 5e6, 2e6));
    let lag: Complex64 = neighbour.windows(6).map(|run| run[5] * run[0].conj()).sum();
    // A flat band's autocorrelation is a sinc, turned by its centre.
    let expected = Complex64::from_polar((PI * 0.5).sin() / (PI * 0.5), TAU * 0.25 * 5.0);
    assert!((level_db(&neighbour) + 6.0).abs() < 0.2);
    assert!((lag / neighbour.len() as f64 / power(&neighbour) - expected).norm() < 0.04);
}

//! Each chain by itself: what one receive antenna holds, and how each transmit antenna arrives there.

use num_complex::{Complex32, Complex64};

use super::{carrier, centred, correlations};
use crate::Matrices;
use crate::frame::{Format, Frame, Header, Layout, Transmitter};
use crate::receive::Receiver;
use crate::sync::{Window, preamble};

/// A sounding is found where its squared correlation, over the energies, is this many times what noise gives on average.
const FOUND: f32 = 26.0;

/// The figures of every receive antenna.
#[derive(Clone, Debug)]
pub struct ChainSurvey(pub Vec<ReceiveChain>);

/// One receive antenna.
#[derive(Clone, Debug)]
pub struct ReceiveChain {
    /// The variances of I and of Q.
    pub parts: [f64; 2],
    /// The correlation coefficient of I with Q.
    pub parts_correlation: f64,
    /// The share of its samples that are equal to the first.
    pub still_share: f64,
    /// The earlier antenna that it is most like, and the power of their difference over its own.
    pub nearest: Option<(usize, f64)>,
    /// The first frame that it decodes by itself.
    pub frame: Option<HeardFrame>,
    /// For each transmit antenna, its sounding if that is found.
    pub soundings: Vec<Option<Sounding>>,
    /// For each transmit antenna, its CFO in cycles per sample if that is found.
    pub cfos: Vec<Option<f32>>,
}

/// A frame, as one receive antenna hears it.
#[derive(Clone, Copy, Debug)]
pub struct HeardFrame {
    /// Of the transmitter.
    pub run_id: u16,
    /// Where that run's frame 0 would have begun.
    pub origin: i64,
    /// In cycles per sample.
    pub cfo: f32,
    /// The transmit antenna that the frame is from, if the others are drowned in what disturbs it.
    pub only_sender: Option<usize>,
    /// Whether it has precoded training.
    pub is_trained: bool,
}

/// One transmit antenna's sounding at one receive antenna.
#[derive(Clone, Debug)]
pub struct Sounding {
    /// Where it fits best.
    pub position: usize,
    /// Whether it fits better with I and Q exchanged.
    pub is_mirrored: bool,
    /// For each position, the squared correlation in units of what noise would give.
    fit: Vec<f32>,
}

impl Sounding {
    /// Whether it fits at least half as well within `reach` of another `position`.
    pub fn is_also_near(&self, position: usize, reach: usize) -> bool {
        let near = position.saturating_sub(reach)..self.fit.len().min(position + reach);
        self.fit[near].iter().any(|&fit| fit >= self.fit[self.position] / 2.0)
    }
}

impl ChainSurvey {
    /// Looks at the receive `antennas` one by one. Frames and soundings are looked for only in the spatial layout.
    pub fn new(format: &Format, antennas: &[Vec<Complex32>]) -> Self {
        let all: Vec<Vec<Complex32>> = antennas.iter().map(|samples| centred(samples)).collect();
        let chain = |antenna: usize| {
            let (samples, raw, is_spatial) = (&all[antenna], &antennas[antenna], format.layout() == Layout::Spatial);
            let mean = |of: &dyn Fn(usize) -> f32| {
                (0..samples.len()).map(|n| f64::from(of(n))).sum::<f64>() / samples.len() as f64
            };
            let parts = [mean(&|n| samples[n].re.powi(2)), mean(&|n| samples[n].im.powi(2))];
            let distance =
                |other: usize| (other, mean(&|n| (samples[n] - all[other][n]).norm_sqr()) / (parts[0] + parts[1]));
            let frame = is_spatial.then(|| first_frame(format, samples)).flatten();
            let cfo = frame.map(|frame| frame.cfo).or_else(|| is_spatial.then(|| coarse_cfo(format, samples))?);
            let (soundings, cfos) = cfo.map(|cfo| transmitters(format, samples, frame, cfo)).unwrap_or_default();
            ReceiveChain {
                parts,
                parts_correlation: mean(&|n| samples[n].re * samples[n].im) / (parts[0] * parts[1]).sqrt(),
                still_share: mean(&|n| f32::from(raw[n] == raw[0])),
                nearest: (0..antenna).map(distance).min_by(|a, b| a.1.total_cmp(&b.1)),
                frame,
                soundings,
                cfos,
            }
        };
        Self((0..all.len()).map(chain).collect())
    }
}

fn first_frame(format: &Format, samples: &[Complex32]) -> Option<HeardFrame> {
    let (mut receiver, mut frame) = (Receiver::plain(&format.for_one_antenna()), Frame::default());
    receiver.push(&[samples]);
    receiver.next_frame(&mut frame).then_some(())?;
    let (channel, disturbance) = (&frame.sounded, frame.noise_variance + frame.ageing_variance);
    let power = |column: usize| (0..channel.carriers()).map(|k| channel.get(k, 0, column).norm_sqr()).sum::<f32>();
    let mut senders = (0..channel.columns()).filter(|&column| power(column) > disturbance * channel.carriers() as f32);
    // In a clean frame the others may just be absent, as on straight cables.
    let is_disturbed = 100.0 * disturbance > frame.head.mean_power();
    Some(HeardFrame {
        run_id: frame.header.run_id,
        origin: frame.start - i64::from(frame.header.sequence) * frame.samples as i64,
        cfo: frame.carrier_offset,
        only_sender: senders.next().filter(|_| is_disturbed && senders.next().is_none()),
        is_trained: frame.header.training > 0,
    })
}

/// The CFO of the first preamble, for frames that disturb each other too much for a header to decode.
fn coarse_cfo(format: &Format, samples: &[Complex32]) -> Option<f32> {
    let (window, mut position) = (Window { lines: vec![samples.to_vec()], first: 0 }, 0);
    let end = window.end() - 2 * format.preamble_samples() as i64;
    preamble::detect(&window, &mut position, end).then(|| preamble::coarse_cfo(&window, format, position))
}

/// Each transmit antenna's sounding and CFO, in `samples` that have about this `cfo`.
fn transmitters(
    format: &Format,
    samples: &[Complex32],
    frame: Option<HeardFrame>,
    cfo: f32,
) -> (Vec<Option<Sounding>>, Vec<Option<f32>>) {
    let turn = |n: usize| Complex64::cis(-std::f64::consts::TAU * f64::from(cfo) * n as f64);
    let turned: Vec<Complex32> =
        samples.iter().enumerate().map(|(n, x)| x * Complex32::new(turn(n).re as f32, turn(n).im as f32)).collect();
    let soundings = soundings(format, &turned);
    let starts = soundings.iter().flatten().map(|sounding| sounding.position as i64);
    let starts = starts.chain(frame.map(|frame| frame.origin + format.preamble_samples() as i64));
    let starts: Vec<usize> = starts.map(|start| start.rem_euclid(format.frame_samples() as i64) as usize).collect();
    let own = |antenna: usize| Some(cfo + carrier::cfo(format, &turned, &starts, antenna)?);
    (soundings, (0..format.tx_antennas()).map(own).collect())
}

fn soundings(format: &Format, samples: &[Complex32]) -> Vec<Option<Sounding>> {
    let (mut heads, no_data) = (Vec::new(), Matrices::new(format.carriers(), format.tx_ports(), 0));
    Transmitter::new(format).modulate(&Header::default(), &no_data, None, &mut heads);
    let length = format.sounding_symbols() * format.symbol_samples();
    let sent = heads.iter().map(|head| &head[format.preamble_samples()..][..length]);
    let patterns: Vec<Vec<Complex32>> =
        sent.flat_map(|sent| [sent.to_vec(), sent.iter().map(Complex32::conj).collect()]).collect();
    let energy = |samples: &[Complex32]| samples.iter().map(Complex32::norm_sqr).sum::<f32>();
    let powers: Vec<f32> = samples.windows(length).map(|window| (energy(window) / length as f32).max(1e-12)).collect();
    let sounding = |(index, correlation): (usize, &Vec<Complex32>)| {
        let own = energy(&patterns[index]);
        let fit: Vec<f32> =
            correlation.iter().zip(&powers).map(|(sum, power)| sum.norm_sqr() / (own * power)).collect();
        let position = (0..fit.len()).filter(|&n| fit[n] > FOUND).max_by(|&a, &b| fit[a].total_cmp(&fit[b]))?;
        Some(Sounding { position, is_mirrored: index % 2 == 1, fit })
    };
    let found: Vec<Option<Sounding>> = correlations(samples, &patterns).iter().enumerate().map(sounding).collect();
    let better = |pair: &[Option<Sounding>]| {
        pair.iter().flatten().max_by(|a, b| a.fit[a.position].total_cmp(&b.fit[b.position])).cloned()
    };
    found.chunks(2).map(better).collect()
}

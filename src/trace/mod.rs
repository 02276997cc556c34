//! Measured channels, as users bring them: read, cleaned, and described in one line.
//!
//! | in the file | what happens |
//! |---|---|
//! | axes of length one, or Sionna's six or seven axes | They are read as they are. Batches, users and OFDM symbols all count as snapshots. |
//! | real numbers, with an axis for the real and imaginary parts | The parts are joined. |
//! | bins in FFT order; receive antennas that change places | They are put in order. |
//! | guard and DC bins that hold zeros, junk or only noise | They are left out. A real notch is kept. |
//! | single bins that are unlike their neighbours | They are filled in from the neighbours. |
//! | up to three packets in a row at another gain | They are brought to their neighbours' level. A longer change stays. |
//! | packets with fewer streams or bins, padded with zeros or NaN | They are left out. |
//! | phase and timing offsets that differ for each packet and chain | The emulator removes the differences. A trace that moves smoothly is left as it is. |

mod alignment;
mod array;
mod axes;
mod domain;
mod echoes;
mod file;
mod frames;
mod grid;
mod hints;
mod levels;
mod mat;
mod npy;
mod odd_bins;
mod order;
mod saved;
mod selection;
mod smoothness;

use std::path::Path;

use alignment::Alignment;
use array::Array;
use echoes::Echoes;
#[cfg(fuzzing)]
pub use file::read;
pub use file::{file_and_array, load_in_row_order};
pub use frames::FrameAligner;
use gcmb_blocks::Array as Antennas;
use gcmb_blocks::channel::Trace;
pub use hints::Hints;
use num_complex::Complex64;
pub use saved::{Saved, VERSION as SAVED_VERSION};
use selection::{BINS, RX, SNAPSHOTS, Selection, TX, USUAL_AXES};

use crate::Result;
use crate::error::refuse;
use crate::settings::Settings;
use crate::text::si;

const WIFI_SPACING_HZ: f64 = 312.5e3;
const USUAL_INTERVAL_S: f64 = 2e-3;
/// A trace that is narrower than this share of the link's band leaves its edges to guesswork.
const WIDE_ENOUGH: f64 = 0.9;
/// Much of a trace is never played if it is this many times as wide as the link.
const TOO_WIDE: f64 = 1.25;
/// The share of the sample rate that the signal covers.
const OCCUPIED: f64 = 52.0 / 64.0;
/// The rate of the default link, whose subcarriers the simulator takes.
const SIMULATED_RATE: f64 = 20e6;
const UNRELATED: &str =
    "its snapshots are unrelated, and play as fast fading unless trace_interval_ms is long or hold_frames is set";

/// For the simulator, which draws matrices at random: their spacing, timing and phases do not matter.
pub fn for_simulator(path: &Path, hints: &Hints, antennas: Antennas) -> Result<Trace> {
    about(path, || {
        let mut array = file::load(path)?;
        if let Some(echoes) = Echoes::find(path, &mut array, hints)? {
            return echoes.trace(array, antennas, SIMULATED_RATE, 1.0);
        }
        let cleaned = Cleaned::new(array, hints, antennas)?;
        Ok((cleaned.trace(1.0, 1.0, None)?, cleaned.notes))
    })
}

/// The trace that an emulator's `settings` name, for a link of this `sample_rate`.
pub fn for_emulator(settings: &Settings, antennas: Antennas, sample_rate: f64) -> Result<Trace> {
    let (path, hints, band_hz) = (settings.path("trace")?, Hints::of(settings), OCCUPIED * sample_rate);
    let (given_s, is_held) =
        (settings.number("trace_interval_ms").ok().map(|ms| ms / 1e3), settings.count("hold_frames")? > 0);
    about(path, || {
        let mut array = file::load(path)?;
        if let Some(echoes) = Echoes::find(path, &mut array, &hints)? {
            let interval_s = given_s.unwrap_or(USUAL_INTERVAL_S);
            let (trace, mut notes) = echoes.trace(array, antennas, sample_rate, interval_s)?;
            notes[0] += &format!(", {:.3} ms apart", 1e3 * interval_s);
            notes.extend((!is_held && echoes::are_unrelated(&trace)).then(|| UNRELATED.into()));
            return Ok((trace, notes));
        }
        let mut cleaned = Cleaned::new(array, &hints, antennas)?;
        let given_hz = settings.number("trace_spacing_hz").ok();
        let spacing_hz = given_hz.or(cleaned.spacing_hz).unwrap_or(WIFI_SPACING_HZ);
        let saved_s = cleaned.saved.as_ref().map(|saved| saved.interval_s);
        let interval_s = given_s.or(saved_s).unwrap_or(USUAL_INTERVAL_S);
        cleaned.notes[0] += &format!(", {} and {:.3} ms apart", si(spacing_hz, "Hz"), 1e3 * interval_s);

        let (positions, mut speed) = (&cleaned.positions, 1.0);
        let width_hz = (positions[positions.len() - 1] - positions[0]) * spacing_hz;
        let covers = format!("it covers {} of the link's {}", si(width_hz, "Hz"), si(band_hz, "Hz"));
        if width_hz > 0.0 && width_hz < WIDE_ENOUGH * band_hz {
            if saved_s.is_some() && given_hz.is_none() {
                speed = band_hz / width_hz;
                cleaned.notes.push(format!("{covers}, so it plays {speed:.1} times as wide and as fast"));
            } else {
                cleaned
                    .notes
                    .push(format!("{covers}, so the edges are wrong: check trace_spacing_hz and link.sample_rate"));
            }
        }
        if width_hz > TOO_WIDE * band_hz {
            let middle = format!("the link plays only the middle {} of its {}", si(band_hz, "Hz"), si(width_hz, "Hz"));
            let level_db = cleaned.level_db_within(band_hz / 2.0 / spacing_hz);
            cleaned.notes.push(format!("{middle}, where the SNR is {level_db:+.1} dB from the one that you set"));
        }
        let alignment = Alignment::find(&cleaned.selection, &cleaned.positions);
        let is_needed = alignment.is_needed() || (saved_s.is_some() && !alignment.are_unrelated());
        if is_needed {
            cleaned.notes.push("aligned the phase and the delay of each packet and chain".into());
        } else if alignment.are_unrelated() && !is_held {
            cleaned.notes.push(UNRELATED.into());
        }
        let trace = cleaned.trace(spacing_hz * speed, interval_s / speed, is_needed.then_some(&alignment))?;
        Ok((trace, cleaned.notes))
    })
}

/// Puts the file's name on an error, or says what was read.
fn about(path: &Path, read: impl FnOnce() -> Result<(Trace, Vec<String>)>) -> Result<Trace> {
    let (trace, notes) = read().map_err(|error| error.at(format_args!("the trace {}", path.display())))?;
    tracing::info!("the trace {}: {}", path.display(), notes.join("; "));
    Ok(trace)
}

pub struct Cleaned {
    selection: Selection,
    positions: Vec<f64>,
    spacing_hz: Option<f64>,
    saved: Option<Saved>,
    /// Whether the two halves of one antenna's band stand for two streams.
    is_folded: bool,
    /// What was read, and then what was cleaned.
    notes: Vec<String>,
}

impl Cleaned {
    pub fn new(mut array: Array, &Hints { axes, domain, .. }: &Hints, antennas: Antennas) -> Result<Self> {
        let saved = Saved::parse(&array.trailer, &array.shape)?.filter(|_| axes.is_none() && !array.is_real);
        if array.values.is_empty() {
            refuse!("the trace is empty: its shape is {:?}", array.shape);
        }
        let (shape, mut notes) = (array.shape.clone(), vec![String::new()]);
        let roles = if saved.is_some() { USUAL_AXES.to_vec() } else { axes::roles(&mut array, axes)? };
        if saved.is_none() && domain.is_none() {
            domain::check_is_over_frequency(&array, &roles)?;
        }
        notes.extend((shape != array.shape).then(|| format!("joined the real and imaginary parts of {shape:?}")));
        if roles != USUAL_AXES {
            notes.push(format!("took the shape {:?} as {}", array.shape, axes::in_words(&roles)));
        }
        let mut selection = Selection::new(array, &roles);
        let whole @ [_, bins, receivers, transmitters] = selection.shape();
        let is_folded =
            saved.is_some() && (receivers, transmitters, antennas, bins % 2) == (1, 1, Antennas::square(2), 0);
        let chains = if is_folded { Antennas::square(1) } else { antennas };
        if receivers < chains.rx || transmitters < chains.tx || bins > Trace::MAX_SUBCARRIERS {
            // Which the kernel refuses, in its own words.
            Trace::for_array(whole, antennas, 1.0, 1.0, |_| Complex64::ONE)?;
        }
        let reordered = if saved.is_none() { order::restore(&mut selection) } else { 0 };
        notes.extend(
            (reordered > 0).then(|| format!("put the receive antennas of {reordered} packets back in their order")),
        );
        for (side, chain) in selection.keep_chains(chains) {
            notes.push(format!("{} {} is all zero", axes::NAMES[side], selection.kept[side][chain]));
        }
        let mut junk_bins = 0;
        let (positions, spacing_hz) = match &saved {
            Some(saved) => {
                (saved.subcarriers[..if is_folded { bins / 2 } else { bins }].to_vec(), Some(saved.spacing_hz))
            }
            None => {
                selection.keep_bins();
                let odd_bins::OddBins { left_out, filled_in } = odd_bins::mend(&mut selection, bins);
                if filled_in > 0 {
                    notes.push(format!(
                        "filled in {filled_in} bins that are unlike their neighbours, as pilot bins are"
                    ));
                }
                junk_bins = left_out + odd_bins::leave_out_nulls(&mut selection, bins);
                notes.extend(levels::mend(&mut selection));
                let grid = grid::find(&mut selection, bins);
                notes.extend(grid.findings.into_iter().map(String::from));
                (grid.positions, grid.spacing_hz)
            }
        };
        let kept = selection.shape();
        for (count, what) in [
            (whole[SNAPSHOTS] - kept[SNAPSHOTS], "short or odd packets"),
            (whole[BINS] - kept[BINS] - junk_bins, "empty bins"),
            (junk_bins, "bins that hold junk or only noise"),
        ] {
            notes.extend((count > 0).then(|| format!("left out {count} {what}")));
        }
        let used = |side: usize| selection.kept[side].iter().map(usize::to_string).collect::<Vec<_>>().join(",");
        notes[0] = format!(
            "rx {} of {receivers}, tx {} of {transmitters}; {} subcarriers and {} snapshots",
            used(RX),
            used(TX),
            kept[BINS],
            kept[SNAPSHOTS]
        );
        notes.extend(is_folded.then(|| "took its two subbands as two streams".into()));
        notes.extend(
            saved
                .as_ref()
                .and_then(|saved| saved.snr_db)
                .map(|snr_db| format!("it was measured at an SNR of {snr_db:.1} dB")),
        );
        let mut cleaned = Self { selection, positions, spacing_hz, saved, is_folded, notes };
        if is_folded {
            cleaned.fold();
        }
        Ok(cleaned)
    }

    /// The power of the bins up to this many spacings from the carrier, or of the nearest ones, over that of all.
    fn level_db_within(&self, reach: f64) -> f64 {
        let reach = self.positions.iter().map(|position| position.abs()).fold(f64::MAX, f64::min).max(reach);
        let power = |reach: f64| {
            let bins: Vec<usize> =
                (0..self.positions.len()).filter(|&bin| self.positions[bin].abs() <= reach).collect();
            levels::powers(&self.selection, &bins).into_iter().sum::<f64>()
        };
        10.0 * (power(reach) / power(f64::MAX)).log10()
    }

    /// Puts the lower and the upper subband on the diagonal of a 2×2 channel, across the whole band.
    fn fold(&mut self) {
        let ([snapshots, bins, ..], flat) = (self.selection.shape(), &self.selection);
        let entry = |k: usize| match k % 4 {
            corner @ (0 | 3) => flat.entry([k / 2 / bins, k / 4 % (bins / 2) + corner / 3 * bins / 2, 0, 0]),
            _ => Complex64::ZERO,
        };
        let values = (0..snapshots * bins * 2).map(entry).collect();
        self.selection =
            Selection::new(Array { shape: vec![snapshots, bins / 2, 2, 2], values, ..Array::default() }, &USUAL_AXES);
        let middle = ((self.positions[0] + self.positions[bins / 2 - 1]) / 2.0).round();
        self.positions.iter_mut().for_each(|position| *position -= middle);
    }

    fn trace(&self, spacing_hz: f64, interval_s: f64, alignment: Option<&Alignment>) -> Result<Trace> {
        let shape @ [_, _, rx, tx] = self.selection.shape();
        // A chain with little gain has little noise too, which the emulator's white noise must not spoil.
        let noise = |row: usize| {
            self.saved
                .as_ref()
                .filter(|_| !self.is_folded)
                .map(|saved| saved.noise_variances[self.selection.kept[RX][row]])
        };
        let weights: Vec<f64> = (0..rx)
            .map(|row| noise(row).filter(|&noise| noise > 0.0).map_or(1.0, |noise| noise.sqrt().recip()))
            .collect();
        let entry = |index: [usize; 4]| {
            let value = self.selection.entry(index) * weights[index[RX]];
            let is_turned = |_: &&Alignment| value.is_finite();
            alignment
                .filter(is_turned)
                .map_or(value, |alignment| value * alignment.factor(index, self.positions[index[BINS]]))
        };
        Ok(Trace::for_array(shape, Antennas { tx, rx }, spacing_hz, interval_s, entry)?
            .with_positions(self.positions.clone())?)
    }
}

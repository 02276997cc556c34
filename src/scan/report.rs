//! What a scan has found: the signals in the band, and the quietest place for a link.

use std::fmt::{self, Display};

use serde::Serialize;

use crate::stats::quantile;
use crate::{Error, Result};

/// A cell is occupied if its mean or its peak is this far above those of the quiet cells.
const OCCUPIED_DB: f64 = 6.0;
/// Places that differ by less are equally quiet, and the one furthest from any signal is taken.
const ALIKE_DB: f64 = 1.0;
const MOST_ROWS: usize = 40;
const BAR_DB: f64 = 2.0;

/// A slice of the band. In a [`Report`], its levels are over those of the quiet cells.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Cell {
    pub frequency_hz: f64,
    pub mean_db: f64,
    pub peak_db: f64,
}

impl Cell {
    fn level_db(&self) -> f64 {
        self.mean_db.max(self.peak_db)
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
struct Signal {
    from_hz: f64,
    to_hz: f64,
    level_db: f64,
}

#[derive(Debug, Serialize)]
pub struct Report {
    quietest_hz: f64,
    /// Whether a link there would overlap no signal.
    is_free: bool,
    width_hz: f64,
    occupied: Vec<Signal>,
    cells: Vec<Cell>,
}

impl Report {
    /// For a link of this `width_hz`.
    pub fn new(mut cells: Vec<Cell>, cell_hz: f64, width_hz: f64) -> Result<Self> {
        let floor = |of: fn(&Cell) -> f64| quantile(cells.iter().map(of), 0.1);
        let (mean_db, peak_db) = (floor(|cell| cell.mean_db), floor(|cell| cell.peak_db));
        cells
            .iter_mut()
            .for_each(|cell| (cell.mean_db, cell.peak_db) = (cell.mean_db - mean_db, cell.peak_db - peak_db));
        let is_occupied = |cell: &Cell| cell.level_db() > OCCUPIED_DB;
        let signal = |run: &[Cell]| Signal {
            from_hz: run[0].frequency_hz - cell_hz / 2.0,
            to_hz: run[run.len() - 1].frequency_hz + cell_hz / 2.0,
            level_db: run.iter().map(Cell::level_db).fold(0.0, f64::max),
        };
        let runs = cells.chunk_by(|a, b| is_occupied(a) == is_occupied(b));
        let occupied: Vec<Signal> = runs.filter(|run| is_occupied(&run[0])).map(signal).collect();

        let places = || cells.windows(((width_hz / cell_hz).round() as usize).min(cells.len()).max(1));
        let power = |place: &[Cell]| place.iter().map(|cell| 10f64.powf(cell.level_db() / 10.0)).sum::<f64>();
        let middle = |place: &[Cell]| (place[0].frequency_hz + place[place.len() - 1].frequency_hz) / 2.0;
        let clearance = |place: &[Cell]| {
            let gap = |signal: &Signal| (signal.from_hz - middle(place)).max(middle(place) - signal.to_hz);
            occupied.iter().map(gap).fold(f64::MAX, f64::min)
        };
        let limit = places().map(power).fold(f64::MAX, f64::min) * 10f64.powf(ALIKE_DB / 10.0);
        let by_merit =
            |a: &&[Cell], b: &&[Cell]| clearance(a).total_cmp(&clearance(b)).then(power(b).total_cmp(&power(a)));
        let best = places().filter(|place| power(place) <= limit).max_by(by_merit);
        let best = best.ok_or_else(|| Error::input("too few samples were heard: raise --seconds"))?;
        let (quietest_hz, is_free) = ((middle(best) / 1e3).round() * 1e3, !best.iter().any(is_occupied));
        Ok(Self { quietest_hz, is_free, width_hz, occupied, cells })
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "      MHz  dB above the quiet cells: # is the mean, and - the peak")?;
        for row in self.cells.chunks(self.cells.len().div_ceil(MOST_ROWS)) {
            let most = |of: fn(&Cell) -> f64| row.iter().map(of).fold(0.0, f64::max);
            let [mean, peak] =
                [most(|cell| cell.mean_db), most(Cell::level_db)].map(|db| ((db / BAR_DB) as usize).min(60));
            let megahertz = (row[0].frequency_hz + row[row.len() - 1].frequency_hz) / 2e6;
            writeln!(f, "{megahertz:9.2}  {:2.0} |{:-<peak$}", most(Cell::level_db), "#".repeat(mean))?;
        }
        for Signal { from_hz, to_hz, level_db } in &self.occupied {
            writeln!(
                f,
                "Occupied: {:.1} to {:.1} MHz, up to {level_db:.0} dB above the rest.",
                from_hz / 1e6,
                to_hz / 1e6
            )?;
        }
        if self.occupied.is_empty() {
            writeln!(
                f,
                "Nothing stands out. A signal that fills the whole band would not, nor one that was silent meanwhile."
            )?;
        }
        let (width, state) = (self.width_hz / 1e6, if self.is_free { "" } else { ", though not free" });
        writeln!(f, "The quietest {width} MHz{state}: --set link.frequency_hz={}M", self.quietest_hz / 1e6)?;
        writeln!(f, "That a frequency is quiet does not mean that you may send on it.")
    }
}

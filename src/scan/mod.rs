//! `gcmb scan`: listening across a band, for a frequency that is free. Its flowgraph has no transmitter.

mod listener;
mod report;

use std::time::Duration;

use listener::Listened;
pub use report::{Cell, Report};

use crate::{Error, Flowgraph, Result, RunOptions, abort};

/// The part of a board's band that is used, in cycles per sample: clear of the DC spike, and of the filter's edges.
const USABLE: std::ops::Range<f64> = 0.03..0.4;
/// The step of the tuning, in the same unit, which lets each tuning cover its neighbours' DC.
pub const STEP: f64 = 1.0 / 3.0;
/// The cells of the result are this share of the link's width.
const CELL: f64 = 1.0 / 8.0;
/// A gain that a flickering signal keeps moving must not hold the scan up.
const PATIENCE: Duration = Duration::from_secs(150);

pub struct Scan<'a> {
    pub args: &'a str,
    pub gains: &'a str,
    pub band_hz: [f64; 2],
    pub sample_rate: f64,
    /// On each frequency.
    pub seconds: f64,
}

impl Scan<'_> {
    /// Asks `goes_on` before each tuning, with its frequency.
    pub fn run(&self, mut goes_on: impl FnMut(f64) -> Result<()>) -> Result<Report> {
        let [low_hz, high_hz] = self.band_hz;
        let count = ((high_hz - low_hz) / (CELL * self.sample_rate)).round().max(1.0) as usize;
        let (cell_hz, mut heard) = ((high_hz - low_hz) / count as f64, vec![Vec::new(); count]);
        let mut centre_hz = low_hz;
        loop {
            goes_on(centre_hz)?;
            let (listened, rate, gain_db) = self.listen(centre_hz)?;
            for (cycles, levels) in listened.levels().filter(|bin| USABLE.contains(&bin.0.abs())) {
                let place = (centre_hz + cycles * rate - low_hz) / cell_hz;
                let own = heard.get_mut(place as usize).filter(|_| place >= 0.0);
                own.into_iter().for_each(|own| own.push(levels.map(|power| power / 10f64.powf(gain_db / 10.0))));
            }
            if centre_hz >= high_hz {
                break;
            }
            centre_hz = (centre_hz + STEP * rate).min(high_hz);
        }
        let cell = |(place, bins): (usize, &Vec<[f64; 2]>)| {
            let mean = bins.iter().map(|levels| levels[0]).sum::<f64>() / bins.len() as f64;
            let peak = bins.iter().map(|levels| levels[1]).fold(0.0, f64::max);
            let [mean_db, peak_db] = [mean, peak].map(|power| 10.0 * power.max(1e-30).log10());
            (!bins.is_empty()).then_some(Cell {
                frequency_hz: low_hz + (place as f64 + 0.5) * cell_hz,
                mean_db,
                peak_db,
            })
        };
        Report::new(heard.iter().enumerate().filter_map(cell).collect(), cell_hz, self.sample_rate)
    }

    /// What is heard, and the rate and the gain at which it was.
    fn listen(&self, centre_hz: f64) -> Result<(Listened, f64, f64)> {
        let mut graph = Flowgraph::new();
        graph
            .register(listener::TYPE)
            .add("rx", "soapy_source")
            .add("listener", listener::TYPE.name)
            .connect("rx -> listener");
        graph.set("link.scheme", "one-beam").set("link.antennas", 1).set("link.sample_rate", self.sample_rate);
        graph.set("link.frequency_hz", centre_hz).set("rx.args", self.args).set("rx.gains", self.gains);
        let mut running = graph.start(&RunOptions { seconds: Some(self.seconds), ..RunOptions::default() })?;
        let limit = (PATIENCE.as_secs_f64() + 2.0 * self.seconds) * 10.0;
        if !(0..limit as u64).any(|_| running.wait_for(Duration::from_millis(100)) || abort::check().is_err()) {
            return Err(Error::failure("the automatic gain does not settle: give --gains"));
        }
        abort::check().and_then(|()| running.wait())?;
        let (_, reading) = running.reading(0);
        let gain_db = reading.radios.first().map_or(0.0, |radio| radio.gain_db);
        Ok((running.links[0].measurement().unwrap_or_default(), reading.sample_rate, gain_db))
    }
}

//! What `gcmb ber`, `gcmb sweep` and `gcmb merge` do with their points: the progress bar, the results file, the table and
//! the plot.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use super::experiment::Experiment;
use crate::console::{is_unread, print, print_json};
use crate::error::refuse;
use crate::results::{Abscissa, Figure, PlotOptions, Quantity, Record, Store};
use crate::{Error, Result, files};

/// A results file is written whole. With more rows than this, that may take only a tenth of a sweep's time.
const MANY_ROWS: usize = 500;

#[derive(Args)]
pub struct OutputArgs {
    /// Print the results as a JSON list
    #[arg(long)]
    pub json: bool,
    /// Save the results as .csv or .json; rows that the file has are kept, and a sweep resumes from them
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// What the table and the plot show
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub y: Quantity,
    /// What a sweep's plot has on its x axis
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub x: Abscissa,
    /// A curve's name in the legend; give one for each curve, in the legend's order, or an empty one to keep its own
    #[arg(long = "label", value_name = "TEXT", requires = "plot")]
    labels: Vec<String>,
    /// Draw the results; `rsvg-convert -f pdf` turns the file into a PDF
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Draw theory too: for the simulator GCMB's union bound, and for a link the BER that its measured channels allow
    #[arg(long, visible_alias = "union-bound", requires = "plot")]
    theory: bool,
    /// Leave off the plot's footnote, for a figure with a caption of its own
    #[arg(long, requires = "plot")]
    no_footnote: bool,
    /// Set by a host, which then gets the progress and the rows.
    #[arg(skip)]
    pub experiment: Option<Experiment>,
}

impl OutputArgs {
    /// Refuses a bad path now, not after the sweep.
    pub fn check_plot(&self) -> Result<()> {
        let Some(plot) = &self.plot else { return Ok(()) };
        let ending = plot.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if ending != "svg" {
            let format = if ["png", "eps"].contains(&ending.as_str()) { &ending } else { "pdf" };
            refuse!(
                "--plot {} must end in .svg. Convert that afterwards: rsvg-convert -f {format} -o plot.{format} plot.svg",
                plot.display()
            );
        }
        files::check_output(plot)
    }

    pub fn open<R: Record>(&self) -> Result<Option<Store<R>>> {
        self.check_plot()?;
        self.out.as_deref().map(Store::open).transpose()
    }

    pub fn show<R: Record>(&self, rows: &[R]) -> Result<()> {
        self.show_as(&rows, || R::table(rows, self.y), || R::figure(rows, self.x, self.y))
    }

    pub fn show_as(
        &self,
        rows: &impl Serialize,
        table: impl Fn() -> String,
        plot: impl Fn() -> Result<Figure>,
    ) -> Result<()> {
        let printed = match &self.experiment {
            Some(hosted) => serde_json::to_string(rows).map(|text| _ = hosted.rows.set(text)).map_err(Error::failure),
            None if self.json => print_json(rows),
            None => print(&table()),
        };
        let options = PlotOptions { with_theory: self.theory, with_footnote: !self.no_footnote };
        self.plot
            .iter()
            .try_for_each(|path| files::replace(path, plot()?.with_labels(&self.labels)?.draw(options).as_bytes()))
            .and(printed)
    }

    /// Whether the results would only go to a reader that has gone.
    fn is_unwanted(&self) -> bool {
        self.out.is_none() && self.plot.is_none() && self.experiment.is_none() && is_unread()
    }

    pub fn begin<R: Record>(&self, points: usize) -> Result<Sweeping<'_, R>> {
        let store = self.open()?;
        let (bar, interrupted) = match self.experiment.clone() {
            Some(Experiment { bar, interrupted, .. }) => (bar, interrupted),
            None => (progress_bar()?, super::exit::catch_signals()?),
        };
        bar.set_length(points as u64);
        let (rows, unsaved, next_save) = (Vec::new(), Vec::new(), Instant::now());
        Ok(Sweeping { output: self, store, interrupted, bar, rows, unsaved, next_save })
    }
}

fn progress_bar() -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} points  {elapsed}  {wide_msg}");
    let bar = ProgressBar::new(0).with_style(style.map_err(Error::failure)?);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    Ok(bar)
}

/// A sweep under way.
pub struct Sweeping<'a, R> {
    pub bar: ProgressBar,
    pub interrupted: Arc<AtomicBool>,
    output: &'a OutputArgs,
    store: Option<Store<R>>,
    /// Each with its place in the output.
    rows: Vec<(usize, R)>,
    /// The indices of those that the file lacks.
    unsaved: Vec<usize>,
    next_save: Instant,
}

impl<R: Record> Sweeping<'_, R> {
    pub fn done(&self) -> usize {
        self.rows.len()
    }

    /// The stored row to go on from, or else the `fresh` one.
    pub fn resume(&self, fresh: R) -> Result<R> {
        self.store.iter().try_fold(fresh, |fresh, store| store.resume(fresh))
    }

    /// Takes points that have ended, and saves them if they `are_new`.
    pub fn finish_points(&mut self, points: impl IntoIterator<Item = (usize, R)>, are_new: bool) -> Result<()> {
        let first = self.rows.len();
        self.rows.extend(points);
        self.bar.set_position(self.rows.len() as u64);
        if self.output.is_unwanted() {
            self.interrupted.store(true, SeqCst);
        }
        self.unsaved.extend((first..self.rows.len()).filter(|_| are_new));
        if Instant::now() < self.next_save { Ok(()) } else { self.save() }
    }

    fn save(&mut self) -> Result<()> {
        let Some(store) = self.store.as_mut().filter(|_| !self.unsaved.is_empty()) else { return Ok(()) };
        let start = Instant::now();
        store.put(self.unsaved.drain(..).map(|index| &self.rows[index].1))?;
        self.next_save = if store.rows.len() > MANY_ROWS { start + 10 * start.elapsed() } else { start };
        Ok(())
    }

    pub fn interruption(&self) -> Error {
        let advice = if self.store.is_some() {
            "the same command goes on from there"
        } else {
            "with --out a sweep can be resumed"
        };
        Error::failure(format!(
            "interrupted after {} of {} points; {advice}",
            self.done(),
            self.bar.length().unwrap_or(0)
        ))
    }

    /// Shows the points that there are, whatever the `outcome`.
    pub fn end(mut self, outcome: Result<()>) -> Result<()> {
        if self.output.experiment.is_none() {
            self.bar.finish_and_clear();
        }
        let outcome = self.save().and(outcome);
        self.rows.sort_by_key(|row| row.0);
        let rows: Vec<R> = self.rows.into_iter().map(|row| row.1).collect();
        if rows.is_empty() {
            outcome
        } else {
            (if self.output.is_unwanted() { Ok(()) } else { outcome }).and(self.output.show(&rows))
        }
    }
}

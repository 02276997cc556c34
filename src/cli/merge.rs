//! `gcmb merge`: adding up stored results, and showing them again.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use super::output::OutputArgs;
use crate::error::refuse;
use crate::results::{self, Abscissa, Figure, Quantity, Record, Store, Timeline};
use crate::sweep::Point;
use crate::{Result, files, simulator};

#[derive(Args)]
#[command(
    after_help = "Examples:\n  gcmb merge part-*.csv --out all.csv --plot all.svg\n  gcmb merge night.jsonl --y goodput --plot night.svg"
)]
pub struct MergeArgs {
    /// Results of `gcmb ber --out`, or of `gcmb sweep --out`, or logs of `gcmb run --log`
    #[arg(required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    options: MergeOptions,
}

#[derive(Args)]
pub struct MergeOptions {
    /// Add up rows of one point even if different releases of gcmb made them
    #[arg(long)]
    mix_releases: bool,
    #[command(flatten)]
    pub output: OutputArgs,
}

pub fn merge(args: MergeArgs) -> Result<()> {
    merge_parts(args.files.into_iter().map(|path| (path, None)).collect(), &args.options)
}

fn is_of_a_sweep(text: &str) -> bool {
    text.to_lowercase().contains(Point::VERSION_COLUMN)
}

/// A part that comes with its text is not read.
pub fn merge_parts(parts: Vec<(PathBuf, Option<String>)>, options: &MergeOptions) -> Result<()> {
    let read = |(path, text): (PathBuf, Option<String>)| {
        text.map_or_else(|| files::read_text(&path, results::MAX_BYTES), Ok).map(|text| (path, text))
    };
    let texts = parts.into_iter().map(read).collect::<Result<Vec<_>>>()?;
    if texts.first().is_some_and(|(_, text)| results::is_log(text)) {
        return show_logs(&texts, &options.output);
    }
    let (of_link, of_simulator): (Vec<_>, Vec<_>) = texts.into_iter().partition(|(_, text)| is_of_a_sweep(text));
    match (&of_link[..], &of_simulator[..]) {
        ([], []) => refuse!("there is nothing to merge"),
        (texts, []) => options.output.show(&add_up::<Point>(texts, options)?),
        ([], texts) => options.output.show(&add_up::<simulator::Row>(texts, options)?),
        ([(first, _), ..], [(second, _), ..]) if options.output.out.is_some() => refuse!(
            "{} is of gcmb sweep and {} of gcmb ber, which one file cannot hold: leave out --out to draw them together",
            first.display(),
            second.display()
        ),
        (of_link, of_simulator) => {
            let (points, rows) = (add_up::<Point>(of_link, options)?, add_up::<simulator::Row>(of_simulator, options)?);
            let all: Vec<Value> =
                points.iter().map(|point| json!(point)).chain(rows.iter().map(|row| json!(row))).collect();
            let OutputArgs { x, y, .. } = options.output;
            let table = || Point::table(&points, y) + "\n" + &simulator::Row::table(&rows, y);
            options.output.show_as(&all, table, || figure(&points, &rows, x, y))
        }
    }
}

/// The figure of a link's `points`, of the simulator's `rows`, or of both.
fn figure(points: &[Point], rows: &[simulator::Row], x: Abscissa, y: Quantity) -> Result<Figure> {
    rows.iter().try_for_each(|row| row.check(y))?;
    match (points, rows) {
        ([], []) => refuse!("there are no rows to plot"),
        (points, []) => Point::figure(points, x, y),
        ([], rows) => simulator::Row::figure(rows, x, y),
        (points, rows) => Point::figure(points, x, y)?.with_simulator(simulator::Row::figure(rows, x, y)?),
    }
}

fn show_logs(logs: &[(PathBuf, String)], output: &OutputArgs) -> Result<()> {
    if output.out.is_some() {
        refuse!("--out is for results, and these are logs: use --plot, or --json for the figures");
    }
    output.check_plot()?;
    let timeline = Timeline::new(logs)?;
    output.show_as(&timeline.spans, || timeline.table(output.y), || Ok(timeline.plot(output.y)))
}

/// The figure of a link's rows and of the simulator's, each as a JSON list.
pub fn figure_of([points, rows]: [&str; 2], x: Abscissa, y: Quantity) -> Result<Figure> {
    let path = "rows.json".as_ref();
    figure(&Store::parse(path, points)?.rows, &Store::parse(path, rows)?.rows, x, y)
}

/// The sums of the rows in these `texts`, which it also saves if it is asked to.
fn add_up<R: Record>(
    texts: &[(PathBuf, String)],
    MergeOptions { mix_releases, output }: &MergeOptions,
) -> Result<Vec<R>> {
    let store = output.open::<R>()?;
    let parts = texts.iter().map(|(path, text)| Store::<R>::parse(path, text)).collect::<Result<Vec<_>>>()?;
    if let Some(((path, _), _)) = texts.iter().zip(&parts).find(|(_, part)| part.rows.is_empty()) {
        refuse!("{} holds no results", path.display());
    }
    let rows = results::merge(parts.into_iter().flat_map(|part| part.rows), *mix_releases)?;
    rows.iter().try_for_each(|row| row.check(output.y))?;
    if let Some(mut store) = store {
        store.put_sums(&rows)?;
    }
    Ok(rows)
}

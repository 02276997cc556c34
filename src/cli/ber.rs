//! `gcmb ber` and `gcmb merge`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use gcmb_blocks::beamform::AngleBits;
use gcmb_blocks::channel::Model;
use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::detect::Detector;
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;
use indicatif::{ProgressBar, ProgressStyle};

use super::values::{self, MAX_POINTS, named};
use crate::console::{note, print, print_json};
use crate::error::refuse;
use crate::sweep::{self, Channel, Conditions, FeedbackQuality, Limits, Point, Row, Shard, Store};
use crate::text::{Unit, choose};
use crate::{Error, Result, files, npy};

#[derive(Args)]
struct OutputArgs {
    /// Print the results as a JSON list
    #[arg(long)]
    json: bool,
    /// Save the results as .csv or .json; rows that the file has are kept, and a sweep resumes from them
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Draw the results
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Draw GCMB's union bound too
    #[arg(long, requires = "plot")]
    union_bound: bool,
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  gcmb ber --scheme gcmb,gc,svd --constellation qpsk,16qam --snr 0:3:30 --plot ber.svg
  gcmb ber --figure 4x4 --out figure.csv --plot figure.svg
  gcmb ber --feedback-bits 4,2 --detector fast --snr 24
  gcmb ber --fec 1/2,3/4 --channel tdl-a --snr 10:2:22")]
pub struct BerArgs {
    /// gcmb, pcmb, gc, pc, fpmb, svd, adaptive or one-beam [default: gcmb, or pcmb above 2 antennas]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = |text: &str| named("scheme", text, Scheme::ALL, Scheme::NAMES))]
    scheme: Vec<Scheme>,
    /// 2, 3, 4 or 6
    #[arg(long, value_name = "N", default_value_t = 2)]
    antennas: usize,
    /// qam4, qam16, qam64, qam256, hex4, hex16 or hex64
    #[arg(long, value_name = "A,B", default_value = "qam16", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| named("constellation", text, Constellation::ALL, Constellation::NAMES))]
    constellation: Vec<Constellation>,
    /// In dB: start:step:stop, inclusive, or a list
    #[arg(long, default_value = "10:2:30", allow_hyphen_values = true)]
    snr: String,
    /// The points of one of the paper's figures: 2x2 or 4x4
    #[arg(long, conflicts_with_all = ["scheme", "antennas", "constellation", "snr", "fec"])]
    #[arg(value_parser = |text: &str| choose("figure", &text.replace('×', "x"), &sweep::FIGURES))]
    figure: Option<usize>,
    /// none, 1/2, 2/3, 3/4 or 5/6: sends packets, and gives BER and frame error rate after FEC
    #[arg(long, value_name = "A,B", default_value = "none", num_args = 0..=1, default_missing_value = "1/2", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| named("code rate", text, CodeRate::ALL, CodeRate::NAMES))]
    fec: Vec<CodeRate>,
    /// rayleigh (independent subcarriers), flat, tdl-a to tdl-e, awgn, or a measured FILE.npy
    #[arg(long, default_value = "rayleigh")]
    channel: PathBuf,
    /// Of a TDL channel [default: 50]
    #[arg(long, value_name = "NS", value_parser = |text: &str| values::number(text, Unit::Nanoseconds, 0.0, 1e6))]
    delay_spread_ns: Option<f64>,
    /// exact, 9,7, 7,5, 6,4, 4,2, or none for no feedback
    #[arg(long, value_name = "BITS", default_value = "exact")]
    feedback_bits: String,
    /// Stale feedback: the correlation of the channel fed back with the one in use
    #[arg(long, value_name = "RHO", default_value = "1", value_parser = |text: &str| values::number(text, Unit::None, 0.0, 1.0))]
    feedback_correlation: f64,
    /// hybrid, fast or full; they differ only with imperfect feedback
    #[arg(long, default_value = "hybrid", value_parser = |text: &str| named("detector", text, Detector::ALL, Detector::NAMES))]
    detector: Detector,
    /// Nodes that one codeword's search may take; those that need more are counted [default: 2.1M, or 100k with --fec]
    #[arg(long, value_name = "N", value_parser = values::count)]
    node_budget: Option<u64>,
    /// End a point after this many wrong codewords, or with FEC wrong packets
    #[arg(long, value_name = "N", default_value = "1000", value_parser = values::count)]
    min_errors: u64,
    /// End a point after this long
    #[arg(long, value_name = "T", default_value = "10", value_parser = values::seconds)]
    max_seconds: f64,
    /// The same seed gives the same counts, for points that end on errors
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// [default: all cores]
    #[arg(long, value_name = "N", value_parser = values::threads)]
    threads: Option<usize>,
    /// Do the I-th of N equal parts of every point, for `gcmb merge`
    #[arg(long, value_name = "I/N", default_value = "1/1")]
    shard: Shard,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Args)]
#[command(after_help = "Example:\n  gcmb merge part-*.csv --out all.csv --plot all.svg")]
pub struct MergeArgs {
    /// Results of `gcmb ber --out`
    #[arg(required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputArgs,
}

impl OutputArgs {
    /// Refuses a bad path now, not after the sweep.
    fn open(&self) -> Result<Option<Store>> {
        if let Some(plot) = &self.plot {
            if !plot.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("svg")) {
                refuse!("--plot {} must end in .svg", plot.display());
            }
            files::check_output(plot)?;
        }
        self.out.as_deref().map(Store::open).transpose()
    }

    fn show(&self, rows: &[Row]) -> Result<()> {
        let printed = if self.json { print_json(&rows) } else { print(&sweep::table(rows)) };
        self.plot
            .iter()
            .try_for_each(|path| files::replace(path, sweep::plot(rows, self.union_bound)?.as_bytes()))
            .and(printed)
    }
}

impl BerArgs {
    fn points(&self) -> Result<Vec<Point>> {
        if let Some(figure) = self.figure {
            return sweep::figure(figure);
        }
        let (snrs, default) = (
            values::snrs(&self.snr).map_err(|error| error.at("--snr"))?,
            [if self.antennas == 2 { Scheme::Gcmb } else { Scheme::Pcmb }],
        );
        let schemes = if self.scheme.is_empty() { &default[..] } else { &self.scheme };
        if [schemes.len(), self.constellation.len(), self.fec.len()].into_iter().fold(snrs.len(), usize::saturating_mul)
            > MAX_POINTS
        {
            refuse!("the sweep has more points than the limit of {MAX_POINTS}");
        }
        let mut points = Vec::new();
        for (&scheme, &constellation) in schemes
            .iter()
            .flat_map(|scheme| self.constellation.iter().map(move |constellation| (scheme, constellation)))
        {
            let code = Code::new(scheme, self.antennas, constellation)?;
            for point in self.fec.iter().flat_map(|&rate| snrs.iter().map(move |&snr_db| Point { code, rate, snr_db }))
            {
                points.extend((!points.contains(&point)).then_some(point));
            }
        }
        Ok(points)
    }

    fn conditions(&self, antennas: usize) -> Result<Conditions> {
        let names: Vec<&str> = AngleBits::NAMES.iter().copied().chain(["none"]).collect();
        let bits = AngleBits::ALL.get(choose("--feedback-bits", &self.feedback_bits, &names)?).copied();
        let (channel, feedback) = (
            channel(&self.channel, antennas, self.delay_spread_ns)?,
            FeedbackQuality { bits, correlation: self.feedback_correlation },
        );
        let is_coded = self.fec.iter().any(|&rate| rate != CodeRate::Uncoded);
        let node_budget = self.node_budget.unwrap_or(if is_coded { 100_000 } else { 2_100_000 });
        Ok(Conditions { channel, feedback, detector: self.detector, node_budget, seed: self.seed, shard: self.shard })
    }
}

fn channel(path: &Path, antennas: usize, delay_spread_ns: Option<f64>) -> Result<Channel> {
    let text = path.to_string_lossy();
    if delay_spread_ns.is_some() && !text.to_lowercase().starts_with("tdl") {
        refuse!("--delay-spread-ns is for a TDL channel, and --channel is {text}");
    }
    if !text.contains(['.', '/']) {
        let models: Vec<Model> = Model::ALL.iter().copied().filter(|&model| model != Model::Trace).collect();
        let names: Vec<&str> = ["rayleigh"].into_iter().chain(models.iter().map(|model| model.name())).collect();
        return Ok(choose("channel", &text, &names)?
            .checked_sub(1)
            .map_or(Channel::Rayleigh, |index| Channel::Model(models[index], delay_spread_ns.unwrap_or(50.0))));
    }
    // The simulator draws matrices at random, so the trace's spacing and interval do not matter.
    let trace = npy::read_trace(path, antennas, 1.0, 1.0)?;
    let mut checksum = crc32fast::Hasher::new();
    for index in 0..trace.snapshots() * trace.subcarriers() {
        checksum.update(bytemuck::cast_slice(trace.matrix(index / trace.subcarriers(), index % trace.subcarriers())));
    }
    let name = format!("{} {:08x}", path.file_name().unwrap_or_default().display(), checksum.finalize());
    Ok(Channel::Trace(Arc::new(trace), name))
}

pub fn ber(args: BerArgs) -> Result<()> {
    let points = args.points()?;
    let conditions = args.conditions(points[0].code.antennas())?;
    let limits = Limits {
        min_errors: args.min_errors,
        max_seconds: args.max_seconds,
        threads: args.threads.unwrap_or_else(crate::clock::cores),
    };
    let (mut store, interrupted) = (args.output.open()?, super::catch_signals()?);
    if args.output.json {
        note(&format!("{}.", sweep::SNR_DEFINITION));
    }
    let style =
        ProgressStyle::with_template("{bar:30} {pos}/{len} points  {elapsed}  {msg}").map_err(Error::failure)?;
    let bar = ProgressBar::new(points.len() as u64).with_style(style);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    let mut rows = Vec::new();
    let swept = points.iter().try_for_each(|point| {
        let mut row = Row::new(point, &conditions);
        bar.set_message(format!("{} {} at {} dB", row.scheme, row.constellation, row.snr_db));
        if let Some(store) = &store {
            row = store.resume(row)?;
        }
        let batches_before = row.batches;
        if !sweep::simulate(*point, &conditions, &limits, &interrupted, &mut row)? {
            let advice = if store.is_some() {
                "the same command goes on from there"
            } else {
                "with --out a sweep can be resumed"
            };
            return Err(Error::failure(format!(
                "interrupted after {} of {} points; {advice}",
                rows.len(),
                points.len()
            )));
        }
        bar.inc(1);
        rows.push(row.clone());
        store.iter_mut().filter(|_| row.batches > batches_before).try_for_each(|store| {
            store.put(&row);
            store.save()
        })
    });
    bar.finish_and_clear();
    if rows.is_empty() { swept } else { swept.and(args.output.show(&rows)) }
}

pub fn merge(args: MergeArgs) -> Result<()> {
    let store = args.output.open()?;
    let parts = args.files.iter().map(|path| Store::read(path)).collect::<Result<Vec<_>>>()?;
    if let Some((path, _)) = args.files.iter().zip(&parts).find(|(_, part)| part.rows.is_empty()) {
        refuse!("{} holds no results", path.display());
    }
    let rows = sweep::merge(parts.into_iter().flat_map(|part| part.rows))?;
    if let Some(mut store) = store {
        // A sum replaces the earlier sums and parts that it contains.
        let contains = |sum: &Row, old: &Row| {
            sum.is_same_point(old) && old.source.split(" + ").all(|part| sum.source.split(" + ").any(|own| own == part))
        };
        store.rows.retain(|old| !rows.iter().any(|sum| contains(sum, old)));
        store.rows.extend(rows.iter().cloned());
        store.save()?;
    }
    args.output.show(&rows)
}

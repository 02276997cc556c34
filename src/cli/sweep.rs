//! `gcmb sweep`.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use clap::Args;

use super::modes::{self, WholeMode};
use super::output::{OutputArgs, Sweeping};
use super::run::GraphArgs;
use super::values::{self, MAX_POINTS};
use crate::error::refuse;
use crate::results::{Quantity, Record, Shard};
use crate::sweep::{Batch, Group, Limits, Measuring, Point, Run, Variation, groups, varied_keys};
use crate::text::{Unit, printable};
use crate::{Flowgraph, Result, console, radio};

#[derive(Args)]
#[command(after_help = "\
Examples:
  gcmb sweep --vary channel.snr_db=12:3:27 --vary link.scheme=gcmb,gc,svd,adaptive --plot live.svg
  gcmb sweep --vary channel.doppler_hz=5,50,500 --vary 'feedback.bits=9,7;4,2' --out doppler.csv
  gcmb sweep --vary channel.snr_db=14:2:20 --modes gcmb/qam16,svd/qam64+4 --set link.fec=ldpc-3/4 --y fer
  gcmb sweep usrp --set link.frequency_hz=2.45G --vary tx.gains=40:5:65 --plot air.svg --theory

With no limit given, a point ends after 1000 bad frames or 1 s of signal; with --min-errors alone, after 10 s at most.")]
pub struct SweepArgs {
    #[command(flatten)]
    graph: GraphArgs,
    /// A list with commas, or start:step:stop; with ; between values that hold commas. The first is the x axis, and each
    /// combination of the others is a curve
    #[arg(long = "vary", value_name = "TABLE.KEY=VALUES", required_unless_present = "modes")]
    variations: Vec<String>,
    #[command(flatten)]
    limits: LimitArgs,
}

#[derive(Args)]
pub struct LimitArgs {
    /// Whole modes to interleave, such as gcmb/qam16,svd/qam64+4; a third part is its own FEC, as in svd/qam64+16/ldpc-2/3
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = modes::mode)]
    modes: Vec<WholeMode>,
    /// End a point after this many frames
    #[arg(long, value_name = "N", value_parser = values::count, conflicts_with = "seconds", allow_negative_numbers = true)]
    frames: Option<u64>,
    /// End a point after this much signal time
    #[arg(long, value_name = "T", value_parser = values::seconds, allow_negative_numbers = true)]
    seconds: Option<f64>,
    /// End a point sooner, after this many wrong or lost frames
    #[arg(long, value_name = "N", value_parser = values::count)]
    min_errors: Option<u64>,
    /// The same seed gives the same counts in emulation
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Worker threads [default: the cores, up to 16]
    #[arg(long, value_name = "N", value_parser = values::threads)]
    threads: Option<usize>,
    /// Do the I-th of N equal parts of every point, for `gcmb merge`
    #[arg(long, value_name = "I/N", default_value = "1/1")]
    shard: Shard,
    /// The link to measure, in a flowgraph with several [default: the one whose settings are varied, or the first]
    #[arg(long, value_name = "NAME")]
    link: Option<String>,
    /// A sweep never waits for the clock, so this changes nothing
    #[arg(long, hide = true)]
    unpaced: bool,
    #[command(flatten)]
    pub output: OutputArgs,
}

pub fn variation(text: &str) -> Result<Variation> {
    let Some((key, list)) = text.split_once('=').filter(|(key, _)| key.contains('.')) else {
        refuse!("it is not of the form TABLE.KEY=VALUES, such as channel.snr_db=12:3:27");
    };
    let (key, list, mut values) = (key.trim(), values::unquoted(list), Vec::new());
    for item in
        list.split(if list.contains(';') { ';' } else { ',' }).map(values::unquoted).filter(|item| !item.is_empty())
    {
        // A gain's stage may come first, as in VGA=0:10:40.
        let (stage, range) = item.split_at(item.rfind('=').map_or(0, |at| at + 1));
        let is_number = |part: &str| part.trim_start().starts_with(|c: char| c.is_ascii_digit() || "+-−.".contains(c));
        if range.contains(':') && range.split(':').all(is_number) && !key.ends_with("peer") && !key.ends_with("bind") {
            let numbers = values::numbers(range, Unit::of_key(key), (-1e15, 1e15))?;
            values.extend(numbers.iter().map(|number| format!("{stage}{number}")));
        } else {
            values.push(item.into());
        }
    }
    if values.is_empty() {
        refuse!("it has no values");
    }
    Ok(Variation::of(key.into(), values))
}

pub fn sweep(args: SweepArgs) -> Result<()> {
    console::say_each_once();
    let read = |text: &String| variation(text).map_err(|error| error.at(format_args!("--vary {text}")));
    let variations = args.variations.iter().map(read).collect::<Result<Vec<_>>>()?;
    let mut is_stuck = false;
    let outcome = sweep_over(&args.graph.flowgraph()?, variations, &args.limits, &mut is_stuck);
    super::exit::unless_stuck(is_stuck, outcome).and(super::exit::unless_stuck(true, radio::close_kept()))
}

/// The `modes` as settings that change together.
fn variation_of(modes: &[WholeMode]) -> Variation {
    let count = 2 + usize::from(modes.iter().any(|mode| mode.rate.is_some()));
    let values = |mode: &WholeMode| {
        let names = [Some(mode.scheme.name()), Some(mode.constellation.name()), mode.rate.map(|rate| rate.name())];
        names[..count].iter().map(|name| name.map(String::from)).collect()
    };
    let keys = ["link.scheme", "link.constellation", "link.fec"].map(String::from);
    Variation { keys: keys[..count].into(), values: modes.iter().map(values).collect() }
}

/// It leaves the radios open, and says whether one `is_stuck` in its driver.
pub fn sweep_over(
    graph: &Flowgraph,
    mut variations: Vec<Variation>,
    args: &LimitArgs,
    is_stuck: &mut bool,
) -> Result<()> {
    variations.extend((!args.modes.is_empty()).then(|| variation_of(&args.modes)));
    if variations.is_empty() || variations.iter().any(|variation| variation.values.is_empty()) {
        refuse!("a sweep needs a setting to vary, and at least one value for each");
    }
    let keys: Vec<&str> = varied_keys(&variations).collect();
    if let Some(twice) = (1..keys.len()).find(|&k| keys[..k].contains(&keys[k])) {
        refuse!("{} is varied twice", keys[twice]);
    }
    if variations.iter().map(|variation| variation.values.len()).fold(1, usize::saturating_mul) > MAX_POINTS {
        refuse!("the sweep has more points than the limit of {MAX_POINTS}");
    }
    let comparisons = groups(graph, &variations, args.link.as_deref(), args.output.y == Quantity::Cpu)?;
    let all = || comparisons.iter().flatten();
    if !args.modes.is_empty() && all().any(|group| group.link.auto_rate) {
        refuse!("--modes are fixed, and link.rate=auto would send others: leave out one of the two");
    }
    if args.shard.count > 1 && all().any(|group| group.link.is_replay() && !group.link.wiring.is_emulated) {
        refuse!(
            "--shard cannot divide a recording, as every shard would play the same frames: divide the varied values"
        );
    }
    let LimitArgs { frames, seconds, min_errors, seed, shard, threads, .. } = *args;
    let limits = Limits { frames, seconds, min_errors, seed, shard, threads };
    let mut sweep = args.output.begin(all().map(|group| group.members.len()).sum())?;
    radio::keep_open();
    let swept = comparisons.iter().try_for_each(|groups| measure(groups, &limits, &mut sweep, is_stuck));
    sweep.end(swept)
}

/// Brings the points of `groups` that are compared up to their limits. In each batch, the group that lacks the most goes first, and the
/// others then run for as many frames.
fn measure(groups: &[Group], limits: &Limits, sweep: &mut Sweeping<Point>, is_stuck: &mut bool) -> Result<()> {
    // The first group's modes are compared with its first, and those of the other groups with their like in it.
    let reference = |group: usize, member: usize| if group > 0 { Some(member) } else { (member > 0).then_some(0) };
    let mut points: Vec<Vec<Point>> = vec![Vec::new(); groups.len()];
    for (place, group) in groups.iter().enumerate() {
        for (index, member) in group.members.iter().enumerate() {
            let mut point = sweep.resume(Point::new(group, member, limits.shard.source(limits.seed)))?;
            point.about.varied = member.varied.clone();
            point.compare_with(reference(place, index).map(|other| groups[0].name_of(&groups[0].members[other])));
            points[place].push(point);
        }
    }
    let (mut outcome, mut are_new) = (Ok(()), false);
    for _ in groups {
        let Some((leader, mut batch)) = Batch::next(groups, &points, limits).filter(|_| outcome.is_ok()) else { break };
        let mut runs: Vec<Vec<Run>> = groups.iter().map(|_| Vec::new()).collect();
        outcome = (0..groups.len()).map(|k| (leader + k) % groups.len()).try_for_each(|place| {
            runs[place] = run(&groups[place], &points[place], &batch, limits, sweep, is_stuck)?;
            batch = batch.as_long_as(&runs[place]);
            if sweep.interrupted.load(SeqCst) { Err(sweep.interruption()) } else { Ok(()) }
        });
        for (place, points) in points.iter_mut().enumerate() {
            for (index, (point, run)) in points.iter_mut().zip(&runs[place]).enumerate() {
                *point += run.compared_with(reference(place, index).and_then(|other| runs[0].get(other)));
                are_new = true;
            }
        }
    }
    // What was measured before an interruption or a failure is kept, and a resumed sweep adds to it.
    let places = groups.iter().flat_map(|group| &group.members).map(|member| member.place);
    let kept = places.zip(points.into_iter().flatten()).filter(|(_, point)| outcome.is_ok() || point.is_measured());
    sweep.finish_points(kept, are_new).and(outcome)
}

/// Runs one `batch` of a `group`, unless the sweep is interrupted.
fn run(
    group: &Group,
    points: &[Point],
    batch: &Batch,
    limits: &Limits,
    sweep: &Sweeping<Point>,
    is_stuck: &mut bool,
) -> Result<Vec<Run>> {
    let name = points[0].name();
    if sweep.interrupted.load(SeqCst) {
        return Err(sweep.interruption());
    }
    let mut measuring = Measuring::start(group, batch, limits).map_err(|error| error.at(&name))?;
    while !measuring.running.wait_for(Duration::from_millis(50)) {
        sweep.bar.set_message(printable(&format!("{name}: {}", measuring.headway())));
        if let Err(error) = crate::abort::check() {
            // Dropping the run would wait for the thread that has aborted.
            std::mem::forget(measuring);
            return Err(error);
        }
        if sweep.interrupted.load(SeqCst) {
            measuring.running.stop();
        }
    }
    *is_stuck = measuring.running.has_stuck_threads();
    measuring.running.wait().map_err(|error| error.at(&name))?;
    measuring.runs(points)
}

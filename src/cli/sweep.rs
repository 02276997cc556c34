//! `gcmb sweep`.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use clap::Args;

use super::output::{OutputArgs, Sweeping};
use super::run::GraphArgs;
use super::values::{self, MAX_POINTS};
use crate::error::refuse;
use crate::results::{Quantity, Record, Shard};
use crate::sweep::{Group, Limits, Measuring, Point, Variation, groups};
use crate::text::{Unit, printable};
use crate::{Flowgraph, Result, console, radio};

#[derive(Args)]
#[command(after_help = "\
Examples:
  gcmb sweep --vary channel.snr_db=12:3:27 --vary link.scheme=gcmb,gc,svd,adaptive --plot live.svg
  gcmb sweep --vary channel.doppler_hz=5,50,500 --vary 'feedback.bits=9,7;4,2' --out doppler.csv
  gcmb sweep usrp --set link.frequency_hz=2.45G --vary tx.gains=40:5:65 --plot air.svg --theory

With no limit given, a point ends after 1000 bad frames or 1 s of signal; with --min-errors alone, after 10 s at most.")]
pub struct SweepArgs {
    #[command(flatten)]
    graph: GraphArgs,
    /// A list with commas, or start:step:stop; with ; between values that hold commas. The first is the x axis, and each
    /// combination of the others is a curve
    #[arg(long = "vary", value_name = "TABLE.KEY=VALUES", required = true)]
    variations: Vec<String>,
    #[command(flatten)]
    limits: LimitArgs,
}

#[derive(Args)]
pub struct LimitArgs {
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
    Ok(Variation { key: key.into(), values })
}

pub fn sweep(args: SweepArgs) -> Result<()> {
    console::say_each_once();
    let read = |text: &String| variation(text).map_err(|error| error.at(format_args!("--vary {text}")));
    let variations = args.variations.iter().map(read).collect::<Result<Vec<_>>>()?;
    let mut is_stuck = false;
    let outcome = sweep_over(&args.graph.flowgraph()?, &variations, &args.limits, &mut is_stuck);
    super::exit::unless_stuck(is_stuck, outcome).and(super::exit::unless_stuck(true, radio::close_kept()))
}

/// It leaves the radios open, and says whether one `is_stuck` in its driver.
pub fn sweep_over(graph: &Flowgraph, variations: &[Variation], args: &LimitArgs, is_stuck: &mut bool) -> Result<()> {
    if variations.is_empty() || variations.iter().any(|variation| variation.values.is_empty()) {
        refuse!("a sweep needs a setting to vary, and at least one value for each");
    }
    if let Some(twice) =
        (1..variations.len()).find(|&k| variations[..k].iter().any(|other| other.key == variations[k].key))
    {
        refuse!("{} is varied twice", variations[twice].key);
    }
    if variations.iter().map(|variation| variation.values.len()).fold(1, usize::saturating_mul) > MAX_POINTS {
        refuse!("the sweep has more points than the limit of {MAX_POINTS}");
    }
    let groups = groups(graph, variations, args.link.as_deref(), args.output.y == Quantity::Cpu)?;
    if args.shard.count > 1 && groups.iter().any(|group| group.link.is_replay() && !group.link.wiring.is_emulated) {
        refuse!(
            "--shard cannot divide a recording, as every shard would play the same frames: divide the varied values"
        );
    }
    let LimitArgs { frames, seconds, min_errors, seed, shard, threads, .. } = *args;
    let limits = Limits { frames, seconds, min_errors, seed, shard, threads };
    let mut sweep = args.output.begin(groups.iter().map(|group| group.members.len()).sum())?;
    radio::keep_open();
    let swept = groups.iter().try_for_each(|group| measure(group, &limits, &mut sweep, is_stuck));
    sweep.end(swept)
}

fn measure(group: &Group, limits: &Limits, sweep: &mut Sweeping<Point>, is_stuck: &mut bool) -> Result<()> {
    let mut points = Vec::new();
    for (index, member) in group.members.iter().enumerate() {
        let mut point = sweep.resume(Point::new(group, member, limits.shard.source(limits.seed)))?;
        point.about.varied = member.varied.clone();
        point.compare_with((index > 0).then(|| group.name_of(&group.members[0])));
        points.push(point);
    }
    let (name, interrupted) = (points[0].name(), sweep.interrupted.clone());
    if interrupted.load(SeqCst) {
        return Err(sweep.interruption());
    }
    let mut measuring = Measuring::start(group, &points, limits).map_err(|error| error.at(&name))?;
    if let Some(measuring) = &mut measuring {
        while !measuring.running.wait_for(Duration::from_millis(50)) {
            sweep.bar.set_message(printable(&format!("{name}: {}", measuring.headway())));
            if interrupted.load(SeqCst) {
                measuring.running.stop();
            }
        }
        *is_stuck = measuring.running.has_stuck_threads();
        measuring.running.wait().map_err(|error| error.at(&name))?;
        measuring.add_to(&mut points)?;
    }
    // What was measured before an interruption is kept, and a resumed sweep adds to it.
    let interruption = interrupted.load(SeqCst).then(|| sweep.interruption());
    sweep.finish_points(group.members.iter().map(|member| member.place).zip(points), measuring.is_some())?;
    interruption.map_or(Ok(()), Err)
}

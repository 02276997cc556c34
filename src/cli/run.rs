//! `gcmb run`, and the flowgraph that it and `gcmb check` name.

use std::fs::File;
use std::io::IsTerminal;
use std::path::PathBuf;

use clap::Args;

use super::{catch_signals, values};
use crate::console::{print, print_json};
use crate::error::refuse;
use crate::files::cannot_write;
use crate::flowgraph::BUILT_IN;
use crate::monitor::Monitor;
use crate::{Flowgraph, Result, RunOptions};

#[derive(Args)]
pub struct GraphArgs {
    /// A TOML file, or a name from `gcmb list`
    #[arg(default_value = "loopback")]
    flowgraph: PathBuf,
    /// Change a setting; TABLE is link, feedback or a block's name
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE")]
    settings: Vec<String>,
}

impl GraphArgs {
    pub fn flowgraph(&self) -> Result<Flowgraph> {
        let name = self.flowgraph.to_string_lossy();
        let is_name =
            BUILT_IN.iter().any(|(known, _)| *known == name) || !(name.contains(['.', '/']) || self.flowgraph.exists());
        let mut graph = if is_name { Flowgraph::built_in(&name)? } else { Flowgraph::load(&self.flowgraph)? };
        for setting in &self.settings {
            let Some((key, value)) = setting.split_once('=').filter(|(key, _)| key.contains('.')) else {
                refuse!("--set {setting:?} is not of the form TABLE.KEY=VALUE, such as channel.snr_db=20");
            };
            let value = value.trim();
            graph.set(
                key.trim(),
                ['"', '\''].iter().find_map(|&quote| value.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(value),
            );
        }
        Ok(graph)
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  gcmb run --set link.constellation=64qam --set channel.snr_db=30
  gcmb run --set link.scheme=pcmb --set link.antennas=4 --set link.sample_rate=5M
  gcmb run --seconds 10 --unpaced --json
  gcmb run file --set source.path=in.bin --set sink.path=out.bin
  gcmb run usrp --set link.frequency_hz=2.45G --set tx.gains=PGA=30")]
pub struct RunArgs {
    #[command(flatten)]
    graph: GraphArgs,
    /// End after this many frames
    #[arg(long, value_name = "N", value_parser = values::count, conflicts_with = "seconds", allow_negative_numbers = true)]
    frames: Option<u64>,
    /// End after this much signal time
    #[arg(long, value_name = "T", value_parser = values::seconds, allow_negative_numbers = true)]
    seconds: Option<f64>,
    /// The same seed gives the same counts in emulation
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Emulate or replay as fast as possible, not at the sample rate
    #[arg(long)]
    unpaced: bool,
    /// Worker threads [default: the cores, up to 4]
    #[arg(long, value_name = "N", value_parser = values::threads)]
    threads: Option<usize>,
    /// Print only the final summary, as one JSON object
    #[arg(long)]
    json: bool,
    /// Print a line a second, even on a terminal
    #[arg(long)]
    plain: bool,
    /// Append one JSON line a second to this file
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
}

pub fn run(args: RunArgs) -> Result<()> {
    let graph = args.graph.flowgraph()?;
    let open_log = |path: PathBuf| {
        File::options()
            .create(true)
            .append(true)
            .open(&path)
            .map_err(|error| cannot_write(&path, error))
            .map(|file| (path, file))
    };
    let has_terminal = std::io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
    let monitor = Monitor {
        title: args.graph.flowgraph.file_stem().unwrap_or_default().to_string_lossy().chars().take(12).collect(),
        full_screen: has_terminal && !args.json && !args.plain,
        log: args.log.map(open_log).transpose()?,
    };
    let interrupted = catch_signals()?;
    let options = RunOptions {
        frames: args.frames,
        seconds: args.seconds,
        seed: args.seed,
        paced: !args.unpaced,
        threads: args.threads,
    };
    let mut running = graph.start(&options)?;
    let watched = monitor.watch(&mut running, &interrupted);
    // A run that failed still has figures.
    let (ended, summary) = (running.wait(), running.summary());
    let printed = if args.json { print_json(&summary) } else { print(&summary.to_string()) };
    if let Some(error) = ended.as_ref().err().filter(|_| running.has_stuck_threads()) {
        // An orderly exit runs the driver's destructors, which may wait for the stuck thread.
        signal_hook::low_level::exit(super::report(error).into());
    }
    ended.and(watched).and(printed)
}

//! `gcmb run`, and the flowgraph that it and `gcmb check` name.

use std::io::{IsTerminal, stdin};
use std::path::{Path, PathBuf};

use clap::Args;

use super::exit::catch_signals;
use super::values;
use crate::console::{has_terminal, note, print};
use crate::error::refuse;
use crate::flowgraph::BUILT_IN;
use crate::link::Role;
use crate::monitor::{Log, Monitor};
use crate::{Error, Flowgraph, Result, RunOptions, Running, abort};

#[derive(Args)]
pub struct GraphArgs {
    /// A TOML file, a name from `gcmb list`, or the JSON summary of a run to repeat
    #[arg(default_value = "loopback")]
    flowgraph: PathBuf,
    /// Change a setting; TABLE is link, feedback or a block's name
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE")]
    settings: Vec<String>,
}

/// A built-in flowgraph or a file, whichever `path` looks like.
pub fn named_flowgraph(path: &Path) -> Result<Flowgraph> {
    let name = path.to_string_lossy();
    let is_name = BUILT_IN.iter().any(|(known, _)| *known == name) || !(name.contains(['.', '/']) || path.exists());
    if is_name { Flowgraph::built_in(&name) } else { Flowgraph::load(path) }
}

impl GraphArgs {
    pub fn flowgraph(&self) -> Result<Flowgraph> {
        let mut graph = named_flowgraph(&self.flowgraph)?;
        for setting in &self.settings {
            let Some((key, value)) = setting.split_once('=').filter(|(key, _)| key.contains('.')) else {
                refuse!("--set {setting:?} is not of the form TABLE.KEY=VALUE, such as channel.snr_db=20");
            };
            graph.set(key.trim(), values::unquoted(value));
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
  gcmb run usrp --set link.frequency_hz=2.45G --set tx.gains=65")]
pub struct RunArgs {
    #[command(flatten)]
    graph: GraphArgs,
    #[command(flatten)]
    options: OptionArgs,
    /// Print only the final summary, as one JSON object
    #[arg(long)]
    json: bool,
    /// Print a line a second, even on a terminal
    #[arg(long)]
    plain: bool,
    /// Append one JSON line a second to this file
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Log only counts and rates, except in the first and the last line
    #[arg(long, requires = "log")]
    short_log: bool,
}

#[derive(Args)]
pub struct OptionArgs {
    /// End after this many frames
    #[arg(long, value_name = "N", value_parser = values::count, conflicts_with = "seconds", allow_negative_numbers = true)]
    frames: Option<u64>,
    /// End after this much signal time
    #[arg(long, value_name = "T", value_parser = values::seconds, allow_negative_numbers = true)]
    seconds: Option<f64>,
    /// The same seed gives the same counts in emulation [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Emulate or replay as fast as possible, not at the sample rate
    #[arg(long)]
    unpaced: bool,
    /// Worker threads [default: the cores, up to 16]
    #[arg(long, value_name = "N", value_parser = values::threads)]
    threads: Option<usize>,
    /// Save the estimated H of each frame, which channel.trace and `gcmb ber --channel` play
    #[arg(long, value_name = "FILE.npy")]
    save_channel: Option<PathBuf>,
    /// Save every received symbol, equalised and with the rotation undone
    #[arg(long, value_name = "FILE.npy")]
    save_symbols: Option<PathBuf>,
    /// Save a row for each frame, lost ones too
    #[arg(long, value_name = "FILE.csv")]
    save_frames: Option<PathBuf>,
}

impl OptionArgs {
    /// Adds a block for each of the `--save` flags.
    pub fn add_savers(&self, graph: &mut Flowgraph, log: Option<&Path>) -> Result<()> {
        let mut written = Vec::from_iter(log.into_iter().flat_map(std::path::absolute));
        for (path, name, block_type) in [
            (&self.save_channel, "save-channel", "channel_saver"),
            (&self.save_symbols, "save-symbols", "symbol_saver"),
            (&self.save_frames, "save-frames", "frame_saver"),
        ] {
            let Some(path) = path else { continue };
            let whole = std::path::absolute(path).unwrap_or_default();
            if written.contains(&whole) {
                refuse!("--{name} {} is a file that another flag writes too", path.display());
            }
            written.push(whole);
            graph.tap(name, block_type, &format!("--{name}")).set(&format!("{name}.path"), path.display());
        }
        Ok(())
    }

    pub fn options(&self, graph: &Flowgraph) -> RunOptions {
        let (seed, frames) = graph.repeats().unzip();
        RunOptions {
            frames: self.frames.or(frames.filter(|&frames| frames > 0 && self.seconds.is_none())),
            seconds: self.seconds,
            seed: self.seed.or(seed).unwrap_or(1),
            paced: !self.unpaced,
            threads: self.threads,
        }
    }
}

/// Whether a run ends by itself and leaves files, so that it is worth finishing even if its summary goes unread.
fn leaves_files(running: &Running, options: &RunOptions, has_log: bool) -> bool {
    let has = |roles: &[Role]| roles.iter().any(|&role| running.links[0].link.blocks_in(role).next().is_some());
    (options.frames.is_some() || options.seconds.is_some() || has(&[Role::FileSource, Role::FileSink, Role::Player]))
        && (has_log || has(&[Role::Recorder, Role::FileSink, Role::Saver]))
}

pub fn run(args: RunArgs) -> Result<()> {
    let mut graph = args.graph.flowgraph()?;
    args.options.add_savers(&mut graph, args.log.as_deref())?;
    let log = args.log.map(|path| Log::open(path, args.short_log)).transpose()?;
    let interrupted = catch_signals()?;
    let options = args.options.options(&graph);
    let mut running = graph.start(&options)?;
    let link = running.links[0].link.clone();
    // A block that reads the keyboard would race the monitor for the keys.
    let is_terminal_taken = link.writes_standard_output() || (link.reads_standard_input() && stdin().is_terminal());
    let monitor = Monitor {
        title: args.graph.flowgraph.file_stem().unwrap_or_default().to_string_lossy().chars().take(12).collect(),
        full_screen: has_terminal() && !args.json && !args.plain && !is_terminal_taken,
        needs_reader: !leaves_files(&running, &options, log.is_some()),
        log,
    };
    let watched = monitor.watch(&mut running, &interrupted);
    // A run that failed still has figures.
    let (ended, summary) = (abort::check().and_then(|()| running.wait()), running.summary());
    let text =
        if args.json { serde_json::to_string(&summary).map_err(Error::failure)? + "\n" } else { summary.to_string() };
    let printed = if link.writes_standard_output() {
        note(text.trim_end());
        Ok(())
    } else {
        print(&text)
    };
    super::exit::unless_stuck(running.has_stuck_threads(), ended).and(watched).and(printed)
}

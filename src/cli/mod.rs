//! The command line.

mod bench;
mod ber;
mod channel;
mod exit;
mod experiment;
pub mod hosted;
mod list;
mod merge;
mod modes;
mod output;
mod run;
mod scan;
mod sweep;
mod values;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use gcmb_blocks::SimdPath;

use crate::console::print;
use crate::text::printable;
use crate::{Error, Result};

/// A real-time radio link for Golden Coded Multiple Beamforming. Without a command it runs the loopback link.
#[derive(Parser)]
#[command(
    name = "gcmb",
    version = crate::version::VERSION,
    max_term_width = 110,
    after_help = "\
Examples:
  gcmb                                        watch the emulated link live
  gcmb run --seconds 2 --unpaced --json       measure it
  gcmb ber --figure 2x2 --plot figure.svg     redraw the paper's first figure
  gcmb sweep --vary channel.snr_db=12:3:27    measure the link's own BER curve
  gcmb show loopback > mine.toml              start a flowgraph of your own

GCMB_SIMD=portable|sse4.2|avx2|avx512|neon picks a SIMD path. NO_COLOR turns colour off.
Exit status: 0 success, 1 failure while running, 2 bad usage or input."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a flowgraph, and watch it
    Run(run::RunArgs),
    /// Simulate error rates against SNR
    Ber(Box<ber::BerArgs>),
    /// Measure a flowgraph's error rates over some of its settings, in emulation or on radios
    Sweep(Box<sweep::SweepArgs>),
    /// Add up the results of several shards or seeds, or draw them again
    Merge(merge::MergeArgs),
    /// Validate a flowgraph without opening a radio, and print it with every setting resolved
    #[command(after_help = "Example:\n  gcmb check usrp --set link.sample_rate=5M")]
    Check(run::GraphArgs),
    /// List the built-in flowgraphs, and the block types with their ports and settings
    #[command(after_help = "Example:\n  gcmb list channel_emulator")]
    List {
        /// Show only this flowgraph, table, block type or setting
        name: Option<String>,
    },
    /// Print a built-in flowgraph, to copy and edit
    #[command(after_help = "Example:\n  gcmb show loopback > mine.toml")]
    Show {
        /// A name from `gcmb list`
        name: String,
    },
    /// Describe a SoapySDR device, and say which flowgraphs fit it
    #[command(after_help = "Example:\n  gcmb probe hackrf")]
    Probe {
        /// The board's driver, or device arguments such as driver=uhd,serial=31AB2C0
        args: String,
    },
    /// Listen across a band, and name its quietest frequency; never transmits
    Scan(scan::ScanArgs),
    /// Measure what this computer sustains
    Bench {
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(gcmb completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    ManualPages { folder: std::path::PathBuf },
}

/// The whole `gcmb` command, on this process' arguments. It installs signal handlers, a panic hook and a logger.
pub fn main() -> ExitCode {
    command(std::env::args_os().collect()).into()
}

/// The command on these `arguments`, of which the first is its name. Returns its exit status.
pub fn command(mut arguments: Vec<OsString>) -> u8 {
    let first = arguments.get(1).map(|first| first.to_string_lossy());
    if first.is_none_or(|first| first.starts_with('-') && !["-h", "--help", "-V", "--version"].contains(&&*first)) {
        arguments.insert(arguments.len().min(1), "run".into());
    }
    crate::console::install();
    let result = match Cli::try_parse_from(arguments) {
        Ok(cli) => execute(cli.command),
        Err(help) if !help.use_stderr() => print(&help.to_string()),
        Err(error) => Err(Error::input(error.to_string().trim_start_matches("error: ").trim_end())),
    };
    result.map_or_else(|error| exit::report(&error), |()| 0)
}

/// Obeys `GCMB_SIMD`.
pub fn select_simd_path() -> Result<()> {
    let Some(name) = std::env::var_os("GCMB_SIMD").filter(|name| !name.is_empty()) else { return Ok(()) };
    let path = values::named("SIMD path", &name.to_string_lossy(), SimdPath::ALL, SimdPath::NAMES);
    path.and_then(|path| Ok(path.select()?)).map_err(|error| error.at("GCMB_SIMD"))
}

fn execute(command: Command) -> Result<()> {
    select_simd_path()?;
    match command {
        Command::Run(args) => run::run(args),
        Command::Ber(args) => {
            crate::console::say_each_once();
            ber::ber(*args)
        }
        Command::Sweep(args) => sweep::sweep(*args),
        Command::Merge(args) => merge::merge(args),
        Command::Check(args) => print(&args.flowgraph()?.check()?),
        Command::List { name } => print(&name.map_or_else(|| Ok(list::all()), |name| list::one(&name))?),
        Command::Scan(args) => scan::scan(args),
        Command::ManualPages { folder } => clap_mangen::generate_to(Cli::command(), &folder)
            .map_err(|error| crate::files::cannot_write(&folder, error)),
        Command::Show { name } => print(crate::flowgraph::built_in(&name)?.1),
        Command::Probe { args } => print(&printable(&crate::radio::probe(&args)?)),
        Command::Bench { json } => bench::bench(json),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "gcmb", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
    }
}

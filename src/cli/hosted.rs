//! The commands as a [host](crate::host) calls them: with their flags, but with nothing printed and no signal caught.

use std::path::PathBuf;

use clap::{Args, Command, ValueEnum};

pub use super::experiment::Experiment;
pub use super::run::named_flowgraph;
use super::{ber, merge, run, sweep};
use crate::sweep::Variation;
use crate::text::unknown;
use crate::{Error, Flowgraph, Result, RunOptions};

fn parse<A: Args>(flags: &[String]) -> Result<A> {
    let command = A::augment_args(Command::new("gcmb").no_binary_name(true).disable_help_flag(true));
    command.try_get_matches_from(flags).and_then(|matches| A::from_arg_matches(&matches)).map_err(|error| {
        let text = error.to_string();
        Error::input(text.trim_start_matches("error: ").split("\nUsage:").next().unwrap_or_default().trim_end())
    })
}

impl Experiment {
    /// `gcmb ber` with these `flags`.
    pub fn ber(&self, flags: &[String]) -> Result<()> {
        let mut args: ber::BerArgs = parse(flags)?;
        args.output.experiment = Some(self.clone());
        ber::ber(args)
    }

    /// `gcmb sweep` of a `graph` over the values of each `varied` key.
    pub fn sweep(&self, graph: &Flowgraph, varied: Vec<(String, Vec<String>)>, flags: &[String]) -> Result<()> {
        let mut args: sweep::LimitArgs = parse(flags)?;
        args.output.experiment = Some(self.clone());
        let variations: Vec<_> = varied.into_iter().map(|(key, values)| Variation::of(key, values)).collect();
        sweep::sweep_over(graph, variations, &args, &mut false).and(crate::radio::close_kept())
    }

    /// `gcmb merge` of some files. One that comes with a text is not read.
    pub fn merge(&self, parts: Vec<(PathBuf, Option<String>)>, flags: &[String]) -> Result<()> {
        let mut args: merge::MergeOptions = parse(flags)?;
        args.output.experiment = Some(self.clone());
        merge::merge_parts(parts, &args)
    }
}

/// The options that these flags of `gcmb run` give. The `--save` flags add blocks to the `graph`.
pub fn run_options(graph: &mut Flowgraph, flags: &[String]) -> Result<RunOptions> {
    let args: run::OptionArgs = parse(flags)?;
    args.add_savers(graph, None)?;
    Ok(args.options(graph))
}

/// The values that `--vary KEY=TEXT` gives.
pub fn varied_values(key: &str, text: &str) -> Result<Vec<String>> {
    let variation = sweep::variation(&format!("{key}={text}")).map_err(|error| error.at(key))?;
    Ok(variation.values.into_iter().flatten().flatten().collect())
}

/// What `--plot`, `--x` and `--y` would draw of a link's `rows` and the simulator's, which are as `--json` prints them. It is JSON too.
pub fn figure(rows: [&str; 2], x: &str, y: &str) -> Result<String> {
    let x = ValueEnum::from_str(x, true).map_err(|_| unknown("x", x, &["varied", "feedback_bit_s"]))?;
    let y = ValueEnum::from_str(y, true).map_err(|_| unknown("y", y, &["ber", "fer", "goodput", "cpu"]))?;
    serde_json::to_string(&merge::figure_of(rows, x, y)?.describe()).map_err(Error::failure)
}

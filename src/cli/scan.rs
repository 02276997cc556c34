//! `gcmb scan`.

use std::sync::atomic::Ordering::SeqCst;

use clap::Args;
use indicatif::ProgressBar;

use super::exit::{catch_signals, unless_stuck};
use super::values;
use crate::console::{print, print_json, say_each_once};
use crate::error::refuse;
use crate::scan::{STEP, Scan};
use crate::text::Unit;
use crate::{Error, Result, radio};

const MOST_TUNINGS: f64 = 10_000.0;

fn hertz(text: &str) -> Result<f64> {
    values::number(text, Unit::Hertz, 1e3, 1e12)
}

#[derive(Args)]
#[command(after_help = "Example:\n  gcmb scan hackrf --from 902M --to 928M")]
pub struct ScanArgs {
    /// The board's driver, or device arguments such as driver=uhd,serial=31AB2C0
    args: String,
    /// The band's lower edge
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    from: f64,
    /// Its upper edge
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    to: f64,
    /// That of the link that is to fit in; the board listens at this rate too
    #[arg(long, value_name = "HZ", value_parser = hertz, default_value = "8M")]
    sample_rate: f64,
    /// The time on each frequency; Wi-Fi beacons come every 0.1 s
    #[arg(long, value_name = "T", value_parser = values::seconds, default_value = "0.15")]
    seconds: f64,
    /// The receive gain, as in a flowgraph
    #[arg(long, default_value = "auto")]
    gains: String,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn scan(ScanArgs { args, from, to, sample_rate, seconds, gains, json }: ScanArgs) -> Result<()> {
    if to < from {
        refuse!("--from is the band's lower edge, and --to its upper edge: exchange them");
    }
    if to - from < sample_rate {
        refuse!("the band from --from to --to must be at least as wide as --sample-rate, {} MHz", sample_rate / 1e6);
    }
    if to - from > MOST_TUNINGS * STEP * sample_rate {
        refuse!("that band takes more than {MOST_TUNINGS} tunings: narrow it, or raise --sample-rate");
    }
    let (interrupted, bar) = (catch_signals()?, ProgressBar::new(((to - from) / 1e3) as u64));
    say_each_once();
    radio::keep_open();
    let report = Scan { args: &args, gains: &gains, band_hz: [from, to], sample_rate, seconds }.run(|hz| {
        bar.set_position(((hz - from) / 1e3) as u64);
        if interrupted.load(SeqCst) { Err(Error::failure("the scan was interrupted")) } else { Ok(()) }
    });
    bar.finish_and_clear();
    let printed = report.and_then(|report| if json { print_json(&report) } else { print(&report.to_string()) });
    unless_stuck(true, printed).and_then(|()| unless_stuck(true, radio::close_kept()))
}

//! The library, used as its users do: with blocks of their own, and with programs written for an earlier release.

mod air_interface;
mod imports;
mod layers;
mod outside;
mod own_blocks;
#[allow(deprecated)]
#[path = "released.rs"]
mod released_program;
mod replicas;
mod several_links;
mod stopping;

// What the built-in blocks' files import, made of public names alone. See `outside`.
use gcmb::{Error, Result};
use outside::{error, feedback, link, released, trace};

use gcmb::{Flowgraph, RunOptions, Summary};

fn options(frames: u64) -> RunOptions {
    let mut options = RunOptions::default();
    (options.frames, options.paced) = (Some(frames), false);
    options
}

fn loopback(settings: &[(&str, &str)]) -> Flowgraph {
    let mut graph = Flowgraph::built_in("loopback").unwrap();
    settings.iter().for_each(|(key, value)| _ = graph.set(key, value));
    graph
}

fn counts(summary: &Summary) -> [u64; 5] {
    [summary.frames_received, summary.frame_errors, summary.bits, summary.bit_errors, summary.goodput_bit_s as u64]
}

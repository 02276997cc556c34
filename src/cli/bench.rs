//! `gcmb bench`: short unpaced runs of the real link.

use std::time::Duration;

use gcmb_blocks::SimdPath;
use serde_json::{Value, json};

use crate::clock::cores;
use crate::console::{print, print_json};
use crate::text::si;
use crate::{BlockLoad, Flowgraph, Result, RunOptions, Summary};

const CASES: [(&str, &[(&str, &str)]); 4] = [
    ("2x2 16-QAM", &[]),
    ("2x2 16-QAM, no feedback", &[("feedback.loss", "1")]),
    ("2x2 16-QAM, FEC 3/4", &[("link.fec", "3/4")]),
    ("4x4 16-QAM", &[("link.scheme", "pcmb"), ("link.antennas", "4")]),
];

fn measure(settings: &[(&str, &str)]) -> Result<Summary> {
    let mut graph = Flowgraph::built_in("loopback")?;
    settings.iter().for_each(|(key, value)| _ = graph.set(key, value));
    let mut running = graph.start(&RunOptions { paced: false, ..RunOptions::default() })?;
    running.wait_for(Duration::from_millis(800));
    running.stop();
    running.wait().map(|()| running.summary())
}

pub fn bench(as_json: bool) -> Result<()> {
    let summaries = CASES.iter().map(|(_, settings)| measure(settings)).collect::<Result<Vec<_>>>()?;
    let sustained = |summary: &Summary| summary.samples as f64 / summary.wall_s;
    let per_core = |blocks: &[BlockLoad]| {
        summaries[0].samples as f64 / blocks.iter().map(|block| block.cpu_s).sum::<f64>().max(1e-9)
    };
    let blocks = &summaries[0].blocks;
    let emulator = blocks.iter().position(|block| block.type_name == "channel_emulator").unwrap_or(0);
    let halves = [("whole transmitter", &blocks[..emulator]), ("whole receiver", &blocks[emulator + 1..])];
    let stages: Vec<(&str, f64)> = blocks
        .chunks(1)
        .map(|one| (one[0].name.as_str(), one))
        .chain(halves)
        .map(|(name, blocks)| (name, per_core(blocks)))
        .collect();
    let links: Vec<(&str, f64)> =
        CASES.iter().zip(&summaries).map(|((name, _), summary)| (*name, sustained(summary))).collect();
    if as_json {
        let list = |items: &[(&str, f64)]| -> Value {
            items.iter().map(|(name, rate)| json!({"name": name, "samples_per_s": rate})).collect()
        };
        let simd = SimdPath::current().name();
        return print_json(
            &json!({"simd": simd, "cores": cores(), "max_sample_rate": links[0].1, "stages": list(&stages), "links": list(&links)}),
        );
    }
    let lines = |items: &[(&str, f64)]| -> String {
        items.iter().map(|(name, rate)| format!("  {name:<26}{:>11}\n", si(*rate, "S/s"))).collect()
    };
    let available: Vec<&str> = SimdPath::available().map(SimdPath::name).collect();
    print(&format!(
        "SIMD path: {} (of {}); {} cores\n\nEach stage of the default link, on one core:\n{}\nWhole links in loopback, emulator included:\n{}\n\
         This computer holds the default link up to about {} on each antenna.\n",
        SimdPath::current(),
        available.join(", "),
        cores(),
        lines(&stages),
        lines(&links),
        si(links[0].1, "S/s"),
    ))
}

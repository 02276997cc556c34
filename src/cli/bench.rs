//! `gcmb bench`: short unpaced runs of the real link.

use std::collections::BTreeMap;
use std::time::Duration;

use gcmb_blocks::SimdPath;
use serde::Serialize;
use serde_json::{Value, json};

use crate::clock::cores;
use crate::console::{print, print_json};
use crate::text::si;
use crate::{BlockLoad, Flowgraph, Result, RunOptions, Summary};

const LATE: &str = "feedback.delay_frames=85 feedback.timeout_frames=2000 channel.doppler_hz=20";
const CHEAP: &str = "channel.preset=cheap-boards channel.snr_db=30";
const WIDE: &str = "link.scheme=pcmb link.antennas=4";
/// The name and the settings of each link. The first is the default one.
const EASY: [(&str, &[&str]); 4] = [
    ("2x2 16-QAM", &[]),
    ("2x2 16-QAM, no feedback", &["feedback.loss=1"]),
    ("2x2 16-QAM, FEC 3/4", &["link.fec=3/4"]),
    ("4x4 16-QAM", &[WIDE]),
];
const HARD: [(&str, &[&str]); 6] = [
    ("auto, late, cheap boards", &["link.rate=auto", LATE, CHEAP]),
    ("64-QAM, late, cheap boards", &["link.fec=ldpc-3/4 link.constellation=qam64", LATE, CHEAP]),
    ("256-QAM, late", &["link.fec=ldpc-3/4 link.constellation=qam256 channel.snr_db=36", LATE]),
    ("16-QAM, 200 Hz, cheap boards", &["link.fec=ldpc-3/4 channel.doppler_hz=200", CHEAP]),
    ("4x4 16-QAM, LDPC", &["link.fec=ldpc-3/4", WIDE]),
    ("4x4 16-QAM, LDPC, late", &["link.fec=ldpc-3/4", WIDE, LATE]),
];
/// The computers whose speed is estimated.
const CORES: [usize; 3] = [4, 8, 16];

/// What a receiver takes on one core, and what more cores would hold.
#[derive(Serialize)]
struct ReceiverSpeed {
    name: &'static str,
    samples_per_cpu_s: f64,
    /// The share of its work that is in blocks without replicas.
    serial_share: f64,
    /// By the number of cores.
    estimated_samples_per_s: BTreeMap<usize, f64>,
}

impl ReceiverSpeed {
    /// The cores share all the work, but the largest block without replicas gets only one of them.
    fn new(name: &'static str, summary: &Summary) -> Self {
        let blocks = halves(summary)[1].1;
        let serial = || blocks.iter().filter(|block| !block.is_replicated).map(|block| block.cpu_s);
        let (samples, all_s, longest_s) = (summary.samples as f64, cpu_s(blocks), serial().fold(0.0, f64::max));
        let estimated_samples_per_s = CORES.map(|cores| (cores, samples / longest_s.max(all_s / cores as f64))).into();
        Self {
            name,
            samples_per_cpu_s: samples / all_s,
            serial_share: serial().sum::<f64>() / all_s,
            estimated_samples_per_s,
        }
    }

    fn line(&self) -> String {
        let estimates: String =
            self.estimated_samples_per_s.values().map(|rate| format!("{:>9.0}", rate / 1e6)).collect();
        format!(
            "  {:<30}{:>7.1}{:>8.0} %{estimates}\n",
            self.name,
            self.samples_per_cpu_s / 1e6,
            100.0 * self.serial_share
        )
    }
}

fn cpu_s(blocks: &[BlockLoad]) -> f64 {
    blocks.iter().map(|block| block.cpu_s).sum::<f64>().max(1e-9)
}

fn halves(Summary { blocks, .. }: &Summary) -> [(&str, &[BlockLoad]); 2] {
    let emulator = blocks.iter().position(|block| block.role == Some(crate::link::Role::Emulator)).unwrap_or(0);
    [("whole transmitter", &blocks[..emulator]), ("whole receiver", &blocks[emulator + 1..])]
}

fn measure(settings: &[&str]) -> Result<Summary> {
    let mut graph = Flowgraph::built_in("loopback")?;
    let pairs = settings.iter().flat_map(|words| words.split(' ')).filter_map(|word| word.split_once('='));
    pairs.for_each(|(key, value)| _ = graph.set(key, value));
    let mut running = graph.start(&RunOptions { paced: false, ..RunOptions::default() })?;
    running.wait_for(Duration::from_millis(800));
    running.stop();
    running.wait().map(|()| running.summary())
}

pub fn bench(as_json: bool) -> Result<()> {
    let cases = || EASY.iter().chain(&HARD);
    let summaries = cases().map(|(_, settings)| measure(settings)).collect::<Result<Vec<_>>>()?;
    let each_block = summaries[0].blocks.chunks(1).map(|one| (one[0].name.as_str(), one));
    let stages: Vec<(&str, f64)> = each_block
        .chain(halves(&summaries[0]))
        .map(|(name, blocks)| (name, summaries[0].samples as f64 / cpu_s(blocks)))
        .collect();
    let named = || cases().map(|case| case.0).zip(&summaries);
    let links: Vec<(&str, f64)> =
        named().map(|(name, summary)| (name, summary.samples as f64 / summary.wall_s)).collect();
    let receivers: Vec<ReceiverSpeed> = named().map(|(name, summary)| ReceiverSpeed::new(name, summary)).collect();
    if as_json {
        let list = |items: &[(&str, f64)]| -> Value {
            items.iter().map(|(name, rate)| json!({"name": name, "samples_per_s": rate})).collect()
        };
        let simd = SimdPath::current().name();
        return print_json(
            &json!({"simd": simd, "cores": cores(), "max_sample_rate": links[0].1, "stages": list(&stages), "links": list(&links), "receivers": receivers}),
        );
    }
    let lines = |items: &[(&str, f64)]| -> String {
        items.iter().map(|(name, rate)| format!("  {name:<30}{:>11}\n", si(*rate, "S/s"))).collect()
    };
    let available: Vec<&str> = SimdPath::available().map(SimdPath::name).collect();
    print(&format!(
        "SIMD path: {} (of {}); {} cores\n\nEach stage of the default link, on one core:\n{}\nWhole links in loopback, emulator included:\n{}\n\
         The receiver alone, in MS/s. The last three columns are an estimate, from the work that cannot be replicated:\n\
         {:32}{:>7}{:>10}{}\n{}\n\
         \"Late\" is feedback 20 ms old at a Doppler shift of 20 Hz.\n\
         This computer holds the default link up to about {} on each antenna.\n",
        SimdPath::current(),
        available.join(", "),
        cores(),
        lines(&stages),
        lines(&links),
        "",
        "1 core",
        "serial",
        CORES.map(|cores| format!("{cores:>3} cores")).concat(),
        receivers.iter().map(ReceiverSpeed::line).collect::<String>(),
        si(links[0].1, "S/s"),
    ))
}

//! The figures of a run.

use std::collections::BTreeMap;

use gcmb_blocks::SimdPath;
use serde::{Serialize, Serializer};

use super::outages::outages;
use super::{Board, Impairments, Outage, Prediction, Reading};
use crate::link::measurements::Transfer;
use crate::link::{Link, Role};
use crate::text::{percent, printable};

/// The figures of a run, with the names that `gcmb run --json` prints. `None` is a figure that could not be measured.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The link's name, in a flowgraph with several.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
    /// What carried the streams.
    pub topology: String,
    /// The scheme of the last frame.
    pub scheme: &'static str,
    /// Its constellation.
    pub constellation: &'static str,
    /// Its code rate.
    pub fec: &'static str,
    /// `estimated`, or `perfect` if the receiver was told the channel.
    pub csi: &'static str,
    /// Frames sent; without a transmitter, the span of the sequence numbers heard.
    pub frames_sent: u64,
    /// Preambles confirmed.
    pub frames_detected: u64,
    /// Frames whose header was decoded, and whose precoder was known.
    pub frames_received: u64,
    /// Frames sent and not received. Without a transmitter, those before the first and after the last one heard are missed.
    pub frames_lost: u64,
    /// Frames received with a wrong payload.
    pub frame_errors: u64,
    /// Test-pattern bits received. A user's data is not known to the receiver, and does not count.
    pub bits: u64,
    /// The wrong ones, after FEC.
    pub bit_errors: u64,
    /// Their ratio.
    pub ber: Option<f64>,
    /// The lower end of its 95 % interval.
    pub ber_low: f64,
    /// The upper end.
    pub ber_high: f64,
    /// The BER of coded frames before FEC. For a user's data, only of frames that FEC put right.
    pub ber_before_fec: Option<f64>,
    /// The estimated SNR of the received frames. Spurs that were removed, echoes and distortion do not count as noise.
    /// It is `None`, and so is the error vector, if so many weak frames were lost that the rest would overstate it.
    pub snr_db: Option<f64>,
    /// The error vector after an MMSE equaliser, over the signal. It holds noise and all that was not corrected.
    /// Fading raises it by about 9 dB, as the equaliser lifts the noise of the weak beam. It reads too low where many decisions are wrong.
    pub evm_db: Option<f64>,
    /// What the receiver measured of the boards and the room.
    pub impairments: Impairments,
    /// The carrier offset of the last frame.
    pub carrier_offset_hz: f64,
    /// The algorithm that detected the last frame.
    pub detection_algorithm: Option<&'static str>,
    /// The share of codewords that needed no search of the whole codeword.
    pub fast_path_share: f64,
    /// Codewords whose search ran out of nodes, and which may not be ML.
    pub codewords_over_budget: u64,
    /// Their share of all codewords.
    pub over_budget_share: f64,
    /// The share of frames that followed a CSI report.
    pub closed_loop_share: f64,
    /// The mean time from the frame that a report measured to a frame that followed it.
    pub feedback_age_s: Option<f64>,
    /// The share of beamforming's gain that closed-loop frames got: 1 on the right beams, and 0 on unrelated ones.
    pub beam_match: Option<f64>,
    /// What beam prediction did, if it was on and the loop was closed.
    pub prediction: Option<Prediction>,
    /// The bits of CSI reports for each second of signal.
    pub feedback_bit_s: f64,
    /// In a two-way link, the share of this direction's air time that feedback on the other one takes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feedback_air_share: Option<f64>,
    /// The payload of intact frames for each second of signal; of a user's data, the bytes delivered.
    pub goodput_bit_s: f64,
    /// The median time of a frame from the source to the counter. For datagrams or IP packets it is theirs, with the queue
    /// and any repeats; if their receiver is in another process, up to their acknowledgement.
    pub latency_median_s: Option<f64>,
    /// Its 99th percentile.
    pub latency_p99_s: Option<f64>,
    /// The 16 longest outages, in the order of time. In an outage every frame is lost, or is wrong in spite of FEC, for at least
    /// 0.1 s and 20 frames.
    pub outages: Vec<Outage>,
    /// The number of all outages.
    pub outage_count: u64,
    /// Their signal time.
    pub outage_s: f64,
    /// Samples on each antenna.
    pub samples: u64,
    /// Samples a second, as a radio coerced it.
    pub sample_rate: f64,
    /// Signal time.
    pub signal_s: f64,
    /// Time on the wall clock.
    pub wall_s: f64,
    /// CPU time of the process.
    pub cpu_s: f64,
    /// Times that a radio receiver dropped samples. If its driver does not tell, this is 0, and null in JSON.
    #[serde(skip)]
    pub overflows: u64,
    /// Times that a radio transmitter ran dry, likewise.
    #[serde(skip)]
    pub underflows: u64,
    #[serde(rename = "overflows")]
    pub(crate) told_overflows: Option<u64>,
    #[serde(rename = "underflows")]
    pub(crate) told_underflows: Option<u64>,
    #[serde(skip)]
    pub(super) has_packets: bool,
    #[serde(skip)]
    pub(super) has_receiver: bool,
    #[serde(skip)]
    pub(super) transfer: Option<Transfer>,
    /// Other events of radios, sockets and transfers.
    pub counters: BTreeMap<&'static str, u64>,
    /// Each radio's settings as they were read back.
    pub radios: Vec<String>,
    /// With `link.alignment=on`, each antenna's delay, clock and level.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub boards: Vec<Board>,
    /// The SIMD path.
    pub simd: &'static str,
    /// The version of gcmb, with a checksum of its code.
    pub gcmb_version: &'static str,
    /// The seed.
    pub seed: u64,
    /// What seems to be wrong, and what to try.
    pub diagnosis: Option<String>,
    /// Each block's share of the work.
    pub blocks: Vec<BlockLoad>,
    /// Every `TABLE.KEY` of the flowgraph that is set. With `edges` and `seed` they repeat the run.
    #[serde(serialize_with = "numbers_as_numbers")]
    pub settings: BTreeMap<String, String>,
    /// The flowgraph's edges.
    pub edges: Vec<String>,
    /// In a flowgraph with several links, the summary of each. All the other fields then describe the first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub links: Vec<Summary>,
}

fn numbers_as_numbers<S: Serializer>(settings: &BTreeMap<String, String>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(settings.iter().map(|(key, text)| (key, crate::text::as_json(text))))
}

/// One block's share of the work.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BlockLoad {
    /// Its name in the flowgraph.
    pub name: String,
    /// Its type.
    #[serde(rename = "type")]
    pub type_name: &'static str,
    /// CPU time.
    pub cpu_s: f64,
    /// The copies of it that share its work, each on any core.
    pub replicas: usize,
    /// What it published by [`Measurement::figures`](crate::graph::Measurement::figures).
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub figures: BTreeMap<&'static str, f64>,
    /// Messages that wait at its input, and how many can.
    #[serde(skip)]
    pub(crate) queue: (usize, usize),
    #[serde(skip)]
    pub(crate) role: Option<Role>,
    /// Whether it would have replicas with more threads.
    #[serde(skip)]
    pub(crate) is_replicated: bool,
}

impl BlockLoad {
    /// Its name and its figures, if it has any.
    pub(crate) fn figures_text(&self) -> Option<String> {
        let figure = |(name, &value): (&&str, &f64)| match value.abs() {
            size if size.fract() == 0.0 && size < 1e15 => format!("{name} {value}"),
            0.01..1e6 => format!("{name} {value:.3}"),
            _ => format!("{name} {value:.3e}"),
        };
        let figures: Vec<String> = self.figures.iter().map(figure).collect();
        (!figures.is_empty()).then(|| printable(&format!("{}: {}", self.name, figures.join(", "))))
    }
}

impl Summary {
    /// The summary of a flowgraph, from those of its one or more `links`.
    pub(crate) fn of_links(links: Vec<Self>) -> Self {
        let first = links[0].clone();
        if links.len() > 1 { Self { links, ..first } } else { first }
    }

    /// While the link runs, the last `in_flight` frames are not yet lost.
    pub(crate) fn new(
        link: &Link,
        now: &Reading,
        blocks: Vec<BlockLoad>,
        (wall_s, cpu_s): (f64, f64),
        in_flight: u64,
    ) -> Self {
        let share = |part: u64, whole: u64| part as f64 / whole.max(1) as f64;
        let signal_s = now.samples() as f64 / now.sample_rate;
        let per_second = |bits: u64| if signal_s > 0.0 { bits as f64 / signal_s } else { 0.0 };
        let frames_sent = if now.has_transmitter { now.sent.frames } else { now.counted.frames_spanned };
        let due = frames_sent.saturating_sub(in_flight).max(now.counted.frames_spanned);
        let snr_db = now.snr_db_since(&Reading::default());
        let told = |name: &str, is_transmitter: bool| {
            let is_mute = now.radios.iter().any(|radio| radio.is_transmitter == is_transmitter && !radio.tells_losses);
            Some(now.counter(name)).filter(|&count| count > 0 || !is_mute)
        };
        let (outages, outage_count, outage_s) = outages(link, now, in_flight);
        let (ber_low, ber_high) = now.counted.errors.interval();
        Self {
            link: None,
            topology: link.topology(),
            scheme: now.mode.code.scheme().name(),
            constellation: now.mode.code.constellation().name(),
            fec: now.mode.rate.name(),
            csi: if link.perfect_csi { "perfect" } else { "estimated" },
            frames_sent,
            frames_detected: now.heard.detections,
            frames_received: now.counted.frames_received,
            frames_lost: if now.has_receiver { due.saturating_sub(now.counted.frames_received) } else { 0 },
            frame_errors: now.counted.frame_errors,
            bits: now.counted.errors.bits,
            bit_errors: now.counted.errors.errors,
            ber: now.counted.errors.rate(),
            ber_low,
            ber_high,
            ber_before_fec: now.counted.raw_errors.rate(),
            snr_db,
            evm_db: snr_db.and(now.sounded.evm_db_since(&Default::default())),
            impairments: Impairments::new(&now.heard.impairments, link.format.physical_array(), now.sample_rate),
            carrier_offset_hz: f64::from(now.heard.carrier_offset) * now.sample_rate,
            detection_algorithm: now.algorithm.map(|algorithm| algorithm.name()),
            fast_path_share: share(now.effort.fast, now.effort.codewords),
            codewords_over_budget: now.effort.over_budget,
            over_budget_share: share(now.effort.over_budget, now.effort.codewords),
            closed_loop_share: if now.has_receiver {
                share(now.heard.closed_loop, now.heard.headers)
            } else {
                share(now.precoded.closed_loop, frames_sent + now.sent.uncounted)
            },
            feedback_age_s: (now.heard.closed_loop > 0).then(|| {
                share(now.heard.report_ages, now.heard.closed_loop) * link.format.frame_samples() as f64
                    / now.sample_rate
            }),
            beam_match: now.sounded.beam_match_since(&Default::default()),
            prediction: Prediction::new(&now.predicted.score, link.format.frame_samples() as f64 / now.sample_rate),
            feedback_bit_s: per_second(now.feedback_bits),
            feedback_air_share: (link.is_two_way() || now.heard.feedback_symbols > 0)
                .then(|| now.feedback_air_share(&Reading::default(), &link.format)),
            goodput_bit_s: per_second(now.good_bits) / now.counted_share(),
            latency_median_s: now.latency_s(0.5),
            latency_p99_s: now.latency_s(0.99),
            outages,
            outage_count,
            outage_s,
            has_packets: now.packet_delays.is_some(),
            has_receiver: now.has_receiver,
            transfer: now.transfer,
            samples: now.samples(),
            sample_rate: now.sample_rate,
            signal_s,
            wall_s,
            cpu_s,
            overflows: now.counter("overflows"),
            underflows: now.counter("underflows"),
            told_overflows: told("overflows", false),
            told_underflows: told("underflows", true),
            counters: now
                .counters
                .iter()
                .map(|(&name, &count)| (name, count))
                .filter(|(name, _)| !name.ends_with("flows"))
                .collect(),
            radios: now.radios.iter().map(|radio| radio.report.clone()).collect(),
            boards: Board::all(link, &Reading::default(), now),
            simd: SimdPath::current().name(),
            gcmb_version: crate::version::VERSION,
            seed: link.options.seed,
            diagnosis: None,
            blocks,
            settings: link.resolved.0.clone(),
            edges: link.resolved.1.clone(),
            links: Vec::new(),
        }
    }

    /// The interval as text: an upper bound if there was no error.
    pub(crate) fn interval_text(&self) -> String {
        match (self.bits, self.bit_errors) {
            (0, _) => "-".into(),
            (_, 0) => format!("below {:.1e}", self.ber_high),
            _ => format!("{:.1e} to {:.1e}", self.ber_low, self.ber_high),
        }
    }

    /// For an uncoded link, whose many wrong frames may look like a fault.
    pub(crate) fn why_frames_are_wrong(&self) -> Option<String> {
        let is_puzzling = self.fec == "none" && self.bits > 0 && 10 * self.frame_errors > self.frames_received;
        is_puzzling.then(|| {
            format!(
                "Without FEC, one wrong bit of its {} makes a frame wrong: try link.fec=ldpc-3/4.",
                self.bits / self.frames_received
            )
        })
    }

    /// What to say of searches that were cut short, if any was.
    pub(crate) fn cut_short_text(&self) -> Option<String> {
        let (count, share) = (self.codewords_over_budget, percent(self.over_budget_share));
        (count > 0).then(|| format!("The search was cut short for {share} of the codewords ({count})."))
    }

    /// The radios' overflows and underflows.
    pub(crate) fn losses_text(&self) -> String {
        let text = |count: Option<u64>, name: &str| {
            count.map_or(format!("{name} not reported"), |count| format!("{count} {name}"))
        };
        format!("{}, {}", text(self.told_overflows, "overflows"), text(self.told_underflows, "underflows"))
    }

    pub(crate) fn mode_text(&self) -> String {
        let fec = if self.fec == "none" { "uncoded".into() } else { format!("FEC {}", self.fec) };
        format!(
            "{} {} {fec}{}",
            self.scheme,
            self.constellation,
            if self.csi == "perfect" { ", PERFECT CSI" } else { "" }
        )
    }
}

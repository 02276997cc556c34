//! The `[link]` and `[feedback]` tables.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use gcmb_blocks::Array;
use gcmb_blocks::beamform::{AngleBits, ReportFormat};
use gcmb_blocks::code::{Code, Dispersion, Scheme};
use gcmb_blocks::detect::{Detector, Output};
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;
use gcmb_blocks::ofdm::{Format, Header, Layout};
use gcmb_blocks::rate::Mcs;

use super::{PastReports, Role, RunOptions, Wiring};
use crate::error::refuse;
use crate::pipe::{is_standard_input, is_standard_output};
use crate::runtime::Pace;
use crate::settings::{Setting, Settings};
use crate::text::Unit;
use crate::{Result, codes};

pub const LINK_SETTINGS: &[Setting] = &[
    Setting::choice("scheme", "gcmb", Scheme::NAMES, "the space-time scheme"),
    Setting::choice(
        "antennas",
        "2",
        &["1", "2", "3", "4", "6"],
        "streams, and antennas on each side unless those are set; 1 is for one-beam",
    ),
    Setting::count("tx_antennas", "", (1, 8), "transmit antennas; unset is link.antennas"),
    Setting::count("rx_antennas", "", (1, 8), "receive antennas; unset is link.antennas"),
    Setting::matrix("precoder", "for the custom schemes: a .npy file with a square matrix, or one such as [2 1; -1 2]"),
    Setting::matrix("code", "for the custom schemes: a .npy file of dispersion matrices, complex [2K, streams, uses]"),
    Setting::choice(
        "constellation",
        "qam16",
        Constellation::NAMES_WITH_PAIRS,
        "HEX is for 3 and 6 streams; a pair such as qam64+16 gives each beam of svd its own constellation",
    ),
    Setting::number("sample_rate", "20e6", Unit::Hertz, (1e3, 1e10), "samples a second on each antenna"),
    Setting::choice("fec", "none", CodeRate::NAMES, "the rate of the convolutional code, or of an LDPC one"),
    Setting::choice(
        "rate",
        "fixed",
        &["fixed", "auto"],
        "auto lets the receiver choose the constellation, the LDPC code and the use of the beams",
    ),
    Setting::choice(
        "rate_schemes",
        "",
        &["any", "own"],
        "own keeps link.rate=auto on link.scheme; unset is any, except in a sweep that compares schemes",
    ),
    Setting::choice(
        "detector",
        "hybrid",
        Detector::NAMES_WITH_LINEAR,
        "what the decoder does when beams leak into each other; zf and mmse are linear",
    ),
    Setting::choice(
        "csi",
        "estimated",
        &["estimated", "perfect"],
        "perfect: the emulator tells the receiver the channel and timing",
    ),
    Setting::choice(
        "corrections",
        "on",
        &["on", "off"],
        "off is the plain receiver: it measures the boards' impairments, but corrects none",
    ),
    Setting::choice(
        "alignment",
        "",
        &["on", "off"],
        "on brings antennas that are on separate boards into step; unset is on only where an end has several boards",
    ),
    Setting::count(
        "node_budget",
        "",
        (1, u32::MAX),
        "nodes that one codeword's search may take; unset depends on the detector",
    ),
    Setting::choice("decisions", "soft", &["soft", "hard"], "what the FEC decoder is given"),
    Setting::choice(
        "layout",
        "spatial",
        Layout::NAMES,
        "the subband layouts put both streams on one antenna, and need an fft_size of 128 or more",
    ),
    Setting::count("fft_size", "64", (64, 1024), "a power of two; 3/4 of the subcarriers carry data"),
    Setting::count("cyclic_prefix", "16", (4, 512), "samples, at most half the FFT size"),
    Setting::count(
        "frame_symbols",
        "60",
        (10, 7710),
        "OFDM symbols in a frame, overhead included; at most 524,288 samples",
    ),
    Setting::number("frequency_hz", "", Unit::Hertz, (1e3, 1e12), "the carrier; radios transmit nothing without it"),
];

/// Those of `AngleBits`, and then no CSI reports at all.
pub const FEEDBACK_BITS: &[&str] = &["9,7", "7,5", "6,4", "4,2", "exact", "none"];

/// The name of the built-in feedback.
const GIVENS: &str = "givens";
/// By a header's `training`, from 1 on.
const TRAINING: &[&str] = &["2", "4", "8"];

pub const FEEDBACK_SETTINGS: &[Setting] = &[
    Setting::choice("bits", "9,7", FEEDBACK_BITS, "bits of each phi and psi angle; none sends no CSI reports"),
    Setting::count("grouping", "1", (1, 4), "subcarriers that share one matrix: 1, 2 or 4"),
    Setting::choice(
        "when",
        "",
        &["always", "moved"],
        "when to send CSI reports: always, or only after the beams have moved and with as few bits as needed; unset is moved on a two-way link, else always",
    ),
    Setting::choice(
        "prediction",
        "on",
        &["on", "off"],
        "if on, each report gives the beams predicted for the time at which it will be used",
    ),
    Setting::count("delay_frames", "4", (2, 10_000), "in emulation, frames from a measurement to its use"),
    Setting::number("loss", "0", Unit::None, (0.0, 1.0), "the probability that a report is lost"),
    Setting::text(
        "codec",
        "",
        "the name of a program's own feedback; unset is givens, the built-in one, which may be followed by its bits, as in \"givens 4,2\"",
    ),
    Setting::text("checksum", "", "of the code of a program's feedback, so that the results of others are kept apart"),
    Setting::choice(
        "training",
        "",
        TRAINING,
        "precoded training symbols for each stream, which take the place of payload; unset is 2 with a program's feedback, and else none",
    ),
    Setting::count("timeout_frames", "100", (1, 10_000), "frames without a report before the link goes open-loop"),
];

/// Values that a program gives its blocks and that no setting can hold, such as functions. They are found by their type.
pub type Shared = Vec<Arc<AssertUnwindSafe<Box<dyn Any + Send + Sync>>>>;

with_released_fields! {
    /// A link's settings. Nothing in it changes while blocks work.
    #[derive(Clone, Debug)]
    #[non_exhaustive]
    pub struct Link {
        /// Its table in the flowgraph.
        pub name: String,
        /// `link.scheme`, `antennas`, `constellation` and `fec`. A receiver goes by each frame's header instead.
        pub mode: Mcs,
        /// `link.rate=auto`.
        pub auto_rate: bool,
        /// `link.alignment=on`.
        pub(crate) has_alignment: bool,
        /// `link.rate_schemes=own`.
        pub(crate) keeps_scheme: bool,
        /// `link.detector`.
        pub detector: Detector,
        /// `link.node_budget`.
        pub node_budget: Option<usize>,
        /// `link.decisions=soft`.
        pub soft_decisions: bool,
        /// `link.csi=perfect`.
        pub perfect_csi: bool,
        /// `link.corrections=on`.
        pub corrections: bool,
        /// The shape of a frame.
        pub format: Format,
        /// `link.sample_rate`. See also [`Self::real_sample_rate`].
        pub sample_rate: f64,
        /// `feedback.bits` and `grouping`.
        pub report_format: ReportFormat,
        /// `feedback.delay_frames`.
        pub feedback_delay: u64,
        /// `feedback.loss`.
        pub feedback_loss: f64,
        /// False with `feedback.bits=none`.
        pub has_csi_reports: bool,
        /// `feedback.timeout_frames`.
        pub feedback_timeout: u64,
        /// How it is run.
        pub options: RunOptions,
        /// Its place in the flowgraph.
        pub wiring: Wiring,
        /// The two tables as they were resolved.
        pub(crate) tables: [(&'static str, Settings); 2],
        /// Every `TABLE.KEY` of the whole flowgraph that is set, and its edges.
        pub(crate) resolved: (BTreeMap<String, String>, Vec<String>),
        /// Each block of the whole flowgraph that has a role, by its name.
        pub(crate) roles: Vec<(String, Role)>,
        pub(crate) shared: Shared,
        coerced_rate: OnceLock<f64>,
        /// When its recorder closed the pipe to another program, and the samples that it had sent.
        pub(crate) pipe_closed: OnceLock<(Instant, u64)>,
    }
}

impl Link {
    /// An error comes with the keys that may be to blame. Unless the user `has_set_streams`, a code of their own sets them.
    pub(crate) fn new(
        mut link: Settings,
        feedback: Settings,
        has_set_streams: bool,
    ) -> Result<Self, (crate::Error, &'static [&'static str])> {
        let is_given = link.path("precoder").or(link.path("code")).is_ok();
        let keys: &[&str] = if is_given { &["precoder", "code"] } else { &["scheme"] };
        let own = take_own_code(&mut link, has_set_streams).map_err(|error| (error, keys))?;
        let code = || codes::code(link.parsed("scheme")?, link.parsed("antennas")?, link.parsed("constellation")?);
        let code = code().map_err(|error| (error, &["antennas", "constellation", "scheme"][..]))?.with_dispersion(own);
        let array = || -> Result<Array> {
            let side = |key: &str| link.count(key).or(link.parsed("antennas"));
            let array = Array { tx: side("tx_antennas")?, rx: side("rx_antennas")? };
            Ok(code.check_array(array).map(|()| array)?)
        };
        let array = array().map_err(|error| (error, &["tx_antennas", "rx_antennas", "antennas", "scheme"][..]))?;
        // Each key is tried with those before it, and with safe values for the rest, so that only those can be blamed.
        const KEYS: [&str; 7] =
            ["antennas", "tx_antennas", "rx_antennas", "layout", "fft_size", "cyclic_prefix", "frame_symbols"];
        let format = |keys: &'static [&'static str], own| {
            let count = |key: &str, safe: usize| if keys.contains(&key) { link.count(key) } else { Ok(safe) };
            let build = || -> Result<Format> {
                let sizes = (count("fft_size", 128)?, count("cyclic_prefix", 16)?, count("frame_symbols", 60)?);
                let format = Format::for_array(code.size(), array, link.parsed("layout")?, sizes.0, sizes.1, sizes.2)?;
                Ok(format.with_dispersion(own)?)
            };
            build().map_err(|error| (error, keys))
        };
        (4..KEYS.len()).try_for_each(|keys| format(&KEYS[..keys], None).map(drop))?;
        let format = format(&KEYS, own)?;
        Self::with(code, format, link, feedback).map_err(|error| (error, &["grouping", "codec"][..]))
    }

    fn with(code: Code, format: Format, link: Settings, mut feedback: Settings) -> Result<Self> {
        let codec = feedback.text("codec").unwrap_or_default().to_owned();
        if let Some((GIVENS, bits)) = codec.split_once(' ') {
            feedback.set("bits", bits, Path::new(""))?;
        }
        let has_csi_reports = feedback.text("bits")? != "none";
        Ok(Self::from_fields(Fields {
            has_csi_reports,
            name: "link".into(),
            mode: Mcs { code, rate: link.parsed("fec")? },
            auto_rate: link.text("rate")? == "auto",
            has_alignment: link.text("alignment").is_ok_and(|alignment| alignment == "on"),
            keeps_scheme: link.text("rate_schemes").is_ok_and(|schemes| schemes == "own"),
            detector: link.parsed("detector")?,
            node_budget: link.count("node_budget").ok(),
            soft_decisions: link.text("decisions")? == "soft",
            perfect_csi: link.text("csi")? == "perfect",
            corrections: link.text("corrections")? == "on",
            format,
            sample_rate: link.number("sample_rate")?,
            report_format: ReportFormat::new(
                format.tx_ports(),
                format.carriers(),
                if has_csi_reports { feedback.parsed("bits")? } else { AngleBits::default() },
                feedback.count("grouping")?,
            )?
            .with_streams(code.size()),
            feedback_delay: feedback.count("delay_frames")? as u64,
            feedback_loss: feedback.number("loss")?,
            feedback_timeout: feedback.count("timeout_frames")? as u64,
            options: RunOptions::default(),
            resolved: Default::default(),
            wiring: Wiring::default(),
            roles: Vec::new(),
            shared: Vec::new(),
            coerced_rate: OnceLock::new(),
            pipe_closed: OnceLock::new(),
            tables: [("link", link), ("feedback", feedback)],
        }))
    }

    /// The frames that cover `seconds` of signal.
    pub fn frames_in(&self, seconds: f64) -> u64 {
        (seconds * (self.sample_rate / self.format.frame_samples() as f64)).ceil() as u64
    }

    /// Whether a frame of this link's own only closes the loop on a new draw of the channel, and is not counted.
    pub fn is_warming_up(&self, header: &Header) -> bool {
        self.wiring.own_run_id == Some(header.run_id) && !self.wiring.schedule.counts(header.sequence)
    }

    /// Whether only the graph paces the blocks, so that feedback can be delayed by an exact number of frames.
    pub fn is_in_lockstep(&self) -> bool {
        self.wiring.pace == Pace::Graph
    }

    /// Whether it is one direction of a two-way link.
    pub fn is_two_way(&self) -> bool {
        self.wiring.carries_feedback() || self.wiring.is_fed_back_on_air
    }

    /// `link.alignment=on`.
    pub fn is_aligned(&self) -> bool {
        self.has_alignment
    }

    /// `feedback.prediction=on`.
    pub fn predicts_beams(&self) -> bool {
        self.tables[1].1.text("prediction").is_ok_and(|prediction| prediction == "on")
    }

    /// The name in `feedback.codec`, if that is a user's codec.
    pub fn own_codec(&self) -> Option<&str> {
        self.tables[1].1.text("codec").ok().filter(|name| name.split(' ').next() != Some(GIVENS))
    }

    /// What the header of a beamformed frame says of its precoded training.
    pub(crate) fn training(&self) -> u8 {
        let set = self.tables[1].1.text("training").ok().and_then(|text| TRAINING.iter().position(|own| *own == text));
        set.map_or(self.own_codec().is_some().into(), |place| place as u8 + 1)
    }

    /// The signal time from the run's first frame to the one with this `sequence` number. Both ends can tell it.
    pub(crate) fn time_s(&self, sequence: u32) -> f64 {
        self.wiring.schedule.index(sequence) as f64 * self.format.frame_samples() as f64 / self.real_sample_rate()
    }

    /// `feedback.when=moved`.
    pub fn reports_when_moved(&self) -> bool {
        self.tables[1].1.text("when").map_or(self.wiring.is_fed_back_on_air, |when| when == "moved")
    }

    /// The bits of a frame at 256-QAM.
    pub fn most_frame_bits(&self) -> usize {
        8 * self.format.streams() * self.format.carriers() * self.format.data_symbols()
    }

    /// What the detector must give for a frame in this `mode`: LLRs if it has FEC, unless `link.decisions=hard`.
    pub fn detector_output(&self, mode: &Mcs) -> Output {
        if self.soft_decisions && mode.rate != CodeRate::Uncoded { Output::Llrs } else { Output::Bits }
    }

    /// The most frames that a receiver lets pass between reports. Two in a row may be lost before a timeout.
    pub fn refresh_frames(&self) -> u64 {
        (self.feedback_timeout * 3 / 10).max(1)
    }

    /// Whether a radio sets the pace.
    pub fn has_radio(&self) -> bool {
        self.wiring.pace == Pace::Device
    }

    /// Whether the wall clock holds the sources to the sample rate. A radio does that by itself.
    pub fn is_paced(&self) -> bool {
        self.options.paced && !self.has_radio()
    }

    /// Whether the samples are a recording's.
    pub fn is_replay(&self) -> bool {
        !matches!(self.wiring.past_reports, PastReports::Live)
    }

    /// The rate that the radios really run at, once they have started.
    pub fn real_sample_rate(&self) -> f64 {
        self.coerced_rate.get().copied().unwrap_or(self.sample_rate)
    }

    /// For a radio as it starts. The first to say what `rate` it runs at fixes the link's, which is returned.
    pub fn fix_sample_rate(&self, rate: f64) -> f64 {
        *self.coerced_rate.get_or_init(|| rate)
    }

    /// The samples that `--seconds` allows.
    pub fn sample_limit(&self) -> u64 {
        self.options.seconds.map_or(u64::MAX, |seconds| (seconds * self.real_sample_rate()).round() as u64)
    }

    /// How many frames old a CSI report may be when it is used, and so how many the receiver keeps. A power of two.
    pub fn report_history(&self) -> usize {
        let queued_in_radios = if self.is_in_lockstep() && !self.is_aligned() { 64 } else { 4096 };
        (self.feedback_delay * (1 + u64::from(self.is_two_way())) + self.feedback_timeout + queued_in_radios)
            .next_power_of_two() as usize
    }

    /// The names of the whole flowgraph's blocks that have this `role`.
    pub(crate) fn blocks_in(&self, role: Role) -> impl Iterator<Item = &str> {
        self.roles.iter().filter(move |block| block.1 == role).map(|block| block.0.as_str())
    }

    /// The paths of the whole flowgraph's blocks that have one of these `roles`.
    fn paths_in(&self, roles: [Role; 2]) -> impl Iterator<Item = &Path> {
        let names = roles.into_iter().flat_map(|role| self.blocks_in(role));
        names.filter_map(|name| self.resolved.0.get(&format!("{name}.path"))).map(Path::new)
    }

    pub(crate) fn reads_standard_input(&self) -> bool {
        self.paths_in([Role::Player, Role::FileSource]).any(is_standard_input)
    }

    pub(crate) fn writes_standard_output(&self) -> bool {
        self.paths_in([Role::Recorder, Role::FileSink]).any(is_standard_output)
    }

    /// `link.frequency_hz`.
    pub fn frequency_hz(&self) -> Option<f64> {
        self.tables[0].1.number("frequency_hz").ok()
    }

    /// What carries the streams, in words that never pass subbands off as antennas.
    pub fn topology(&self) -> String {
        match self.format.layout() {
            Layout::Subbands => "1x1 radio, two subbands (frequency diversity)".into(),
            Layout::MixedSubbands => "1x1 radio, emulated 2x2 mixing over two subbands".into(),
            _ => match (self.format.ports(), self.format.streams()) {
                (Array { tx: 1, rx: 1 }, _) => "1x1 SISO".into(),
                (array @ Array { tx: 1, .. }, _) => format!("{array} SIMO"),
                (array @ Array { rx: 1, .. }, _) => format!("{array} MISO"),
                (array, streams) if streams < array.tx.min(array.rx) => format!("{array} MIMO, {streams} streams"),
                (array, _) => format!("{array} MIMO"),
            },
        }
    }
}

/// Reads `link.precoder` or `link.code`, and leaves the matrices themselves in its place, which results and recordings then keep.
fn take_own_code(link: &mut Settings, has_set_streams: bool) -> Result<Option<Dispersion>> {
    let (scheme, is_code) = (link.parsed::<Scheme>("scheme")?, link.path("code").is_ok());
    let streams = Some(link.parsed::<usize>("antennas")?.max(2)).filter(|_| has_set_streams || !is_code);
    let own = codes::read(link.path("precoder").ok(), link.path("code").ok(), streams)?;
    match own {
        Some(own) => link.set(if is_code { "code" } else { "precoder" }, &codes::text_of(own), Path::new(""))?,
        None if scheme.is_custom() => {
            refuse!("the scheme {scheme} needs its matrices: set link.precoder or link.code to a .npy file")
        }
        None => {}
    }
    if let (Some(own), None) = (own, streams) {
        link.set("antennas", &own.shape()[1].to_string(), Path::new(""))?;
    }
    Ok(own)
}

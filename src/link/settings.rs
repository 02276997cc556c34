//! The `[link]` and `[feedback]` tables.

use std::sync::Arc;

use gcmb_blocks::beamform::{AngleBits, ReportFormat};
use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::detect::Detector;
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;
use gcmb_blocks::ofdm::{Format, Layout};
use gcmb_blocks::rate::Mode;

use crate::Result;
use crate::graph::{Setting, Settings, Unit};
use crate::sigmf::StoredReports;

pub const LINK_SETTINGS: &[Setting] = &[
    Setting::choice("scheme", "gcmb", Scheme::NAMES, "the space-time scheme"),
    Setting::choice("antennas", "2", &["2", "3", "4", "6"], "streams, and antennas on each side"),
    Setting::choice("constellation", "qam16", Constellation::NAMES, "HEX is for 3 and 6 antennas"),
    Setting::number("sample_rate", "20e6", Unit::Hertz, (1e3, 1e10), "samples a second on each antenna"),
    Setting::choice("fec", "none", CodeRate::NAMES, "the rate of the convolutional code"),
    Setting::choice(
        "rate",
        "fixed",
        &["fixed", "auto"],
        "auto lets the receiver choose the constellation, FEC and beams",
    ),
    Setting::choice("detector", "hybrid", Detector::NAMES, "what the decoder does when beams leak into each other"),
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
        "off is the plain receiver: it measures the boards' flaws, but corrects none",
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
    Setting::number(
        "frequency_hz",
        "",
        Unit::Hertz,
        (1e3, 1e12),
        "the radios' carrier; nothing is transmitted without it",
    ),
];

pub const FEEDBACK_SETTINGS: &[Setting] = &[
    Setting::choice("bits", "9,7", AngleBits::NAMES, "bits of each phi and psi angle"),
    Setting::count("grouping", "1", (1, 4), "subcarriers that share one matrix: 1, 2 or 4"),
    Setting::count("delay_frames", "4", (2, 10_000), "in emulation, frames from a measurement to its use"),
    Setting::number("loss", "0", Unit::None, (0.0, 1.0), "the probability that a report is lost"),
    Setting::count("timeout_frames", "100", (1, 10_000), "frames without a report before the link goes open-loop"),
];

/// Where a receiver gets the CSI report that a frame names.
#[derive(Clone, Debug)]
pub enum PastReports {
    /// It sent that report itself.
    Live,
    /// From the recording that is played.
    Stored(Arc<StoredReports>),
    /// That has none, so they are derived from its samples.
    Derived,
}

/// The settings of the link as a whole.
#[derive(Clone, Debug)]
pub struct Link {
    pub mode: Mode,
    pub auto_rate: bool,
    pub detector: Detector,
    pub node_budget: Option<usize>,
    pub soft_decisions: bool,
    pub perfect_csi: bool,
    pub corrections: bool,
    pub format: Format,
    pub sample_rate: f64,
    pub report_format: ReportFormat,
    pub past_reports: PastReports,
    pub feedback_delay: u64,
    pub feedback_loss: f64,
    pub feedback_timeout: u64,
    /// The two tables as they were resolved.
    pub tables: [(&'static str, Settings); 2],
}

impl Link {
    /// An error comes with the keys that may be to blame.
    pub fn new(link: Settings, feedback: Settings) -> Result<Self, (crate::Error, &'static [&'static str])> {
        let code = || -> Result<Code> {
            Ok(Code::new(link.parsed("scheme")?, link.parsed("antennas")?, link.parsed("constellation")?)?)
        };
        let code = code().map_err(|error| (error, &["antennas", "constellation", "scheme"][..]))?;
        let format = || -> Result<Format> {
            let (fft_size, prefix) = (link.count("fft_size")?, link.count("cyclic_prefix")?);
            Ok(Format::new(code.antennas(), link.parsed("layout")?, fft_size, prefix, link.count("frame_symbols")?)?)
        };
        let format = format()
            .map_err(|error| (error, &["fft_size", "cyclic_prefix", "frame_symbols", "layout", "antennas"][..]))?;
        Self::with(code, format, link, feedback).map_err(|error| (error, &["grouping"][..]))
    }

    fn with(code: Code, format: Format, link: Settings, feedback: Settings) -> Result<Self> {
        Ok(Self {
            mode: Mode { code, rate: link.parsed("fec")? },
            auto_rate: link.text("rate")? == "auto",
            detector: link.parsed("detector")?,
            node_budget: link.count("node_budget").ok(),
            soft_decisions: link.text("decisions")? == "soft",
            perfect_csi: link.text("csi")? == "perfect",
            corrections: link.text("corrections")? == "on",
            format,
            sample_rate: link.number("sample_rate")?,
            report_format: ReportFormat::new(
                code.antennas(),
                format.carriers(),
                feedback.parsed("bits")?,
                feedback.count("grouping")?,
            )?,
            past_reports: PastReports::Live,
            feedback_delay: feedback.count("delay_frames")? as u64,
            feedback_loss: feedback.number("loss")?,
            feedback_timeout: feedback.count("timeout_frames")? as u64,
            tables: [("link", link), ("feedback", feedback)],
        })
    }

    /// The frames that cover `seconds` of signal.
    pub fn frames_in(&self, seconds: f64) -> u64 {
        (seconds * (self.sample_rate / self.format.frame_samples() as f64)).ceil() as u64
    }

    pub fn frequency_hz(&self) -> Option<f64> {
        self.tables[0].1.number("frequency_hz").ok()
    }

    /// What carries the streams, in words that never pass subbands off as antennas.
    pub fn topology(&self) -> String {
        match self.format.layout() {
            Layout::Subbands => "1x1 radio, two subbands (frequency diversity)".into(),
            Layout::MixedSubbands => "1x1 radio, emulated 2x2 mixing over two subbands".into(),
            _ => format!("{0}x{0} MIMO", self.format.antennas()),
        }
    }
}

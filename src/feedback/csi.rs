//! The receiver's side of CSI feedback: sending a report on each frame, and knowing which one a later frame followed.

use std::sync::Arc;

use gcmb_blocks::beamform::{Precoder, ReportFormat, ReportHeader, ReportPlanner, Svd};
use gcmb_blocks::code::Scheme;
use gcmb_blocks::ofdm::{Frame, Header};
use gcmb_blocks::rate::Mcs;

use super::edge::ReturnPath;
use crate::error::refuse;
use crate::link::measurements::Reported;
use crate::link::messages::{CSI, DerivedReports};
use crate::link::{Link, PastReports, Setup, StoredReports};
use crate::runtime::{Counters, Meter, Tags};
use crate::{Error, Result};

const MAX_HISTORY_BYTES: usize = 1 << 30;
/// What a station's frame needs beside the body of a CSI report.
pub const PACKING_BYTES: usize = 8;

/// Writes the report on a frame.
#[derive(Clone, Copy, Debug)]
pub struct Reporter {
    format: ReportFormat,
    /// Whether open-loop frames get one too, for the frames of other schemes between them.
    is_on_every_frame: bool,
}

impl Reporter {
    /// Its reports have this format, and from the first `adaptive` frame on the ratios too.
    pub fn new(format: ReportFormat) -> Self {
        Self { format, is_on_every_frame: false }
    }

    fn for_interleaved(format: ReportFormat, modes: &[Mcs]) -> Self {
        let has = |test: fn(Scheme) -> bool| modes.iter().any(|mode| test(mode.code.scheme()));
        let format = if has(|scheme| scheme == Scheme::Adaptive) { format.with_ratios() } else { format };
        Self { format, is_on_every_frame: has(Scheme::is_beamformed) }
    }

    /// Replaces `report` and returns true, unless the frame's scheme takes no feedback.
    pub fn write(&mut self, frame: &Frame, svd: &Svd, report: &mut Vec<u8>) -> bool {
        self.write_as_planned(None, frame, svd, report)
    }

    fn write_as_planned(
        &mut self,
        planner: Option<&mut ReportPlanner>,
        frame: &Frame,
        svd: &Svd,
        report: &mut Vec<u8>,
    ) -> bool {
        let (header, scheme) = (&frame.header, frame.header.mode.code.scheme());
        if scheme == Scheme::Adaptive {
            self.format = self.format.with_ratios();
        }
        match planner {
            _ if !scheme.is_beamformed() && !self.is_on_every_frame => false,
            Some(planner) => planner.write(frame, svd, self.format == self.format.with_ratios(), report),
            None => {
                self.format.write(svd, frame.noise_variance, header.run_id, header.sequence, report);
                true
            }
        }
    }
}

/// `None` if there is a report on every frame.
fn planner(link: &Link) -> Result<Option<ReportPlanner>> {
    let carrier = link.wiring.reverse.map_or(link.format, |reverse| reverse.format);
    let room = carrier.feedback_bytes(carrier.most_feedback_symbols()).saturating_sub(PACKING_BYTES);
    let (room, needed) =
        (if link.wiring.is_fed_back_on_air { room } else { usize::MAX }, link.report_format.body_bytes());
    if !link.reports_when_moved() && needed > room {
        refuse!(
            "a CSI report of {needed} bytes does not fit the {room} bytes that a frame has for feedback: set feedback.when=moved, or make \
             feedback.bits or grouping coarser"
        );
    }
    let planner =
        link.reports_when_moved().then(|| ReportPlanner::new(link.report_format, room, link.refresh_frames() as u32));
    planner.transpose().map_err(|error| Error::input(format!("{error} into a frame: raise link.frame_symbols")))
}

/// The run and the frame that a report is about.
type About = (u16, u32);

/// The reports that were sent.
struct History {
    /// By sequence number.
    reports: Vec<(Option<About>, Vec<u8>)>,
    /// Those of a recording, which come first.
    stored: Option<Arc<StoredReports>>,
}

impl History {
    /// Keeps a report. One on the same frame that is there already stays unless this one `overrides` it.
    fn keep(&mut self, report: &[u8], overrides: bool) {
        let Ok(ReportHeader { run_id, sequence, .. }) = ReportHeader::parse(report) else { return };
        let index = sequence as usize % self.reports.len();
        let (about, bytes) = &mut self.reports[index];
        if about.replace((run_id, sequence)) != Some((run_id, sequence)) || overrides {
            report.clone_into(bytes);
        }
    }

    fn keep_derived(&mut self, tags: &Tags) {
        tags.get::<DerivedReports>()
            .iter()
            .flat_map(|derived| derived.iter())
            .for_each(|report| self.keep(report, true));
    }

    fn find(&self, about: About) -> Option<&[u8]> {
        let (kept, own) = &self.reports[about.1 as usize % self.reports.len()];
        self.stored.as_ref().and_then(|stored| stored.get(about.0, about.1)).or((*kept == Some(about)).then_some(own))
    }
}

/// A channel estimator's `csi` output, with all that goes with it. For each message that the block takes, ask
/// [`Self::is_ready`] before, and call [`Self::send`] once, with a frame or without.
pub struct CsiReports {
    return_path: ReturnPath<CSI>,
    reporter: Reporter,
    planner: Option<ReportPlanner>,
    report: Vec<u8>,
    history: History,
    is_live: bool,
    precoder: Precoder,
    spreading: Precoder,
    loaded: Option<About>,
    reported: Meter<Reported>,
    counters: Meter<Counters>,
}

impl CsiReports {
    /// On the declared output `port`, of [`Csi`](crate::messages::Csi).
    pub fn new(setup: &Setup, port: &str) -> Result<Self> {
        let (link, format) = (setup.link(), setup.format());
        let (slots, bytes) = (link.report_history(), link.report_format.with_ratios().bytes());
        if slots * bytes > MAX_HISTORY_BYTES {
            refuse!(
                "keeping {slots} CSI reports of {bytes} bytes takes over 1 GiB: lower feedback.delay_frames or feedback.bits"
            );
        }
        let stored =
            if let PastReports::Stored(stored) = &link.wiring.past_reports { Some(stored.clone()) } else { None };
        Ok(Self {
            return_path: ReturnPath::new(setup, port)?,
            reporter: Reporter::for_interleaved(link.report_format, &link.wiring.schedule.turns),
            planner: planner(link)?,
            report: Vec::with_capacity(bytes),
            history: History { reports: (0..slots).map(|_| (None, Vec::with_capacity(bytes))).collect(), stored },
            is_live: !link.is_replay(),
            precoder: Precoder::for_streams(format.carriers(), format.tx_ports(), format.streams()),
            spreading: Precoder::spreading(format.carriers(), format.tx_ports(), format.streams()),
            loaded: None,
            reported: setup.meter(Reported::default()),
            counters: setup.counters(),
        })
    }

    /// See [`ReturnPath::is_ready`].
    pub fn is_ready(&mut self) -> bool {
        self.return_path.is_ready()
    }

    /// The precoder that a frame with these `tags` was sent through. `None`, which is counted, if it followed a report
    /// from before this receiver started.
    pub fn precoder_of(&mut self, header: &Header, tags: &Tags) -> Option<&Precoder> {
        self.history.keep_derived(tags);
        if header.is_spread(self.spreading.v().rows()) {
            return Some(&self.spreading);
        }
        let named =
            (header.report_age > 0).then(|| (header.run_id, header.sequence.wrapping_sub(header.report_age.into())));
        match named {
            _ if named == self.loaded => {}
            None => self.precoder.reset(),
            Some(about) if self.history.find(about).is_some_and(|report| self.precoder.load(report).is_ok()) => {}
            Some(_) => {
                self.counters.count("frames_with_unknown_precoder", 1);
                return None;
            }
        }
        self.loaded = named;
        Some(&self.precoder)
    }

    /// Answers the message with these `tags`: with the report on a frame and its channel's SVD, or only with the time.
    pub fn send(&mut self, tags: &Tags, measured: Option<(&Frame, &Svd)>) {
        self.history.keep_derived(tags);
        let Some((Frame { header, .. }, _)) = measured
            .filter(|(frame, svd)| self.reporter.write_as_planned(self.planner.as_mut(), frame, svd, &mut self.report))
        else {
            return self.return_path.send(tags, None);
        };
        self.history.keep(&self.report, self.is_live);
        self.return_path.send(tags, self.history.find((header.run_id, header.sequence)));
        if self.return_path.is_on() {
            self.reported.update(|reported| reported.bytes += self.report.len() as u64);
        }
    }
}

//! The receiver's side of CSI feedback: sending a report on each frame, and knowing which one a later frame followed.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use gcmb_blocks::beamform::{Precoder, ReportFormat, ReportHeader, ReportPlanner, Svd};
use gcmb_blocks::ofdm::{Frame, Header};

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

/// Reporting: from the beams to the bytes that go back to the transmitter.
trait Reporting: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// Replaces `report` with one on a `frame` and returns true, or else returns false to send none this time.
    fn report(&mut self, frame: &Frame, beams: &Svd, with_ratios: bool, report: &mut Vec<u8>) -> bool;
}

/// A report on every frame.
impl Reporting for ReportFormat {
    fn report(&mut self, frame: &Frame, beams: &Svd, with_ratios: bool, report: &mut Vec<u8>) -> bool {
        let format = if with_ratios { self.with_ratios() } else { *self };
        format.write(beams, frame.noise_variance, frame.header.run_id, frame.header.sequence, report);
        true
    }
}

/// A report only after the beams have moved, with as few bits as it needs.
impl Reporting for ReportPlanner {
    fn report(&mut self, frame: &Frame, beams: &Svd, with_ratios: bool, report: &mut Vec<u8>) -> bool {
        self.write(frame, beams, with_ratios, report)
    }
}

/// The way of reporting that the link's settings ask for.
fn reporting(link: &Link) -> Result<Box<dyn Reporting>> {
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
    if !link.reports_when_moved() {
        return Ok(Box::new(link.report_format));
    }
    let planner = ReportPlanner::new(link.report_format, room, link.refresh_frames() as u32);
    Ok(Box::new(planner.map_err(|error| Error::input(format!("{error} into a frame: raise link.frame_symbols")))?))
}

/// The run and the frame that a report is about.
type About = (u16, u32);

/// The reports that were sent.
struct History {
    /// By sequence number.
    reports: Vec<(Option<About>, Vec<u8>)>,
    /// The reports of a recording, which come first.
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
    reporting: Box<dyn Reporting>,
    /// Whether reports hold λ2/λ1, as they do from the first adaptive frame on.
    with_ratios: bool,
    /// Whether open-loop frames get a report too, for the frames of other schemes between them.
    is_on_every_frame: bool,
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
            reporting: reporting(link)?,
            with_ratios: link.wiring.schedule.turns.iter().any(|mode| mode.code.is_adaptive()),
            is_on_every_frame: link.wiring.schedule.turns.iter().any(|mode| mode.code.scheme().is_beamformed()),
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
        let is_written = |(frame, beams): &(&Frame, &Svd)| {
            self.with_ratios |= frame.header.mode.code.is_adaptive();
            (self.is_on_every_frame || frame.header.mode.code.scheme().is_beamformed())
                && self.reporting.report(frame, beams, self.with_ratios, &mut self.report)
        };
        let Some((Frame { header, .. }, _)) = measured.filter(is_written) else {
            return self.return_path.send(tags, None);
        };
        self.history.keep(&self.report, self.is_live);
        self.return_path.send(tags, self.history.find((header.run_id, header.sequence)));
        if self.return_path.is_on() {
            self.reported.update(|reported| reported.bytes += self.report.len() as u64);
        }
    }
}

//! The receiver's side of CSI feedback: sending a report on each frame, and knowing which one a later frame followed.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use gcmb_blocks::beamform::{Precoder, ReportHeader, Svd};
use gcmb_blocks::ofdm::{Frame, Header};

use super::edge::ReturnPath;
use super::envelope::{About, Envelope};
use super::reporter::Reporter;
use crate::error::refuse;
use crate::link::measurements::{FRAMES_NOT_REPORTED, Reported};
use crate::link::messages::{CSI, DerivedReports};
use crate::link::{Link, PastReports, Setup, StoredReports};
use crate::runtime::{Counters, Meter, Tags};
use crate::{Error, Result};

const MAX_HISTORY_BYTES: usize = 1 << 30;

impl Reported {
    /// Counts one CSI report. Of a user's, only the user's own bits count.
    pub(super) fn add(&mut self, report: &[u8]) {
        match Envelope::parse(report) {
            Some(envelope) => self.own_bits += envelope.bits() as u64,
            None => self.bytes += report.len() as u64,
        }
    }
}

/// The built-in reports that were sent.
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
    reporter: AssertUnwindSafe<Reporter>,
    /// Whether open-loop frames get a report too, for the frames of other schemes between them.
    is_on_every_frame: bool,
    history: History,
    link: Arc<Link>,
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
            reporter: AssertUnwindSafe(Reporter::new(link)?),
            is_on_every_frame: link.wiring.schedule.turns.iter().any(|mode| mode.code.scheme().is_beamformed()),
            history: History { reports: (0..slots).map(|_| (None, Vec::with_capacity(bytes))).collect(), stored },
            link: link.clone(),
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
    /// from before this receiver started, or one of a user's codec. A [`PrecoderEstimator`](gcmb_blocks::beamform::PrecoderEstimator)
    /// measures the precoder of such a frame.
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

    /// Answers the message with these `tags`: with the report on a frame and its channel's SVD, or only with the time. If a user's
    /// codec fails, this panics with its error, which [`Self::try_send`] returns.
    pub fn send(&mut self, tags: &Tags, measured: Option<(&Frame, &Svd)>) {
        let sent = self.try_send(tags, measured.map(|(frame, svd)| (frame, [svd; 2])));
        sent.unwrap_or_else(|error: Error| panic!("{error}"));
    }

    /// [`Self::send`] with two SVDs: of the measured channel, which a user's codec is given, and of the predicted one, which the
    /// built-in codec reports.
    pub fn try_send(&mut self, tags: &Tags, measured: Option<(&Frame, [&Svd; 2])>) -> Result<()> {
        let Self { return_path, reporter, history, link, reported, counters, .. } = self;
        history.keep_derived(tags);
        let is_wanted =
            |(frame, _): &(&Frame, _)| self.is_on_every_frame || frame.header.mode.code.scheme().is_beamformed();
        let mut has_answered = false;
        if let Some((frame, svds)) = measured.filter(is_wanted) {
            let skipped = reporter.take(link, frame, svds, |report| {
                let is_own = Envelope::parse(report).is_some();
                if !is_own {
                    history.keep(report, !link.is_replay());
                }
                // A replay passes on the report that the recorded transmitter got.
                let kept = history.find((frame.header.run_id, frame.header.sequence)).filter(|_| !is_own);
                return_path.send(tags, Some(kept.unwrap_or(report)));
                if return_path.is_on() {
                    reported.update(|reported| reported.add(report));
                }
                has_answered = true;
            })?;
            (skipped > 0).then(|| counters.count(FRAMES_NOT_REPORTED, skipped));
        }
        if !has_answered {
            return_path.send(tags, None);
        }
        Ok(())
    }
}

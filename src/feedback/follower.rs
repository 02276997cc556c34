//! The transmitter's side of CSI feedback: from the reports that arrive to the precoder in use.

use gcmb_blocks::beamform::Precoder;
use gcmb_blocks::ofdm::Header;

use super::codec::{FeedbackCodec, Report};
use super::edge::FeedbackInput;
use super::envelope::{self, Envelope};
use super::givens::Givens;
use super::own::OwnCodec;
use super::worker::Worker;
use crate::Result;
use crate::link::measurements::{REPORTS_OF_ANOTHER_CODEC, REPORTS_SKIPPED};
use crate::link::messages::CSI;
use crate::link::{Link, Setup};
use crate::runtime::{Counters, Meter};

/// A report on its way to a codec's thread, and the precoder on its way back.
#[derive(Clone)]
struct Job {
    report: Report,
    /// The frame that the report is about, and the time of the first that may follow it.
    sequence: u32,
    time_s: f64,
    precoder: Precoder,
}

enum Caller {
    Direct(Box<dyn FeedbackCodec>, Report),
    Threaded(Worker<Job>),
}

/// A precoder block's `csi` input, with the link's codec that turns its reports into precoders.
pub struct ReportFollower {
    /// The reports that are on their way.
    pub input: FeedbackInput<CSI>,
    /// What the latest report gave.
    pub precoder: Precoder,
    caller: Caller,
    is_own: bool,
    counters: Meter<Counters>,
}

impl ReportFollower {
    /// On the declared input `port`.
    pub fn new(setup: &Setup, port: &str) -> Result<Self> {
        let (link, format) = (setup.link(), setup.format());
        let (own, precoder) =
            (OwnCodec::of(link)?, Precoder::for_streams(format.carriers(), format.tx_ports(), format.streams()));
        let (is_own, mut report) = (own.is_some(), Report::default());
        report.bytes.reserve(link.report_format.with_ratios().bytes());
        let caller = match own {
            Some(mut own) if link.has_radio() => {
                let (blank, mut latest) =
                    (Job { report, sequence: 0, time_s: 0.0, precoder: precoder.clone() }, precoder.clone());
                // A codec may leave the precoder as it was, so it must not be handed whichever buffer comes round.
                let call = move |job: &mut Job| {
                    own.precoder(&job.report, job.time_s, &mut latest)?;
                    Ok(job.precoder.set(latest.v())?)
                };
                Caller::Threaded(Worker::new(blank, call)?)
            }
            own => Caller::Direct(own.unwrap_or_else(|| Box::new(Givens::for_transmitter(link))), report),
        };
        Ok(Self { input: FeedbackInput::new(setup, port)?, precoder, caller, is_own, counters: setup.counters() })
    }

    /// Follows the reports that are due for the run's `frame`-th frame, which has this `header`. Each new precoder is passed to
    /// `note`, with the number of the frame that its report is about.
    pub fn follow(
        &mut self,
        link: &Link,
        frame: u64,
        header: &Header,
        mut note: impl FnMut(&Precoder, u32),
    ) -> Result<()> {
        let (Self { input, precoder, caller, is_own, counters }, mut outcome) = (self, Ok(()));
        let time_s = link.time_s(header.sequence);
        input.take_due(frame, |bytes| {
            let Some((_, sequence)) = envelope::about(bytes).filter(|about| about.0 == header.run_id) else {
                return counters.count("reports_refused", 1);
            };
            match caller {
                _ if outcome.is_err() => {}
                _ if Envelope::parse(bytes).is_some() != *is_own => counters.count(REPORTS_OF_ANOTHER_CODEC, 1),
                Caller::Threaded(worker) => worker.submit(|job| {
                    bytes.clone_into(&mut job.report.bytes);
                    (job.sequence, job.time_s) = (sequence, time_s);
                }),
                Caller::Direct(codec, report) => {
                    bytes.clone_into(&mut report.bytes);
                    match codec.precoder(report, time_s, precoder) {
                        Ok(()) => note(precoder, sequence),
                        Err(error) if *is_own => outcome = Err(error),
                        // The built-in codec refuses a report for a link of another shape.
                        Err(_) => counters.count("reports_refused", 1),
                    }
                }
            }
        });
        if let Caller::Threaded(worker) = caller {
            let skipped = worker.collect(|job| {
                std::mem::swap(precoder, &mut job.precoder);
                note(precoder, job.sequence);
            })?;
            (skipped > 0).then(|| counters.count(REPORTS_SKIPPED, skipped));
        }
        outcome
    }
}

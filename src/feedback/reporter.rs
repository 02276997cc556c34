//! Asking the link's codec for a report on each frame.

use gcmb_blocks::Matrices;
use gcmb_blocks::beamform::Svd;
use gcmb_blocks::ofdm::Frame;

use super::codec::{ChannelState, FeedbackCodec, Report};
use super::envelope::About;
use super::givens::Givens;
use super::own::OwnCodec;
use super::worker::Worker;
use crate::Result;
use crate::link::Link;
use crate::trace::FrameAligner;

/// A frame's channel on its way to a codec's thread, and the report on its way back.
#[derive(Clone, Default)]
struct Job {
    h: Matrices,
    noise_variance: f32,
    time_s: f64,
    about: About,
    report: Report,
    is_written: bool,
}

impl Job {
    fn run(&mut self, codec: &mut dyn FeedbackCodec, predicted: Option<(&Frame, &Svd)>) -> Result<()> {
        let Self { ref h, noise_variance, time_s, about, .. } = *self;
        self.report.clear();
        self.is_written =
            codec.report(&ChannelState { h, noise_variance, time_s, about, predicted }, &mut self.report)?;
        Ok(())
    }
}

enum Caller {
    Direct(Box<dyn FeedbackCodec>, Job),
    Threaded(Worker<Job>),
}

pub struct Reporter {
    caller: Caller,
    /// For a user's codec, which is given H itself.
    aligner: Option<FrameAligner>,
}

impl Reporter {
    pub fn new(link: &Link) -> Result<Self> {
        let own = OwnCodec::of(link)?;
        let aligner = own.is_some().then(|| FrameAligner::new(&link.format));
        let caller = match own {
            Some(mut own) if link.has_radio() => {
                Caller::Threaded(Worker::new(Job::default(), move |job| job.run(own.as_mut(), None))?)
            }
            Some(own) => Caller::Direct(own, Job::default()),
            None => {
                let mut job = Job::default();
                job.report.bytes.reserve(link.report_format.with_ratios().bytes());
                Caller::Direct(Box::new(Givens::for_receiver(link)?), job)
            }
        };
        Ok(Self { caller, aligner })
    }

    /// Takes a `frame` with the SVD of its `measured` channel and of the `predicted` one, and passes each report that is now ready to
    /// `send`. Returns the frames that a slow codec has skipped.
    pub fn take(
        &mut self,
        link: &Link,
        frame: &Frame,
        [measured, predicted]: [&Svd; 2],
        mut send: impl FnMut(&[u8]),
    ) -> Result<u64> {
        let mut fill = |job: &mut Job| {
            (job.about, job.time_s) =
                ((frame.header.run_id, frame.header.sequence), link.time_s(frame.header.sequence));
            job.noise_variance = frame.noise_variance / frame.gain.powi(2);
            if let Some(aligner) = &mut self.aligner {
                measured.compose(&mut job.h);
                job.h.scale(frame.gain.recip());
                aligner.follow_on(&mut job.h);
            }
        };
        let mut take = |job: &mut Job| {
            if job.is_written {
                send(&job.report.bytes);
            }
        };
        match &mut self.caller {
            Caller::Direct(codec, job) => {
                fill(job);
                job.run(codec.as_mut(), Some((frame, predicted)))?;
                take(job);
                Ok(0)
            }
            Caller::Threaded(worker) => {
                worker.submit(fill);
                worker.collect(take)
            }
        }
    }
}

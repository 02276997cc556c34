//! Estimates the channel, reports it to the transmitter, and gives the decoder H·V̂.

use std::sync::Arc;

use gcmb_blocks::beamform::{ChannelEstimator, Precoder, Reception, ReportHeader};
use gcmb_blocks::ofdm::{Frame, Header};

use super::derived_reports::Reporter;
use super::feedback::ReturnPath;
use crate::Result;
use crate::error::refuse;
use crate::graph::{Block, BlockType, Input, Output, Port, Progress, Setup};
use crate::link::{PastReports, Run, Telemetry};
use crate::messages::{CSI, Estimate, Feedback, Spectrum};
use crate::sigmf::StoredReports;

pub const TYPE: BlockType = BlockType::new(
    "channel_estimator",
    "estimates H, takes its SVD, and sends Givens angles back",
    &[Port::input::<Spectrum>("in"), Port::output::<Estimate>("out"), Port::output::<Feedback<CSI>>("csi")],
    &[],
    build,
);

const MAX_HISTORY_BYTES: usize = 1 << 30;
/// The error vector is measured on each of the first frames, and then on one in so many.
const EVM_PERIOD: u64 = 31;
/// Subcarriers of each frame that the monitor sees.
const SHOWN: usize = 48;

/// The run and the frame that a report is about.
type Measured = Option<(u16, u32)>;

/// The reports that were sent, so that the one which a header names can be rebuilt.
struct History {
    /// By sequence number.
    reports: Vec<(Measured, Vec<u8>)>,
    /// Those of a recording, which come first.
    stored: Option<Arc<StoredReports>>,
    precoder: Precoder,
    loaded: Measured,
}

impl History {
    /// Keeps a report. One on the same frame that is there already stays unless this one `overrides` it.
    fn keep(&mut self, report: &[u8], overrides: bool) {
        let Ok(ReportHeader { run_id, sequence, .. }) = ReportHeader::parse(report) else { return };
        let index = sequence as usize % self.reports.len();
        let (measured, bytes) = &mut self.reports[index];
        if measured.replace((run_id, sequence)) != Some((run_id, sequence)) || overrides {
            report.clone_into(bytes);
        }
    }

    fn find<'a>(
        reports: &'a [(Measured, Vec<u8>)],
        stored: Option<&'a StoredReports>,
        about: (u16, u32),
    ) -> Option<&'a [u8]> {
        let (measured, own) = &reports[about.1 as usize % reports.len()];
        stored.and_then(|stored| stored.get(about.0, about.1)).or((*measured == Some(about)).then_some(own))
    }

    fn report_on(&self, header: &Header) -> Option<&[u8]> {
        Self::find(&self.reports, self.stored.as_deref(), (header.run_id, header.sequence))
    }

    /// The precoder that a frame was sent with, unless it followed a report from before this receiver started.
    fn precoder_of(&mut self, header: &Header) -> Option<&Precoder> {
        let named =
            (header.report_age > 0).then(|| (header.run_id, header.sequence.wrapping_sub(header.report_age.into())));
        match named {
            _ if named == self.loaded => {}
            None => self.precoder.reset(),
            Some(about) => self.precoder.load(Self::find(&self.reports, self.stored.as_deref(), about)?).ok()?,
        }
        self.loaded = named;
        Some(&self.precoder)
    }
}

struct Estimator {
    input: Input<Spectrum>,
    output: Output<Estimate>,
    return_path: ReturnPath<CSI>,
    estimator: ChannelEstimator,
    reception: Reception,
    frames: u64,
    reporter: Reporter,
    report: Vec<u8>,
    history: History,
    run: Arc<Run>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (run, format) = (setup.run.clone(), setup.format());
    let (slots, bytes) = (run.report_history(), run.link.report_format.with_ratios().bytes());
    if slots * bytes > MAX_HISTORY_BYTES {
        refuse!(
            "keeping {slots} CSI reports of {bytes} bytes takes over 1 GiB: lower feedback.delay_frames or feedback.bits"
        );
    }
    let reports = (0..slots).map(|_| (None, Vec::with_capacity(bytes))).collect();
    let stored = if let PastReports::Stored(stored) = &run.link.past_reports { Some(stored.clone()) } else { None };
    Ok(Box::new(Estimator {
        input: setup.input("in")?,
        output: setup.output("out")?,
        return_path: ReturnPath::new(setup, "csi")?,
        estimator: ChannelEstimator::new(format),
        reception: Reception::default(),
        frames: 0,
        reporter: Reporter(run.link.report_format),
        report: Vec::with_capacity(bytes),
        history: History {
            reports,
            stored,
            precoder: Precoder::new(format.carriers(), format.streams()),
            loaded: None,
        },
        run,
    }))
}

impl Block for Estimator {
    fn work(&mut self) -> Result<Progress> {
        if !self.return_path.is_ready() {
            return Ok(Progress::Idle);
        }
        self.output.relay(&mut self.input, |spectrum, estimate| {
            (estimate.tick, estimate.header) = (spectrum.tick, None);
            spectrum.derived_reports.iter().for_each(|report| self.history.keep(report, true));
            let Some(frame @ Frame { header, .. }) = spectrum.frame() else {
                self.return_path.send(spectrum.tick, None);
                return Ok(());
            };
            self.estimator.estimate(frame);
            match self.history.precoder_of(header) {
                Some(precoder) => {
                    self.estimator.receive(frame, precoder, &mut self.reception);
                    if self.frames < EVM_PERIOD || self.frames.is_multiple_of(EVM_PERIOD) {
                        let power = self.estimator.error_vector(frame, &self.reception);
                        self.run
                            .telemetry()
                            .note_error_vector(power, if self.frames < EVM_PERIOD { 1 } else { EVM_PERIOD });
                    }
                    self.frames += 1;
                    describe(frame, &self.estimator, &mut self.reception, estimate);
                }
                None => self.run.count("frames_with_unknown_precoder", 1),
            }
            let is_wanted = self.reporter.write(frame, &self.estimator, &mut self.report);
            if is_wanted {
                self.history.keep(&self.report, matches!(self.run.link.past_reports, PastReports::Live));
            }
            self.return_path.send(spectrum.tick, self.history.report_on(header).filter(|_| is_wanted));
            let is_sent = is_wanted && !self.run.controls().feedback_off;
            publish(frame, &self.estimator, if is_sent { self.report.len() } else { 0 }, &mut self.run.telemetry());
            Ok(())
        })
    }
}

fn describe(frame: &Frame, estimator: &ChannelEstimator, reception: &mut Reception, estimate: &mut Estimate) {
    (estimate.header, estimate.noise_variance) = (Some(frame.header), reception.noise_variance);
    std::mem::swap(&mut estimate.channel, &mut reception.channel);
    std::mem::swap(&mut estimate.data, &mut reception.data);
    std::mem::swap(&mut estimate.ratios, &mut reception.ratios);
    std::mem::swap(&mut estimate.course, &mut reception.course);
    estimate.stream_snrs.clear();
    let per_noise = estimate.observation().noise_variance.max(1e-9).recip();
    for carrier in 0..frame.data.carriers() {
        estimate.stream_snrs.extend(
            (0..frame.data.rows()).map(|stream| estimator.svd().singular_value(carrier, stream).powi(2) * per_noise),
        );
    }
}

fn publish(frame: &Frame, estimator: &ChannelEstimator, report_bytes: usize, telemetry: &mut Telemetry) {
    let (channel, svd, size) = (estimator.channel(), estimator.svd(), frame.data.rows());
    let at_antenna = f64::from(frame.gain).powi(-2);
    telemetry.feedback_bytes += report_bytes as u64;
    telemetry.signal_power += f64::from(channel.mean_power()) * size as f64 * at_antenna;
    telemetry.noise_power += f64::from(frame.noise_floor) * at_antenna;
    let shown = (0..channel.carriers()).step_by(channel.carriers() / SHOWN);
    telemetry.singular_values.clear();
    telemetry
        .singular_values
        .extend(shown.map(|carrier| [0, 1].map(|stream| svd.singular_value(carrier, stream) / frame.gain)));

    // One subcarrier of each frame, in turn, is enough for the averages.
    let turn = frame.header.sequence as usize;
    let (carrier, slot) = (turn * 19 % channel.carriers(), turn % telemetry.recent_snrs.len());
    telemetry.recent_snrs[slot] =
        [0, 1].map(|stream| svd.singular_value(carrier, stream).powi(2) / frame.noise_variance.max(1e-9));
    for (row, column) in (0..size * size).map(|k| (k / size, k % size)) {
        let power = f64::from(channel.get(carrier, row, column).norm_sqr());
        telemetry.path_powers[0][column] += power;
        // A receive chain's gain does not matter, as long as its noise has it too.
        telemetry.path_powers[1][row] +=
            power * f64::from(frame.noise_variance / frame.noise_at(carrier, row).max(1e-20));
    }
}

//! The built-in feedback: the predicted SVD beams as Givens angles, as in IEEE 802.11ac.

use gcmb_blocks::beamform::{Precoder, ReportFormat, ReportPlanner};

use super::bundle;
use super::codec::{ChannelState, FeedbackCodec, Report};
use crate::error::refuse;
use crate::link::Link;
use crate::{Error, Result};

pub struct Givens {
    format: ReportFormat,
    /// With `feedback.when=moved`, it reports only after the beams have moved, with as few bits as it needs.
    planner: Option<ReportPlanner>,
    /// Whether reports hold λ2/λ1, as they do from the first adaptive frame on.
    with_ratios: bool,
}

impl Givens {
    /// The transmitter's copy, which follows reports of any format.
    pub fn for_transmitter(link: &Link) -> Self {
        let with_ratios = link.wiring.schedule.turns.iter().any(|mode| mode.code.is_adaptive());
        Self { format: link.report_format, planner: None, with_ratios }
    }

    pub fn for_receiver(link: &Link) -> Result<Self> {
        let room = bundle::room(link).map_or(usize::MAX, |room| room.saturating_sub(bundle::PACKING_BYTES));
        let (needed, when_moved) = (link.report_format.body_bytes(), link.reports_when_moved());
        if !when_moved && needed > room {
            refuse!(
                "a CSI report of {needed} bytes does not fit the {room} bytes that a frame has for feedback: set feedback.when=moved, or make \
                 feedback.bits or grouping coarser"
            );
        }
        let planner = when_moved.then(|| ReportPlanner::new(link.report_format, room, link.refresh_frames() as u32));
        let too_long = |error| Error::input(format!("{error} into a frame: raise link.frame_symbols"));
        Ok(Self { planner: planner.transpose().map_err(too_long)?, ..Self::for_transmitter(link) })
    }
}

impl FeedbackCodec for Givens {
    fn report(&mut self, channel: &ChannelState, report: &mut Report) -> Result<bool> {
        let (Some((frame, beams)), (run_id, sequence)) = (channel.predicted, channel.about) else { return Ok(false) };
        self.with_ratios |= frame.header.mode.code.is_adaptive();
        if let Some(planner) = &mut self.planner {
            return Ok(planner.write(frame, beams, self.with_ratios, &mut report.bytes));
        }
        let format = if self.with_ratios { self.format.with_ratios() } else { self.format };
        format.write(beams, frame.noise_variance, run_id, sequence, &mut report.bytes);
        Ok(true)
    }

    fn precoder(&mut self, report: &Report, _: f64, precoder: &mut Precoder) -> Result<()> {
        Ok(precoder.load(&report.bytes)?)
    }
}

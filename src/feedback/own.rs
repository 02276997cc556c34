//! A user's codec as the link calls it: its reports checked and put into envelopes, and its errors named.

use gcmb_blocks::beamform::Precoder;

use super::bundle;
use super::codec::{ChannelState, FeedbackCodec, NamedCodec, Report};
use super::envelope::Envelope;
use crate::error::refuse;
use crate::link::Link;
use crate::{Error, Result};

pub struct OwnCodec {
    codec: Box<dyn FeedbackCodec>,
    name: String,
    /// The bytes that a frame has for a report, if frames carry them.
    room: Option<usize>,
    report: Report,
}

impl OwnCodec {
    /// A new copy of the user's codec, if the `link` has one.
    pub fn of(link: &Link) -> Result<Option<Box<dyn FeedbackCodec>>> {
        let Some(NamedCodec { name, copy }) = NamedCodec::of(link)? else { return Ok(None) };
        let room = bundle::room(link).map(|room| room.saturating_sub(bundle::OWN_PACKING_BYTES));
        Ok(Some(Box::new(Self { codec: copy(link)?, name: name.clone(), room, report: Report::default() })))
    }

    fn check_report(&self) -> Result<()> {
        let bytes = self.report.bytes.len();
        match (self.report.bits, self.room) {
            (Some(bits), _) if bits.div_ceil(8) != bytes => refuse!("a report of {bits} bits has {bytes} bytes"),
            (_, Some(room)) if bytes > room => refuse!(
                "a report of {bytes} bytes does not fit the {room} bytes that a frame has for feedback: send less, or raise \
                 link.frame_symbols or link.fft_size"
            ),
            _ if bytes > Report::MAX_BYTES => {
                refuse!("a report of {bytes} bytes is over the limit of {}", Report::MAX_BYTES)
            }
            _ => Ok(()),
        }
    }

    fn named(&self, error: Error) -> Error {
        error.at(format_args!("the feedback {}", self.name))
    }
}

impl FeedbackCodec for OwnCodec {
    fn report(&mut self, channel: &ChannelState, report: &mut Report) -> Result<bool> {
        self.report.clear();
        let written = self.codec.report(channel, &mut self.report);
        if !written.map_err(|error| self.named(error))? {
            return Ok(false);
        }
        self.check_report().map_err(|error| self.named(error))?;
        Envelope::new(channel.about, &self.report.bytes, self.report.bits).write(&mut report.bytes);
        Ok(true)
    }

    fn precoder(&mut self, report: &Report, time_s: f64, precoder: &mut Precoder) -> Result<()> {
        let Some(envelope) = Envelope::parse(&report.bytes) else { refuse!("a CSI report is malformed") };
        envelope.bytes.clone_into(&mut self.report.bytes);
        self.report.bits = (envelope.form > 0).then(|| envelope.bits());
        self.codec.precoder(&self.report, time_s, precoder).map_err(|error| self.named(error))
    }
}

//! Takes the other station's reports out of its frames, for this station's precoder and source.

use super::ReturnPath;
use super::bundle;
use crate::Result;
use crate::link::kit::{Block, BlockType, Port, Progress, Setup, Taken};
use crate::link::messages::{CONTROL, CSI, Control, Csi, Spectrum};

pub const TYPE: BlockType = BlockType::new(
    "air_feedback",
    "takes the other station's CSI reports, acknowledgements and rate requests out of its frames",
    &[Port::input::<Spectrum>("in"), Port::output::<Csi>("csi"), Port::output::<Control>("control")],
    &[],
    build,
);

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let mut input = setup.input::<Spectrum>("in")?;
    let (mut to_precoder, mut to_source) =
        (ReturnPath::<CSI>::lossless(setup, "csi")?, ReturnPath::<CONTROL>::lossless(setup, "control")?);
    let format = setup.link().wiring.reverse.map_or(setup.link().report_format, |reverse| reverse.report_format);
    let (antennas, mut counters) = (setup.format().streams(), setup.counters());
    let (mut csi, mut control) = (Vec::with_capacity(format.with_ratios().bytes()), Vec::with_capacity(64));
    Ok(Box::new(move || {
        let Some(spectrum) = (to_precoder.is_ready() && to_source.is_ready()).then(|| input.take()).flatten() else {
            return Ok(Progress::Idle);
        };
        let frame = spectrum.frame().filter(|frame| frame.header.feedback_symbols > 0);
        let parsed = frame.and_then(|frame| bundle::parse(&frame.feedback, format, antennas, &mut csi));
        match frame {
            None => {}
            Some(frame) if frame.feedback.is_empty() => counters.count("feedback_damaged", 1),
            Some(_) => counters.count(if parsed.is_some() { "feedback_received" } else { "feedback_malformed" }, 1),
        }
        let (tags, report) = (Taken::tags(&spectrum), parsed.flatten().inspect(|report| report.write(&mut control)));
        to_precoder.send(tags, (parsed.is_some() && !csi.is_empty()).then_some(&csi));
        to_source.send(tags, report.map(|_| &control[..]));
        Ok(Progress::Worked)
    }))
}

//! The block that closes the loop at the receiver. For each frame it takes three steps, each behind an interface of its own:
//! [`Estimating`] measures H and gives the decoder H·V̂, [`Predicting`] says which beams to report, and [`CsiReports`] sends them.
//!
//! H·V̂ jumps between subcarriers and could not be smoothed. So H is estimated on the unprecoded head, and multiplied by the V̂ of the
//! report that the header names.
//!
//! Tracking is left to the decoder's replicas by sending *drafts*. It is done here only while the feedback is so fresh that the
//! channel's change within the frame improves the report, or if an input that this block feeds is not marked `taking_drafts()`.

mod estimating;
mod predicting;

use estimating::{Estimating, Needs, Tracking};
use gcmb_blocks::align::SilenceWatch;
use predicting::Predicting;

use crate::Result;
use crate::feedback::CsiReports;
use crate::link::kit::{Block, BlockType, Port, Progress, Setup};
use crate::link::messages::{Csi, Estimate, Spectrum};

pub const TYPE: BlockType = BlockType::new(
    "channel_estimator",
    "estimates H, predicts its beams, and sends them back as Givens angles",
    &[Port::input::<Spectrum>("in"), Port::output::<Estimate>("out"), Port::output::<Csi>("csi")],
    &[],
    |setup| build(setup, Tracking::new(setup), predicting::for_link(setup)),
);

fn build(setup: &Setup, mut estimator: impl Estimating, mut predictor: Box<dyn Predicting>) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Spectrum>("in")?, setup.output::<Estimate>("out")?);
    let (mut reports, link) = (CsiReports::new(setup, "csi")?, setup.link());
    // An emulated board never runs dry, and a new draw of its channel could pass for that.
    let may_run_dry = link.is_aligned() && !link.wiring.is_emulated;
    let (mut silence, mut counters) =
        (may_run_dry.then(|| SilenceWatch::new(&link.format, link.sample_rate)), setup.counters());
    Ok(Box::new(move || {
        if !reports.is_ready() {
            return Ok(Progress::Idle);
        }
        let course = !output.may_send_drafts();
        output.relay_tagged(&mut input, |spectrum, estimate, tags| {
            estimate.header = None;
            let Some(frame) = spectrum.frame() else { return reports.try_send(tags, None) };
            if silence.as_mut().is_some_and(|watch| !watch.is_whole(frame)) {
                counters.count("frames_with_a_silent_antenna", 1);
                return reports.try_send(tags, None);
            }
            let needs = Needs { forecast: predictor.needs_forecast(frame), course };
            let precoder = (!frame.header.has_unknown_precoder()).then(|| reports.precoder_of(&frame.header, tags));
            let measured = estimator.estimate(frame, precoder.flatten(), needs, estimate);
            let beams = predictor.predict(frame, measured);
            if estimate.header.is_some() {
                estimate.describe_report(beams);
            }
            reports.try_send(tags, Some((frame, [measured.svd, beams])))
        })
    }))
}

//! Publishing what was heard, once the frames are finished and in order again.

use gcmb_blocks::ofdm::Mishaps;

use super::finding::{Baton, Finding};
use super::triage::Triage;
use crate::Result;
use crate::link::kit::{Block, BlockType, Port, Setup};
use crate::link::measurements::Heard;
use crate::link::messages::Spectrum;

pub const STAGE: BlockType =
    BlockType::new("count", "", &[Port::input::<Baton>("in"), Port::output::<Spectrum>("out")], &[], build);

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Baton>("in")?, setup.output::<Spectrum>("out")?);
    let (format, mut meter) = (*setup.format(), setup.meter(Heard::default()));
    // A frame shows its mishaps only if it was corrected.
    let mut mishaps = (setup.link().corrections && !setup.link().perfect_csi).then(Mishaps::default);
    let mut count = move |finding: &mut Finding, spectrum: &mut Spectrum| {
        std::mem::swap(&mut spectrum.frame, &mut finding.frame);
        spectrum.found = finding.filled.is_some();
        meter.update(|heard| {
            let searched = &finding.heard;
            (heard.input, heard.detections, heard.false_starts) =
                (searched.input, searched.detections, searched.false_starts);
            (heard.own_frames, heard.preamble_spacing) = (searched.own_frames, searched.preamble_spacing);
            (heard.impairments, heard.beacons) = (searched.impairments, searched.beacons);
            if finding.follows_gap {
                heard.expect_gap();
            }
            if let Some(frame) = spectrum.frame() {
                heard.note(frame);
                heard.check_timing(frame, &format);
                mishaps.iter_mut().for_each(|mishaps| mishaps.note(frame));
            }
            mishaps.iter().for_each(|mishaps| mishaps.report(&mut heard.impairments));
        });
    };
    let mut triage = Triage::new(setup);
    Ok(Box::new(move || {
        output.relay_tagged(&mut input, |baton, spectrum, tags| {
            baton.change(|finding| count(finding, spectrum));
            if let Some(triage) = triage.as_mut().filter(|_| spectrum.found) {
                spectrum.found = triage.admits(&spectrum.frame.header, tags);
            }
            Ok(())
        })
    }))
}

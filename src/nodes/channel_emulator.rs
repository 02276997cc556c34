//! The emulated channel.

use std::sync::Arc;

use gcmb_blocks::channel::{Emulator, Model};
use gcmb_blocks::ofdm::Layout;

use super::channel_settings::{SETTINGS, channel_settings};
use crate::Result;
use crate::error::refuse;
use crate::graph::{Block, BlockType, Input, Output, Port, Progress, Setup};
use crate::link::Run;
use crate::messages::Samples;

pub const TYPE: BlockType = BlockType::new(
    "channel_emulator",
    "fading, delay, oscillator error, noise and a radio's front end",
    &[Port::input::<Samples>("in"), Port::output::<Samples>("out")],
    SETTINGS,
    build,
);

struct ChannelEmulator {
    input: Input<Samples>,
    output: Output<Samples>,
    emulator: Emulator,
    run: Arc<Run>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (run, format) = (setup.run.clone(), setup.format());
    if run.link.perfect_csi && format.layout() == Layout::MixedSubbands {
        refuse!("link.csi=perfect cannot tell the mixing of link.layout=mixed-subbands");
    }
    let settings = channel_settings(setup.settings(), format.antennas(), setup.sample_rate())?;
    if run.link.perfect_csi && settings.flaws.reshape_the_signal() {
        refuse!("link.csi=perfect cannot tell the receiver of rx_gains_db, rx_iq_skews, droop_db, swap_iq or a preset");
    }
    let emulator = Emulator::new(&settings, format, setup.sample_rate(), setup.seed())?;
    run.telemetry().full_scale = Some(emulator.full_scale());
    run.controls().snr_db = Some(settings.snr_db);
    let fades = settings.hold_frames == 0 && !matches!(settings.model, Model::Awgn | Model::Trace);
    run.controls().doppler_hz = fades.then_some(settings.doppler_hz);
    Ok(Box::new(ChannelEmulator { input: setup.input("in")?, output: setup.output("out")?, emulator, run }))
}

impl Block for ChannelEmulator {
    fn work(&mut self) -> Result<Progress> {
        self.output.relay(&mut self.input, |sent, received| {
            super::check_samples(sent, self.run.link.format.antennas())?;
            let controls = *self.run.controls();
            controls.snr_db.into_iter().for_each(|snr_db| self.emulator.set_snr_db(snr_db));
            controls.doppler_hz.map_or(Ok(()), |doppler_hz| self.emulator.set_doppler_hz(doppler_hz))?;
            self.emulator.process(&sent.antennas, &mut received.antennas);
            received.set_truth(self.run.link.perfect_csi.then(|| self.emulator.truth()));
            Ok(())
        })
    }

    fn finish(&mut self) -> Result<()> {
        if let Some(tail) = self.output.buffer() {
            self.emulator.flush(&mut tail.antennas);
            tail.set_truth(None);
            self.output.send();
        }
        Ok(())
    }
}

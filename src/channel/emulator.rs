//! The emulated channel.

use gcmb_blocks::channel::{Emulator, Model};
use gcmb_blocks::ofdm::Layout;

use super::settings::{SETTINGS, channel_settings, draws, front_end};
use crate::Result;
use crate::error::refuse;
use crate::link::kit::{Block, BlockType, Input, Knob, Output, Port, Progress, Setup};
use crate::link::messages::{Framed, Samples};

pub const TYPE: BlockType = BlockType::new(
    "channel_emulator",
    "fading, delay, oscillator error, noise and a radio's front end",
    &[Port::input::<Samples>("in"), Port::output::<Samples>("out")],
    SETTINGS,
    build,
)
.settling(|settings, _, link| {
    (link.is_emulated, link.full_scale) = (true, front_end(settings)?.full_scale());
    link.schedule.draws = draws(settings, link)?.or(link.schedule.draws);
    Ok(())
});

struct ChannelEmulator {
    input: Input<Samples>,
    output: Output<Samples>,
    emulator: Emulator,
    antennas: usize,
    tells_truth: bool,
    snr_db: Knob,
    doppler_hz: Option<Knob>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (tells_truth, format) = (setup.link().perfect_csi, setup.format());
    if tells_truth && format.layout() == Layout::MixedSubbands {
        refuse!("link.csi=perfect cannot tell the mixing of link.layout=mixed-subbands");
    }
    let settings = channel_settings(setup.settings(), setup.link())?;
    if tells_truth && settings.flaws.reshape_the_signal() {
        refuse!("link.csi=perfect cannot tell the receiver of rx_gains_db, rx_iq_skews, droop_db, swap_iq or a preset");
    }
    let emulator = Emulator::new(&settings, format, setup.sample_rate(), setup.seed())?;
    let fades = settings.hold_frames == 0 && !matches!(settings.model, Model::Awgn | Model::Trace);
    Ok(Box::new(ChannelEmulator {
        input: setup.input("in")?,
        output: setup.output("out")?,
        emulator,
        antennas: format.antennas(),
        tells_truth,
        snr_db: setup.knob("snr_db", settings.snr_db),
        doppler_hz: fades.then(|| setup.knob("doppler_hz", settings.doppler_hz)),
    }))
}

impl Block for ChannelEmulator {
    fn work(&mut self) -> Result<Progress> {
        self.output.relay_tagged(&mut self.input, |sent, received, tags| {
            tags.remove::<Framed>();
            sent.check(self.antennas)?;
            self.emulator.set_snr_db(self.snr_db.get());
            self.doppler_hz.as_ref().map_or(Ok(()), |knob| self.emulator.set_doppler_hz(knob.get()))?;
            self.emulator.process(&sent.antennas, &mut received.antennas);
            received.set_truth(self.tells_truth.then(|| self.emulator.truth()));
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

//! The emulated channel.

use gcmb_blocks::channel::{Emulator, Model};
use gcmb_blocks::ofdm::Layout;

use super::settings::{SETTINGS, channel_settings, draws, front_end};
use crate::Result;
use crate::error::refuse;
use crate::link::kit::{Block, BlockType, Declaration, Input, Knob, Output, Port, Progress, Role, Setup, Taken};
use crate::link::messages::{Filler, Framed, Samples, TrueChannel};

pub const TYPE: BlockType = BlockType::new(
    "channel_emulator",
    "fading, delay, oscillator error, noise and a radio's front end",
    &[
        Port::input::<Samples>("in"),
        Port::input::<Samples>("leak").optional(),
        Port::output::<Samples>("out"),
        Port::output::<TrueChannel>("truth"),
    ],
    SETTINGS,
    build,
)
.in_role(Role::Emulator)
.declaring(|settings, _, link| {
    Ok(Declaration::Emulator { full_scale: front_end(settings)?.full_scale(), draws: draws(settings, link)? })
});

struct ChannelEmulator {
    input: Input<Samples>,
    leak: Input<Samples>,
    /// What the receiver's own station sends during the next frame.
    own: Option<Taken<Samples>>,
    leak_db: Option<f64>,
    output: Output<Samples>,
    /// Unless nobody listens, or the transmitter mixes its subbands, which the emulator does not know.
    truth: Option<Output<TrueChannel>>,
    emulator: Emulator,
    antennas: usize,
    tells_truth: bool,
    snr_db: Knob,
    doppler_hz: Option<Knob>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (tells_truth, format) = (setup.link().perfect_csi, setup.format());
    if tells_truth && format.layout() == Layout::MixedSubbands {
        refuse!(
            "link.csi=perfect does not work with link.layout=mixed-subbands, whose mixing the emulator does not know: set link.csi=estimated"
        );
    }
    let settings = channel_settings(setup.settings(), setup.link())?;
    if tells_truth && settings.flaws.reshape_the_signal() {
        refuse!(
            "link.csi=perfect does not work with rx_gains_db, rx_iq_skews, droop_db, swap_iq or a preset: unset them, or set link.csi=estimated"
        );
    }
    if tells_truth && (settings.boards.are_any() || setup.link().is_aligned()) {
        refuse!(
            "link.csi=perfect does not work with link.alignment=on, or with a delay or a clock for each antenna: set link.csi=estimated"
        );
    }
    let (leak, leak_db) = (setup.input("leak")?, setup.settings().number("leak_db").ok());
    if leak_db.is_some() && !leak.is_connected() {
        refuse!(
            "leak_db needs an edge from the receiving station's ofdm_tx to the input leak, as in `gcmb show duplex`"
        );
    }
    let emulator = Emulator::new(&settings, format, setup.sample_rate(), setup.seed())?;
    let fades = settings.hold_frames == 0 && !matches!(settings.model, Model::Awgn | Model::Trace);
    Ok(Box::new(ChannelEmulator {
        input: setup.input("in")?,
        leak,
        own: None,
        leak_db,
        output: setup.output("out")?,
        truth: Some(setup.output("truth")?)
            .filter(|truth| truth.is_connected() && format.layout() != Layout::MixedSubbands),
        emulator,
        antennas: format.tx_antennas(),
        tells_truth,
        snr_db: setup.knob("snr_db", settings.snr_db),
        doppler_hz: fades.then(|| setup.knob("doppler_hz", settings.doppler_hz)),
    }))
}

impl Block for ChannelEmulator {
    fn work(&mut self) -> Result<Progress> {
        if self.leak_db.is_none() || self.input.has_ended() {
            // A buffer that is kept would hold up the other direction's transmitter.
            if self.own.take().or_else(|| self.leak.take()).is_some() {
                return Ok(Progress::Worked);
            }
        } else if self.own.is_none() && !self.leak.has_ended() {
            self.own = self.leak.take();
            if self.own.is_none() {
                return Ok(Progress::Idle);
            }
        }
        if self.truth.as_mut().is_some_and(|truth| truth.buffer().is_none()) {
            return Ok(Progress::Idle);
        }
        self.output.relay_tagged(&mut self.input, |sent, received, tags| {
            let sequence = tags.get().map(|Framed(header)| header.sequence);
            tags.remove::<Framed>();
            sent.check(self.antennas)?;
            if tags.get::<Filler>().is_some() {
                self.emulator.expect_filler();
            }
            self.emulator.set_snr_db(self.snr_db.get());
            self.doppler_hz.as_ref().map_or(Ok(()), |knob| self.emulator.set_doppler_hz(knob.get()))?;
            let own = self.own.take();
            let (own, leak_db) = (own.as_ref().map_or(&[][..], |own| &own.antennas), self.leak_db.unwrap_or(0.0));
            self.emulator.process_with_leak(&sent.antennas, own, leak_db, &mut received.antennas);
            received.set_truth(self.tells_truth.then(|| self.emulator.truth()));
            if let Some((output, sequence)) = self.truth.as_mut().zip(sequence)
                && let Some(truth) = output.buffer()
            {
                truth.sequence = sequence;
                self.emulator.true_channel(&mut truth.channel);
                output.send();
            }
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

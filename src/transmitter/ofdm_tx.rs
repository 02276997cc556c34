//! Codewords to samples.

use gcmb_blocks::Matrices;
use gcmb_blocks::channel::{ChannelSettings, Fading, Model};
use gcmb_blocks::ofdm::{Format, Layout, Transmitter};

use crate::Result;
use crate::link::kit::{Block, BlockType, Port, Role, Setting, Setup, Unit};
use crate::link::messages::{Codewords, Framed, Piggyback, Samples};

pub const TYPE: BlockType = BlockType::new(
    "ofdm_tx",
    "builds OFDM frames: preamble, sounding, header, pilots and data",
    &[Port::input::<Codewords>("in"), Port::output::<Samples>("out")],
    &[Setting::number(
        "mix_doppler_hz",
        "1",
        Unit::Hertz,
        (0.0, 1e3),
        "for link.layout=mixed-subbands: the Doppler of the emulated flat Rayleigh channel",
    )],
    build,
)
.in_role(Role::Modulator);

/// The emulated 2×2 channel of the mixed-subbands layout. It holds still during a frame.
struct Mixer {
    fading: Fading,
    frame_s: f64,
    frequencies: Vec<f32>,
    channel: Matrices,
}

impl Mixer {
    fn new(setup: &Setup, format: &Format) -> Result<Self> {
        let mut settings = ChannelSettings::default();
        (settings.model, settings.doppler_hz) = (Model::Flat, setup.settings().number("mix_doppler_hz")?);
        Ok(Self {
            fading: Fading::new(&settings, 2, setup.seed())?,
            frame_s: format.frame_samples() as f64 / setup.sample_rate(),
            frequencies: vec![0.0; format.carriers()],
            channel: Matrices::default(),
        })
    }

    fn next(&mut self) -> &Matrices {
        self.fading.advance(self.frame_s);
        self.fading.response(&self.frequencies, &mut self.channel);
        // Two streams add up on each subband, which must keep its mean power.
        self.channel.scale(std::f32::consts::FRAC_1_SQRT_2);
        &self.channel
    }
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Codewords>("in")?, setup.output::<Samples>("out")?);
    let format = setup.format();
    let mut transmitter = Transmitter::new(format);
    let mut mixer = (format.layout() == Layout::MixedSubbands).then(|| Mixer::new(setup, format)).transpose()?;
    Ok(Box::new(move || {
        output.relay_tagged(&mut input, |Codewords { header, matrices, .. }, samples, tags| {
            *tags.set() = Framed(*header);
            let (feedback, mix) =
                (tags.get().map_or(&[][..], |tag: &Piggyback| &tag.bytes), mixer.as_mut().map(Mixer::next));
            transmitter.modulate_with_feedback(header, feedback, matrices, mix, &mut samples.antennas);
            // Only the air takes it to the receiver.
            tags.remove::<Piggyback>();
            Ok(())
        })
    }))
}

//! Scales samples, or silences an antenna.

use crate::Result;
use crate::error::refuse;
use crate::link::kit::{Block, BlockType, Port, Setting, Setup, Unit};
use crate::link::messages::Samples;

pub const TYPE: BlockType = BlockType::new(
    "gain",
    "scales samples, or silences an antenna",
    &[Port::input::<Samples>("in"), Port::output::<Samples>("out")],
    &[
        Setting::number("gain_db", "0", Unit::Decibels, (-120.0, 120.0), "on every antenna"),
        Setting::count("mute_antenna", "", (0, 5), "an antenna to silence, from 0"),
    ],
    build,
);

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Samples>("in")?, setup.output::<Samples>("out")?);
    let (gain, muted) =
        (10f32.powf(setup.settings().number("gain_db")? as f32 / 20.0), setup.settings().count("mute_antenna").ok());
    if setup.link().perfect_csi {
        refuse!("link.csi=perfect cannot tell the receiver of this block's gain");
    }
    let check = move |antennas: usize| match muted {
        Some(muted) if muted >= antennas => refuse!("mute_antenna must be below {antennas}"),
        _ => Ok(()),
    };
    // Only the samples tell which side of the channel this is.
    check(setup.format().rx_antennas().max(setup.format().tx_antennas()))?;
    Ok(Box::new(move || {
        output.relay(&mut input, |samples, scaled| {
            check(samples.antennas.len())?;
            scaled.copy_from(samples);
            for (antenna, samples) in scaled.antennas.iter_mut().enumerate() {
                let gain = if muted == Some(antenna) { 0.0 } else { gain };
                samples.iter_mut().for_each(|sample| *sample *= gain);
            }
            Ok(())
        })
    }))
}

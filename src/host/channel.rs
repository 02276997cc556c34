//! A host's function in the place of the channel emulator.

use std::collections::BTreeMap;
use std::sync::Arc;

use gcmb_blocks::Complex32;

use crate::link::kit::{Block, BlockType, Input, Output, Port, Progress, Setting, Setup};
use crate::link::messages::{Framed, Samples};
use crate::text::choose;
use crate::{Flowgraph, Result};

/// Given the samples of each transmit antenna, and the number of receive antennas, it gives the samples of each of those.
pub type ChannelFunction = Arc<dyn Fn(&[Vec<Complex32>], usize) -> Result<Vec<Vec<Complex32>>> + Send + Sync>;
type Functions = BTreeMap<String, ChannelFunction>;

const TYPE: BlockType = BlockType::new(
    "hosted_channel",
    "calls a function with each frame's samples",
    &[Port::input::<Samples>("in"), Port::output::<Samples>("out")],
    &[
        Setting::text("function", "", "its name").required(),
        Setting::text("checksum", "", "of the functions' code, so that the results of others are kept apart"),
    ],
    build,
);

/// Replaces the emulator with a block that calls one of these named `functions`. Returns the block's name.
pub fn use_channels(graph: &mut Flowgraph, functions: Functions) -> Result<String> {
    super::replace(graph.share(functions), crate::channel::emulator::TYPE, TYPE)
}

struct HostedChannel {
    input: Input<Samples>,
    output: Output<Samples>,
    function: ChannelFunction,
    rx_antennas: usize,
    last_frame: Vec<Vec<Complex32>>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let functions = setup.shared::<Functions>()?;
    let names: Vec<&str> = functions.keys().map(String::as_str).collect();
    Ok(Box::new(HostedChannel {
        input: setup.input("in")?,
        output: setup.output("out")?,
        function: functions[names[choose("function", setup.settings().text("function")?, &names)?]].clone(),
        rx_antennas: setup.format().rx_antennas(),
        last_frame: Vec::new(),
    }))
}

impl Block for HostedChannel {
    fn work(&mut self) -> Result<Progress> {
        self.output.relay_tagged(&mut self.input, |sent, received, tags| {
            tags.remove::<Framed>();
            self.last_frame.clone_from(&sent.antennas);
            received.antennas = (self.function)(&sent.antennas, self.rx_antennas)?;
            Ok(())
        })
    }

    /// Pushes the last frame's end through the function's delay. That takes payload samples again and not silence, on which
    /// a function that measures its input's power would divide by zero.
    fn finish(&mut self) -> Result<()> {
        let Some(tail) = self.output.buffer().filter(|_| !self.last_frame.is_empty()) else { return Ok(()) };
        for samples in &mut self.last_frame {
            let half = samples.len() / 2;
            samples.copy_within(half.., 0);
        }
        tail.antennas = (self.function)(&self.last_frame, self.rx_antennas)?;
        self.output.send();
        Ok(())
    }
}

//! A detector of our own in the built-in link: zero-forcing, which inverts the channel and so loses the diversity.
//!
//! `cargo run --release --example own_detector`

use gcmb::blocks::Matrices;
use gcmb::blocks::detect::{Decoder, Detector, Observation};
use gcmb::blocks::fec::CodeRate;
use gcmb::graph::{Block, BlockType, Measurement, Port, Setup};
use gcmb::messages::{Decisions, Estimate};
use gcmb::{Flowgraph, Result, RunOptions};

const PORTS: &[Port] = &[Port::input::<Estimate>("in"), Port::output::<Decisions>("out")];
/// The block type, for `Flowgraph::register`.
pub const ZERO_FORCING: BlockType = BlockType::new("zero_forcing", "inverts a 2x2 channel", PORTS, &[], build);

/// How much the inverse amplifies the noise in the latest frame. The summary and the monitor show it.
#[derive(Clone)]
struct NoiseGain(f32);

impl Measurement for NoiseGain {
    fn figures(&self) -> Vec<(&'static str, f64)> {
        vec![("noise_gain_db", 10.0 * f64::from(self.0).log10())]
    }
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Estimate>("in")?, setup.output::<Decisions>("out")?);
    let [mut inverse, mut identity, mut equalised] = [(); 3].map(|()| Matrices::new(setup.format().carriers(), 2, 2));
    identity.set_identity(setup.format().carriers(), 2);
    let (mut slicer, mut noise_gain) = (Decoder::new(Detector::Fast), setup.meter(NoiseGain(1.0)));
    Ok(Box::new(move || {
        output.relay(&mut input, |estimate, decisions| {
            // A message without a header only marks time, and is passed on all the same.
            decisions.header = estimate.header;
            let Some(header) = estimate.header else { return Ok(()) };
            for carrier in 0..inverse.carriers() {
                let [a, b, c, d] = [0, 1, 2, 3].map(|entry| estimate.channel.get(carrier, entry / 2, entry % 2));
                for (entry, value) in [d, -b, -c, a].into_iter().enumerate() {
                    inverse.set(carrier, entry / 2, entry % 2, value / (a * d - b * c));
                }
            }
            Matrices::multiply(&inverse, &estimate.data, &mut equalised);
            noise_gain.update(|gain| gain.0 = 2.0 * inverse.mean_power());
            let noise_variance = estimate.noise_variance * noise_gain.0;
            let seen =
                Observation { channel: &identity, received: &equalised, noise_variance, ratios: &estimate.ratios };
            match header.mode.rate {
                CodeRate::Uncoded => slicer.decode(&header.mode.code, &seen, &mut decisions.bytes),
                _ => slicer.decode_soft(&header.mode.code, &seen, &mut decisions.llrs),
            };
            Ok(())
        })
    }))
}

fn main() -> Result<()> {
    let (mut graph, mut options) = (Flowgraph::built_in("loopback")?, RunOptions::default());
    (options.frames, options.paced) = (Some(2000), false);
    for decoder in ["gcmb_decoder", "zero_forcing"] {
        println!("{decoder}\n{}", graph.register(ZERO_FORCING).set("decoder.type", decoder).run(&options)?);
    }
    Ok(())
}

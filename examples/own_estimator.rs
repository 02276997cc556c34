//! A channel estimator of our own, which closes the loop: least squares on each subcarrier, with no smoothing.
//!
//! `cargo run --release --example own_estimator`

use gcmb::blocks::Matrices;
use gcmb::blocks::beamform::Svd;
use gcmb::blocks::ofdm::Sounding;
use gcmb::graph::{Block, BlockType, CsiReports, Port, Progress, Setup};
use gcmb::measurements::Sounded;
use gcmb::messages::{Csi, Estimate, Spectrum};
use gcmb::{Flowgraph, Result, RunOptions};

const PORTS: &[Port] = &[Port::input::<Spectrum>("in"), Port::output::<Estimate>("out"), Port::output::<Csi>("csi")];
/// The block type, for `Flowgraph::register`.
pub const LEAST_SQUARES: BlockType =
    BlockType::new("least_squares", "estimates each subcarrier alone", PORTS, &[], build);

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Spectrum>("in")?, setup.output::<Estimate>("out")?);
    let (sounding, mut reports) = (Sounding::new(setup.format()), CsiReports::new(setup, "csi")?);
    let (mut channel, mut svd) = (Matrices::default(), Svd::default());
    // The summary's SNR and the monitor's singular values come from this.
    let mut sounded = setup.meter(Sounded::default());
    Ok(Box::new(move || {
        if !reports.is_ready() {
            return Ok(Progress::Idle);
        }
        output.relay_tagged(&mut input, |spectrum, estimate, tags| {
            estimate.header = None;
            let Some(frame) = spectrum.frame() else {
                // The transmitter waits to hear that this frame time has passed.
                reports.send(tags, None);
                return Ok(());
            };
            let error = sounding.least_squares(frame, &mut channel);
            svd.decompose(&channel);
            // The payload came through the precoder of an earlier report, which its header names.
            if let Some(precoder) = reports.precoder_of(&frame.header, tags) {
                estimate.header = Some(frame.header);
                Matrices::multiply(&channel, precoder.v(), &mut estimate.channel);
                estimate.data.copy_from(&frame.data);
                estimate.noise_variance = frame.noise_variance * (1.0 + error * channel.columns() as f32);
                precoder.ratios().clone_into(&mut estimate.ratios);
                estimate.describe_channel(frame, &channel, &svd);
            }
            reports.send(tags, Some((frame, &svd)));
            sounded.update(|sounded| sounded.note(frame, &channel, &svd));
            Ok(())
        })
    }))
}

fn main() -> Result<()> {
    let (mut graph, mut options) = (Flowgraph::built_in("loopback")?, RunOptions::default());
    (options.frames, options.paced) = (Some(2000), false);
    for estimator in ["channel_estimator", "least_squares"] {
        println!("{estimator}\n{}", graph.register(LEAST_SQUARES).set("estimator.type", estimator).run(&options)?);
    }
    Ok(())
}

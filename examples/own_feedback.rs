//! Feedback of our own: the receiver names the better of two antennas on each subcarrier, and the transmitter gives that one the
//! first stream. One bit a subcarrier is about as little as feedback can be.
//!
//! `cargo run --release --example own_feedback`

use gcmb::blocks::Matrices;
use gcmb::blocks::beamform::Precoder;
use gcmb::graph::{ChannelState, FeedbackCodec, Report};
use gcmb::{Flowgraph, Result, RunOptions};

/// The codec, for `Flowgraph::set_feedback`.
#[derive(Clone)]
pub struct AntennaSelection;

impl FeedbackCodec for AntennaSelection {
    fn report(&mut self, ChannelState { h, .. }: &ChannelState, report: &mut Report) -> Result<bool> {
        report.bytes.resize(h.carriers() / 8, 0);
        for carrier in 0..h.carriers() {
            let power = |tx: usize| (0..h.rows()).map(|rx| h.get(carrier, rx, tx).norm_sqr()).sum::<f32>();
            report.bytes[carrier / 8] |= u8::from(power(1) > power(0)) << (carrier % 8);
        }
        Ok(true)
    }

    fn precoder(&mut self, report: &Report, _time_s: f64, precoder: &mut Precoder) -> Result<()> {
        let better = |carrier: usize| usize::from(report.bytes[carrier / 8] >> (carrier % 8) & 1);
        let entry = |carrier: usize, tx: usize, stream: usize| f32::from(tx == better(carrier) ^ stream).into();
        Ok(precoder.set(&Matrices::from_fn(precoder.v().carriers(), 2, 2, entry))?)
    }
}

fn main() -> Result<()> {
    let (mut graph, mut options) = (Flowgraph::built_in("loopback")?, RunOptions::default());
    (options.frames, options.paced) = (Some(2000), false);
    graph.set("link.scheme", "one-beam").set("channel.snr_db", 14).set("channel.doppler_hz", 20);
    println!("built in\n{}", graph.run(&options)?);
    println!("antenna selection\n{}", graph.set_feedback("antenna selection", AntennaSelection).run(&options)?);
    Ok(())
}

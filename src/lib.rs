//! A real-time radio link for Golden Coded Multiple Beamforming, as a flowgraph of blocks.
//!
//! A [`Flowgraph`] is read from TOML or built in Rust, and run on a channel emulator or on SoapySDR radios. [`graph`],
//! [`messages`] and [`measurements`] have what a block of your own needs, and [`blocks`] has the signal processing,
//! which works without any of this.
//!
//! ```
//! use gcmb::graph::{BlockType, Port, Progress};
//! use gcmb::messages::Samples;
//! use gcmb::{Flowgraph, RunOptions};
//!
//! const TAP: BlockType = BlockType::new("tap", "prints the size of each chunk", &[Port::input::<Samples>("in")], &[], |setup| {
//!     let mut input = setup.input::<Samples>("in")?;
//!     Ok(Box::new(move || {
//!         let Some(samples) = input.take() else { return Ok(Progress::Idle) };
//!         println!("{} samples", samples.len());
//!         Ok(Progress::Worked)
//!     }))
//! });
//!
//! let mut graph = Flowgraph::built_in("loopback")?;
//! graph.register(TAP).add("tap", "tap").connect("channel -> tap");
//! let mut options = RunOptions::default();
//! options.frames = Some(10);
//! println!("{}", graph.run(&options)?);
//! # Ok::<(), gcmb::Error>(())
//! ```

#[macro_use]
mod released;

mod abort;
mod bytes;
mod channel;
mod cli;
mod clock;
mod codes;
mod console;
mod data;
mod error;
mod export;
mod feedback;
mod files;
mod flowgraph;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
pub mod graph;
#[doc(hidden)]
pub mod host;
mod link;
mod monitor;
mod pipe;
mod radio;
mod receiver;
mod recording;
mod results;
mod runtime;
mod scan;
mod settings;
mod simulator;
mod socket;
mod spectrum;
mod stats;
mod summary;
mod sweep;
mod text;
mod trace;
mod transmitter;
mod transport;
mod version;

pub use cli::main;
pub use error::{Error, Result};
pub use flowgraph::{Flowgraph, Running};
pub use gcmb_blocks as blocks;
pub use link::{RunOptions, measurements, messages};
pub use summary::{BlockLoad, Board, Impairments, Outage, Prediction, Spur, Summary};

/// Seeded, so that a property test repeats.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}

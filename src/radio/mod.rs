//! SoapySDR radios. All that this code knows of drivers comes from their source, and none from hardware. What is particular to one
//! stands in `drivers.rs`.
//!
//! Drivers accept settings and ignore them, or undo them when the stream is set up or started: a bladeRF then unmutes near full
//! power. So every gain is turned down first, and no signal is written until the transmit gain reads back right. Samples may be dropped
//! without notice, so no phase or timing is kept across a gap. Without a driver's name every module would search, some on the network,
//! so such arguments are refused.

mod hub;
mod settings;
mod status;
pub mod types;

cfg_select! {
    feature = "soapy" => {
        mod agc;
        mod band;
        mod boards;
        mod device;
        mod drivers;
        mod gains;
        mod kept;
        mod lead;
        mod opening;
        mod permission;
        mod probe;
        mod reader;
        mod sink;
        mod source;
        mod stamps;
        mod tuner;
        mod writer;
        pub use kept::{close_kept, keep_open};
        pub use probe::probe;
        pub(crate) use sink::build_sink;
        pub(crate) use source::build_source;
    }
    _ => {
        mod absent;
        pub(crate) use absent::{build as build_sink, build as build_source};
        pub use absent::{close_kept, keep_open, probe};
    }
}

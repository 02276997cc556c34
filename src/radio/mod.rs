//! SoapySDR radios. `docs/drivers.md` lists the driver behaviour that this code allows for.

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

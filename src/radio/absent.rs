//! What stands in for the radios in a build without the `soapy` feature.

use super::settings::RadioSettings;
use crate::link::kit::{Block, Progress, Setup};
use crate::{Error, Result};

fn missing() -> Error {
    Error::input(
        "this gcmb was built without radio support. Install SoapySDR and your radio's module, then build with the soapy feature:\n  \
         sudo apt-get install --no-install-recommends pkg-config libsoapysdr-dev soapysdr0.8-module-hackrf   # or soapysdr0.8-module-uhd\n  \
         cargo install --locked --path . --features soapy",
    )
}

struct Absent;

impl Block for Absent {
    fn start(&mut self) -> Result<()> {
        Err(missing())
    }

    fn work(&mut self) -> Result<Progress> {
        Err(missing())
    }
}

/// Lets `gcmb check` go through a radio flowgraph.
pub fn build(_: &Setup, _: RadioSettings) -> Result<Box<dyn Block>> {
    Ok(Box::new(Absent))
}

pub fn probe(_: &str) -> Result<String> {
    Err(missing())
}

pub fn keep_open() {}

pub fn close_kept() -> Result<()> {
    Ok(())
}

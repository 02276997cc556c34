//! What exists only for earlier releases: public names that have been replaced, which keep working and which the documentation
//! leaves out, and the CSI reports of their recordings.

#![allow(deprecated)]

#[macro_use]
mod fields;
mod derived;

pub use derived::Deriver;
use gcmb_blocks::beamform::{ReportFormat, Svd};
use gcmb_blocks::ofdm::Frame;

use crate::Result;
use crate::link::{BlockType, Link};
#[doc(hidden)]
#[deprecated = "the player and CsiReports see to a recording's reports"]
pub use crate::link::{PastReports, ReportLog, StoredReports};
use crate::settings::Settings;

#[doc(hidden)]
#[deprecated = "use CsiReports"]
#[derive(Clone, Copy, Debug)]
pub struct Reporter(ReportFormat);

impl Reporter {
    pub fn new(format: ReportFormat) -> Self {
        Self(format)
    }

    pub fn write(&mut self, Frame { header, noise_variance, .. }: &Frame, svd: &Svd, report: &mut Vec<u8>) -> bool {
        self.0 = if header.mode.code.is_adaptive() { self.0.with_ratios() } else { self.0 };
        let write = || self.0.write(svd, *noise_variance, header.run_id, header.sequence, report);
        header.mode.code.scheme().is_beamformed().then(write).is_some()
    }
}

impl BlockType {
    #[doc(hidden)]
    #[deprecated = "use declaring"]
    #[must_use]
    pub const fn settling(self, settle: fn(&Settings, u64, &mut Link) -> Result<()>) -> Self {
        Self { settle: Some(settle), ..self }
    }
}

/// Lets a block type that is [`settling`](BlockType::settling) change the link.
pub(crate) fn settle(kind: &BlockType, settings: &Settings, seed: u64, link: &mut Link) -> Result<()> {
    let Some(settle) = kind.settle else { return Ok(()) };
    link.copy_wiring_to_released_fields();
    settle(settings, seed, link).map(|()| link.copy_released_fields_to_wiring())
}

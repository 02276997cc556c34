//! What exists only for earlier releases: public names that have been replaced, which keep working and which the documentation
//! leaves out, and the CSI reports of their recordings.

#![allow(deprecated)]

#[macro_use]
mod fields;
mod derived;
mod reporter;

pub use derived::Deriver;
// Hidden here and not on the type, whose auto traits scripts/check-api could then not see.
#[doc(hidden)]
pub use reporter::Reporter;

use crate::Result;
use crate::link::{BlockType, Link};
#[doc(hidden)]
#[deprecated = "the player and CsiReports see to a recording's reports"]
pub use crate::link::{PastReports, ReportLog, StoredReports};
use crate::settings::Settings;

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

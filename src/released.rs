//! Names that a release made public and that users do not need, or that have been replaced. They keep working, and the
//! documentation leaves them out.

#![allow(deprecated)]

use crate::Result;
#[doc(hidden)]
#[deprecated = "use CsiReports"]
pub use crate::feedback::Reporter;
use crate::link::{BlockType, Link, OtherDirection, Wiring};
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

/// Declares the two copies between the wiring and the fields in which [`Link`] used to hold it.
macro_rules! flat_fields {
    ($($field:ident),+) => {
        /// Shows the wiring in those fields.
        pub(crate) fn show_wiring(link: &mut Link) {
            let Wiring { $($field,)+ carries_feedback_of, .. } = link.wiring.clone();
            ($(link.$field,)+ link.carries_feedback) = ($($field,)+ carries_feedback_of.is_some());
        }

        fn adopt_wiring(link: &mut Link) {
            let Link { $($field,)+ carries_feedback, auto_rate, .. } = link.clone();
            let other = link.wiring.carries_feedback_of.unwrap_or(OtherDirection { auto_rate, refresh_frames: link.refresh_frames() });
            link.wiring = Wiring { $($field,)+ carries_feedback_of: carries_feedback.then_some(other), ..link.wiring };
        }
    };
}
flat_fields!(
    pace,
    own_run_id,
    schedule,
    past_reports,
    is_emulated,
    full_scale,
    is_delivery_judged,
    is_fed_back_on_air,
    neighbour_run_id
);

/// Lets a block type that is [`settling`](BlockType::settling) change the link.
pub(crate) fn settle(kind: &BlockType, settings: &Settings, seed: u64, link: &mut Link) -> Result<()> {
    let Some(settle) = kind.settle else { return Ok(()) };
    show_wiring(link);
    settle(settings, seed, link).map(|()| adopt_wiring(link))
}

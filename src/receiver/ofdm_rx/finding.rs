//! What the stages pass on.

use crossbeam_utils::atomic::AtomicCell;
use gcmb_blocks::ofdm::{Frame, Located, Next};

use crate::link::kit::Message;
use crate::link::measurements::Heard;

/// A message is read-only, so a stage takes the finding out, changes it, and puts it back.
#[derive(Default)]
pub struct Baton(AtomicCell<Option<Box<Finding>>>);

impl Baton {
    pub fn change(&self, change: impl FnOnce(&mut Box<Finding>)) {
        let mut finding = self.0.take().unwrap_or_default();
        change(&mut finding);
        self.0.store(Some(finding));
    }
}

impl Message for Baton {
    const NAME: &'static str = "finding";
}

#[derive(Default)]
pub struct Finding {
    /// Which of the next two holds a frame; `None` if this only marks time.
    pub filled: Option<Next>,
    pub frame: Frame,
    pub located: Located,
    /// What the search had heard by then, apart from its frames.
    pub heard: Heard,
    /// Whether a radio has dropped samples since the last finding.
    pub follows_gap: bool,
}

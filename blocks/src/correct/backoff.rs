//! Spacing out a costly search that keeps finding nothing.

/// The longest pause, in frames or idle stretches.
const LONGEST_PAUSE: u32 = 32;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Backoff {
    pause: u32,
    remaining: u32,
}

impl Backoff {
    pub fn is_over(&self) -> bool {
        self.remaining == 0
    }

    /// Whether the last search found nothing.
    pub fn has_failed(&self) -> bool {
        self.pause > 0
    }

    pub fn pass_time(&mut self) {
        self.remaining = self.remaining.saturating_sub(1);
    }

    pub fn wait_at_least(&mut self, time: u32) {
        self.remaining = self.remaining.max(time);
    }

    /// Takes the result of a search. Each failure doubles the pause.
    pub fn note(&mut self, has_found: bool) {
        self.pause = if has_found { 0 } else { (2 * self.pause).clamp(1, LONGEST_PAUSE) };
        self.remaining = self.pause;
    }
}

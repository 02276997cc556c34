//! How far ahead of a radio's clock its samples are written.
//!
//! A long lead outlasts the computer's stalls, but ages the feedback and delays a station's packets.

const SHORTEST_NS: i64 = 10_000_000;
const LONGEST_NS: i64 = 50_000_000;
/// So much signal without an underflow takes back one step of growth, at first.
const CALM_NS: i64 = 5_000_000_000;

pub struct Lead {
    ns: i64,
    shortest_ns: i64,
    longest_ns: i64,
    /// The signal since the last change or underflow, and how much of it allows a shorter lead.
    calm_ns: i64,
    needed_calm_ns: i64,
    has_shrunk: bool,
}

impl Lead {
    /// One that the user has `fixed` never changes.
    pub fn new(fixed_ns: Option<i64>) -> Self {
        let (shortest_ns, longest_ns) = fixed_ns.map_or((SHORTEST_NS, LONGEST_NS), |ns| (ns, ns));
        Self { ns: shortest_ns, shortest_ns, longest_ns, calm_ns: 0, needed_calm_ns: CALM_NS, has_shrunk: false }
    }

    pub fn ns(&self) -> i64 {
        self.ns
    }

    pub fn note_underflow(&mut self) {
        // Shrinking was a mistake and lost frames, so the next try waits longer.
        if std::mem::take(&mut self.has_shrunk) {
            self.needed_calm_ns = self.needed_calm_ns.saturating_mul(2);
        }
        (self.ns, self.calm_ns) = ((self.ns * 3 / 2).min(self.longest_ns), 0);
    }

    pub fn note_signal(&mut self, duration_ns: i64) {
        self.calm_ns = self.calm_ns.saturating_add(duration_ns);
        if self.calm_ns >= self.needed_calm_ns && self.ns > self.shortest_ns {
            (self.ns, self.calm_ns, self.has_shrunk) = ((self.ns * 2 / 3).max(self.shortest_ns), 0, true);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: i64 = 1_000_000;

    /// Sends `seconds` of signal on a computer that stalls for 30 ms at the start of every `period_s`. Returns the underflows.
    fn send(lead: &mut Lead, seconds: i64, period_s: Option<i64>) -> usize {
        let underflows = (0..seconds).filter(|second| {
            let is_late = period_s.is_some_and(|period_s| second % period_s == 0) && lead.ns() < 30 * MS;
            if is_late {
                lead.note_underflow();
            }
            lead.note_signal(1000 * MS);
            is_late
        });
        underflows.count()
    }

    #[test]
    fn it_returns_to_the_shortest_once_the_stalls_end() {
        let mut lead = Lead::new(None);
        (0..9).for_each(|_| lead.note_underflow());
        send(&mut lead, 4, None);
        assert_eq!(lead.ns(), 50 * MS);
        send(&mut lead, 16, None);
        assert_eq!(lead.ns(), 10 * MS);
        send(&mut lead, 100, None);
        assert_eq!(lead.ns(), 10 * MS);
    }

    #[test]
    fn stalls_that_go_on_cost_ever_fewer_frames() {
        // Three steps pass 30 ms. After that each try costs one underflow, and n tries wait for 5 (2ⁿ − 1) s of calm.
        let expected = |seconds: i64| 3 + (seconds / 5 + 1).ilog2() as usize;
        for period_s in [1, 7, 60, 600] {
            for seconds in [86_400_i64, 4 * 86_400] {
                let underflows = send(&mut Lead::new(None), seconds, Some(period_s));
                // Each underflow also waits up to a period for its stall.
                let fewest = expected(seconds - period_s * expected(seconds) as i64);
                assert!((fewest..=expected(seconds)).contains(&underflows), "{underflows} at {period_s} s");
            }
        }
    }

    #[test]
    fn the_users_lead_holds() {
        for ns in [2 * MS, 200 * MS] {
            let mut lead = Lead::new(Some(ns));
            lead.note_underflow();
            assert_eq!(lead.ns(), ns);
            send(&mut lead, 100, None);
            assert_eq!(lead.ns(), ns);
        }
    }
}

//! Finding dropped samples from the times of reads.
//!
//! Some drivers give no times, some garbage, and some the computer's own, which jitter. A real gap is a step, well beyond
//! the jitter, that the next read keeps.

/// Less than any packet that a radio drops.
const LEAST_GAP: f64 = 32.0;
/// Reads whose times are learnt from before any is believed.
const LEARNING_READS: u32 = 8;

/// What the time of a read says.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Verdict {
    /// Samples are missing before this read, if the next bears that out.
    pub is_suspect: bool,
    /// Samples missing before the last read, which was suspect.
    pub gap_before_last: u64,
    /// The last read's time was wrong.
    pub was_wild: bool,
}

#[derive(Debug, Default)]
pub struct Stamps {
    /// The last read's time, and its samples.
    last: Option<(i64, usize)>,
    /// The last read's step in samples, if it was suspect.
    step: Option<f64>,
    /// The largest recent step that was no gap.
    jitter: f64,
    reads: u32,
}

impl Stamps {
    /// Takes a read of `count` samples at `time_ns`. No more than `longest_gap` samples can have been lost.
    pub fn judge(&mut self, time_ns: i64, count: usize, sample_rate: f64, longest_gap: f64) -> Verdict {
        let Some((last_ns, last_count)) = self.last.replace((time_ns, count)) else { return Verdict::default() };
        let step = time_ns.saturating_sub(last_ns) as f64 * sample_rate / 1e9 - last_count as f64;
        let (mut verdict, slack) = (Verdict::default(), 2.0 + 2.0 * self.jitter);
        match self.step.take() {
            // Gaps may follow each other closely, but time never runs backwards.
            Some(gap) if step >= -slack && gap <= longest_gap => verdict.gap_before_last = gap.round() as u64,
            Some(gap) if gap > longest_gap || (gap + step).abs() <= slack => return Verdict { was_wild: true, ..verdict },
            Some(gap) => self.jitter = gap,
            None => {}
        }
        self.reads = self.reads.saturating_add(1);
        if self.reads > LEARNING_READS && step > LEAST_GAP.max(4.0 * self.jitter) {
            (self.step, verdict.is_suspect) = (Some(step), true);
        } else if step.abs() <= longest_gap || self.reads <= LEARNING_READS {
            self.jitter = (0.99 * self.jitter).max(step.abs().min(longest_gap));
        }
        verdict
    }
}

#[cfg(test)]
mod tests {
    use gcmb_blocks::Random;

    use super::*;

    /// The gaps that are found, by read, if each read's time is this many samples off the line.
    fn gaps(mut error: impl FnMut(usize) -> f64) -> Vec<(usize, u64)> {
        let mut stamps = Stamps::default();
        let mut judge = |read: usize| stamps.judge((1e3 * (read as f64 * 1000.0 + error(read))) as i64, 1000, 1e6, 2e6);
        (0..5000).map(|read: usize| (read.wrapping_sub(1), judge(read).gap_before_last)).filter(|gap| gap.1 > 0).collect()
    }

    #[test]
    fn steps_that_stay_are_gaps() {
        let lost = |read: usize| [(100, 510), (101, 7001), (900, 40)].iter().filter(|gap| read >= gap.0).map(|gap| f64::from(gap.1)).sum();
        assert_eq!(gaps(lost), [(100, 510), (101, 7001), (900, 40)]);
    }

    #[test]
    fn wild_times_are_not() {
        for wild in [3.6e9, -3.6e9, 5e3, -5e3] {
            assert_eq!(gaps(|read| if read % 100 == 99 { wild } else { 0.0 }), [], "{wild}");
        }
        assert_eq!(gaps(|read| if (100..103).contains(&read) || read > 900 { 3.6e9 } else { 0.0 }), []);
        assert_eq!(gaps(|read| -1000.0 * read as f64), []);
    }

    #[test]
    fn jitter_is_no_gap_and_hides_no_large_one() {
        let mut random = Random::new(1);
        for size in [3.0, 100.0, 3000.0, 1e12] {
            assert_eq!(gaps(|_| size * random.uniform()), [], "{size}");
        }
        let found = gaps(|read| 100.0 * random.uniform() + if read >= 3000 { 5000.0 } else { 0.0 });
        assert!(matches!(found[..], [(3000, 4900..=5100)]), "{found:?}");
    }
}

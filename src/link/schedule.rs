//! Which frames of a run count, and which modes are interleaved in them.

use gcmb_blocks::rate::Mcs;

/// A link's frames, in *draws* of the channel if its emulator makes any. A draw starts with frames that only close the
/// loop, and goes on with *rounds* of one counted frame for each mode.
///
/// A frame's *index* counts all frames from the first, and its *rank* only the counted ones.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Schedule {
    /// The first frame's sequence number.
    pub first_sequence: u32,
    /// The modes that are interleaved; empty if there is only the link's.
    pub turns: Vec<Mcs>,
    /// The uncounted frames and the rounds of each draw.
    pub draws: Option<(u64, u64)>,
}

impl Schedule {
    /// The frames of a round.
    pub fn round(&self) -> u64 {
        self.turns.len().max(1) as u64
    }

    /// The frames of a draw in all.
    pub fn period(&self) -> Option<u64> {
        self.draws.map(|(uncounted, rounds)| uncounted + rounds * self.round())
    }

    /// The index of the frame with this number.
    pub fn index(&self, sequence: u32) -> u64 {
        sequence.wrapping_sub(self.first_sequence).into()
    }

    /// The draw that a frame belongs to.
    pub fn draw(&self, index: u64) -> u64 {
        self.period().map_or(0, |period| index / period)
    }

    /// How many counted frames come before one.
    pub fn rank(&self, index: u64) -> u64 {
        let Some(((uncounted, _), period)) = self.draws.zip(self.period()) else { return index };
        index / period * (period - uncounted) + (index % period).saturating_sub(uncounted)
    }

    /// Whether the frame with this number counts.
    pub fn counts(&self, sequence: u32) -> bool {
        self.rank(self.index(sequence) + 1) > self.rank(self.index(sequence))
    }

    /// The place among them of a counted frame's mode. Each round starts one further on, so that no mode always follows another.
    pub fn turn(&self, rank: u64) -> usize {
        ((rank + rank / self.round()) % self.round()) as usize
    }
}

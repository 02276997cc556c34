//! The antennas of a link.

use std::fmt;

/// Nt transmit and Nr receive antennas, written Nt×Nr. H then has Nr rows and Nt columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Array {
    /// Nt.
    pub tx: usize,
    /// Nr.
    pub rx: usize,
}

impl Array {
    /// The most antennas on a side where there is no modem. A link has at most [`MAX_PORTS`](crate::MAX_PORTS).
    pub const MAX_SIMULATED: usize = 64;

    /// The array with the same number of antennas on each side.
    pub const fn square(antennas: usize) -> Self {
        Self { tx: antennas, rx: antennas }
    }

    /// The entries of H.
    pub const fn paths(self) -> usize {
        self.tx * self.rx
    }
}

impl fmt::Display for Array {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}x{}", self.tx, self.rx)
    }
}

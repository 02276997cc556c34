//! The codes and their rates.

named_enum! {
    /// The code and its rate. The plain rates are the convolutional code's.
    pub enum CodeRate {
        /// No code.
        #[default]
        Uncoded = "none",
        /// 1/2.
        Half = "1/2",
        /// 2/3.
        TwoThirds = "2/3",
        /// 3/4.
        ThreeQuarters = "3/4",
        /// 5/6.
        FiveSixths = "5/6",
        /// LDPC at 1/2.
        LdpcHalf = "ldpc-1/2",
        /// LDPC at 2/3.
        LdpcTwoThirds = "ldpc-2/3",
        /// LDPC at 3/4.
        LdpcThreeQuarters = "ldpc-3/4",
        /// LDPC at 5/6.
        LdpcFiveSixths = "ldpc-5/6",
    }
}

impl CodeRate {
    /// Information bits, and the coded bits that they become.
    pub fn ratio(self) -> (usize, usize) {
        [(1, 1), (1, 2), (2, 3), (3, 4), (5, 6), (1, 2), (2, 3), (3, 4), (5, 6)][self as usize]
    }

    /// Whether the code is an LDPC one.
    pub fn is_ldpc(self) -> bool {
        self >= Self::LdpcHalf
    }

    /// Which bits of one period of the rate-1/2 output are sent: the patterns of IEEE 802.11.
    pub(super) fn kept(self) -> &'static [usize] {
        let patterns: [&[usize]; 5] = [&[0], &[0, 1], &[0, 1, 2], &[0, 1, 2, 5], &[0, 1, 2, 5, 6, 9]];
        patterns[self as usize]
    }
}

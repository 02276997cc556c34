//! Faults that show in the shape of the channel.

use gcmb_blocks::ofdm::Layout;

use super::Span;
use super::finding::Finding;

/// Both edges of the band must be this far below its middle. A fade seldom takes both, and then not evenly.
const FILTERED_DB: f64 = 15.0;
/// The second beam of Rayleigh fading is 8 dB below the first on average. This far below, there is hardly one.
const RANK_ONE_DB: f64 = 20.0;

impl Span<'_> {
    pub(super) fn narrow_filter(&self) -> Option<Finding> {
        let (now, before) = (self.now.sounded.band_snrs, self.before.sounded.band_snrs);
        let levels: [f64; _] = std::array::from_fn::<_, 8, _>(|point| 10.0 * (now[point] - before[point]).log10());
        let [lower, upper] = [[3, 2, 1, 0], [4, 5, 6, 7]].map(|outwards| outwards.map(|point| levels[point]));
        // From the middle outwards. What is down in the noise need not fall any further.
        let falls = |side: [f64; 4]| side.windows(2).all(|pair| pair[1] < (pair[0] + 3.0).max(side[0] - FILTERED_DB));
        let fall = |side: [f64; 4]| falls(side).then_some(side[0] - side[3]);
        let fall_db = fall(lower)?.min(fall(upper)?);
        (fall_db > FILTERED_DB).then_some(Finding::NarrowFilter { fall_db })
    }

    pub(super) fn rank_one(&self) -> Option<Finding> {
        let (below_db, format) = (self.now.sounded.beam_gap_db_since(&self.before.sounded)?, &self.link.format);
        let needs_two =
            format.layout() == Layout::Spatial && self.now.mode.code.streams() > 1 && format.rx_antennas() > 1;
        (needs_two && below_db > RANK_ONE_DB).then_some(Finding::RankOne { below_db })
    }
}

//! The mode of a link whose user may change it while it runs.

use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;
use gcmb_blocks::rate::Mcs;

use crate::link::kit::{Knob, Link, Setup};
use crate::link::measurements::Compared;

/// The knobs that hold the places of the scheme, the constellation and the code rate among all.
pub const MODE_KNOBS: [&str; 3] = ["scheme", "constellation", "fec"];

/// The mode at these `places`, if a `link` can send it.
pub fn mode_at(places: [f64; 3], link: &Link) -> Option<Mcs> {
    let (&scheme, &constellation) =
        Scheme::ALL.get(places[0] as usize).zip(Constellation::WITH_PAIRS.get(places[1] as usize))?;
    let code = Code::new(scheme, link.mode.code.size(), constellation).ok()?.with_dispersion(link.format.dispersion());
    let is_known = !scheme.is_custom() || code.own_dispersion().is_some();
    let fits = scheme == link.mode.code.scheme()
        || (is_known
            && code.check_array(link.format.ports()).is_ok()
            && link.format.data_symbols().is_multiple_of(code.uses()));
    CodeRate::ALL.get(places[2] as usize).filter(|_| fits).map(|&rate| Mcs { code, rate })
}

pub struct Controls {
    places: [Knob; 3],
    comparison: Knob,
}

impl Controls {
    pub fn new(setup: &Setup) -> Self {
        let Mcs { code, rate } = setup.link().mode;
        let places = [code.scheme() as u8, code.constellation() as u8, rate as u8];
        let places = std::array::from_fn(|k| setup.knob(MODE_KNOBS[k], places[k].into()));
        Self { places, comparison: setup.knob(Compared::KNOB, 0.0) }
    }

    /// For the frame with this `index`.
    pub fn mode(&self, index: u64, link: &Link) -> Mcs {
        let chosen = mode_at(self.places.each_ref().map(Knob::get), link).unwrap_or(link.mode);
        let rivals =
            (self.comparison.get() != 0.0).then(|| Compared::codes(&chosen.code, link.format.ports())).flatten();
        rivals.map_or(chosen, |codes| Mcs { code: codes[Compared::turn(index)], ..chosen })
    }
}

//! A part of a payload, for measurements that need decisions but not all of them.

use std::ops::Range;

use crate::detect::Observation;
use crate::frame::Format;
use crate::{LANES, Matrices};

#[derive(Clone, Debug)]
pub(super) struct Excerpt {
    carriers: usize,
    channel: Matrices,
    received: Matrices,
    ratios: Vec<u8>,
}

impl Excerpt {
    /// With room for a number of `symbols` of this `format`.
    pub fn new(format: &Format, symbols: usize) -> Self {
        let carriers = format.carriers();
        let [channel, received] = [(); 2].map(|()| Matrices::with_room(carriers, format.rx_ports(), symbols));
        Self { carriers, channel, received, ratios: Vec::with_capacity(carriers * symbols) }
    }

    /// Some `stretches` of a `whole` payload, each of a number of `symbols`. It may have one channel, or one for each stretch.
    pub fn of<'a>(&'a mut self, whole: &Observation<'a>, symbols: usize, stretches: Range<usize>) -> Observation<'a> {
        let period = whole.channel.carriers() / self.carriers;
        if period == 1 {
            self.received.columns_of(whole.received, stretches.start * symbols..stretches.end * symbols);
            return Observation { received: &self.received, ..*whole };
        }
        self.channel.groups_of(whole.channel, period, stretches.clone());
        self.received.groups_of(whole.received, period, stretches.clone());
        self.ratios.clear();
        whole.ratios.chunks_exact(period * LANES).for_each(|run| self.ratios.extend(&run[..stretches.len() * LANES]));
        Observation { channel: &self.channel, received: &self.received, ratios: &self.ratios, ..*whole }
    }
}

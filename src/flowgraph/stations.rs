//! Stations: a link's receiver, and the transmitter of another link that carries its feedback back.

use super::block::Planned;
use super::edges::Wire;
use crate::Result;
use crate::error::refuse;
use crate::feedback::courier;
use crate::link::{Link, OtherDirection, Reverse};
use crate::runtime::Stop;
use crate::text::si;

/// The least distance between a station's carriers, in sample rates. A filter as wide as the rate needs room to fall off.
const LEAST_SPACING: f64 = 1.25;

/// The places of its two links.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Station {
    pub hears: usize,
    pub sends: usize,
}

pub(super) fn find(blocks: &[Planned], wires: &[Wire]) -> Result<Vec<Station>> {
    let mut stations = Vec::<Station>::new();
    for Wire { from, to, label, origin } in wires.iter().filter(|wire| courier::PORTS.contains(&wire.to.1.name)) {
        let station = Station { hears: blocks[from.0].link, sends: blocks[to.0].link };
        let is_shared = |other: &Station| (other.hears == station.hears) != (other.sends == station.sends);
        if station.hears == station.sends || stations.iter().any(is_shared) {
            refuse!(
                "{origin}: the edge {label} must join one link's receiver to one other link's source, as in `gcmb show duplex`"
            );
        }
        stations.extend(Some(station).filter(|station| !stations.contains(station)));
    }
    Ok(stations)
}

impl Station {
    /// Before the blocks declare themselves.
    pub fn mark(self, links: &mut [Link]) -> Result<()> {
        let [hears, sends] = [self.hears, self.sends].map(|link| &links[link]);
        let shape = |Link { format, sample_rate, tables: [(_, link), _], .. }: &Link| {
            // Unlike arrays have heads of unlike lengths, and so may round the same frame differently.
            let is_alike = hears.format.ports() == sends.format.ports();
            let length = if is_alike { Some(format.frame_samples()) } else { link.count("frame_symbols").ok() };
            (format.streams(), format.layout(), format.fft_size(), format.cyclic_prefix(), length, *sample_rate)
        };
        let reverse = Reverse { format: sends.format, report_format: sends.report_format };
        if shape(hears) != shape(sends) {
            refuse!(
                "the links {:?} and {:?} meet in a station, so they need the same antennas, layout, fft_size, \
                 cyclic_prefix, frame_symbols and sample_rate",
                hears.name,
                sends.name
            );
        }
        links[self.sends].wiring.carries_feedback_of =
            Some(OtherDirection { auto_rate: hears.auto_rate, refresh_frames: hears.refresh_frames() });
        (links[self.hears].wiring.is_fed_back_on_air, links[self.hears].wiring.reverse) = (true, Some(reverse));
        Ok(())
    }

    /// After they have. Both links then end together.
    pub fn settle(self, links: &mut [Link], stops: &mut [Stop]) -> Result<()> {
        let [hears, sends] = [self.hears, self.sends].map(|link| &links[link]);
        if hears.wiring.schedule.draws.is_some() {
            refuse!("an emulator's draw_frames is for one-way links: here the feedback needs a channel that lasts");
        }
        let least_hz = LEAST_SPACING * hears.sample_rate;
        if let (Some(sent_hz), Some(heard_hz)) = (sends.wiring.transmit_hz, hears.wiring.receive_hz)
            && (sent_hz - heard_hz).abs() < least_hz
        {
            refuse!(
                "a station sends and listens at once, so at {} its two frequencies must be at least {} apart, unlike \
                 {} MHz and {} MHz: set tx.frequency_hz and rx.frequency_hz, the other way round at the other station",
                si(hears.sample_rate, "S/s"),
                si(least_hz, "Hz"),
                sent_hz / 1e6,
                heard_hz / 1e6
            );
        }
        // With equal ids the station would pass over the other one's frames as its own.
        let own = sends.wiring.own_run_id.map(|own| own ^ u16::from(Some(own) == hears.wiring.own_run_id));
        (links[self.sends].wiring.own_run_id, links[self.hears].wiring.neighbour_run_id) = (own, own);
        stops[self.sends] = stops[self.hears].clone();
        Ok(())
    }
}

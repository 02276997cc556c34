//! The boards of an array, one by one.

use std::fmt::{self, Display};

use serde::Serialize;

use super::Reading;
use crate::link::Link;

/// One antenna of a link with `link.alignment=on`, and its board.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Board {
    /// `tx` or `rx`.
    pub end: &'static str,
    /// The antenna's number at that end.
    pub antenna: usize,
    /// The samples by which it is later than the earliest one of its end. `None` while it is not aligned.
    pub delay_samples: Option<f64>,
    /// How much faster a receiver's clock runs than the transmitters' shared one.
    pub clock_offset_ppm: Option<f64>,
    /// The carrier offset that is removed from a receiver's stream.
    pub carrier_offset_hz: Option<f64>,
    /// A receiver's mean input level, or the part of the receivers' mean level that comes from a transmitter.
    pub level_dbfs: Option<f64>,
    /// The times that a receiver's frames had jumped and were found again, or that a transmitter was found late.
    pub realignments: u64,
    /// Its board's overflows, or for a transmitter its underflows, if its driver tells.
    pub losses: Option<u64>,
}

impl Board {
    /// The transmitters and then the receivers, with their levels between two readings.
    pub(crate) fn all(link: &Link, before: &Reading, now: &Reading) -> Vec<Self> {
        let dbfs = |power: f64| Some(10.0 * power.log10()).filter(|db| db.is_finite());
        let losses = |is_transmitter: bool, antenna: usize, antennas: usize| {
            let radios: Vec<_> = now.radios.iter().filter(|radio| radio.is_transmitter == is_transmitter).collect();
            radios
                .get(antenna * radios.len() / antennas)
                .filter(|radio| radio.tells_losses || radio.losses > 0)
                .map(|radio| radio.losses)
        };
        let receiving = now.aligned.boards.iter().flatten().zip(before.aligned.boards);
        let powers: Vec<f64> =
            receiving.map(|(now, before)| now.input.power_since(&before.unwrap_or_default().input, 0)).collect();
        let heard = |antenna: usize| now.sounded.path_powers[0][antenna] - before.sounded.path_powers[0][antenna];
        let per_heard =
            powers.iter().sum::<f64>() / powers.len() as f64 / (0..link.format.tx_ports()).map(heard).sum::<f64>();
        let longest = now.deskewed.boards.iter().flatten().map(|board| board.0).max().unwrap_or(0);
        let transmitters =
            now.deskewed.boards.iter().flatten().enumerate().map(|(antenna, &(delay, realignments))| Self {
                end: "tx",
                antenna,
                delay_samples: now.deskewed.is_in_step.then_some((longest - delay) as f64),
                clock_offset_ppm: None,
                carrier_offset_hz: None,
                level_dbfs: dbfs(heard(antenna) * per_heard),
                realignments,
                losses: losses(true, antenna, link.format.tx_antennas()),
            });
        let receivers = now.aligned.boards.iter().flatten().enumerate().map(|(antenna, board)| Self {
            end: "rx",
            antenna,
            delay_samples: board.delay,
            clock_offset_ppm: board.delay.map(|_| 1e6 * board.clock_offset),
            carrier_offset_hz: board.delay.map(|_| board.carrier_offset * now.sample_rate),
            level_dbfs: dbfs(powers[antenna]),
            realignments: board.realignments,
            losses: losses(false, antenna, link.format.rx_antennas()),
        });
        transmitters.chain(receivers).collect()
    }
}

impl Display for Board {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let counted = |count: u64, name: &str| format!("{count} {name}{}", if count == 1 { "" } else { "s" });
        let figures = [
            Some(self.delay_samples.map_or("not aligned".into(), |samples| format!("{samples:.0} samples late"))),
            self.clock_offset_ppm.map(|ppm| format!("{ppm:+.1} ppm")),
            self.level_dbfs.map(|dbfs| format!("{dbfs:.0} dBFS")),
            Some(counted(self.realignments, "realignment")),
            self.losses.map(|count| counted(count, if self.end == "tx" { "underflow" } else { "overflow" })),
        ];
        write!(
            formatter,
            "{} {}: {}",
            self.end,
            self.antenna,
            figures.into_iter().flatten().collect::<Vec<_>>().join(", ")
        )
    }
}

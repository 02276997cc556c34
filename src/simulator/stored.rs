//! The simulator's rows in a results file.

use gcmb_blocks::Array;
use gcmb_blocks::code::Scheme;
use gcmb_blocks::detect::Detector;
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;

use super::Row;
use crate::Result;
use crate::error::refuse;
use crate::results::{Abscissa, Figure, Quantity, Record, Sheet, UNKNOWN_RELEASE};
use crate::settings::is_matrix;
use crate::text::choose;

impl Record for Row {
    const COMMAND: &str = "gcmb ber";
    const VERSION_COLUMN: &str = "format_version";

    fn version(&self) -> u64 {
        self.format_version.into()
    }

    fn name(&self) -> String {
        let array =
            if self.array() == Array::square(self.antennas) { String::new() } else { format!(" {}", self.array()) };
        format!("{}{array} {} at {} dB", self.scheme, self.constellation, self.snr_db)
    }

    fn conditions(&self) -> String {
        let ([texts @ .., _release], streams, array, node_budget) = self.curve();
        format!("{:?}", (self.snr_db + 0.0, texts, streams, array, node_budget))
    }

    fn release(&self) -> &str {
        &self.gcmb_version
    }

    fn size(&self) -> u64 {
        self.codewords
    }

    fn source(&self) -> &str {
        &self.source
    }

    /// Its text must start as ours does, since it is written out again.
    fn tidy(&mut self) -> Result<()> {
        for (what, text, names) in [
            ("scheme", &mut self.scheme, Scheme::NAMES),
            ("constellation", &mut self.constellation, Constellation::NAMES_WITH_PAIRS),
            ("fec", &mut self.fec, CodeRate::NAMES),
            ("detector", &mut self.detector, Detector::NAMES_WITH_LINEAR),
        ] {
            *text = names[choose(what, text, names).map_err(|error| error.at(format_args!("column {what}")))?].into();
        }
        if !self.channel.starts_with("trace") {
            self.channel.make_ascii_lowercase();
        }
        if self.gcmb_version.is_empty() {
            self.gcmb_version = UNKNOWN_RELEASE.into();
        }
        for (what, text) in
            [("channel", &mut self.channel), ("feedback", &mut self.feedback), ("gcmb_version", &mut self.gcmb_version)]
        {
            *text = text.replace('\u{a0}', " ");
            if !text.starts_with(char::is_alphanumeric) {
                refuse!("column {what}: {text:?} is not a {what} that gcmb ber writes");
            }
        }
        for side in [&mut self.tx_antennas, &mut self.rx_antennas].into_iter().filter(|side| **side == 0) {
            *side = self.antennas;
        }
        self.bits_per_use = self.mode().bits_per_use();
        for (what, text) in [("precoder", &self.precoder), ("code", &self.code)] {
            if !text.is_empty() && !is_matrix(text) {
                refuse!("column {what}: {text:?} is not a matrix that gcmb ber writes");
            }
        }
        if let Some((what, value)) =
            [("snr_db", self.snr_db), ("seconds", self.seconds)].iter().find(|cell| !cell.1.is_finite())
        {
            refuse!("column {what}: {value} is not a finite number");
        }
        Ok(())
    }

    fn absorb(&mut self, other: Option<&Self>) {
        let (counts, batches, seconds) =
            other.map(|other| (other.counts(), other.batches, other.seconds)).unwrap_or_default();
        self.add(counts, batches, seconds);
    }

    fn set_origin(&mut self, source: String, releases: Option<String>) {
        self.source = source;
        releases.into_iter().for_each(|releases| self.gcmb_version = releases);
    }

    fn check(&self, quantity: Quantity) -> Result<()> {
        match quantity {
            Quantity::Fer if !self.is_coded() => {
                refuse!("the simulator sends frames only with --fec, so it has no FER here")
            }
            Quantity::Goodput | Quantity::Cpu => {
                refuse!("the simulator has no goodput or CPU time: gcmb sweep measures those")
            }
            _ => Ok(()),
        }
    }

    fn table(rows: &[Self], _: Quantity) -> String {
        super::table::table(rows)
    }

    fn figure(rows: &[Self], x: Abscissa, quantity: Quantity) -> Result<Figure> {
        if x != Abscissa::Varied {
            refuse!("the simulator has no feedback rate, and its rows are drawn against the SNR");
        }
        Ok(super::plot::plot(rows, quantity))
    }

    fn from_sheet(sheet: &Sheet) -> Result<Vec<Self>> {
        sheet.deserialize()
    }

    /// A user's text only ever follows a word of ours, so no cell can start a spreadsheet formula.
    fn to_sheet(rows: &[Self], writer: &mut csv::Writer<Vec<u8>>) -> csv::Result<()> {
        rows.iter().try_for_each(|row| writer.serialize(row))
    }
}

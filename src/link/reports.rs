//! The CSI reports that a recording keeps. A closed-loop frame can be decoded only with the very report that it names.

use std::sync::Arc;

use gcmb_blocks::beamform::ReportHeader;

/// Where a receiver gets the CSI report that a frame names.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum PastReports {
    /// It sent that report itself.
    Live,
    /// From the recording that is played.
    Stored(Arc<StoredReports>),
    /// That has none, so they are derived from its samples.
    Derived,
}

/// Reports one after the other, each with its length in four bytes in front.
#[derive(Debug, Default)]
pub struct ReportLog {
    pub(crate) bytes: Vec<u8>,
}

impl Clone for ReportLog {
    fn clone(&self) -> Self {
        Self { bytes: self.bytes.clone() }
    }

    fn clone_from(&mut self, other: &Self) {
        self.bytes.clone_from(&other.bytes);
    }
}

impl ReportLog {
    /// Removes all.
    pub fn clear(&mut self) {
        self.bytes.clear();
    }

    /// Adds one at the end.
    pub fn push(&mut self, report: &[u8]) {
        self.bytes.extend((report.len() as u32).to_le_bytes());
        self.bytes.extend(report);
    }

    /// Each report with its place, up to any that is cut short.
    fn entries(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let mut place = 0;
        std::iter::from_fn(move || {
            let entry = (place, self.at(place)?);
            place += 4 + entry.1.len();
            Some(entry)
        })
    }

    fn at(&self, place: usize) -> Option<&[u8]> {
        let (length, rest) = self.bytes.get(place..)?.split_first_chunk()?;
        rest.get(..u32::from_le_bytes(*length) as usize)
    }

    /// Each report, up to any that is cut short.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.entries().map(|(_, report)| report)
    }
}

/// A log in which a report can be looked up.
#[derive(Debug)]
pub struct StoredReports {
    log: ReportLog,
    /// The run and the frame that each report is about, in order, and its place.
    index: Vec<((u16, u32), usize)>,
}

impl StoredReports {
    /// Warns of a log that is cut short or damaged, and keeps what is sound.
    pub fn new(log: ReportLog) -> Self {
        let sound = log.entries().filter_map(|(place, report)| Some((ReportHeader::parse(report).ok()?, place)));
        let mut index: Vec<_> = sound.map(|(about, place)| ((about.run_id, about.sequence), place)).collect();
        if index.iter().filter_map(|&(_, place)| log.at(place)).map(|report| 4 + report.len()).sum::<usize>()
            < log.bytes.len()
        {
            tracing::warn!("the recording's CSI reports are cut short or damaged: {} are sound", index.len());
        }
        index.sort_unstable();
        Self { log, index }
    }

    /// The report on a frame.
    pub fn get(&self, run_id: u16, sequence: u32) -> Option<&[u8]> {
        let found = self.index.binary_search_by_key(&(run_id, sequence), |entry| entry.0).ok()?;
        self.log.at(self.index[found].1)
    }
}

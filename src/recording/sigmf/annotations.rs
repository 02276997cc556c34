//! An annotation for each frame of a recording.

use std::fmt::Write;

use gcmb_blocks::ofdm::Header;

/// This many, at under 200 bytes each, fit into the metadata that the player reads, beside the CSI reports.
const MAX_FRAMES: usize = 200_000;

/// Each frame's first sample, its length and its header.
#[derive(Default)]
pub struct Annotations(Vec<(u64, u32, [u8; Header::BYTES])>);

impl Annotations {
    pub fn add(&mut self, start: u64, samples: usize, header: &Header) {
        // All at once, so that nothing is moved while a radio runs. Pages that stay empty cost nothing.
        self.0.reserve_exact(MAX_FRAMES - self.0.len());
        if self.0.len() < MAX_FRAMES {
            self.0.push((start, samples as u32, header.to_bytes()));
            if self.0.len() == MAX_FRAMES {
                tracing::warn!("the recording goes on, but only its first {MAX_FRAMES} frames are annotated");
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The items of a JSON list, one a line, for a recording of a number of `samples`.
    pub fn write(&self, samples: u64, text: &mut String) {
        let frames = self.0.iter().filter(|frame| frame.0 < samples);
        let headers = frames.filter_map(|(start, count, bytes)| Some((start, count, Header::parse(bytes)?)));
        for (index, (start, &count, Header { mode, sequence, report_age, .. })) in headers.enumerate() {
            let (comma, count) = (if index > 0 { "," } else { "" }, u64::from(count).min(samples - start));
            let (scheme, constellation, fec) = (mode.code.scheme(), mode.code.constellation(), mode.rate);
            write!(
                text,
                "{comma}\n    {{\"core:sample_start\": {start}, \"core:sample_count\": {count}, \"core:label\": \"{scheme} \
                 {constellation} {fec}\", \"gcmb:sequence\": {sequence}, \"gcmb:report_age\": {report_age}}}"
            )
            .ok();
        }
    }
}

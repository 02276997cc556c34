//! Trying the receiver on the start of a recording, where that can be read in more than one way.

use gcmb_blocks::ofdm::{Format, Frame, Receiver};

use super::contents::Recording;
use super::reader::Reader;

const CHUNK: usize = 1 << 14;
/// This many samples are tried, beyond two frames.
const SAMPLES: usize = 1 << 20;

/// The carrier offset of the first frame, in cycles per sample, if the recording has one of this `format` as it stands.
/// A pipe cannot be tried.
pub fn first_frame(recording: &Recording, format: &Format) -> Option<f64> {
    if recording.is_piped() || recording.channels() != format.rx_antennas() {
        return None;
    }
    let mut reader = Reader::open(recording).ok()?;
    let (mut receiver, mut frame, mut chunk) = (Receiver::new(format), Frame::default(), Vec::new());
    for _ in 0..(SAMPLES + 2 * format.frame_samples()) / CHUNK {
        reader.read(CHUNK, &mut chunk).ok().filter(|_| !chunk[0].is_empty())?;
        receiver.push(&chunk);
        if receiver.next_frame(&mut frame) {
            return Some(frame.carrier_offset.into());
        }
    }
    None
}

//! SVD beams of any number of channels, exact or as a CSI report gives them.

use gcmb_blocks::beamform::{AngleBits, Precoder, ReportFormat, Svd};
use gcmb_blocks::{Array, Complex32, Matrices};

use crate::Result;
use crate::error::refuse;
use crate::text::choose;

const CHUNK: usize = 256;

/// Fills `v`, by channel, transmit antenna and stream, and the singular values `gains`, by channel and stream. `h` is by
/// channel, receive antenna and transmit antenna, and `bits` is a value of `feedback.bits`.
pub fn beams(
    (Array { tx, rx }, streams): (Array, usize),
    bits: &str,
    h: &[Complex32],
    v: &mut [Complex32],
    gains: &mut [f32],
) -> Result<()> {
    let bits = AngleBits::ALL[choose("feedback bits", bits, AngleBits::NAMES)?];
    let format = ReportFormat::new(tx, CHUNK, bits, 1)?.with_streams(streams);
    let (mut channels, mut svd, mut report) = (Matrices::new(CHUNK, rx, tx), Svd::default(), Vec::new());
    let (mut precoder, mut norms) = (Precoder::for_streams(CHUNK, tx, streams), [0.0; CHUNK]);
    let outputs = v.chunks_mut(CHUNK * tx * streams).zip(gains.chunks_mut(CHUNK * streams));
    for (number, (h, (v, gains))) in h.chunks(CHUNK * rx * tx).zip(outputs).enumerate() {
        for (lane, matrix) in h.chunks_exact(rx * tx).enumerate() {
            // A path loss would take the powers of the entries below what a float holds.
            norms[lane] = matrix.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt().max(f32::MIN_POSITIVE);
            if !matrix.iter().all(|entry| entry.is_finite()) || !norms[lane].is_finite() {
                refuse!("channel {} of h holds NaN, infinity, or a number beyond 1e19", number * CHUNK + lane);
            }
            matrix.iter().enumerate().for_each(|(k, entry)| channels.set(lane, k / tx, k % tx, entry / norms[lane]));
        }
        svd.decompose_strongest(&channels, streams);
        let mut found = svd.v();
        if bits.name() != "exact" {
            format.write(&svd, 1.0, 0, 0, &mut report);
            precoder.load(&report)?;
            found = precoder.v();
        }
        for (k, entry) in v.iter_mut().enumerate() {
            *entry = found.get(k / streams / tx, k / streams % tx, k % streams);
        }
        for (k, gain) in gains.iter_mut().enumerate() {
            *gain = svd.singular_value(k / streams, k % streams) * norms[k / streams];
        }
    }
    Ok(())
}

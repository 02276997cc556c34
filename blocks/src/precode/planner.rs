//! When a CSI report is worth its air time, and how fine it should be.
//!
//! Beams that do not fit the channel leak into each other. Their *misfit* is the share of the energy of (H·V̂)ᴴ·H·V̂ that
//! lies off the diagonal. It grows with the angle between V̂ and V, and stays 0 where all beams are equally good.
//! With more antennas than streams, the energy that V̂ misses altogether counts too.

use super::{Precoder, ReportFormat};
use crate::frame::Frame;
use crate::linalg::{Svd, inner_product};
use crate::simd::*;
use crate::{Error, MAX_ANTENNAS, ensure};

/// The misfit that the channel may add to a report's own: this over √SNR, as noise hides a leak, but at least the other.
const TOLERANCE: f32 = 0.3;
const LEAST_TOLERANCE: f32 = 0.012;
/// A report's own misfit may be this share of that.
const QUANTISATION: f32 = 0.6;
/// Reports never take more than about this share of the air.
const MOST_AIR_SHARE: f32 = 0.1;
/// A transmitter that stays open-loop has lost the report, or not yet got it, and is sent another after this many frames.
const RETRY_FRAMES: u32 = 16;

/// Writes a report when the channel has moved away from the last one, in the shortest format that fits the channel.
#[derive(Clone, Debug)]
pub struct ReportPlanner {
    formats: Vec<ReportFormat>,
    most_body_bytes: usize,
    refresh_frames: u32,
    sent: Precoder,
    last: Option<Last>,
}

#[derive(Clone, Copy, Debug)]
struct Last {
    run_id: u16,
    sequence: u32,
    /// Its place among the formats.
    format: usize,
    misfit: f32,
}

impl ReportPlanner {
    /// Its reports are no finer than `finest`, and their bodies no longer than `most_body_bytes`. It writes one at least
    /// every `refresh_frames`, which keeps a transmitter from going open-loop on a channel that stands still.
    pub fn new(finest: ReportFormat, most_body_bytes: usize, refresh_frames: u32) -> Result<Self, Error> {
        let (formats, [carriers, tx_ports, beams]) = (finest.and_coarser(), finest.shape());
        let shortest = formats[0].body_bytes();
        ensure!(shortest <= most_body_bytes, "the shortest CSI report has {shortest} bytes, and {most_body_bytes} fit");
        Ok(Self {
            formats,
            most_body_bytes,
            refresh_frames,
            sent: Precoder::for_streams(carriers, tx_ports, beams),
            last: None,
        })
    }

    /// Replaces `report` and returns true, if one is due on this `frame`, whose channel has this `svd`.
    pub fn write(&mut self, frame: &Frame, svd: &Svd, with_ratios: bool, report: &mut Vec<u8>) -> bool {
        let (header, beams) = (&frame.header, svd.beams());
        let snr = beams.mean_power() * (beams.rows() * beams.columns()) as f32
            / self.sent.v().columns() as f32
            / frame.noise_variance;
        let tolerance = (TOLERANCE / snr.sqrt()).max(LEAST_TOLERANCE);
        let last = self.last.filter(|last| last.run_id == header.run_id);
        if let Some(last) = last {
            let age = header.sequence.wrapping_sub(last.sequence);
            let frame_bytes = (frame.data.carriers() * header.body_symbols() / 16) as f32;
            let is_affordable = age as f32 * frame_bytes * MOST_AIR_SHARE >= self.formats[last.format].bytes() as f32;
            let is_missing = header.report_age == 0 && age >= RETRY_FRAMES;
            let is_wanted = is_missing || self.misfit(svd) > last.misfit + tolerance;
            if age < self.refresh_frames && !(is_affordable && is_wanted) {
                return false;
            }
        }
        let shaped = |format: ReportFormat| if with_ratios { format.with_ratios() } else { format };
        let fitting = self.formats.iter().take_while(|&&format| shaped(format).body_bytes() <= self.most_body_bytes);
        let longest = fitting.count().max(1) - 1;
        // The channel's needs change slowly, so the search starts just below the last choice.
        for format in last.map_or(0, |last| last.format.saturating_sub(2).min(longest))..=longest {
            shaped(self.formats[format]).write(svd, frame.noise_variance, header.run_id, header.sequence, report);
            let misfit = self.sent.load(report).map_or(0.0, |()| self.misfit(svd));
            self.last = Some(Last { run_id: header.run_id, sequence: header.sequence, format, misfit });
            if misfit <= QUANTISATION * tolerance {
                break;
            }
        }
        true
    }

    /// Of the last report's beams, as a mean over the subcarriers.
    fn misfit(&self, svd: &Svd) -> f32 {
        let (beams, sent, size) = (svd.beams(), self.sent.v(), svd.v().rows());
        let fit = vectorised!(simd => {
            let mut fit = splat(simd, 0.0);
            for group in 0..beams.groups() {
                let (mut diagonal, mut whole) = ([splat(simd, 0.0); MAX_ANTENNAS], splat(simd, 1e-30));
                for beam in 0..size {
                    let power = inner_product(simd, beams.rows(), beams.group(group), beam, beam).re;
                    whole += power * power * f32::from(beam < sent.columns());
                    for column in 0..sent.columns() {
                        let mut overlap = Cx::zero(simd);
                        for row in 0..size {
                            let own = svd.v().at(group, row, beam).load(simd).conj();
                            overlap = own.mul_add(sent.at(group, row, column).load(simd), overlap);
                        }
                        diagonal[column] += power * overlap.power();
                    }
                }
                for entry in diagonal {
                    fit += entry * entry / whole;
                }
            }
            fit.reduce_sum()
        });
        1.0 - fit / beams.carriers() as f32
    }
}

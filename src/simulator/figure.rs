//! Ready-made comparisons: the paper's two, GCMB on several arrays, and every 2×2 scheme at one rate.

use std::ops::RangeInclusive;

use gcmb_blocks::Array;
use gcmb_blocks::code::Code;
use gcmb_blocks::code::Scheme::{self, Adaptive, Alamouti, Fpmb, Gc, Gcmb, OneBeam, Pc, Pcmb, Sm, Svd};
use gcmb_blocks::detect::Detector;
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation::{self, Qam4, Qam16, Qam64, Qam64And4, Qam256};

use super::Point;
use crate::Result;

pub const FIGURES: [&str; 4] = ["2x2", "4x4", "arrays", "schemes"];

/// The points of [`FIGURES`]`[index]`, with this `detector` unless a curve has its own. Most curves run to a BER near 1e-5.
pub fn figure(index: usize, detector: Detector) -> Result<Vec<Point>> {
    let (mut points, square) = (Vec::new(), Array::square(if index == 1 { 4 } else { 2 }));
    let mut add =
        |scheme: Scheme, qam: Constellation, array: Array, detector, snrs_db: RangeInclusive<i32>| -> Result<()> {
            let (code, step_db) =
                (Code::new(scheme, square.tx, qam)?, if array.paths() > 8 && array != square { 1 } else { 2 });
            let point = |snr_db: i32| Point { code, array, rate: CodeRate::Uncoded, detector, snr_db: snr_db.into() };
            points.extend(snrs_db.step_by(step_db).map(point));
            Ok(())
        };
    match FIGURES[index] {
        "2x2" => {
            for (qam, snrs_db) in [(Qam4, 4..=24), (Qam16, 10..=32), (Qam64, 16..=38)] {
                [Gcmb, Gc, Fpmb]
                    .into_iter()
                    .try_for_each(|scheme| add(scheme, qam, square, detector, snrs_db.clone()))?;
            }
        }
        "4x4" => {
            for (qam, snrs_db, open_loop) in [(Qam4, 4..=18, 4..=14), (Qam16, 12..=26, 16..=22)] {
                for (scheme, snrs_db) in [(Pcmb, snrs_db.clone()), (Pc, open_loop), (Fpmb, snrs_db)] {
                    add(scheme, qam, square, detector, snrs_db)?;
                }
            }
        }
        "arrays" => {
            for (tx, rx, snrs_db) in
                [(2, 2, 12..=32), (3, 2, 10..=24), (4, 2, 8..=22), (8, 2, 5..=15), (4, 4, 6..=16), (8, 8, 2..=10)]
            {
                add(Gcmb, Qam16, Array { tx, rx }, detector, snrs_db)?;
            }
        }
        _ => {
            for scheme in [Gcmb, Adaptive, Gc, Fpmb] {
                add(scheme, Qam16, square, detector, 14..=32)?;
            }
            for (scheme, qam) in [(Svd, Qam16), (Svd, Qam64And4), (OneBeam, Qam256), (Alamouti, Qam256)] {
                add(scheme, qam, square, detector, 14..=if scheme == OneBeam { 32 } else { 34 })?;
            }
            for detector in [Detector::Full, Detector::Mmse, Detector::Zf] {
                add(Sm, Qam16, square, detector, 14..=34)?;
            }
        }
    }
    Ok(points)
}

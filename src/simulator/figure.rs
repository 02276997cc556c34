//! The paper's two comparisons.

use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;

use super::Point;
use crate::Result;

pub const FIGURES: [&str; 2] = ["2x2", "4x4"];

/// The points of [`FIGURES`]`[index]`. Each curve runs in steps of 2 dB to a BER near 1e-5.
pub fn figure(index: usize) -> Result<Vec<Point>> {
    use Constellation::{Qam4, Qam16, Qam64};
    use Scheme::{Fpmb, Gc, Gcmb, Pc, Pcmb};
    let small = [(Qam4, 4, 24), (Qam16, 10, 32), (Qam64, 16, 38)]
        .map(|(qam, first, last)| [Gcmb, Gc, Fpmb].map(|scheme| (scheme, qam, first, last)));
    let large = [
        (Pcmb, Qam4, 4, 18),
        (Pc, Qam4, 4, 14),
        (Fpmb, Qam4, 4, 18),
        (Pcmb, Qam16, 12, 26),
        (Pc, Qam16, 16, 22),
        (Fpmb, Qam16, 12, 26),
    ];
    let (antennas, curves) = if index == 0 { (2, small.as_flattened()) } else { (4, &large[..]) };
    let mut points = Vec::new();
    for &(scheme, constellation, first, last) in curves {
        let code = Code::new(scheme, antennas, constellation)?;
        points.extend((first..=last).step_by(2).map(|snr_db: i32| Point {
            code,
            rate: CodeRate::Uncoded,
            snr_db: snr_db.into(),
        }));
    }
    Ok(points)
}

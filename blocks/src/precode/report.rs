//! The CSI report as bytes. `docs/air-interface.md` gives the layout.

use super::givens::{self, AngleBits, Square};
use crate::code::quantise_ratio;
use crate::linalg::Svd;
use crate::{Array, Complex32, Error, LANES, MAX_ANTENNAS, MAX_PORTS, Matrices, ensure};

const VERSION: u8 = 1;
const HEADER_BYTES: usize = 13;
const RATIO_BITS: u32 = 7;

/// What a CSI report holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReportFormat {
    tx_ports: usize,
    beams: usize,
    carriers: usize,
    bits: AngleBits,
    grouping: usize,
    with_ratios: bool,
}

/// The part of a report that says where it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReportHeader {
    /// What follows.
    pub format: ReportFormat,
    /// The transmitter run that was measured.
    pub run_id: u16,
    /// The frame that was measured.
    pub sequence: u32,
}

impl ReportFormat {
    /// One matrix stands for `grouping` (1, 2 or 4) subcarriers.
    pub fn new(tx_ports: usize, carriers: usize, bits: AngleBits, grouping: usize) -> Result<Self, Error> {
        ensure!((1..=Array::MAX_SIMULATED).contains(&tx_ports), "a CSI report cannot describe {tx_ports} antennas");
        ensure!(
            carriers.is_multiple_of(LANES) && (1..=4096).contains(&carriers),
            "a CSI report cannot describe {carriers} subcarriers"
        );
        ensure!([1, 2, 4].contains(&grouping), "feedback grouping is {grouping}: choose 1, 2 or 4");
        Ok(Self { tx_ports, beams: tx_ports, carriers, bits, grouping, with_ratios: false })
    }

    /// Describes only the strongest beams, for a number of `streams`: at least 1, and at most 6.
    #[must_use]
    pub fn with_streams(self, streams: usize) -> Self {
        Self { beams: streams.clamp(1, MAX_ANTENNAS).min(self.tx_ports), ..self }
    }

    /// Adds λ2/λ1, which the adaptive precoder needs.
    #[must_use]
    pub fn with_ratios(self) -> Self {
        Self { with_ratios: true, ..self }
    }

    /// The length of a report.
    pub fn bytes(&self) -> usize {
        let (phi, psi) = self.bits.widths();
        let ratio = if self.with_ratios { RATIO_BITS as usize } else { 0 };
        let matrix = givens::angles([self.tx_ports, self.beams]) * (phi + psi) as usize + ratio;
        HEADER_BYTES + self.beams + (self.carriers / self.grouping * matrix).div_ceil(8)
    }

    /// The length of a report's *body*: what follows its header.
    pub fn body_bytes(&self) -> usize {
        self.bytes() - HEADER_BYTES
    }

    /// All that may differ between the reports of one link, in a byte.
    pub fn options(&self) -> u8 {
        self.bits as u8 | (self.grouping.ilog2() as u8) << 3 | u8::from(self.with_ratios) << 5
    }

    /// The format of the same link with other [`options`](Self::options), if they exist.
    pub fn with_options(self, options: u8) -> Option<Self> {
        let (bits, grouping) = (*AngleBits::ALL.get(usize::from(options & 7))?, 1 << (options >> 3 & 3));
        (grouping <= 4 && options < 64).then_some(Self { bits, grouping, with_ratios: options >= 32, ..self })
    }

    /// This format and those with fewer bits or larger groups, the shortest first.
    pub(super) fn and_coarser(self) -> Vec<Self> {
        let all = (0..32).filter_map(|options| self.with_options(options | self.options() & 32));
        let mut formats: Vec<Self> =
            all.filter(|other| other.bits.widths() <= self.bits.widths() && other.grouping >= self.grouping).collect();
        formats.sort_by_key(Self::bytes);
        formats
    }

    /// Replaces `report` with the one that has this `body`.
    pub fn restore(&self, run_id: u16, sequence: u32, body: &[u8], report: &mut Vec<u8>) {
        report.clear();
        let flags = u8::from(self.with_ratios) | if self.beams < self.tx_ports { (self.beams as u8) << 4 } else { 0 };
        report.extend([VERSION, self.tx_ports as u8, self.bits as u8, self.grouping as u8, flags]);
        report.extend((self.carriers as u16).to_le_bytes());
        report.extend(run_id.to_le_bytes());
        report.extend(sequence.to_le_bytes());
        report.extend(body);
    }

    /// Replaces `report` with the report on the frame `sequence` of run `run_id`.
    ///
    /// # Panics
    /// If `svd` is of a smaller shape than this format.
    pub fn write(&self, svd: &Svd, noise_variance: f32, run_id: u16, sequence: u32, report: &mut Vec<u8>) {
        self.restore(run_id, sequence, &[], report);
        for stream in 0..self.beams {
            let power: f32 = (0..self.carriers).map(|carrier| svd.singular_value(carrier, stream).powi(2)).sum();
            let snr_db = 10.0 * (power / self.carriers as f32 / noise_variance).log10();
            report.push((2.0 * snr_db).round() as i8 as u8);
        }
        // A known size unrolls the loops.
        match [self.tx_ports, self.beams] {
            [2, 2] => self.write_angles::<2>([2, 2], svd, report),
            [4, 2] => self.write_angles::<4>([4, 2], svd, report),
            [4, 4] => self.write_angles::<4>([4, 4], svd, report),
            shape @ [..=MAX_PORTS, _] => self.write_angles::<MAX_PORTS>(shape, svd, report),
            shape => self.write_angles::<{ Array::MAX_SIMULATED }>(shape, svd, report),
        }
    }

    #[inline(always)]
    fn write_angles<const N: usize>(&self, [size, beams]: [usize; 2], svd: &Svd, report: &mut Vec<u8>) {
        let (mut pending, mut count) = (0u64, 0);
        let mut put = |value: u32, bits: u32| {
            pending |= u64::from(value) << count;
            count += bits;
            while count >= 8 {
                report.push(pending as u8);
                (pending, count) = (pending >> 8, count - 8);
            }
        };
        let (mut v, mut known, (phi_bits, psi_bits)): (Square<N>, _, _) =
            ([[Complex32::ZERO; N]; N], [[-1; LANES]; 2], self.bits.widths());
        for carrier in (self.grouping / 2..self.carriers).step_by(self.grouping) {
            let (cells, rows) = (svd.v().group(carrier / LANES), svd.v().rows());
            if size == 2 && carrier % LANES < self.grouping {
                known = givens::reduce_group(cells, self.bits);
            }
            if let (phi @ 0.., psi @ 0..) = (known[0][carrier % LANES], known[1][carrier % LANES]) {
                put(phi as u32, phi_bits);
                put(psi as u32, psi_bits);
            } else {
                for row in 0..size {
                    (0..beams).for_each(|column| v[row][column] = cells[column * rows + row].get(carrier % LANES));
                }
                givens::reduce([size, beams], &mut v, self.bits, &mut put);
            }
            if self.with_ratios {
                put(quantise_ratio(svd.singular_value(carrier, 0), svd.singular_value(carrier, 1)).into(), RATIO_BITS);
            }
        }
        put(0, 7);
    }

    /// Rebuilds V̂ and the ratios from a report whose header gave this format.
    pub(super) fn read(&self, report: &[u8], matrices: &mut Matrices, ratios: &mut Vec<u8>) {
        match [self.tx_ports, self.beams] {
            [2, 2] => self.read_angles::<2>([2, 2], report, matrices, ratios),
            [4, 2] => self.read_angles::<4>([4, 2], report, matrices, ratios),
            [4, 4] => self.read_angles::<4>([4, 4], report, matrices, ratios),
            shape @ [..=MAX_PORTS, _] => self.read_angles::<MAX_PORTS>(shape, report, matrices, ratios),
            shape => self.read_angles::<{ Array::MAX_SIMULATED }>(shape, report, matrices, ratios),
        }
    }

    #[inline(always)]
    fn read_angles<const N: usize>(
        &self,
        [size, beams]: [usize; 2],
        report: &[u8],
        matrices: &mut Matrices,
        ratios: &mut Vec<u8>,
    ) {
        let mut bytes = report[HEADER_BYTES + beams..].iter();
        let (mut pending, mut count) = (0u64, 0);
        let mut take = |bits: u32| {
            while count < bits {
                pending |= u64::from(bytes.next().copied().unwrap_or(0)) << count;
                count += 8;
            }
            let value = pending as u32 & ((1 << bits) - 1);
            (pending, count) = (pending >> bits, count - bits);
            value
        };
        ratios.clear();
        let mut v = [[Complex32::ZERO; N]; N];
        for first in (0..self.carriers).step_by(self.grouping) {
            givens::rebuild([size, beams], self.bits, &mut v, &mut take);
            for carrier in first..first + self.grouping {
                let cells = &mut matrices.group_mut(carrier / LANES)[..size * beams];
                for row in 0..size {
                    (0..beams).for_each(|column| cells[column * size + row].set(carrier % LANES, v[row][column]));
                }
            }
            if self.with_ratios {
                ratios.resize(first + self.grouping, take(RATIO_BITS) as u8);
            }
        }
    }

    /// The link's SNR by a report whose header gave this format: the mean of its streams'.
    pub(super) fn snr(&self, report: &[u8]) -> f32 {
        let streams =
            report[HEADER_BYTES..][..self.beams].iter().map(|&half_db| 10f32.powf(f32::from(half_db as i8) / 20.0));
        streams.sum::<f32>() / self.beams as f32
    }

    /// Its subcarriers, antennas and beams.
    pub(super) fn shape(&self) -> [usize; 3] {
        [self.carriers, self.tx_ports, self.beams]
    }
}

impl ReportHeader {
    /// Checks a whole report and returns its header. Allocates only for an error's text.
    pub fn parse(report: &[u8]) -> Result<Self, Error> {
        let Some(&[version, tx_ports, bits, grouping, flags, c0, c1, r0, r1, ref sequence @ ..]) =
            report.first_chunk::<HEADER_BYTES>()
        else {
            return Err(Error(format!("a CSI report of {} bytes is too short", report.len())));
        };
        ensure!(version == VERSION, "CSI report version {version} is unknown");
        let is_known = flags & 15 <= 1 && flags >> 4 < tx_ports.clamp(1, 1 + MAX_ANTENNAS as u8);
        ensure!(usize::from(bits) < AngleBits::ALL.len() && is_known, "a CSI report has unknown options");
        let (carriers, bits) = (u16::from_le_bytes([c0, c1]), AngleBits::ALL[usize::from(bits)]);
        let format = ReportFormat::new(tx_ports.into(), carriers.into(), bits, grouping.into())?;
        let format = ReportFormat { with_ratios: flags & 1 == 1, ..format };
        let format = if flags < 16 { format } else { format.with_streams(usize::from(flags >> 4)) };
        ensure!(report.len() == format.bytes(), "a CSI report has {} bytes, not {}", report.len(), format.bytes());
        Ok(Self { format, run_id: u16::from_le_bytes([r0, r1]), sequence: u32::from_le_bytes(*sequence) })
    }
}

//! A CSI report and a control report, squeezed into the feedback symbols of a station's frame.

use gcmb_blocks::beamform::{ReportFormat, ReportHeader};
use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;
use gcmb_blocks::rate::Mcs;

use super::control::{Control, REMEMBERED};
use super::envelope::{self, Envelope};
use crate::bytes::take;
use crate::link::Link;
use crate::link::messages::frames_between;

const HAS_CSI: u8 = 1;
const HAS_CONTROL: u8 = 2;
const HAS_REQUEST: u8 = 4;
const HAS_ACK_BITMAP: u8 = 8;
const IS_COMPLETE: u8 = 16;
const HAS_OWN_CSI: u8 = 32;
/// What a bundle needs beside the body of a built-in CSI report, and beside the bytes of a user's.
pub const PACKING_BYTES: usize = 8;
pub const OWN_PACKING_BYTES: usize = 10;

/// The longest bundle on a `link`, if frames carry its feedback.
pub fn room(link: &Link) -> Option<usize> {
    let carrier = link.wiring.reverse.map_or(link.format, |reverse| reverse.format);
    link.wiring.is_fed_back_on_air.then(|| carrier.feedback_bytes(carrier.most_feedback_symbols()))
}

/// Replaces `bytes` with the bundle of a sound `csi` report and a `control` one, which must be about the same run and
/// [near](are_near) in time. It has an ACK bitmap for at least a number of `frames`, and the others read as lost.
pub fn write(csi: Option<&[u8]>, control: Option<&Control>, frames: u32, bytes: &mut Vec<u8>) {
    bytes.clear();
    let about = csi.and_then(envelope::about);
    let Some((run_id, sequence)) = about.or(control.map(|control| (control.run_id, control.sequence))) else { return };
    bytes.push(0);
    bytes.extend(run_id.to_le_bytes());
    bytes.extend(sequence.to_le_bytes());
    if let Some(own) = csi.and_then(Envelope::parse) {
        bytes[0] = HAS_OWN_CSI;
        bytes.push(own.form);
        bytes.extend((own.bytes.len() as u16).to_le_bytes());
        bytes.extend(own.bytes);
    } else if let Some((report, Ok(header))) = csi.map(|report| (report, ReportHeader::parse(report))) {
        bytes[0] = HAS_CSI;
        bytes.push(header.format.options());
        bytes.extend(&report[report.len() - header.format.body_bytes()..]);
    }
    let Some(control) = control else { return };
    bytes[0] |= HAS_CONTROL | (IS_COMPLETE * u8::from(control.is_complete));
    bytes.extend(csi.map(|_| frames_between(sequence, control.sequence) as u8));
    if let Some(Mcs { code, rate }) = control.request {
        bytes[0] |= HAS_REQUEST;
        bytes.extend([(code.scheme() as u8) << 4 | code.constellation() as u8, rate as u8]);
    }
    // Until something has arrived, it is as well to send all again.
    if control.delivered > 0 {
        let (eights, length) = (frames.min(REMEMBERED).div_ceil(8).max(1), control.delivered.ilog2() / 8 + 1);
        bytes[0] |= HAS_ACK_BITMAP;
        bytes.push(((length - 1) << 5 | (eights - 1)) as u8);
        bytes.extend(&control.delivered.to_le_bytes()[..length as usize]);
        bytes.extend((0..eights).map(|k| control.ack_byte(8 * k)));
    }
}

/// Whether one bundle can hold both.
pub fn are_near(csi: &[u8], control: &Control) -> bool {
    let is_near = |sequence: u32| i8::try_from(frames_between(sequence, control.sequence)).is_ok();
    envelope::about(csi).is_some_and(|(run_id, sequence)| run_id == control.run_id && is_near(sequence))
}

/// Replaces `csi` with the bundle's report, of a link with this `format`, or with nothing. Returns its control report,
/// if it has one. `None` is a bundle that is not sound.
pub fn parse(mut bytes: &[u8], format: ReportFormat, antennas: usize, csi: &mut Vec<u8>) -> Option<Option<Control>> {
    let rest = &mut bytes;
    let [flags @ 0..64] = take(rest)? else { return None };
    let (run_id, mut sequence) = (u16::from_le_bytes(take(rest)?), u32::from_le_bytes(take(rest)?));
    csi.clear();
    if flags & HAS_CSI != 0 {
        let format = format.with_options(take::<1>(rest)?[0])?;
        format.restore(run_id, sequence, rest.split_off(..format.body_bytes())?, csi);
    } else if flags & HAS_OWN_CSI != 0 {
        let ([form], length) = (take(rest)?, u16::from_le_bytes(take(rest)?));
        Envelope { about: (run_id, sequence), form, bytes: rest.split_off(..length.into())? }.write(csi);
        Envelope::parse(csi)?;
    }
    if flags & HAS_CONTROL == 0 {
        return Some(None);
    }
    if !csi.is_empty() {
        sequence = sequence.wrapping_add_signed(i8::from_le_bytes(take(rest)?).into());
    }
    let mut control = Control::new(run_id, sequence);
    control.is_complete = flags & IS_COMPLETE != 0;
    if flags & HAS_REQUEST != 0 {
        let [modulation, rate] = take(rest)?.map(usize::from);
        let (scheme, constellation) =
            (Scheme::ALL.get(modulation >> 4)?, Constellation::WITH_PAIRS.get(modulation & 15)?);
        let code = Code::new(*scheme, antennas, *constellation).ok()?;
        control.request = Some(Mcs { code, rate: *CodeRate::ALL.get(rate)? });
    }
    if flags & HAS_ACK_BITMAP != 0 {
        let [sizes] = take(rest)?.map(usize::from);
        control.delivered =
            rest.split_off(..=sizes >> 5)?.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
        (0..).zip(rest.split_off(..=sizes & 31)?).for_each(|(k, &acks)| control.set_ack_byte(8 * k, acks));
    }
    Some(Some(control))
}

#[cfg(test)]
mod tests {
    use gcmb_blocks::beamform::{AngleBits, Svd};
    use gcmb_blocks::{Matrices, Random};
    use proptest::prelude::*;

    use super::*;

    /// It was put together from the specification, byte by byte.
    #[test]
    fn a_stored_bundle_parses() {
        let (format, mut csi) = (ReportFormat::new(2, 48, AngleBits::Finest, 1).unwrap(), Vec::new());
        let control =
            parse(include_bytes!("../../tests/data/v2/feedback.bundle"), format, 2, &mut csi).flatten().unwrap();
        assert_eq!(csi, [&[1, 2, 3, 4, 0, 48, 0, 0x34, 0x12, 0x70, 0x11, 1, 0, 50, 30][..], &[0x14; 9]].concat());
        let Mcs { code, rate } = control.request.unwrap();
        assert_eq!([code.scheme().name(), code.constellation().name(), rate.name()], ["svd", "qam64+16", "ldpc-3/4"]);
        assert_eq!((control.run_id, control.sequence, control.delivered), (0x1234, 69_998, 0x012345));
        assert_eq!([69_998, 69_997, 69_996].map(|frame| control.is_acknowledged(frame).unwrap()), [true, false, true]);
    }

    /// The 13 bits 1, 0, 0, … 0, 1 of a user's report on frame 70,000, as the specification lays them out.
    #[test]
    fn a_users_report_has_the_specified_bytes() {
        let (format, mut csi) = (ReportFormat::new(2, 48, AngleBits::Finest, 1).unwrap(), Vec::new());
        assert_eq!(parse(&[32, 0x34, 0x12, 0x70, 0x11, 1, 0, 11, 2, 0, 1, 0x10], format, 2, &mut csi), Some(None));
        assert_eq!(csi, [2, 11, 0x34, 0x12, 0x70, 0x11, 1, 0, 1, 0x10]);
        assert_eq!(Envelope::parse(&csi).map(|own| (own.about, own.bits())), Some(((0x1234, 70_000), 13)));
    }

    proptest! {
        #![proptest_config(crate::seeded(500))]
        #[test]
        fn both_reports_come_out_as_they_went_in(
            sequence: u32, later in -128..128, options in 0..64u8, delivered: u64, shift in 0..64u32, frames in 0..300u32,
            acks in proptest::collection::vec(any::<bool>(), 1..300), junk: Vec<u8>,
        ) {
            let link = ReportFormat::new(2, 48, AngleBits::Finest, 1).unwrap();
            let (format, mut channel, mut svd) = (link.with_options(options).unwrap_or(link), Matrices::new(48, 2, 2), Svd::default());
            Random::new(delivered).add_noise(&mut channel, 1.0);
            svd.decompose(&channel);
            let [mut report, mut bytes, mut parsed] = [Vec::new(), Vec::new(), Vec::new()];
            format.write(&svd, 0.01, 7, sequence, &mut report);
            let last = sequence.wrapping_add_signed(later);
            let mut control = Control::new(7, last.wrapping_sub(400));
            (0..acks.len()).rev().for_each(|age| control.note(last.wrapping_sub(age as u32), acks[age]));
            (control.delivered, control.request) = (delivered >> shift | 1, acks[0].then(Mcs::default));

            let csi = Some(&report[..]);
            write(csi, None, frames, &mut bytes);
            prop_assert_eq!(bytes.len(), PACKING_BYTES + format.body_bytes());
            let mut own = Vec::new();
            Envelope::new((7, sequence), &junk, acks[0].then(|| (8 * junk.len()).saturating_sub(3))).write(&mut own);
            write(Some(&own), None, frames, &mut bytes);
            prop_assert_eq!(bytes.len(), OWN_PACKING_BYTES + junk.len());
            for csi in [csi, Some(&own), None] {
                write(csi, Some(&control), frames, &mut bytes);
                prop_assert!(parse(&bytes[..bytes.len() - 1], link, 2, &mut parsed).is_none());
                bytes.extend([0; 3]);
                let got = parse(&bytes, link, 2, &mut parsed).unwrap().unwrap();
                prop_assert_eq!(&parsed[..], csi.unwrap_or_default());
                prop_assert_eq!((got.sequence, got.delivered, got.request), (last, control.delivered, control.request));
                for (age, &ack) in (0..).zip(&acks) {
                    let told = got.is_acknowledged(last.wrapping_sub(age)) == Some(true);
                    prop_assert!(told == ack || (age >= frames.min(256) && !told));
                }
            }
            let is_sound = parse(&junk, link, 2, &mut parsed).is_some();
            prop_assert!(!is_sound || parsed.is_empty() || envelope::about(&parsed).is_some());
        }
    }
}

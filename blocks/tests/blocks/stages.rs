//! Detection in stages against the whole search, and the bounds on a frame's work.

use gcmb_blocks::code::Code;
use gcmb_blocks::detect::{Decoder, Detector, Effort, Observation};
use gcmb_blocks::fec::{CodeRate, PacketCodec};
use gcmb_blocks::modulation::{fill_prbs, map};
use gcmb_blocks::ofdm::Header;
use gcmb_blocks::staged::{Staged, StagedDecoder};

use crate::*;

/// A frame without beams, through a new channel on each subcarrier.
struct Frame {
    header: Header,
    payload: Vec<u8>,
    channel: Matrices,
    received: Matrices,
    noise_variance: f32,
}

impl Frame {
    fn new(code: &str, rate: CodeRate, snr_db: f32, seed: u32, live_antennas: usize) -> Self {
        let (words, mut header): (Vec<&str>, _) = (code.split(' ').collect(), Header::default());
        let code = Code::new(words[0].parse().unwrap(), words[1].parse().unwrap(), words[2].parse().unwrap()).unwrap();
        (header.mode.code, header.mode.rate, header.sequence, header.data_symbols) = (code, rate, seed, 48);
        let (size, frame_bits, mut random) = (code.size(), header.frame_bits(48), Random::new(seed.into()));
        let (mut payload, mut bits) = (vec![0; PacketCodec::capacity(rate, frame_bits)], Vec::new());
        fill_prbs(seed.into(), &mut payload);
        PacketCodec::default().encode(rate, header.seed(), &payload, frame_bits, &mut bits);
        let [mut symbols, mut codewords] = Default::default();
        map(code.constellation(), &bits, 48, code.streams(), &mut symbols);
        code.encode(&symbols, &mut codewords);
        let rayleigh = gaussian(&mut random, 48, size, size);
        let channel = Matrices::from_fn(48, size, size, |k, row, column| {
            rayleigh.get(k, row, column) * f32::from(row < live_antennas)
        });
        let (mut received, noise_variance) = (product(&channel, &codewords), size as f32 / 10f32.powf(snr_db / 10.0));
        random.add_noise(&mut received, noise_variance);
        Self { header, payload, channel, received, noise_variance }
    }

    fn observation(&self) -> Observation<'_> {
        Observation {
            channel: &self.channel,
            received: &self.received,
            noise_variance: self.noise_variance,
            ratios: &[],
        }
    }

    /// With time for so many stages after the first.
    fn in_stages(&self, later_stages: usize) -> Staged {
        let (mut stages, mut asked, mut payload) = (StagedDecoder::with_room(0), 0.., Vec::new());
        let (has_time, mut detector) = (|| asked.next() < Some(later_stages), Decoder::new(Detector::Hybrid));
        let staged =
            stages.decode(&mut detector, &self.header, &self.observation(), has_time, &mut Vec::new(), &mut payload);
        assert_eq!(staged.crc_holds, Some(payload == self.payload));
        staged
    }

    /// Whether the whole search delivers it, and that search's work.
    fn at_once(&self) -> (bool, Effort) {
        let (mode, mut llrs) = (self.header.mode, Vec::new());
        let effort = Decoder::new(Detector::Hybrid).decode_soft(&mode.code, &self.observation(), &mut llrs);
        (PacketCodec::default().decode(mode.rate, self.header.seed(), &llrs, &mut Vec::new()), effort)
    }
}

/// Codes, and an SNR at which the whole search loses some frames of rate 3/4.
const EDGES: [(&str, f32); 4] =
    [("gcmb 2 qam16", 15.8), ("gcmb 2 qam64", 21.5), ("svd 2 qam64", 21.5), ("pcmb 4 qam16", 17.4)];

#[test]
fn stages_deliver_what_the_whole_search_does_and_more_than_the_filter() {
    for (code, snr_db) in EDGES {
        let mut delivered = [0; 3];
        for frame in (0..40).map(|seed| Frame::new(code, CodeRate::LdpcThreeQuarters, snr_db, seed, 4)) {
            let (whole, [filter, all]) = (frame.at_once().0, [0, 2].map(|stages| frame.in_stages(stages)));
            assert!(all.crc_holds == Some(true) || !whole, "{code}: frame {}", frame.header.sequence);
            assert!(!all.is_hurried && Some(filter.is_hurried) != filter.crc_holds, "{code}");
            for (count, holds) in delivered.iter_mut().zip([filter.crc_holds, Some(whole), all.crc_holds]) {
                *count += usize::from(holds == Some(true));
            }
        }
        assert!(delivered[0] + 8 < delivered[1] && delivered[2] < 40, "{code}: {delivered:?}");
    }
}

#[test]
fn a_frame_that_the_filter_delivers_is_not_searched() {
    for (code, snr_db) in EDGES {
        let frame = Frame::new(code, CodeRate::LdpcThreeQuarters, snr_db + 8.0, 1, 4);
        let (Staged { effort, crc_holds, .. }, whole) = (frame.in_stages(2), frame.at_once().1);
        assert!(crc_holds == Some(true) && effort.fast == effort.codewords, "{code}: {effort:?}");
        assert!(whole.fast < whole.codewords / 2 && whole.nodes > 2 * effort.nodes, "{code}: {whole:?}");
    }
}

#[test]
fn a_frame_budget_cuts_a_dead_antenna_short_and_leaves_a_sound_channel_alone() {
    let decode = |frame: &Frame, passes| {
        let (mut decoder, mut bytes) = (Decoder::new(Detector::Hybrid), Vec::new());
        decoder.set_frame_budget(passes);
        let effort = decoder.decode(&frame.header.mode.code, &frame.observation(), &mut bytes);
        (effort, bytes)
    };
    for code in ["gcmb 2 qam256", "pcmb 3 qam16"] {
        let dead = Frame::new(code, CodeRate::Uncoded, 40.0, 1, 1);
        let [free, bound] = [None, Some(20)].map(|passes| decode(&dead, passes).0);
        assert!(bound.nodes < free.nodes / 4 && bound.over_budget > bound.codewords / 2, "{code}: {free:?} {bound:?}");
    }
    for (code, snr_db) in
        [("gcmb 2 qam4", 3.0), ("gcmb 2 qam16", 18.0), ("gcmb 2 qam64", 28.0), ("gcmb 2 qam256", 36.0)]
    {
        let sound = Frame::new(code, CodeRate::Uncoded, snr_db, 1, 2);
        let (free, bound) = (decode(&sound, None), decode(&sound, Some(22)));
        assert!(free.1 == bound.1 && free.0.fast == bound.0.fast && free.0.fast < free.0.codewords, "{code}");
        assert_eq!(bound.0.over_budget, 0, "{code}");
    }
}

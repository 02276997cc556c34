//! Counts frames and bit errors. It regenerates the PRBS from each header, and hears from the transmitter only
//! when each frame left, for the latency and for the frames that are lost at the end.

use std::sync::Arc;

use gcmb_blocks::fec::{CodeRate, PacketCodec};
use gcmb_blocks::modulation::{count_bit_errors, fill_prbs};
use gcmb_blocks::ofdm::Header;

use super::numbering::Numbering;
use crate::Result;
use crate::link::kit::{Block, BlockType, Input, Knob, Link, Meter, Output, Port, Progress, Role, Setup, Stop, Taken};
use crate::link::measurements::{Compared, Counted, Delivered, Gaps};
use crate::link::messages::{Clock, Departure, DetectionTime, FrameCount, Outcome, Payload, Skipped, Tally};

pub const TYPE: BlockType = BlockType::new(
    "ber_counter",
    "counts lost frames and wrong bits, before and after FEC",
    &[Port::input::<Payload>("in"), Port::input::<Departure>("sent").listening(), Port::output::<Tally>("out")],
    &[],
    build,
)
.in_role(Role::ErrorCounter);

/// The frames whose departure is remembered.
const TIMED_FRAMES: usize = 512;

struct BerCounter {
    input: Input<Payload>,
    sent: Input<Departure>,
    output: Output<Tally>,
    /// By sequence number.
    departures: Vec<Departure>,
    last_sent: Option<u32>,
    numbering: Numbering,
    /// `--frames`, unless this link's own source sees to it.
    limit: u64,
    expected: Vec<u8>,
    encoded: Vec<u8>,
    codec: PacketCodec,
    counted: Meter<Counted>,
    delivered: Meter<Delivered>,
    gaps: Meter<Gaps>,
    compared: Meter<Compared>,
    /// Those of [`Compared`].
    knobs: [Knob; 2],
    stop: Stop,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (link, most_bits) = (setup.link(), setup.link().most_frame_bits());
    Ok(Box::new(BerCounter {
        input: setup.input("in")?,
        sent: setup.input("sent")?,
        output: setup.output("out")?,
        departures: vec![Departure::default(); TIMED_FRAMES],
        last_sent: None,
        numbering: Numbering::new(link.clone(), setup.counters()),
        limit: link.options.frames.filter(|_| link.wiring.own_run_id.is_none()).unwrap_or(u64::MAX),
        expected: Vec::with_capacity(most_bits / 8),
        encoded: Vec::with_capacity(most_bits / 8),
        codec: PacketCodec::with_room(most_bits),
        counted: setup.meter(Counted::default()),
        delivered: setup.meter(Delivered::default()),
        gaps: setup.meter(Gaps::new(link)),
        compared: setup.meter(Compared::default()),
        knobs: [Compared::KNOB, Compared::RESET].map(|name| setup.knob(name, 0.0)),
        stop: setup.stop(),
        link: link.clone(),
    }))
}

impl BerCounter {
    fn compare(&mut self, header: Header, payload: &Taken<Payload>) -> FrameCount {
        let (sent, errors) = if header.carries_data {
            (payload.crc_holds.filter(|&holds| holds).map(|_| &payload.bytes), None)
        } else {
            self.expected.resize(payload.bytes.len(), 0);
            fill_prbs(header.seed(), &mut self.expected);
            (Some(&self.expected), Some(count_bit_errors(&self.expected, &payload.bytes)))
        };
        let raw_errors = sent.filter(|sent| header.mode.rate != CodeRate::Uncoded && !sent.is_empty()).map(|sent| {
            self.codec.encode(header.mode.rate, header.seed(), sent, 8 * payload.raw_bytes.len(), &mut self.encoded);
            count_bit_errors(&self.encoded, &payload.raw_bytes)
        });
        let (tags, mut frame) = (Taken::tags(payload), FrameCount::default());
        frame.header = header;
        frame.errors = errors.map(|errors| (8 * payload.bytes.len() as u64, errors));
        frame.raw_errors = raw_errors.map(|errors| (8 * payload.raw_bytes.len() as u64, errors));
        frame.is_intact = errors.unwrap_or(0) == 0 && payload.crc_holds.unwrap_or(true);
        (frame.quality, frame.effort) =
            (tags.get().copied().unwrap_or_default(), tags.get().copied().unwrap_or_default());
        frame.skipped_before = tags.get().map_or(0, |&Skipped(frames)| frames);
        frame.detection_s = tags.get().map_or(0.0, |&DetectionTime(seconds)| seconds);
        let dropped = tags.get().map_or(0, |clock: &Clock| clock.dropped);
        frame.time_s = (frame.quality.start.max(0) as f64 + dropped as f64) / self.link.real_sample_rate();
        frame
    }

    /// Adds up what has become clear, as far as the limit, and passes it on.
    fn settle(&mut self) {
        let (outcomes, mut good_bits) = (&mut self.numbering.outcomes, 0);
        self.counted.update(|counted| {
            outcomes.retain_mut(|outcome| {
                let room = self.limit - counted.frames_spanned;
                match outcome {
                    _ if room == 0 => {}
                    Outcome::Lost { frames, .. } => {
                        *frames = room.min(*frames);
                        counted.frames_spanned += *frames;
                    }
                    Outcome::Received(frame) => {
                        counted.add(frame);
                        if frame.is_intact || frame.header.mode.rate == CodeRate::Uncoded {
                            self.gaps.update(|gaps| gaps.add(frame.time_s, &self.link));
                        }
                        let departure = self.departures[frame.header.sequence as usize % TIMED_FRAMES];
                        let departed = departure.time.filter(|_| departure.sequence == frame.header.sequence);
                        departed.into_iter().for_each(|time| counted.latencies.add(time.elapsed()));
                        // Frames of data hold padding and repeats too, so their sink counts what it delivers.
                        good_bits += frame.errors.filter(|_| frame.is_intact).map_or(0, |(bits, _)| bits);
                    }
                }
                room > 0
            });
        });
        let knobs = (self.knobs[0].get(), self.knobs[1].get());
        if knobs != (0.0, 0.0) {
            self.compared.update(|compared| compared.take(outcomes, knobs, self.last_sent, &self.link));
        }
        self.delivered.update(|delivered| delivered.bits += good_bits);
        if self.counted.frames_spanned == self.limit {
            self.stop.request();
        }
        if let Some(tally) = self.output.is_connected().then(|| self.output.buffer()).flatten() {
            tally.outcomes.clone_from(outcomes);
            self.output.send();
        }
        outcomes.clear();
    }
}

impl Block for BerCounter {
    fn work(&mut self) -> Result<Progress> {
        // Taken first, so that its departure has come.
        let (payload, mut progress) = (self.output.buffer().and_then(|_| self.input.take()), Progress::Idle);
        while let Some(departure) = self.sent.take() {
            self.departures[departure.sequence as usize % TIMED_FRAMES] = *departure;
            (self.last_sent, progress) = (Some(departure.sequence), Progress::Worked);
        }
        let Some(payload) = payload else { return Ok(progress) };
        if let Some(header) = payload.header.filter(|header| !self.link.is_warming_up(header)) {
            let frame = self.compare(header, &payload);
            self.numbering.take(frame);
            self.settle();
        }
        Ok(Progress::Worked)
    }

    fn finish(&mut self) -> Result<()> {
        self.numbering.end(self.last_sent.filter(|_| self.link.wiring.own_run_id.is_some()));
        self.settle();
        Ok(())
    }
}

//! Counts frames and bit errors. It regenerates the PRBS from each header, and hears from the transmitter only
//! when each frame left, for the latency.

use std::sync::Arc;

use gcmb_blocks::fec::{CodeRate, PacketCodec};
use gcmb_blocks::modulation::{count_bit_errors, fill_prbs};
use gcmb_blocks::ofdm::Header;

use crate::Result;
use crate::link::kit::{Block, BlockType, Counters, Input, Link, Meter, Port, Progress, Setup, Stop};
use crate::link::measurements::{Counted, Delivered};
use crate::link::messages::{Departure, Payload, frames_between};

pub const TYPE: BlockType = BlockType::new(
    "ber_counter",
    "counts lost frames and wrong bits, before and after FEC",
    &[Port::input::<Payload>("in"), Port::input::<Departure>("sent").listening()],
    &[],
    build,
);

/// A radio's stale buffer repeats some old frames. More in a row than this are a new run with the old one's id.
const MOST_REPEATS: u32 = 100;
/// The frames whose departure is remembered.
const TIMED_FRAMES: usize = 512;

struct BerCounter {
    input: Input<Payload>,
    sent: Input<Departure>,
    /// By sequence number.
    departures: Vec<Departure>,
    last: Option<Header>,
    spanned: u64,
    repeats: u32,
    expected: Vec<u8>,
    encoded: Vec<u8>,
    codec: PacketCodec,
    counted: Meter<Counted>,
    delivered: Meter<Delivered>,
    counters: Meter<Counters>,
    stop: Stop,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (last, spanned, repeats, expected, encoded, codec) = Default::default();
    Ok(Box::new(BerCounter {
        input: setup.input("in")?,
        sent: setup.input("sent")?,
        departures: vec![Departure::default(); TIMED_FRAMES],
        last,
        spanned,
        repeats,
        expected,
        encoded,
        codec,
        counted: setup.meter(Counted::default()),
        delivered: setup.meter(Delivered::default()),
        counters: setup.counters(),
        stop: setup.stop(),
        link: setup.link().clone(),
    }))
}

impl BerCounter {
    /// Moves the span of sequence numbers on to `header`. Returns whether its frame belongs to this run's count.
    fn admit(&mut self, header: &Header) -> bool {
        let own_run_id = self.link.own_run_id;
        if own_run_id.is_some_and(|own| own != header.run_id) {
            self.counters.count("frames_of_another_transmitter", 1);
            return false;
        }
        let same_run = self.last.filter(|last| last.run_id == header.run_id);
        self.spanned += match same_run.map(|last| frames_between(last.sequence, header.sequence)) {
            Some(step @ 1..) => step as u64,
            Some(_) if self.repeats < MOST_REPEATS || own_run_id.is_some() => {
                self.repeats += 1;
                self.counters.count("frames_repeated", 1);
                return false;
            }
            _ => {
                self.counters.count("transmitter_restarts", self.last.is_some().into());
                1
            }
        };
        (self.last, self.repeats) = (Some(*header), 0);
        let limit = self.link.options.frames.filter(|_| own_run_id.is_none()).unwrap_or(u64::MAX);
        if self.spanned >= limit {
            self.counted.update(|counted| counted.frames_spanned = limit);
            self.stop.request();
        }
        self.spanned <= limit
    }

    fn count(&mut self, header: &Header, payload: &Payload) {
        let bits = 8 * payload.bytes.len() as u64;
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
        let intact = errors.unwrap_or(0) == 0 && payload.crc_holds.unwrap_or(true);

        let departure = self.departures[header.sequence as usize % TIMED_FRAMES];
        let departed = departure.time.filter(|_| departure.sequence == header.sequence);
        self.counted.update(|counted| {
            departed.into_iter().for_each(|time| counted.latencies.add(time.elapsed()));
            counted.frames_spanned = self.spanned;
            counted.frames_received += 1;
            counted.frame_errors += u64::from(!intact);
            errors.into_iter().for_each(|errors| counted.errors.add(bits, errors));
            raw_errors
                .into_iter()
                .for_each(|errors| counted.raw_errors.add(8 * payload.raw_bytes.len() as u64, errors));
        });
        // Frames of data hold padding and repeats too, so their sink counts what it delivers.
        if intact && !header.carries_data {
            self.delivered.update(|delivered| delivered.bits += bits);
        }
    }
}

impl Block for BerCounter {
    fn work(&mut self) -> Result<Progress> {
        // Taken first, so that its departure has come.
        let (payload, mut progress) = (self.input.take(), Progress::Idle);
        while let Some(departure) = self.sent.take() {
            self.departures[departure.sequence as usize % TIMED_FRAMES] = *departure;
            progress = Progress::Worked;
        }
        let Some(payload) = payload else { return Ok(progress) };
        if let Some(header) = payload.header.filter(|header| self.admit(header)) {
            self.count(&header, &payload);
        }
        Ok(Progress::Worked)
    }
}

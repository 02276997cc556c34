//! One batch of draws of one point. A batch depends only on the seed, the point and its own number.

use gcmb_blocks::beamform::{AngleBits, Precoder, ReportFormat, Svd};
use gcmb_blocks::channel::{Fading, Trace};
use gcmb_blocks::code::{Code, ErrorCounts, Scheme, quantise_ratio};
use gcmb_blocks::detect::{Combiner, Decoder, Detector, Effort, Observation, llrs_with_priors};
use gcmb_blocks::fec::{CodeRate, PacketCodec};
use gcmb_blocks::modulation::{count_bit_errors, fill_prbs};
use gcmb_blocks::ofdm::Format;
use gcmb_blocks::{Array, Matrices, Random, mix_seed};

use super::row::Counts;
use super::{Channel, Conditions, FeedbackQuality, Point};
use crate::Result;

/// A packet spans the default link's 48 subcarriers, 312.5 kHz apart, and this many uses.
const PACKET_USES: usize = 24;
const SPACING_HZ: f32 = 312.5e3;
/// By their entries of H. Beyond these, the SVD is most of a batch's time.
const SMALL_ARRAY: usize = 16;
const LARGE_ARRAY: usize = 256;

pub struct Simulator<'a> {
    point: Point,
    /// The scheme whose number goes into the seed.
    scheme: Scheme,
    conditions: &'a Conditions,
    /// Subcarriers in a round, and rounds in a batch.
    carriers: usize,
    rounds: usize,
    noise_variance: f32,
    frequencies: Vec<f32>,
    fading: Option<Fading>,
    random: Random,
    svd: Svd,
    precoder: Precoder,
    spreading: Precoder,
    combiner: Combiner,
    decoder: Decoder,
    codec: PacketCodec,
    channel: Matrices,
    beams: Matrices,
    symbols: Matrices,
    codewords: Matrices,
    received: Matrices,
    ratios: Vec<u8>,
    report: Vec<u8>,
    payload: Vec<u8>,
    sent: Vec<u8>,
    decoded: Vec<u8>,
    llrs: Vec<f32>,
}

impl<'a> Simulator<'a> {
    pub fn new(point: Point, conditions: &'a Conditions) -> Self {
        let Point { code, array, detector, .. } = point;
        // A batch is long enough to hide the threads' meeting, and short enough to keep a time limit.
        let searches_widely = code.size() > 2
            && (!code.scheme().is_beamformed()
                || conditions.feedback != FeedbackQuality::IDEAL
                || detector == Detector::Full);
        let (carriers, rounds) = match (point.rate, code.size()) {
            (CodeRate::Uncoded, _) if searches_widely || array.paths() > LARGE_ARRAY => (16, 1),
            (CodeRate::Uncoded, 2) if array.paths() <= SMALL_ARRAY => (128, 16),
            (CodeRate::Uncoded, _) => (128, 1),
            _ => (Format::default().carriers(), 1),
        };
        // Two names for one scheme give the same draws.
        let structure = |code: Code| (code.dispersion(), code.scheme().is_beamformed(), code.is_adaptive());
        let is_alike =
            |&name: &Scheme| Code::new(name, code.size(), code.constellation()).map(structure) == Ok(structure(code));
        let scheme = Scheme::ALL.iter().copied().find(is_alike).unwrap_or(code.scheme());
        let [channel, beams, symbols, codewords, received] = Default::default();
        let [ratios, report, payload, sent, decoded] = Default::default();
        Self {
            point,
            scheme,
            conditions,
            carriers,
            rounds,
            noise_variance: code.size() as f32 / 10f64.powf(point.snr_db / 10.0) as f32,
            frequencies: Format::default().data_subcarriers(0).map(|k| k as f32 * SPACING_HZ).collect(),
            fading: None,
            random: Random::new(0),
            svd: Svd::default(),
            precoder: Precoder::for_streams(carriers, array.tx, code.size()),
            spreading: Precoder::spreading(carriers, array.tx, code.size()),
            combiner: Combiner::default(),
            decoder: Decoder::new(detector).with_node_budget(conditions.node_budget),
            codec: PacketCodec::default(),
            channel,
            beams,
            symbols,
            codewords,
            received,
            ratios,
            report,
            payload,
            sent,
            decoded,
            llrs: Vec::new(),
        }
    }

    pub fn run_batch(&mut self, batch: u64) -> Result<Counts> {
        let Point { code, array, rate, snr_db, .. } = self.point;
        let labels =
            [self.scheme as u64, code.size() as u64, code.constellation() as u64, rate as u64, snr_db.to_bits(), batch];
        let antennas = (array != Array::square(code.size())).then_some([array.tx as u64, array.rx as u64]);
        self.random =
            Random::new(labels.into_iter().chain(antennas.into_iter().flatten()).fold(self.conditions.seed, mix_seed));
        if let Channel::Model(settings) = &self.conditions.channel {
            self.fading = Some(Fading::for_array(settings, array, self.random.bits())?);
        }
        let mut counts = Counts::default();
        for _ in 0..self.rounds {
            self.draw_channel();
            self.form_beams()?;
            counts += if rate == CodeRate::Uncoded { self.send_codewords() } else { self.send_packet() };
        }
        Ok(counts)
    }

    fn draw_channel(&mut self) {
        let (Array { tx, rx }, is_packet) = (self.point.array, self.point.rate != CodeRate::Uncoded);
        self.channel.reshape(self.carriers, rx, tx);
        match (&self.conditions.channel, &mut self.fading) {
            (Channel::Trace(trace, _), _) => draw_from_trace(trace, is_packet, &mut self.random, &mut self.channel),
            (_, Some(fading)) if is_packet => {
                fading.draw();
                fading.response(&self.frequencies, &mut self.channel);
            }
            (_, Some(fading)) => {
                for carrier in 0..self.carriers {
                    fading.draw();
                    fading.response(&self.frequencies[..gcmb_blocks::LANES], &mut self.beams);
                    (0..rx * tx)
                        .for_each(|k| self.channel.set(carrier, k / tx, k % tx, self.beams.get(0, k / tx, k % tx)));
                }
            }
            _ => {
                self.channel.clear();
                self.random.add_noise(&mut self.channel, 1.0);
            }
        }
    }

    /// Sets `beams` to H·V̂, and the adaptive precoder's ratios.
    fn form_beams(&mut self) -> Result<()> {
        let (code, FeedbackQuality { bits, correlation }) = (self.point.code, self.conditions.feedback);
        self.beams.copy_from(&self.channel);
        let Some(bits) = bits.filter(|_| code.scheme().is_beamformed()) else {
            if self.point.array.tx != code.size() {
                Matrices::multiply(&self.channel, self.spreading.v(), &mut self.beams);
            }
            return Ok(());
        };
        if correlation < 1.0 {
            self.beams.scale(correlation as f32);
            self.random.add_noise(&mut self.beams, (1.0 - correlation * correlation) as f32);
        }
        self.svd.decompose_strongest(&self.beams, code.size());
        if code.is_adaptive() {
            self.ratios.clear();
            self.ratios.extend(
                (0..self.carriers)
                    .map(|k| quantise_ratio(self.svd.singular_value(k, 0), self.svd.singular_value(k, 1))),
            );
        }
        if bits != AngleBits::Exact {
            ReportFormat::new(self.point.array.tx, self.carriers, bits, 1)?.with_streams(code.size()).write(
                &self.svd,
                self.noise_variance,
                0,
                0,
                &mut self.report,
            );
            self.precoder.load(&self.report)?;
        }
        Matrices::multiply(
            &self.channel,
            if bits == AngleBits::Exact { self.svd.v() } else { self.precoder.v() },
            &mut self.beams,
        );
        Ok(())
    }

    /// Carries the bits in `sent` to `decoded`, or with FEC to `llrs`.
    fn carry(&mut self) -> Effort {
        let code = self.point.code;
        code.map(&self.sent, self.carriers, &mut self.symbols);
        code.encode(&self.symbols, &mut self.codewords);
        code.adapt(&self.ratios, &mut self.codewords);
        Matrices::multiply(&self.beams, &self.codewords, &mut self.received);
        self.random.add_noise(&mut self.received, self.noise_variance);
        let observation = Observation {
            channel: &self.beams,
            received: &self.received,
            noise_variance: self.noise_variance,
            ratios: &self.ratios,
        };
        match self.point.rate {
            CodeRate::Uncoded => self.decoder.decode(&code, &observation, &mut self.decoded),
            _ => self.decoder.decode_soft(&code, &observation, &mut self.llrs),
        }
    }

    /// One codeword on each subcarrier, each a draw of its own.
    fn send_codewords(&mut self) -> Counts {
        let code = self.point.code;
        self.sent.resize(code.bits(self.carriers, code.uses()) / 8, 0);
        fill_prbs(self.random.bits(), &mut self.sent);
        let effort = self.carry();
        Counts::of_codewords(&code, effort, ErrorCounts::between(&code, &self.sent, &self.decoded))
    }

    /// One packet over all subcarriers: a single draw.
    fn send_packet(&mut self) -> Counts {
        let Point { code, rate, .. } = self.point;
        let (frame_bits, seed) =
            (code.bits(self.carriers, PACKET_USES.next_multiple_of(code.uses())), self.random.bits());
        self.payload.resize(PacketCodec::capacity(rate, frame_bits), 0);
        fill_prbs(seed, &mut self.payload);
        self.codec.encode(rate, seed, &self.payload, frame_bits, &mut self.sent);
        let effort = self.carry();
        PacketCodec::harden(&self.llrs, &mut self.decoded);
        let raw = Counts::of_codewords(&code, effort, ErrorCounts::between(&code, &self.sent, &self.decoded));
        let mut intact = self.codec.decode(rate, seed, &self.llrs, &mut self.decoded);
        if !intact && self.decoder.gains_from_priors(&code) {
            let (channel, received, noise_variance) = (&self.beams, &self.received, self.noise_variance);
            let observation = Observation { channel, received, noise_variance, ratios: &self.ratios };
            let observation = self.combiner.combine(&observation);
            let again = |priors: &[f32], llrs: &mut [f32]| llrs_with_priors(&code, &observation, priors, llrs);
            intact = self.codec.decode_iteratively(rate, seed, &self.llrs, again, &mut self.decoded).0;
        }
        raw.as_packet(8 * self.payload.len() as u64, count_bit_errors(&self.payload, &self.decoded), intact)
    }
}

/// A packet takes one snapshot across its band; single codewords take any snapshot and subcarrier.
fn draw_from_trace(trace: &Trace, is_packet: bool, random: &mut Random, channel: &mut Matrices) {
    let (tx, mut snapshot) = (trace.array().tx, random.bits() as usize % trace.snapshots());
    for carrier in 0..channel.carriers() {
        let mut subcarrier = carrier * trace.subcarriers() / channel.carriers();
        if !is_packet {
            (snapshot, subcarrier) =
                (random.bits() as usize % trace.snapshots(), random.bits() as usize % trace.subcarriers());
        }
        trace
            .matrix(snapshot, subcarrier)
            .iter()
            .enumerate()
            .for_each(|(k, &entry)| channel.set(carrier, k / tx, k % tx, entry));
    }
}

//! The kernels on one core, by CPU time. `benches/compare.py` runs these beside the peers.

use std::hint::black_box;
use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode, Throughput};
use gcmb::blocks::beamform::{AngleBits, ChannelEstimator, Precoder, Reception, ReportFormat, Svd};
use gcmb::blocks::channel::{ChannelSettings, Emulator};
use gcmb::blocks::code::{Code, Scheme};
use gcmb::blocks::detect::{Decoder, Detector, Observation};
use gcmb::blocks::fec::{CodeRate, LdpcCode, LdpcDecoder, PacketCodec, Viterbi, convolve};
use gcmb::blocks::modulation::{Constellation, fill_prbs, map};
use gcmb::blocks::ofdm::{Format, Frame, Header, Receiver, Transmitter};
use gcmb::blocks::{Complex32, Matrices, Random, SimdPath};
use rustix::time::{ClockId, clock_gettime};

type Signal = Vec<Vec<Complex32>>;

/// Each constellation with the SNR at which its BER is about 1e-3.
const QAMS: [(Constellation, f32); 4] = [
    (Constellation::Qam4, 16.0),
    (Constellation::Qam16, 24.0),
    (Constellation::Qam64, 30.0),
    (Constellation::Qam256, 36.0),
];

/// The receiver would take the noise of a shorter loop for an impairment, and correct it.
const FRAMES: usize = 256;

fn measure(group: &mut BenchmarkGroup<WallTime>, name: &str, elements: usize, mut work: impl FnMut()) {
    let cpu_time = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap();
    group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(elements as u64)).bench_function(
        name,
        |bencher| {
            bencher.iter_custom(|rounds| {
                let start = cpu_time();
                (0..rounds).for_each(|_| work());
                cpu_time() - start
            })
        },
    );
}

/// Codewords through Rayleigh channels.
struct Codewords {
    code: Code,
    channel: Matrices,
    beams: Matrices,
    received: Matrices,
    noise_variance: f32,
}

impl Codewords {
    fn new(
        scheme: Scheme,
        (constellation, snr_db): (Constellation, f32),
        carriers: usize,
        uses: usize,
        seed: u64,
    ) -> Self {
        let (code, mut random) = (Code::new(scheme, 2, constellation).unwrap(), Random::new(seed));
        let (mut channel, mut svd, mut bytes) =
            (Matrices::new(carriers, 2, 2), Svd::default(), vec![0; code.bits(carriers, uses) / 8]);
        random.add_noise(&mut channel, 1.0);
        svd.decompose(&channel);
        let beams = if scheme.is_beamformed() { svd.beams().clone() } else { channel.clone() };
        let [mut symbols, mut codewords, mut received] = Default::default();
        fill_prbs(seed, &mut bytes);
        map(constellation, &bytes, carriers, 2, &mut symbols);
        code.encode(&symbols, &mut codewords);
        Matrices::multiply(&beams, &codewords, &mut received);
        let noise_variance = 2.0 / 10f32.powf(snr_db / 10.0);
        random.add_noise(&mut received, noise_variance);
        Self { code, channel, beams, received, noise_variance }
    }

    fn through<'a>(&'a self, channel: &'a Matrices) -> Observation<'a> {
        Observation { channel, received: black_box(&self.received), noise_variance: self.noise_variance, ratios: &[] }
    }
}

fn decoders(group: &mut BenchmarkGroup<WallTime>) {
    let (mut hybrid, mut full, mut svd) =
        (Decoder::new(Detector::Hybrid), Decoder::new(Detector::Full), Svd::default());
    let (mut bytes, mut llrs) = (Vec::new(), Vec::new());
    for qam in QAMS {
        let (size, frame) = (qam.0.size(), Codewords::new(Scheme::Gcmb, qam, 48, 52, 1));
        measure(group, &format!("gcmb_frame_{size}"), 48 * 26, || {
            _ = hybrid.decode(&frame.code, &frame.through(&frame.beams), &mut bytes)
        });
        measure(group, &format!("gcmb_soft_{size}"), 48 * 26, || {
            _ = hybrid.decode_soft(&frame.code, &frame.through(&frame.beams), &mut llrs)
        });
        // A new channel for each four symbols, and too many of them for the branch predictor to learn.
        for scheme in [Scheme::Gcmb, Scheme::Fpmb, Scheme::Gc] {
            let sets: Vec<_> = (0..64).map(|seed| Codewords::new(scheme, qam, 256, 2, seed)).collect();
            measure(group, &format!("{scheme}_new_channel_{size}"), 64 * 256, || {
                for set in &sets {
                    if scheme.is_beamformed() {
                        svd.decompose(&set.channel);
                        hybrid.decode(&set.code, &set.through(svd.beams()), &mut bytes);
                    } else {
                        full.decode(&set.code, &set.through(&set.channel), &mut bytes);
                    }
                }
            });
        }
    }
}

/// From the PRBS to samples, with a new CSI report for each frame.
fn transmitter(report: Vec<u8>) -> impl FnMut(&mut Signal) {
    let (format, code, mut header) = (Format::default(), Code::default(), Header::default());
    header.data_symbols = format.data_symbols() as u16;
    let (mut bytes, mut precoder, mut modem) =
        (vec![0; header.frame_bits(48) / 8], Precoder::new(48, 2), Transmitter::new(&format));
    let [mut symbols, mut codewords, mut precoded] = Default::default();
    move |samples| {
        header.sequence += 1;
        fill_prbs(header.seed(), &mut bytes);
        map(code.constellation(), &bytes, 48, 2, &mut symbols);
        code.encode(&symbols, &mut codewords);
        precoder.load(&report).unwrap();
        precoder.apply(&code, &codewords, &mut precoded);
        modem.modulate(&header, &precoded, None, samples);
    }
}

/// From samples to bits, with synchronisation, estimation, the SVD and feedback. Returns the frames found.
fn receiver(in_use: Vec<u8>) -> impl FnMut(&Signal, &mut Vec<u8>) -> usize {
    let (format, reports) = (Format::default(), ReportFormat::new(2, 48, AngleBits::Finest, 1).unwrap());
    let (mut modem, mut estimator, mut precoder) =
        (Receiver::new(&format), ChannelEstimator::new(&format), Precoder::new(48, 2));
    let (mut frame, mut reception, mut decoder, mut bytes) =
        (Frame::default(), Reception::default(), Decoder::new(Detector::Hybrid), Vec::new());
    move |samples, report| {
        modem.push(samples);
        let mut frames = 0;
        while modem.next_frame(&mut frame) {
            estimator.estimate(&frame);
            precoder.load(&in_use).unwrap();
            estimator.receive(&frame, &precoder, &mut reception);
            reports.write(estimator.svd(), frame.noise_variance, 0, 0, report);
            decoder.decode(&frame.header.mode.code, &reception.observation(), &mut bytes);
            frames += 1;
        }
        frames
    }
}

fn modem(group: &mut BenchmarkGroup<WallTime>) {
    let (format, mut still) = (Format::default(), ChannelSettings::default());
    still.doppler_hz = 0.0;
    let (mut svd, mut report, mut sent) = (Svd::default(), Vec::new(), Signal::new());
    svd.decompose(&Matrices::new(48, 2, 2));
    ReportFormat::new(2, 48, AngleBits::Finest, 1).unwrap().write(&svd, 1.0, 0, 0, &mut report);
    // Two rounds on one channel close the loop.
    let mut chunks = vec![Signal::new(); FRAMES];
    for round in 0..2 {
        let (mut transmit, mut receive) = (transmitter(report.clone()), receiver(report.clone()));
        let mut emulator = Emulator::new(&still, &format, 20e6, 1).unwrap();
        for chunk in &mut chunks[..if round == 0 { 16 } else { FRAMES }] {
            transmit(&mut sent);
            emulator.process(&sent, chunk);
            if round == 0 {
                receive(chunk, &mut report);
            }
        }
    }
    let (mut transmit, mut receive, samples) =
        (transmitter(report.clone()), receiver(report.clone()), format.frame_samples());
    measure(group, "transmitter", samples, || transmit(&mut sent));
    measure(group, "receiver", FRAMES * samples, || {
        assert!(chunks.iter().map(|chunk| receive(chunk, &mut report)).sum::<usize>() >= FRAMES - 1)
    });
    let mut random = Random::new(1);
    chunks.iter_mut().flatten().flatten().for_each(|sample| *sample = random.gaussian() * 0.1);
    measure(group, "receiver_on_noise", FRAMES * samples, || {
        chunks.iter().for_each(|chunk| _ = receive(chunk, &mut report))
    });
    let mut emulator = Emulator::new(&ChannelSettings::default(), &format, 20e6, 1).unwrap();
    measure(group, "emulator", samples, || emulator.process(&sent, &mut chunks[0]));
}

fn fec(group: &mut BenchmarkGroup<WallTime>) {
    let (mut payload, mut coded, mut decoded, mut random) = (vec![0; 1500], Vec::new(), Vec::new(), Random::new(1));
    fill_prbs(1, &mut payload);
    convolve(&payload, &mut coded);
    // Eb/N0 = 4 dB.
    let llrs: Vec<f32> =
        coded.iter().map(|&bit| 5.0 * (1.0 - 2.0 * f32::from(bit) + 0.89 * random.gaussian().re)).collect();
    let (mut viterbi, mut codec) = (Viterbi::default(), PacketCodec::default());
    measure(group, "viterbi", 12_000, || viterbi.decode(black_box(&llrs), &mut decoded));
    measure(group, "packet_encoder", 12_000, || codec.encode(CodeRate::ThreeQuarters, 1, &payload, 16_128, &mut coded));
    measure(group, "packet_decoder", 12_000, || {
        _ = codec.decode(CodeRate::ThreeQuarters, 1, &llrs[..16_128], &mut decoded)
    });
}

/// From LLRs to bits, on the zero codeword.
fn ldpc(group: &mut BenchmarkGroup<WallTime>) {
    for (name, rate, eb_n0_db) in [("half", CodeRate::LdpcHalf, 2.5), ("five_sixths", CodeRate::LdpcFiveSixths, 4.5)] {
        let (code, mut random, mut soft) = (LdpcCode::new(1944, rate).unwrap(), Random::new(1), Vec::new());
        let snr = 10f32.powf(eb_n0_db / 10.0) * code.information_bits() as f32 / 1944.0;
        let llrs: Vec<f32> = (0..64 * 1944).map(|_| 4.0 * (snr + snr.sqrt() * random.gaussian().re)).collect();
        for (stop, mut decoder) in [("10", LdpcDecoder::new(10, false)), ("early", LdpcDecoder::default())] {
            let mut columns = Default::default();
            measure(group, &format!("ldpc_{name}_{stop}"), 64 * code.information_bits(), || {
                for llrs in llrs.chunks_exact(1944) {
                    LdpcDecoder::quantise(llrs, &mut soft);
                    black_box(decoder.decode(code, &soft, &mut columns));
                }
            });
        }
    }
}

fn main() {
    if let Some(name) = std::env::var("GCMB_SIMD").ok().filter(|name| !name.is_empty()) {
        name.parse::<SimdPath>().unwrap().select().unwrap();
    }
    let quick = Criterion::default().warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    let mut criterion = quick.sample_size(20).nresamples(1001).configure_from_args();
    let mut group = criterion.benchmark_group("kernels");
    decoders(&mut group);
    modem(&mut group);
    fec(&mut group);
    ldpc(&mut group);
    group.finish();
}

//! The whole channel, from the transmitter's samples to the receiver's.

use num_complex::Complex32;

use super::boards::{ReceiveBoards, TransmitBoards};
use super::chains::TransmitChains;
use super::clock::Clock;
use super::filtering::Line;
use super::front_end::{FrontEnd, Leak};
use super::multipath::Multipath;
use super::{ChannelSettings, Fading};
use crate::frame::{Format, Truth, frequency_response};
use crate::{Error, Matrices, ensure, mix_seed};

const MAX_CLOCK_PPM: f64 = 200.0;

/// Passes frames through a channel. The same seed gives the same samples.
#[derive(Clone, Debug)]
pub struct Emulator {
    format: Format,
    sample_rate: f64,
    /// From one independent channel to the next, or 0.
    draw_frames: u64,
    transmitters: Option<TransmitChains>,
    boards: Option<(TransmitBoards, ReceiveBoards)>,
    multipath: Multipath,
    clock: Clock,
    front_end: FrontEnd,
    resampled: Vec<Line>,
    frames: u64,
    /// Whether the next samples are no frame.
    is_filler: bool,
    samples: u64,
    truth: Truth,
}

impl Emulator {
    /// An emulator for signals of `format`, whose occupied subcarriers define the SNR.
    pub fn new(settings: &ChannelSettings, format: &Format, sample_rate: f64, seed: u64) -> Result<Self, Error> {
        ensure!(sample_rate > 0.0 && sample_rate.is_finite(), "the sample rate must be positive");
        ensure!(settings.clock_ppm.abs() <= MAX_CLOCK_PPM, "the clock error must be within ±{MAX_CLOCK_PPM} ppm");
        let (tx_antennas, rx_antennas, impairments) = (format.tx_antennas(), format.rx_antennas(), &settings.flaws);
        impairments.check(sample_rate)?;
        settings.boards.check()?;
        let fading = Fading::for_array(settings, format.physical_array(), mix_seed(seed, 1))?;
        let delay = settings.delay_samples.unwrap_or(mix_seed(seed, 2) as usize % 500);
        let front_end = FrontEnd::new(settings, format, sample_rate, mix_seed(seed, 3));
        let clock_offset = settings.clock_ppm * 1e-6;
        let mut emulator = Self {
            format: *format,
            sample_rate,
            draw_frames: if settings.hold_frames > 0 { settings.hold_frames } else { settings.jump_frames },
            transmitters: impairments
                .touch_transmitter()
                .then(|| TransmitChains::new(impairments, tx_antennas, sample_rate, mix_seed(seed, 4))),
            boards: settings.boards.are_any().then(|| {
                let transmitters = TransmitBoards::new(&settings.boards, tx_antennas, format.frame_samples());
                (transmitters, ReceiveBoards::new(&settings.boards, rx_antennas, settings.carrier_hz / sample_rate))
            }),
            multipath: Multipath::new(fading, tx_antennas, rx_antennas, sample_rate, settings.hold_frames > 0)?,
            clock: Clock::new(rx_antennas, delay, clock_offset),
            resampled: vec![Line::default(); rx_antennas],
            frames: 0,
            is_filler: false,
            samples: 0,
            truth: Truth {
                carrier_offset: front_end.carrier_offset(),
                clock_offset: clock_offset as f32,
                ..Truth::default()
            },
            front_end,
        };
        emulator.multipath.head_sample =
            format.preamble_samples() + format.head_symbols() * format.symbol_samples() / 2;
        emulator.set_snr_db(settings.snr_db);
        emulator.set_doppler_hz(settings.doppler_hz)?;
        Ok(emulator)
    }

    /// Changes the SNR from the next frame on.
    pub fn set_snr_db(&mut self, snr_db: f64) {
        self.truth.noise_variance = self.format.total_power() / 10f64.powf(snr_db / 10.0) as f32;
        self.front_end.noise =
            self.format.subcarrier_amplitude() * (self.truth.noise_variance * self.format.fft_size() as f32).sqrt();
    }

    /// Changes the Doppler shift, without a jump in the channel.
    pub fn set_doppler_hz(&mut self, doppler_hz: f64) -> Result<(), Error> {
        let limit = self.sample_rate / 100.0;
        ensure!(
            (0.0..=limit).contains(&doppler_hz),
            "doppler_hz is {doppler_hz}, but must be from 0 to {limit}, 1 % of the sample rate"
        );
        self.multipath.fading.set_doppler_hz(doppler_hz);
        Ok(())
    }

    /// Replaces `output` with about as many samples as `frame` has. The frame's end comes out with the next.
    ///
    /// # Panics
    /// Unless `frame` has one vector for each antenna, all of one length.
    pub fn process(&mut self, frame: &[Vec<Complex32>], output: &mut Vec<Vec<Complex32>>) {
        self.process_with_leak(frame, &[], 0.0, output);
    }

    /// [`Self::process`] for a receiver that also hears what its `own` station sends meanwhile, each antenna in its own
    /// receive chain, at `leak_db` over the mean power of the wanted signal.
    pub fn process_with_leak(
        &mut self,
        frame: &[Vec<Complex32>],
        own: &[Vec<Complex32>],
        leak_db: f64,
        output: &mut Vec<Vec<Complex32>>,
    ) {
        // The station's antennas share the same total power as the other end's.
        let scale = (own.len() as f64 * 10f64.powf(leak_db / 10.0)).sqrt() as f32;
        let equal = frame.iter().all(|samples| samples.len() == frame[0].len());
        assert!(frame.len() == self.format.tx_antennas() && equal, "one vector for each antenna, all of one length");
        self.truth.arrival = self.clock.arrival(self.samples + self.multipath.lead as u64);
        self.truth.carrier_phase = self.front_end.carrier_phase(self.truth.arrival);
        let is_frame = !std::mem::take(&mut self.is_filler);
        let on_air = self.frames.saturating_sub(self.transmit_delay().div_ceil(self.format.frame_samples()) as u64);
        let redraw = is_frame && self.draw_frames > 0 && on_air > 0 && on_air.is_multiple_of(self.draw_frames);
        self.frames += u64::from(is_frame);
        self.run(frame, frame[0].len(), redraw, (own, scale), output);
        let Truth { taps, profile, .. } = &mut self.truth;
        profile.clear();
        profile.resize(self.multipath.length(), 0.0);
        for link in taps.chunks_exact(profile.len()) {
            profile.iter_mut().zip(link).for_each(|(power, tap)| *power += tap.norm_sqr());
        }
    }

    /// Says that the next samples are sent between the frames, as beacons are, and do not count towards a new draw of the channel.
    pub fn expect_filler(&mut self) {
        self.is_filler = true;
    }

    fn transmit_delay(&self) -> usize {
        self.boards.as_ref().map_or(0, |(transmitters, _)| transmitters.longest_delay())
    }

    /// Replaces `output` with what is still on its way after the last frame.
    pub fn flush(&mut self, output: &mut Vec<Vec<Complex32>>) {
        let tail = self.multipath.lead + self.multipath.length() + self.clock.tail() + self.format.preamble_samples();
        let in_boards = self.transmit_delay() + self.boards.as_ref().map_or(0, |(_, receivers)| receivers.tail());
        self.run(&[], tail + in_boards, false, (&[], 0.0), output);
    }

    /// The level at which I and Q are clipped; the largest number if they are not.
    pub fn full_scale(&self) -> f32 {
        self.front_end.limit
    }

    /// The channel that the last frame met, for [`Receiver::tell`](crate::ofdm::Receiver::tell).
    pub fn truth(&self) -> &Truth {
        &self.truth
    }

    /// Replaces `channel` with the H of the propagation alone, at the head of the last frame. It has no CFO and no timing offset, and
    /// so changes smoothly from frame to frame.
    pub fn true_channel(&self, channel: &mut Matrices) {
        frequency_response(&self.format, &self.multipath.at_head, self.multipath.undelayed, Complex32::ONE, channel);
    }

    fn run(
        &mut self,
        input: &[Vec<Complex32>],
        count: usize,
        redraw: bool,
        leak: Leak,
        output: &mut Vec<Vec<Complex32>>,
    ) {
        let input = self.transmitters.as_mut().filter(|_| !input.is_empty()).map_or(input, |chains| chains.run(input));
        let (transmitters, receivers) = self.boards.as_mut().map(|boards| (&mut boards.0, &mut boards.1)).unzip();
        let input = transmitters.map_or(input, |boards| boards.run(input, count));
        self.multipath.filter(input, count, redraw, &mut self.clock.lines, self.clock.filled, &mut self.truth.taps);
        self.samples += count as u64;
        let produced = self.clock.run(count, &mut self.resampled);
        let produced = receivers.map_or(produced, |boards| boards.run(&mut self.resampled, produced));
        self.front_end.run(&mut self.resampled, produced, leak, output);
    }
}

//! Decoding a header, before anything is known of its frame but where it lies.

use super::front_end::{FrontEnd, Tracking};
use crate::estimate::Smoother;
use crate::frame::{Format, Frame, Header, Training};
use crate::sync::Location;
use crate::{LANES, Matrices};

/// The rescue's whitening takes no direction to be more than 30 dB below the mean, as it rests on few symbols.
const RESCUE_LOADING: f32 = 1e-3;

#[derive(Clone)]
pub(super) struct HeaderReader {
    format: Format,
    training: Training,
    smoother: Smoother,
    /// What whitened the last frame, if its noise was coloured.
    whitening: Matrices,
    is_coloured: bool,
    channel: Matrices,
    work: [Matrices; 3],
}

impl HeaderReader {
    pub fn new(format: &Format) -> Self {
        let head = Matrices::new(format.carriers(), format.rx_ports(), format.head_symbols());
        Self {
            format: *format,
            training: Training::new(format),
            smoother: Smoother::new(format),
            whitening: head.clone(),
            is_coloured: false,
            channel: Matrices::default(),
            work: [head.clone(), head.clone(), head],
        }
    }

    /// Expects the next header to meet the noise that a finished `frame` did.
    pub fn learn(&mut self, frame: &Frame) {
        self.is_coloured = frame.whitening().inspect(|whitening| self.whitening.copy_from(whitening)).is_some();
    }

    /// Tries one way after another, until the header's CRC holds.
    pub fn read(&mut self, front_end: &mut FrontEnd, location: Location, frame: &mut Frame) -> Option<Header> {
        // A head is too short for the SFO to matter.
        let location = Location { sfo: 0.0, ..location };
        front_end.demodulate(&location, 0, Tracking::On, frame);
        self.read_whitened(frame).or_else(|| self.read_smoothed(frame)).or_else(|| {
            front_end.corrections.are_on().then(|| front_end.demodulate(&location, 0, Tracking::Off, frame))?;
            self.rescue(frame)
        })
    }

    /// For a frame whose offsets and `noise_variance` at the antenna are known better than its few pilots could tell.
    pub fn read_expected(
        &mut self,
        front_end: &mut FrontEnd,
        location: &Location,
        noise_variance: f32,
        frame: &mut Frame,
    ) -> Option<Header> {
        front_end.demodulate(&Location { sfo: 0.0, ..*location }, 0, Tracking::Off, frame);
        frame.noise_variance = noise_variance * frame.gain.powi(2);
        self.read_whitened(frame).or_else(|| self.read_smoothed(frame))
    }

    /// Sounds the channel of a `frame` that is only a head, with this `header`.
    pub fn sound(&mut self, header: &Header, frame: &mut Frame) {
        self.training.set_header(header);
        frame.sounded_share =
            self.training.least_squares(&frame.head, self.training.known_symbols(), &mut frame.sounded);
    }

    /// Of the coded bits of the header that was tried last.
    pub fn llrs(&self) -> &[f32] {
        self.training.header_llrs()
    }

    /// The whitening jumps between subcarriers, so this channel cannot be smoothed.
    fn read_whitened(&mut self, frame: &Frame) -> Option<Header> {
        let [whitened, ..] = &mut self.work;
        Matrices::multiply(self.is_coloured.then_some(&self.whitening)?, &frame.head, whitened);
        self.training.least_squares(whitened, self.format.sounding_symbols(), &mut self.channel);
        self.training.decode_header(whitened, &self.channel)
    }

    fn read_smoothed(&mut self, frame: &Frame) -> Option<Header> {
        let share = self.training.least_squares(&frame.head, self.format.sounding_symbols(), &mut self.channel);
        self.smoother.smooth_roughly(&mut self.channel, frame.noise_variance * share);
        self.training.decode_header(&frame.head, &self.channel)
    }

    /// For interference that no frame has shown yet. It ignores the pilots, and counts whatever is strong for less, be it a
    /// direction, a subcarrier or a pair of symbols.
    fn rescue(&mut self, frame: &Frame) -> Option<Header> {
        let [head, covariance, whitening] = &mut self.work;
        Matrices::multiply_adjoint(&frame.head, &frame.head, head);
        covariance.local_mean_of(head, 1);
        covariance.add_to_diagonal(RESCUE_LOADING * covariance.mean_diagonal());
        if self.format.subbands() > 1 {
            covariance.keep_diagonal();
        }
        whitening.whitening_of(covariance);
        Matrices::multiply(whitening, &frame.head, head);
        let mut powers = [0.0; LANES];
        for pair in self.format.sounding_symbols() / 2..head.columns() / 2 {
            covariance.columns_of(head, 2 * pair..2 * pair + 2);
            powers[pair] = covariance.mean_power();
        }
        self.training.least_squares(head, self.format.sounding_symbols(), &mut self.channel);
        head.scale_columns(|symbol| powers[symbol / 2].max(1e-9).recip());
        self.training.decode_header(head, &self.channel)
    }
}

//! Cancelling the transmit chains' images.
//!
//! A chain sends X(k) + b·X*(−k), and the image then passes the channel like the signal. So a linear estimate of what
//! was sent on the opposite subcarrier is passed through the channel and subtracted. Its error is scaled by b too.

use num_complex::Complex32;

use super::head::HeadFit;
use crate::Matrices;
use crate::ofdm::demodulator::Demodulator;
use crate::ofdm::{Format, Frame, Layout};

#[derive(Clone, Debug)]
pub(super) struct TransmitImages {
    format: Format,
    /// b on each subcarrier, as diagonal matrices.
    pub gains: Matrices,
    pub is_active: bool,
    /// The channel from the transmit chains on.
    pub paths: Matrices,
    mmse_filter: Matrices,
    head: Matrices,
    work: [Matrices; 3],
}

impl TransmitImages {
    pub fn new(format: &Format) -> Self {
        let shaped = |columns: usize| Matrices::new(format.carriers(), format.streams(), columns);
        let (square, longest) = (shaped(format.streams()), format.head_symbols().max(format.data_symbols()));
        Self {
            format: *format,
            gains: square.clone(),
            is_active: false,
            paths: square.clone(),
            mmse_filter: square.clone(),
            head: shaped(format.head_symbols()),
            work: [shaped(longest), shaped(longest), shaped(format.streams())],
        }
    }

    /// Takes the images out of the head and the data of `frame`.
    pub fn cancel(&mut self, fit: &HeadFit, demodulator: &Demodulator, frame: &mut Frame) {
        // The channel is first measured with the images in the way, and then without.
        let mut head = std::mem::take(&mut self.head);
        head.copy_from(&frame.head);
        self.design(fit, demodulator, &head, frame.noise_floor);
        self.subtract(&mut head);
        self.design(fit, demodulator, &head, frame.noise_floor);
        self.head = head;
        self.subtract(&mut frame.head);
        self.subtract(&mut frame.data);
    }

    /// Finds the paths from a `head`, and their MMSE filter.
    pub fn design(&mut self, fit: &HeadFit, demodulator: &Demodulator, head: &Matrices, noise_variance: f32) {
        fit.channel(head, &mut self.paths);
        if self.format.layout() == Layout::MixedSubbands {
            self.unmix(demodulator);
        }
        if self.format.layout() != Layout::Spatial {
            self.paths.keep_diagonal();
        }
        self.mmse_filter.mmse_filter_of(&self.paths, noise_variance);
    }

    /// Each row of the channel is a path times a row of the transmitter's mixing. The pilots pass the path alone.
    fn unmix(&mut self, demodulator: &Demodulator) {
        let (mut weights, mut powers) = ([[Complex32::ZERO; 2]; 2], [1e-30; 2]);
        for (pilot, (row, above)) in self.format.pilot_subcarriers().map(|k| self.format.above(k)).enumerate() {
            for column in 0..2 {
                let mixed = (self.paths.get(above - 1, row, column) + self.paths.get(above, row, column)) / 2.0;
                weights[row][column] += mixed.conj() * demodulator.pilot_in_head(pilot);
                powers[row] += mixed.norm_sqr();
            }
        }
        for (carrier, row) in (0..self.paths.carriers()).flat_map(|carrier| [(carrier, 0), (carrier, 1)]) {
            let path: Complex32 =
                (0..2).map(|column| self.paths.get(carrier, row, column) * weights[row][column]).sum();
            self.paths.set(carrier, row, row, path / powers[row]);
        }
    }

    /// X*(−k), as estimated from `received`.
    pub fn opposite(&mut self, received: &Matrices) -> &Matrices {
        let [sent, opposite, _] = &mut self.work;
        Matrices::multiply(&self.mmse_filter, received, sent);
        opposite.mirror_of(sent, self.format.layout() != Layout::Spatial);
        opposite
    }

    fn subtract(&mut self, received: &mut Matrices) {
        self.opposite(received);
        let [image, opposite, paths] = &mut self.work;
        Matrices::multiply(&self.paths, &self.gains, paths);
        Matrices::multiply(paths, opposite, image);
        received.blend(1.0, -1.0, image);
    }
}

//! Cancelling the transmit chains' images.
//!
//! A chain sends X(k) + b·X*(−k), and the image then passes the channel like the signal. So a linear estimate of what
//! was sent on the opposite subcarrier is passed through the channel and subtracted. Its error is scaled by b too.

use num_complex::Complex32;

use crate::correct::head_fit::HeadFit;
use crate::frame::{Format, Frame, Layout, pilot_signs};
use crate::simd::*;
use crate::sync::Pilots;
use crate::{MAX_PORTS, Matrices};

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
        let (carriers, tx_ports, longest) =
            (format.carriers(), format.tx_ports(), format.head_symbols().max(format.data_symbols()));
        let shaped = |columns: usize| Matrices::with_room(carriers, format.rx_ports().max(tx_ports), columns);
        Self {
            format: *format,
            gains: Matrices::new(carriers, tx_ports, tx_ports),
            is_active: false,
            paths: shaped(tx_ports),
            mmse_filter: shaped(tx_ports),
            head: shaped(format.head_symbols()),
            work: [longest, format.head_symbols(), MAX_PORTS].map(|columns| shaped(columns.max(MAX_PORTS))),
        }
    }

    /// Takes the images out of the head and the data of `frame`.
    pub fn cancel(&mut self, fit: &HeadFit, pilots: &Pilots, frame: &mut Frame) {
        // The channel is first measured with the images in the way, and then without.
        let mut head = std::mem::take(&mut self.head);
        head.copy_from(&frame.head);
        self.design(fit, pilots, &head, frame.noise_floor);
        self.subtract(&mut head);
        self.design(fit, pilots, &head, frame.noise_floor);
        self.head = head;
        self.subtract(&mut frame.head);
        self.subtract(&mut frame.data);
    }

    /// Finds the paths from a `head`, and their MMSE filter.
    pub fn design(&mut self, fit: &HeadFit, pilots: &Pilots, head: &Matrices, noise_variance: f32) {
        fit.channel(head, &mut self.paths);
        if self.format.layout() == Layout::MixedSubbands {
            self.unmix(pilots);
        }
        if self.format.layout() != Layout::Spatial {
            self.paths.keep_diagonal();
        }
        self.mmse_filter.mmse_filter_of(&self.paths, noise_variance);
    }

    /// Each row of the channel is a path times a row of the transmitter's mixing. The pilots pass the path alone.
    fn unmix(&mut self, pilots: &Pilots) {
        let (mut weights, mut powers) = ([[Complex32::ZERO; 2]; 2], [1e-30; 2]);
        for (pilot, (row, above)) in self.format.pilot_subcarriers().map(|k| self.format.above(k)).enumerate() {
            for column in 0..2 {
                let mixed = (self.paths.get(above - 1, row, column) + self.paths.get(above, row, column)) / 2.0;
                weights[row][column] += mixed.conj() * pilots.mean(pilot, self.format.head_symbols());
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
        // The small matrices are multiplied first, which leaves one product for the payload.
        let [opposite, small, images] = &mut self.work;
        Matrices::multiply(&self.paths, &self.gains, small);
        opposite.mirror_of(&self.mmse_filter, self.format.layout() != Layout::Spatial);
        Matrices::multiply(small, opposite, images);
        opposite.mirror_of(received, false);
        received.subtract_product(images, opposite);
    }
}

/// The image on a pilot comes with the opposite pilot's signs, and is fitted within each group of symbols.
pub(super) fn remove_from_pilots(Pilots { symbols, frequencies, values: pilots, lateness, .. }: &mut Pilots) {
    vectorised!(simd => {
        for first in (0..*symbols).step_by(LANES) {
            let (present, zero) = (LANES.min(*symbols - first) as f32, splat(simd, 0.0));
            let valid = lane_numbers(simd).simd_lt(present);
            for (pilot, &frequency) in frequencies.iter().enumerate() {
                let opposite = frequencies.len() - 1 - pilot;
                let signs = valid.select(pilot_signs(simd, first, pilot) * pilot_signs(simd, first, opposite), zero);
                let varying = valid.select(signs - signs.reduce_sum() / present, zero);
                let rotation = phasor(Real::from_slice(simd, &lateness[first..][..LANES]) * frequency);
                let probe = rotation.conj().scale(varying / (varying * varying).reduce_sum().max(1.0));
                for antenna in 0..pilots.rows() {
                    let cell = pilots.at_mut(first / LANES, antenna, pilot);
                    let values = Cx::select(valid, cell.load(simd), Cx::zero(simd));
                    cell.store(values - Cx::splat(simd, (values * probe).sum()) * rotation.scale(signs));
                }
            }
        }
    });
}

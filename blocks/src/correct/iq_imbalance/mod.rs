//! IQ imbalance, which puts an *image* of each subcarrier on the opposite one (Schenk, *RF Imperfections in High-rate
//! Wireless Systems*, 2008, chapter 5):
//!
//! ```text
//! Y(k) = H(k)·(X(k) + b(k)·X*(−k)) + a(k)·Y*(−k) + N(k)
//! ```
//!
//! One regression measures a of each receive chain and b of each transmit chain. The receive images are filtered out of the
//! samples, and the transmit images are cancelled on the subcarriers.

mod receive_images;
mod regression;
mod transmit_images;

use super::correction::{Correction, Event, Pass, Stretch, Verdict};
use super::impairments::Impairments;
use super::iq_swap::Chains;
use crate::Matrices;
use crate::frame::{Format, Frame};
use crate::sync::{Pilots, Window};
use receive_images::ReceiveImages;
use regression::{Evidence, Regression};
use transmit_images::TransmitImages;

/// Imbalance changes slowly, so it is measured on one frame in this many, and less often once this many frames were clean.
const PERIOD: u64 = 32;
const CLEAN_PERIOD: u64 = 128;
const LONG_CLEAN: u32 = 256;
/// A change of the noise by this factor is taken for a change of gain, which changes the imbalance too.
const GAIN_CHANGE: f32 = 4.0;
/// A chain has I and Q exchanged if its conjugate leaves less than this share of its own residual.
const SWAPPED: f32 = 0.4;
/// No image can be seen through noise of this share of the head's power, but a garbled head can feign any.
const GARBLED: f32 = 0.5;

#[derive(Clone)]
pub(super) struct IqImbalance {
    format: Format,
    regression: Regression,
    receive: ReceiveImages,
    transmit: TransmitImages,
    /// Whether the present frame is to be measured, and N0 at the antenna when one last was.
    is_due: bool,
    last_noise: f32,
    /// The head that the conjugate samples give, and the residuals of the two regressors.
    conjugate: Frame,
    regressors: [Matrices; 2],
}

impl IqImbalance {
    pub fn new(format: &Format) -> Self {
        Self {
            format: *format,
            regression: Regression::new(format),
            receive: ReceiveImages::default(),
            transmit: TransmitImages::new(format),
            is_due: true,
            last_noise: 0.0,
            conjugate: Frame::default(),
            regressors: Default::default(),
        }
    }

    /// Corrects by what the regression has found.
    fn apply(&mut self) {
        (0..self.format.rx_antennas())
            .for_each(|chain| self.receive.images[chain] = self.regression.receive_image(chain));
        self.transmit.is_active = self.regression.transmit_gains(&mut self.transmit.gains);
    }
}

impl Correction for IqImbalance {
    fn lookahead(&self) -> Option<usize> {
        self.receive.lookahead()
    }

    fn clean_samples(&mut self, samples: &mut Window, _: Option<&Stretch>) {
        self.receive.remove(samples);
    }

    fn clean_pilots(&mut self, pilots: &mut Pilots, _: &mut Frame) {
        if self.transmit.is_active && pilots.is_whole_frame {
            transmit_images::remove_from_pilots(pilots);
        }
    }

    fn clean_symbols(&mut self, pass: &mut Pass, frame: &mut Frame) {
        if self.transmit.is_active {
            self.transmit.cancel(pass.head, &pass.demodulator.pilots, frame);
        }
    }

    fn measure(&mut self, Pass { stretch, samples, demodulator, head, .. }: &mut Pass, frame: &Frame) -> Verdict {
        let noise = frame.head_noise / frame.gain.powi(2);
        let is_gain_steady = (GAIN_CHANGE.recip()..GAIN_CHANGE).contains(&(noise / self.last_noise));
        if !std::mem::take(&mut self.is_due) && is_gain_steady {
            return Verdict::Accept;
        }
        let ([conjugate, opposite], antennas) = (&mut self.regressors, self.format.rx_antennas());
        demodulator.conjugate_head(samples, &stretch.location, frame.gain, &mut self.conjugate);
        head.residual_of(&self.conjugate.head, conjugate);
        let swapped = Chains::those(0..antennas, |k| {
            antennas > 1 && conjugate.row_power(k) < SWAPPED * head.residual.row_power(k)
        });
        if swapped != Chains::NONE {
            return Verdict::SwapIq(swapped);
        }
        self.last_noise = noise;
        if frame.head_noise > GARBLED * frame.head.mean_power() {
            return Verdict::Accept;
        }
        self.transmit.design(head, &demodulator.pilots, &frame.head, frame.noise_floor);
        head.residual_of(self.transmit.opposite(&frame.head), opposite);
        let (residual, paths, freedom) = (&head.residual, &self.transmit.paths, head.freedom());
        let evidence = Evidence { residual, conjugate, opposite, paths, freedom, cfo: stretch.location.cfo };
        self.is_due = self.regression.learn(&evidence);
        self.apply();
        if self.is_due { Verdict::DemodulateAgain } else { Verdict::Accept }
    }

    fn commit(&mut self, Pass { history, .. }: &mut Pass, frame: &mut Frame) {
        frame.is_impaired |= self.receive.lookahead().is_some() || self.transmit.is_active;
        self.is_due = history.is_due(if history.clean_frames >= LONG_CLEAN { CLEAN_PERIOD } else { PERIOD });
    }

    fn forget(&mut self, event: Event) {
        if event == Event::IqSwapped {
            self.regression.forget();
            self.apply();
            self.is_due = true;
        }
    }

    fn follow(&mut self, leader: &Self) {
        self.regression.follow(&leader.regression);
        self.transmit.gains.copy_from(&leader.transmit.gains);
        (self.receive.images, self.transmit.is_active) = (leader.receive.images, leader.transmit.is_active);
        // A measurement that is due waits for the leader's next frame.
        (self.is_due, self.last_noise) = (false, leader.last_noise);
    }

    fn report(&self, _: Option<f32>, impairments: &mut Impairments) {
        impairments.images = self.regression.image_powers();
        [impairments.rx_images, impairments.tx_images] =
            [0, 1].map(|side| impairments.images.and_then(|images| images[side].first_chunk().copied()));
    }
}

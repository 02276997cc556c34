//! Deciding codewords and encoding them again, which turns a payload into pilots.

use crate::code::Code;
use crate::detect::{Decoder, Observation};
use crate::frame::Format;
use crate::{LANES, Matrices};

/// The searches may take as long as this many first passes. With a quarter of that, fast fading makes more errors.
const SEARCH_PASSES: u32 = 64;

#[derive(Clone, Debug)]
pub(super) struct Remodulator {
    decoder: Decoder,
    bytes: Vec<u8>,
    symbols: Matrices,
    codewords: Matrices,
    mmse_filter: Matrices,
    work: [Matrices; 2],
}

impl Remodulator {
    /// With room for a number of `symbols` of this `format`.
    pub fn new(format: &Format, symbols: usize) -> Self {
        let (payload, streams) = (&Matrices::new(format.carriers(), format.rx_ports(), symbols), format.streams());
        let mut decoder = Decoder::hybrid_with_room(payload, streams);
        let payload = &Matrices::new(payload.carriers(), payload.rows().max(streams), payload.columns());
        decoder.set_frame_budget(Some(SEARCH_PASSES));
        Self {
            decoder,
            bytes: Vec::with_capacity(payload.carriers() * payload.rows() * payload.columns()),
            symbols: payload.clone(),
            codewords: payload.clone(),
            mmse_filter: payload.clone(),
            work: [payload.clone(), payload.clone()],
        }
    }

    /// The likeliest codewords.
    pub fn decide(&mut self, code: &Code, observation: &Observation) -> &Matrices {
        self.decoder.decode(code, observation, &mut self.bytes);
        code.map(&self.bytes, observation.received.carriers(), &mut self.symbols);
        code.encode(&self.symbols, &mut self.codewords);
        code.adapt(observation.ratios, &mut self.codewords);
        &self.codewords
    }

    /// The mean power of what the decided codewords leave unexplained.
    pub fn unexplained(&mut self, code: &Code, observation: &Observation) -> f32 {
        self.decide(code, observation);
        let [residual, _] = &mut self.work;
        residual.copy_from(observation.received);
        residual.subtract_product(observation.channel, &self.codewords);
        residual.mean_power()
    }

    /// The power of the error between the MMSE-equalised payload and its decided codewords, over their power.
    pub fn error_vector(&mut self, code: &Code, observation: &Observation) -> f32 {
        self.decide(code, observation);
        let [error, beams] = &mut self.work;
        if code.streams() < code.size() && !code.is_one_beam() {
            // Such a code gathers several uses, so it may have fewer receive antennas than it takes to part the beams.
            Matrices::multiply(observation.channel, &self.codewords, beams);
            beams.blend(1.0, -1.0, observation.received);
            self.mmse_filter.matched_filter_of(observation.channel, observation.noise_variance);
            Matrices::multiply(&self.mmse_filter, beams, error);
            error.scale((code.size() as f32 / code.streams() as f32).sqrt());
            return error.mean_power() / self.codewords.mean_power();
        }
        beams.copy_from(observation.channel);
        beams.scale_columns(|beam| f32::from(beam < code.streams()));
        self.mmse_filter.mmse_filter_of(beams, observation.noise_variance);
        Matrices::multiply(&self.mmse_filter, observation.received, error);
        error.blend(1.0, -1.0, &self.codewords);
        error.mean_power() / self.codewords.mean_power()
    }

    /// The power of the error vector and of the residual on each of the `carriers`, which may be laid out in stretches.
    pub fn errors_by_carrier(&mut self, code: &Code, observation: &Observation, carriers: usize) -> Vec<[f32; 2]> {
        self.error_vector(code, observation);
        let [error, residual] = &mut self.work;
        Matrices::multiply(observation.channel, &self.codewords, residual);
        residual.blend(1.0, -1.0, observation.received);
        let power = |matrices: &Matrices, carrier: usize| {
            let count = matrices.cells().len() * LANES / carriers;
            let cells = &matrices.cells()[carrier / LANES * count..][..count];
            cells.iter().map(|cell| cell.get(carrier % LANES).norm_sqr()).sum::<f32>() / count as f32
        };
        let sent = self.codewords.mean_power();
        (0..carriers).map(|carrier| [power(error, carrier) / sent, power(residual, carrier)]).collect()
    }
}

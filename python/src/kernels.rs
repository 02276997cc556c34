//! The kernels. Each fills an array that it is given, and lets other Python threads run meanwhile.

use gcmb::blocks::detect::Output;
use gcmb::blocks::fec::LdpcCode;
use gcmb::blocks::{Array, Complex32, code};
use gcmb::host::{self, Batch};
use numpy::{PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

use crate::error::Result;

type In<'py, T> = PyReadonlyArray1<'py, T>;
type Out<'py, T> = PyReadwriteArray1<'py, T>;
/// The fields of a [`Batch`].
type BatchArrays<'py> = (usize, In<'py, Complex32>, In<'py, Complex32>, In<'py, f32>, In<'py, f32>);

fn batch<'a>((rx, y, h, noise_variances, ratios): &'a BatchArrays) -> Result<Batch<'a>> {
    let (noise_variances, ratios) = (noise_variances.as_slice()?, ratios.as_slice()?);
    Ok(Batch { rx: *rx, y: y.as_slice()?, h: h.as_slice()?, noise_variances, ratios })
}

#[pyclass(frozen)]
pub struct Code(pub code::Code);

#[pymethods]
impl Code {
    #[new]
    fn new(
        scheme: &str,
        constellation: &str,
        streams: usize,
        precoder: Option<&str>,
        code: Option<&str>,
    ) -> Result<Self> {
        Ok(Self(host::named_code(scheme, constellation, streams, [precoder, code])?))
    }

    /// The scheme, the constellation, and a codeword's rows, uses and bits.
    fn describe(&self) -> (&str, &str, usize, usize, usize) {
        let code = &self.0;
        (code.scheme().name(), code.constellation().name(), code.size(), code.uses(), code.bits(1, code.uses()))
    }

    /// Of each beam, by label.
    fn points(&self) -> [Vec<Complex32>; 2] {
        self.0.constellation().on_beams().map(|own| (0..own.size()).map(|label| own.point(label)).collect())
    }

    /// The entries of the dispersion matrices, by matrix, stream and use.
    fn dispersion(&self) -> Vec<Complex32> {
        let (own, [matrices, streams, uses]) = (self.0.dispersion(), self.0.dispersion().shape());
        (0..matrices * streams * uses).map(|k| own.entry(k / uses / streams, k / uses % streams, k % uses)).collect()
    }

    /// The axes of the array that a user made the code from: 2 for a precoder, 3 for dispersion matrices, and 0 if it is built in.
    fn own_axes(&self) -> usize {
        self.0.own_dispersion().map_or(0, |_| if self.0.precoder().is_some() { 2 } else { 3 })
    }

    fn plan(&self, detector: &str, is_soft: bool) -> Result<String> {
        Ok(host::plan(&self.0, detector, if is_soft { Output::Llrs } else { Output::Bits })?)
    }

    fn encode(&self, py: Python, bits: In<u8>, ratios: In<f32>, mut x: Out<Complex32>) -> Result<()> {
        let (bits, ratios, x) = (bits.as_slice()?, ratios.as_slice()?, x.as_slice_mut()?);
        py.detach(|| host::encode(&self.0, bits, ratios, x));
        Ok(())
    }

    fn decode(&self, py: Python, detector: &str, arrays: BatchArrays, mut bits: Out<u8>) -> Result<u64> {
        let (batch, bits) = (batch(&arrays)?, bits.as_slice_mut()?);
        Ok(py.detach(|| host::decode(&self.0, detector, &batch, bits))?)
    }

    fn llrs(
        &self,
        py: Python,
        detector: &str,
        arrays: BatchArrays,
        priors: In<f32>,
        mut llrs: Out<f32>,
    ) -> Result<u64> {
        let (batch, priors, llrs) = (batch(&arrays)?, priors.as_slice()?, llrs.as_slice_mut()?);
        Ok(py.detach(|| host::llrs(&self.0, detector, &batch, priors, llrs))?)
    }
}

#[pyclass(frozen)]
pub struct Ldpc(&'static LdpcCode);

#[pymethods]
impl Ldpc {
    #[new]
    fn new(length: usize, rate: &str) -> Result<Self> {
        Ok(Self(host::named_ldpc(length, rate)?))
    }

    fn information_bits(&self) -> usize {
        self.0.information_bits()
    }

    fn encode(&self, py: Python, bits: In<u8>, mut coded: Out<u8>) -> Result<()> {
        let (bits, coded) = (bits.as_slice()?, coded.as_slice_mut()?);
        py.detach(|| host::encode_ldpc(self.0, bits, coded));
        Ok(())
    }

    fn decode(
        &self,
        py: Python,
        iterations: usize,
        llrs: In<f32>,
        mut bits: Out<u8>,
        mut hold: Out<bool>,
    ) -> Result<()> {
        let (llrs, bits, hold) = (llrs.as_slice()?, bits.as_slice_mut()?, hold.as_slice_mut()?);
        Ok(py.detach(|| host::decode_ldpc(self.0, iterations, llrs, bits, hold))?)
    }
}

#[pyfunction]
pub fn beams(
    py: Python,
    shape: (usize, usize, usize),
    bits: &str,
    h: In<Complex32>,
    mut v: Out<Complex32>,
    mut gains: Out<f32>,
) -> Result<()> {
    let (h, v, gains) = (h.as_slice()?, v.as_slice_mut()?, gains.as_slice_mut()?);
    let (rx, tx, streams) = shape;
    Ok(py.detach(|| host::beams((Array { tx, rx }, streams), bits, h, v, gains))?)
}

#[pyclass]
pub struct Emulator(host::Emulator);

#[pymethods]
impl Emulator {
    #[new]
    fn new(py: Python, settings: Vec<(String, String)>, seed: u64, stream: u64) -> Result<Self> {
        let seed = if stream == 0 { seed } else { gcmb::blocks::mix_seed(seed, stream) };
        Ok(Self(py.detach(|| host::Emulator::new(&settings, seed))?))
    }

    /// The transmit antennas, the receive antennas, and the level of the link's samples.
    fn describe(&self) -> (usize, usize, f32) {
        (self.0.array.tx, self.0.array.rx, self.0.rms)
    }

    fn process<'py>(&mut self, py: Python<'py>, sent: In<Complex32>) -> Result<Bound<'py, PyArray1<Complex32>>> {
        let sent = sent.as_slice()?;
        Ok(PyArray1::from_vec(py, py.detach(|| self.0.process(sent).concat())))
    }
}

#[pyfunction]
pub fn draw_channels(
    py: Python<'_>,
    count: usize,
    shape: (usize, usize, usize, f64),
    interval_s: Option<f64>,
    settings: Vec<(String, String)>,
    seed: u64,
) -> Result<Bound<'_, PyArray1<Complex32>>> {
    let (tx, rx, fft_size, sample_rate) = shape;
    let shape = (Array { tx, rx }, host::Band { fft_size, sample_rate });
    Ok(PyArray1::from_vec(py, py.detach(|| host::draw_channels(count, shape, interval_s, &settings, seed))?))
}

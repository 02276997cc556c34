//! A Python object as the link's feedback.

use std::sync::Arc;

use gcmb::blocks::beamform::Precoder;
use gcmb::blocks::{Complex32, Matrices};
use gcmb::graph::{ChannelState, FeedbackCodec, Report};
use gcmb::host::{self, CodecMaker};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

use crate::calls::{attached, call};

/// The two functions of one copy of the user's object, which take and give flat arrays.
struct End {
    report: Py<PyAny>,
    precoder: Py<PyAny>,
}

/// `make` returns those functions. It is given the subcarriers, the receive and transmit antennas, the streams, and the streams in use.
pub fn maker(make: Py<PyAny>) -> CodecMaker {
    Arc::new(move |link| {
        let (format, streams) = (&link.format, link.format.streams());
        let used = if link.mode.code.is_one_beam() { 1 } else { streams };
        let shape = (format.carriers(), format.rx_ports(), format.tx_ports(), streams, used);
        let (report, precoder) = attached(|py| make.call1(py, shape)?.extract(py))?;
        Ok(Box::new(End { report, precoder }))
    })
}

impl FeedbackCodec for End {
    fn report(&mut self, channel: &ChannelState, report: &mut Report) -> gcmb::Result<bool> {
        let h = host::entries(channel.h).collect();
        attached(|py| {
            let answer = self.report.call1(py, (PyArray1::from_vec(py, h), channel.noise_variance, channel.time_s))?;
            let Some((bytes, bits)) = answer.extract::<Option<(PyBackedBytes, _)>>(py)? else { return Ok(false) };
            report.bytes.extend(&*bytes);
            report.bits = bits;
            Ok(true)
        })
    }

    fn precoder(&mut self, report: &Report, time_s: f64, precoder: &mut Precoder) -> gcmb::Result<()> {
        let entries: Vec<Complex32> =
            attached(|py| call(py, &self.precoder, (PyBytes::new(py, &report.bytes), report.bits, time_s)))?;
        let (carriers, tx, streams) = (precoder.v().carriers(), precoder.v().rows(), precoder.v().columns());
        let entry = |carrier: usize, row: usize, column: usize| entries[(carrier * tx + row) * streams + column];
        Ok(precoder.set(&Matrices::from_fn(carriers, tx, streams, entry))?)
    }
}

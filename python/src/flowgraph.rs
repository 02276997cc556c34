//! A flowgraph with Python's functions in it, and a running one.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::Duration;

use gcmb::blocks::Complex32;
use gcmb::host::{self, ChannelFunction, ChannelRows, DetectorFunction, FrameArrays, Received};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::calls::{attached, call};
use crate::error::Result;
use crate::kernels::Code;

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Functions = BTreeMap<String, Py<PyAny>>;

fn arrays(py: Python, received: Received) -> (Code, usize, Array<Complex32>, Array<Complex32>, f32, Array<f32>) {
    let Received { code, rx, y, h, noise_variance, ratios } = received;
    (
        Code(code),
        rx,
        PyArray1::from_vec(py, y),
        PyArray1::from_vec(py, h),
        noise_variance,
        PyArray1::from_vec(py, ratios),
    )
}

fn detector(function: Py<PyAny>) -> DetectorFunction {
    Arc::new(move |received| attached(|py| call(py, &function, (arrays(py, received),))))
}

fn channel(function: Py<PyAny>) -> ChannelFunction {
    Arc::new(move |sent, rx| {
        let received = attached(|py| call(py, &function, (PyArray1::from_vec(py, sent.concat()), sent.len(), rx)))?;
        let count = received.len() / rx;
        Ok((0..rx).map(|antenna| received[antenna * count..][..count].to_vec()).collect())
    })
}

#[pyclass]
pub struct Flowgraph(pub gcmb::Flowgraph);

#[pymethods]
impl Flowgraph {
    #[new]
    fn new(name: PathBuf) -> Result<Self> {
        Ok(Self(host::named_flowgraph(&name)?))
    }

    fn set(&mut self, key: &str, value: &str) {
        self.0.set(key, value);
    }

    fn use_detectors(&mut self, functions: Functions) -> Result<String> {
        Ok(host::use_detectors(&mut self.0, functions.into_iter().map(|(name, own)| (name, detector(own))).collect())?)
    }

    fn use_channels(&mut self, functions: Functions) -> Result<String> {
        Ok(host::use_channels(&mut self.0, functions.into_iter().map(|(name, own)| (name, channel(own))).collect())?)
    }

    fn watch_frames(&mut self, function: Py<PyAny>) {
        let hand_over = move |FrameArrays { sequence, carriers, received, channel, gain, precoder, bits, llrs }| {
            attached(|py| {
                let [channel, precoder] = [channel, precoder].map(|entries| PyArray1::from_vec(py, entries));
                let (bits, llrs) = (bits.map(|bits| PyArray1::from_vec(py, bits)), PyArray1::from_vec(py, llrs));
                function
                    .call1(py, (sequence, carriers, arrays(py, received), channel, precoder, bits, llrs, gain))
                    .map(drop)
            })
        };
        host::watch_frames(&mut self.0, Arc::new(hand_over));
    }

    fn add_feedback(&mut self, name: String, make: Py<PyAny>) {
        host::add_feedback(&mut self.0, name, crate::feedback::maker(make));
    }

    fn watch_channels(&mut self, function: Py<PyAny>) {
        let hand_over = move |ChannelRows { shape, sequences, times_s, noise_variances, estimated, truth }| {
            attached(|py| {
                let [estimated, truth] = [estimated, truth].map(|entries| PyArray1::from_vec(py, entries));
                function.call1(py, (shape, sequences, times_s, noise_variances, estimated, truth)).map(drop)
            })
        };
        host::watch_channels(&mut self.0, Arc::new(hand_over));
    }

    fn start(&mut self, py: Python, flags: Vec<String>) -> Result<Running> {
        let options = host::run_options(&mut self.0, &flags)?;
        Ok(Running(py.detach(|| self.0.start(&options))?.into()))
    }
}

#[pyclass(frozen)]
#[expect(clippy::disallowed_types, reason = "only Python's threads share this lock, and no block")]
pub struct Running(std::sync::Mutex<gcmb::Running>);

impl Running {
    fn lock(&self) -> MutexGuard<'_, gcmb::Running> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Running {
    fn wait(&self, py: Python) -> Result<()> {
        py.detach(|| {
            while !self.lock().wait_for(Duration::from_millis(5)) {
                // Lets the other threads have the lock.
                std::thread::sleep(Duration::from_micros(100));
            }
            Ok(self.lock().wait()?)
        })
    }

    fn stop(&self, py: Python) {
        py.detach(|| self.lock().stop());
    }

    fn set(&self, py: Python, key: &str, value: &str) -> Result<()> {
        Ok(py.detach(|| self.lock().set(key, value))?)
    }

    /// As JSON, and as text.
    fn summary(&self, py: Python) -> Result<(String, String)> {
        let summary = py.detach(|| self.lock().summary());
        Ok((serde_json::to_string(&summary).map_err(gcmb::Error::failure)?, summary.to_string()))
    }
}

//! `gcmb sweep`, `gcmb ber` and `gcmb merge`.

use std::path::PathBuf;

use gcmb::host;
use pyo3::prelude::*;

use crate::error::Result;
use crate::flowgraph::Flowgraph;

#[pyclass(frozen)]
pub struct Experiment(host::Experiment);

#[pymethods]
impl Experiment {
    #[new]
    fn new() -> Self {
        Self(host::Experiment::default())
    }

    fn ber(&self, py: Python, flags: Vec<String>) -> Result<()> {
        Ok(py.detach(|| self.0.ber(&flags))?)
    }

    fn sweep(
        &self,
        py: Python,
        graph: &Flowgraph,
        varied: Vec<(String, Vec<String>)>,
        flags: Vec<String>,
    ) -> Result<()> {
        Ok(py.detach(|| self.0.sweep(&graph.0, varied, &flags))?)
    }

    fn merge(&self, py: Python, parts: Vec<(PathBuf, Option<String>)>, flags: Vec<String>) -> Result<()> {
        Ok(py.detach(|| self.0.merge(parts, &flags))?)
    }

    fn interrupt(&self) {
        self.0.interrupt();
    }

    fn progress(&self) -> (u64, u64, String) {
        self.0.progress()
    }

    fn rows(&self) -> Option<&str> {
        self.0.rows()
    }
}

#[pyfunction]
pub fn varied_values(key: &str, text: &str) -> Result<Vec<String>> {
    Ok(host::varied_values(key, text)?)
}

#[pyfunction]
pub fn figure(of_link: &str, of_simulator: &str, x: &str, y: &str) -> Result<String> {
    Ok(host::figure([of_link, of_simulator], x, y)?)
}

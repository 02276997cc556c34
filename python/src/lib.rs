//! The module `gcmb._native`. It only carries values between Python and [`gcmb::host`]: arrays are flat here, and the
//! package's Python files give them their shapes. `_native.pyi` has the types.

mod calls;
mod error;
mod experiment;
mod feedback;
mod flowgraph;
mod kernels;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;

    use gcmb::host;
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::experiment::{Experiment, figure, varied_values};
    #[pymodule_export]
    use crate::flowgraph::{Flowgraph, Running};
    #[pymodule_export]
    use crate::kernels::{Code, Emulator, Ldpc, beams, draw_channels};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn start(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        host::collect_notes();
        Ok(())
    }

    #[pyfunction]
    fn select_simd_path() -> crate::error::Result<()> {
        Ok(host::select_simd_path()?)
    }

    #[pyfunction]
    fn take_notes() -> Vec<String> {
        host::take_notes()
    }

    #[pyfunction]
    fn command(py: Python, arguments: Vec<OsString>) -> u8 {
        py.detach(|| host::command(arguments))
    }
}

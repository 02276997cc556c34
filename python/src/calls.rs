//! Calling Python from the link's threads.

use numpy::{Element, PyArray1, PyArrayMethods};
use pyo3::call::PyCallArgs;
use pyo3::prelude::*;

/// Calls Python from a worker. The package keeps the exception itself, and raises it in place of this error.
pub fn attached<T>(call: impl FnOnce(Python) -> PyResult<T>) -> gcmb::Result<T> {
    let outcome = Python::try_attach(|py| call(py).map_err(gcmb::Error::failure));
    outcome.unwrap_or_else(|| Err(gcmb::Error::failure("Python is shutting down")))
}

/// Calls a `function` that returns a flat array.
pub fn call<'py, T: Element>(
    py: Python<'py>,
    function: &Py<PyAny>,
    arguments: impl PyCallArgs<'py>,
) -> PyResult<Vec<T>> {
    Ok(function.bind(py).call1(arguments)?.cast_into::<PyArray1<T>>()?.to_vec()?)
}

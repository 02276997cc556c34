//! Errors as Python's exceptions.

use pyo3::PyErr;
use pyo3::exceptions::{PyRuntimeError, PyValueError};

pub type Result<T> = std::result::Result<T, Error>;

pub struct Error(PyErr);

impl From<gcmb::Error> for Error {
    fn from(error: gcmb::Error) -> Self {
        let text = error.to_string();
        Self(if error.is_bad_input() { PyValueError::new_err(text) } else { PyRuntimeError::new_err(text) })
    }
}

impl From<numpy::AsSliceError> for Error {
    fn from(error: numpy::AsSliceError) -> Self {
        Self(error.into())
    }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        error.0
    }
}

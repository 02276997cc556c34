//! Calling Python from the link's threads.

use std::cell::OnceCell;

use numpy::{Element, PyArray1, PyArrayMethods};
use pyo3::call::PyCallArgs;
use pyo3::ffi;
use pyo3::prelude::*;

/// Keeps a thread's Python state from one call to the next. Making it anew maps memory, which takes longer than a small call.
struct ThreadState(ffi::PyGILState_STATE);

thread_local! {
    static KEPT: OnceCell<ThreadState> = const { OnceCell::new() };
}

#[expect(unsafe_code, reason = "PyO3 has no way to keep a thread's state")]
impl ThreadState {
    fn keep(_: Python) -> Self {
        // SAFETY: The thread is attached, so this only counts one more use of its state.
        Self(unsafe { ffi::PyGILState_Ensure() })
    }
}

#[expect(unsafe_code, reason = "PyO3 has no way to keep a thread's state")]
impl Drop for ThreadState {
    fn drop(&mut self) {
        // SAFETY: The thread is attached again, so this only takes back the use that `keep` counted, on the same thread.
        Python::try_attach(|_| unsafe { ffi::PyGILState_Release(self.0) });
    }
}

/// Calls Python from a worker. The package keeps the exception itself, and raises it in place of this error.
pub fn attached<T>(call: impl FnOnce(Python) -> PyResult<T>) -> gcmb::Result<T> {
    let outcome = Python::try_attach(|py| {
        // A thread of Python's own keeps its state anyway, and Python frees that state before Rust could.
        if std::thread::current().name().is_some_and(|name| name.starts_with("gcmb-")) {
            KEPT.with(|kept| _ = kept.get_or_init(|| ThreadState::keep(py)));
        }
        call(py).map_err(gcmb::Error::failure)
    });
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

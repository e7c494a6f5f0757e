//! Options in, and results and errors out.

use pyo3::exceptions::{PyMemoryError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use swagger_solvers::{Error, Note, Status};

pub type Dict<'py> = Bound<'py, PyDict>;

/// A dictionary of these keys and values.
macro_rules! dict {
    ($py:expr, $($key:literal: $value:expr),* $(,)?) => {{
        let dict = pyo3::types::PyDict::new($py);
        $(dict.set_item(pyo3::intern!($py, $key), $value)?;)*
        dict
    }};
}
pub(crate) use dict;

/// Calls the builder's method for each option that is given.
macro_rules! configure {
    ($builder:ident, $options:expr, $($key:literal => $method:ident),* $(,)?) => {
        $(if let Some(value) = $crate::convert::option($options, $key)? {
            $builder = $builder.$method(value);
        })*
    };
}
pub(crate) use configure;

pub fn raised(error: Error) -> PyErr {
    match error {
        Error::Memory { .. } => PyMemoryError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

pub fn unknown(what: &str, given: &str, known: &str) -> PyErr {
    PyValueError::new_err(format!("{what} is {given:?}, but must be {known}"))
}

/// The option called `key`, unless it is absent or `None`.
pub fn option<'py, T: FromPyObjectOwned<'py>>(
    options: &Dict<'py>,
    key: &str,
) -> PyResult<Option<T>> {
    let Some(value) = options.get_item(key)?.filter(|value| !value.is_none()) else {
        return Ok(None);
    };
    value.extract::<T>().map(Some).map_err(|error| {
        let error: PyErr = error.into();
        let message = format!("{key}: {}", error.value(options.py()));
        if error.is_instance_of::<PyTypeError>(options.py()) {
            PyTypeError::new_err(message)
        } else {
            PyValueError::new_err(message)
        }
    })
}

pub fn required<'py, T: FromPyObjectOwned<'py>>(options: &Dict<'py>, key: &str) -> PyResult<T> {
    option(options, key)?.ok_or_else(|| PyTypeError::new_err(format!("{key} is needed")))
}

/// The option called `key`, read by one of the library's parsers.
pub fn parsed<T>(
    options: &Dict,
    key: &str,
    parse: fn(&str) -> Result<T, &'static str>,
) -> PyResult<Option<T>> {
    let read = |text: String| {
        parse(&text).map_err(|advice| PyValueError::new_err(format!("{key} is {text:?}; {advice}")))
    };
    option(options, key)?.map(read).transpose()
}

/// The arguments of a Python `Note`.
pub type Told = (String, String, bool);

/// The `notes` of a result, and last that of its `status`.
pub fn told(notes: &[Note], status: Status) -> Vec<Told> {
    let tell = |note: &Note| {
        (
            note.with_keywords(),
            format!("{:?}", note.topic()),
            note.is_warning(),
        )
    };
    notes.iter().chain(&status.note()).map(tell).collect()
}

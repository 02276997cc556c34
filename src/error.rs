//! The one error type.

use std::fmt::Display;

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in one message that names the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    bad_input: bool,
}

impl Error {
    /// A wrong setting, flag or input file. The command exits with status 2.
    pub fn input(message: impl Display) -> Self {
        Self { message: message.to_string(), bad_input: true }
    }

    /// A failure while running. The command exits with status 1.
    pub fn failure(message: impl Display) -> Self {
        Self { message: message.to_string(), bad_input: false }
    }

    /// Whether this came from [`Self::input`].
    pub fn is_bad_input(&self) -> bool {
        self.bad_input
    }

    /// The same error, with the setting in front if it is about the file that a block's `path` names. `settings` are by `TABLE.KEY`.
    pub(crate) fn naming_path(self, settings: impl IntoIterator<Item = (String, impl Display)>) -> Self {
        let is_about = |(key, value): &(String, _)| {
            let table = key.strip_suffix(".path").filter(|_| !self.message.contains(key));
            table.is_some_and(|table| self.message.contains(&format!("block {table:?}")))
                && self.message.contains(&format!("{value}"))
        };
        match settings.into_iter().filter(is_about).last().filter(|_| self.bad_input) {
            Some((key, value)) => self.at(format_args!("{key}={value}")),
            None => self,
        }
    }

    /// The same error, with the place where it arose in front.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

impl From<gcmb_blocks::Error> for Error {
    fn from(error: gcmb_blocks::Error) -> Self {
        Self::input(error)
    }
}

/// Returns an [`Error::input`] with the formatted text.
macro_rules! refuse {
    ($($text:tt)+) => {
        return Err($crate::Error::input(format!($($text)+)))
    };
}
pub(crate) use refuse;

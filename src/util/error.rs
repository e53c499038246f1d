//! The one error type: what went wrong, whether waiting can cure it, and what to do next.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub type Result<T, E = Error> = std::result::Result<T, E>;

type BoxedError = Box<dyn std::error::Error + Send + Sync>;

/// A failure, with a message for the user and often a hint about the next step.
#[derive(Debug, Clone)]
pub struct Error {
    pub kind: Kind,
    message: String,
    hint: Option<String>,
    /// The error that this one was made from. The message already quotes it; the debug log shows its whole chain.
    source: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

/// Says whether trying again later can succeed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Somebody has to change something first.
    Failed,
    /// A remote did not answer, or asked for a pause. A write may still have been applied.
    Unavailable { retry_after: Option<Duration> },
}

impl Error {
    /// Makes an error that lasts until somebody changes something.
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            kind: Kind::Failed,
            message: message.into(),
            hint: None,
            source: None,
        }
    }

    /// Makes an error that waiting may cure, such as a remote that did not answer.
    pub fn unavailable(message: impl Into<String>) -> Self {
        Self {
            kind: Kind::Unavailable { retry_after: None },
            ..Self::new(message)
        }
    }

    /// Makes an error for a remote that asked us to wait for `retry_after`.
    pub fn rate_limited(message: impl Into<String>, retry_after: Duration) -> Self {
        Self {
            kind: Kind::Unavailable {
                retry_after: Some(retry_after),
            },
            ..Self::new(message)
        }
    }

    /// Adds a hint, which names the command to run or the file to edit.
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    /// Keeps the error that this one was made from.
    pub fn caused_by(mut self, source: impl Into<BoxedError>) -> Self {
        self.source = Some(Arc::from(source.into()));
        self
    }

    /// Returns the messages of the errors that led to this error, nearest first.
    pub fn sources(&self) -> Vec<String> {
        let first = std::error::Error::source(self);
        std::iter::successors(first, |error| error.source())
            .map(ToString::to_string)
            .collect()
    }

    /// Puts `subject` before the message. The kind, the hint and the source are kept.
    pub fn within(self, subject: &str) -> Self {
        Self {
            message: format!("{subject}: {}", self.message),
            ..self
        }
    }

    /// Returns the hint.
    pub fn hint_text(&self) -> Option<&str> {
        self.hint.as_deref()
    }

    /// Returns the message and the hint as one line.
    pub fn with_hint(&self) -> String {
        let message = self.message.trim_end_matches('.');
        let hint = self.hint_text().unwrap_or_default();
        format!("{message}. {hint}").trim_end().to_owned()
    }

    /// Returns whether waiting may cure the error.
    pub fn is_unavailable(&self) -> bool {
        matches!(self.kind, Kind::Unavailable { .. })
    }

    /// Returns how long the remote asked us to wait, if it did.
    pub fn retry_after(&self) -> Option<Duration> {
        match self.kind {
            Kind::Unavailable { retry_after } => retry_after,
            Kind::Failed => None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        let source = self.source.as_deref()?;
        Some(source)
    }
}

/// Turns a library's error into ours, after a sentence about what was being done.
pub trait Context<T> {
    /// Replaces an error with one that reads `<description>: <cause>`, and keeps the cause as its source.
    ///
    /// The new error is always [`Kind::Failed`] and has no hint. To keep the kind and the hint of one of our own
    /// errors, use [`Error::within`].
    fn context<S: fmt::Display>(self, describe: impl FnOnce() -> S) -> Result<T>;
}

impl<T, E: Into<BoxedError>> Context<T> for Result<T, E> {
    fn context<S: fmt::Display>(self, describe: impl FnOnce() -> S) -> Result<T> {
        // `context` is compiled again for each of its hundreds of callers. This function is compiled once.
        fn wrap(description: &dyn fmt::Display, cause: BoxedError) -> Error {
            Error::new(format!("{description}: {cause}")).caused_by(cause)
        }

        match self {
            Ok(value) => Ok(value),
            Err(cause) => Err(wrap(&describe(), cause.into())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn context_quotes_the_cause_and_keeps_it_as_the_source() {
        let failed: Result<(), _> = Err(std::io::Error::other("disk full"));

        let error = failed.context(|| "Could not save").unwrap_err();

        assert_eq!(error.to_string(), "Could not save: disk full");
        assert_eq!(error.sources(), ["disk full"]);
    }
}

//! Why a step ended early.

use crate::util::error::Error;

/// Why work on an issue ended early.
#[derive(Debug)]
pub enum StepError {
    /// Another member holds the issue now.
    LeaseLost,
    /// The facts that the step rested on have changed, so the step must be decided again.
    StateChanged,
    /// The operator stopped this member, or the team was paused.
    Stopped,
    /// The issue cannot go on until a person acts. [`steps::perform`](super::steps::perform) parks it.
    NeedsPerson(NeedsPerson),
    /// Something went wrong that is not the fault. The member backs off and tries again.
    Failed(Error),
}

/// A problem with an issue that neither waiting nor another run can cure. Both texts are posted on the issue.
#[derive(Debug, Clone)]
pub struct NeedsPerson {
    pub reason: String,
    /// Advice or evidence. It may be empty.
    pub details: String,
}

impl NeedsPerson {
    pub fn new(reason: impl Into<String>) -> Self {
        Self {
            reason: reason.into(),
            details: String::new(),
        }
    }

    pub fn with_details(mut self, details: impl Into<String>) -> Self {
        self.details = details.into();
        self
    }
}

impl StepError {
    pub fn needs_person(reason: impl Into<String>) -> Self {
        Self::NeedsPerson(NeedsPerson::new(reason))
    }
}

impl From<Error> for StepError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<NeedsPerson> for StepError {
    fn from(problem: NeedsPerson) -> Self {
        Self::NeedsPerson(problem)
    }
}

//! The outcomes to which the engine gives a meaning. A profile may name further outcomes for its hats.

pub const DONE: &str = "done";
pub const APPROVED: &str = "approved";
pub const REJECTED: &str = "rejected";
pub const FAILED: &str = "failed";
/// The hat needs answers from a person, and then runs again. Every hat has this outcome, and it takes no edge.
pub const QUESTIONS: &str = "questions";
/// The hat cannot do the work, so the issue is parked. Every hat has this outcome, and it takes no edge.
pub const BLOCKED: &str = "blocked";

/// Returns whether this outcome sends work back to be done again.
pub fn sends_back(outcome: &str) -> bool {
    matches!(outcome, REJECTED | FAILED)
}

/// The outcomes of a step whose outcomes `bm` defines. A hat's outcomes are defined by the profile instead.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FixedOutcomes {
    /// The outcome for which the status must have an edge.
    pub required: &'static str,
    /// An outcome for which the status may have an edge. Without the edge, this outcome parks the issue.
    pub optional: Option<&'static str>,
    /// Whether every other key of `next` is allowed too, as a condition to test on the issue.
    pub allows_conditions: bool,
}

impl FixedOutcomes {
    pub const ONLY_DONE: Self = Self {
        required: DONE,
        optional: None,
        allows_conditions: false,
    };
    pub const DONE_OR_FAILED: Self = Self {
        required: DONE,
        optional: Some(FAILED),
        allows_conditions: false,
    };
    pub const APPROVED_OR_REJECTED: Self = Self {
        required: APPROVED,
        optional: Some(REJECTED),
        allows_conditions: false,
    };

    /// Returns the required outcome, and then the optional outcome if there is one.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        std::iter::once(self.required).chain(self.optional)
    }

    /// Returns whether the step can end with this outcome.
    pub fn allows(self, outcome: &str) -> bool {
        self.allows_conditions || self.names().any(|name| name == outcome)
    }
}

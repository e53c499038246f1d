//! The steps that `bm` takes itself, with no agent: a status's `action` in the manifest.
//!
//! To add an action, add a variant to [`Action`]. The compiler then asks for:
//!
//! - its [`ActionSpec`], in [`Action::spec`];
//! - what it waits for, in `rules/next.rs`;
//! - what else it needs of the workflow, in `lint/check.rs`;
//! - the code that carries it out, where the engine dispatches work.
//!
//! A test below fails until the manifest's JSON Schema has the new name.

use super::Format;
use super::outcome::FixedOutcomes;
use crate::workflow::rules::intake;

/// Declares an enum together with its `NAMED` list, so that no variant can be left out of the list.
macro_rules! with_named_list {
    ($(#[$attribute:meta])* pub enum $name:ident { $($(#[$doc:meta])* $variant:ident,)* }) => {
        $(#[$attribute])*
        pub enum $name {
            $($(#[$doc])* $variant,)*
        }

        impl $name {
            /// Each variant with its name in the manifest.
            pub const NAMED: [(&str, Self); [$(stringify!($variant)),*].len()] =
                [$((Self::$variant.spec().name, Self::$variant)),*];
        }
    };
}

with_named_list! {
    /// A step that `bm` takes itself.
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub enum Action {
        /// Opens a sub-issue for each story of the plan that does not have an issue yet.
        CreateStories,
        /// Waits until every sub-issue is closed. Stories are worked only while their epic is in this step.
        AwaitStories,
        /// Merges the code, and then its epic branch if the issue has no parent.
        Merge,
        /// Does nothing but move the issue to the next status.
        Advance,
        /// Takes the first edge whose condition holds: a label, a type or `has-parent`. Otherwise takes `else`.
        Route,
        /// Applies the spec change to the project's living specs, on the epic branch.
        Archive,
        /// Writes an artifact that lists the team repo's other open issues and its open pull requests.
        Snapshot,
    }
}

/// What the rules need to know about an action.
#[derive(Debug, Clone, Copy)]
pub struct ActionSpec {
    /// The value of `action` in the manifest.
    pub name: &'static str,
    /// Whether the action can run for minutes, as a hat does. A member does quick work first.
    pub takes_time: bool,
    /// Whether an untrusted author's issue must pass a gate before it reaches the action. `bm check` enforces this.
    pub needs_approval: bool,
    pub outcomes: FixedOutcomes,
    pub reads: Reads,
    pub writes: Writes,
    /// The sentence that `bm explain` prints when the action is due.
    pub explanation: &'static str,
}

/// What an action needs in its status's `reads`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reads {
    Nothing,
    ExactlyOne(Format),
    /// The action uses the first artifact in this format.
    AtLeastOne(Format),
}

/// What an action needs in its status's `writes`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Writes {
    Nothing,
    /// Any artifact will do. If the status names none, the action writes to a default path.
    AnyArtifact,
    /// The status must name an artifact in this format.
    Exactly(Format),
}

impl Action {
    /// Returns the description of this action.
    pub const fn spec(self) -> ActionSpec {
        match self {
            Self::CreateStories => ActionSpec {
                name: "create-stories",
                takes_time: false,
                needs_approval: true,
                outcomes: FixedOutcomes::ONLY_DONE,
                reads: Reads::ExactlyOne(Format::Plan),
                writes: Writes::Nothing,
                explanation: "Its plan is ready to be turned into stories.",
            },
            Self::AwaitStories => ActionSpec {
                name: "await-stories",
                takes_time: false,
                needs_approval: false,
                outcomes: FixedOutcomes::ONLY_DONE,
                reads: Reads::Nothing,
                writes: Writes::Nothing,
                explanation: "All its stories are closed.",
            },
            Self::Merge => ActionSpec {
                name: "merge",
                takes_time: true,
                needs_approval: true,
                outcomes: FixedOutcomes::DONE_OR_FAILED,
                reads: Reads::Nothing,
                writes: Writes::Nothing,
                explanation: "It is ready to merge.",
            },
            Self::Advance => ActionSpec {
                name: "advance",
                takes_time: false,
                needs_approval: false,
                outcomes: FixedOutcomes::ONLY_DONE,
                reads: Reads::Nothing,
                writes: Writes::Nothing,
                explanation: "It is ready to move on.",
            },
            Self::Route => ActionSpec {
                name: "route",
                takes_time: false,
                needs_approval: false,
                outcomes: FixedOutcomes {
                    required: intake::ELSE,
                    optional: None,
                    allows_conditions: true,
                },
                reads: Reads::Nothing,
                writes: Writes::Nothing,
                explanation: "It is ready to move on.",
            },
            Self::Archive => ActionSpec {
                name: "archive",
                takes_time: false,
                needs_approval: false,
                outcomes: FixedOutcomes::DONE_OR_FAILED,
                reads: Reads::AtLeastOne(Format::SpecChange),
                writes: Writes::Exactly(Format::Specs),
                explanation: "Its change is ready to go into the living specs.",
            },
            Self::Snapshot => ActionSpec {
                name: "snapshot",
                takes_time: false,
                needs_approval: false,
                outcomes: FixedOutcomes::ONLY_DONE,
                reads: Reads::Nothing,
                writes: Writes::AnyArtifact,
                explanation: "It is ready to move on.",
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn the_manifest_schema_lists_every_action() {
        let schema = include_str!("../../../assets/schemas/botminter.schema.json");
        let schema: Value = serde_json::from_str(schema).unwrap();
        let listed = &schema["properties"]["statuses"]["items"]["properties"]["action"]["enum"];

        let names = Action::NAMED.map(|(name, _)| name);
        assert_eq!(*listed, json!(names), "update assets/schemas/botminter.schema.json");
    }
}

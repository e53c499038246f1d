//! The rules, as pure functions. Nothing here reads a file, a clock or a board.

pub mod documents;
pub mod lint;
pub mod model;
pub mod render;
pub mod rules;
#[cfg(test)]
pub mod sample;

pub use model::{Action, Artifact, Edge, Format, HatStep, Limits, MergeMethod, Status, Step, Workflow, outcome};

/// The status that waits for a person after something went wrong. Every workflow has it.
pub const ERROR_STATUS: &str = "error";

//! The rules of a team's workflow, as pure functions. Nothing here reads a file, a clock or a board.
//!
//! A [`Workflow`] is a graph of statuses, and each [`Status`] has one [`Step`]. An issue's
//! [`Record`](model::record::Record) says where the issue is in that graph. [`next`](rules::next::next) takes the
//! workflow, the record and the facts that the engine gathered, and returns the work to do or the reason to wait.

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

//! The rules, as pure functions. Nothing here reads a file, a clock or a board.

pub mod artifact;
pub mod budget;
pub mod chat_prompt;
pub mod check;
pub mod controls;
pub mod explain;
pub mod gate;
pub mod issue;
pub mod layout;
mod model;
pub mod next;
pub mod notes;
pub mod notice;
pub mod order;
pub mod plan;
pub mod problem;
pub mod prompt;
pub mod pull;
pub mod record;
pub mod reply;
#[cfg(test)]
pub mod sample;
pub mod transition;

pub use model::{Action, Artifact, Edge, HatStep, Limits, MergeMethod, Status, Step, Workflow, outcome};

/// The status that waits for a person after something went wrong. Every workflow has it.
pub const ERROR_STATUS: &str = "error";

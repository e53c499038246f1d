//! The rules, as pure functions. Nothing here reads a file, a clock or a board.

pub mod artifact;
pub mod budget;
pub mod build_output;
pub mod chat_prompt;
pub mod check;
pub mod commit_message;
pub mod controls;
pub mod criteria;
pub mod explain;
pub mod failing_base;
pub mod flow;
pub mod gate;
pub mod graph;
pub mod intake;
pub mod issue;
mod lanes;
pub mod layout;
mod model;
pub mod next;
pub mod notes;
pub mod notice;
pub mod options;
pub mod order;
mod paths;
pub mod plan;
pub mod problem;
pub mod prompt;
pub mod proposals;
pub mod pull;
pub mod queue;
pub mod record;
pub mod relay;
pub mod reply;
#[cfg(test)]
pub mod sample;
pub mod scenario;
pub mod specs;
pub mod transition;

pub use model::{Action, Artifact, Edge, Format, HatStep, Limits, MergeMethod, Status, Step, Workflow, outcome};

/// The status that waits for a person after something went wrong. Every workflow has it.
pub const ERROR_STATUS: &str = "error";

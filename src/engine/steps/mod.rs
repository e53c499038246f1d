//! The steps that a member takes on a claimed issue, a module for each kind.

pub mod board;
pub mod command;
pub mod comment_command;
pub mod hat;
pub mod lanes;
pub mod merge;
pub mod merge_checks;
pub mod merge_queue;
pub mod pull_request;
pub mod specs;

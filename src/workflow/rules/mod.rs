//! The rules that decide what happens to an issue.

pub mod budget;
pub mod build_output;
pub mod comment_command;
pub mod failing_base;
pub mod gate;
pub mod intake;
pub mod lanes;
pub mod merge_queue;
pub mod next;
pub mod options;
pub mod proposals;
pub mod pull;
pub mod relay;
pub mod reply;
pub mod transition;

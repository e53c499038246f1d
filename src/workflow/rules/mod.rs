//! The rules that decide what happens to an issue. Start at [`next::next`].

pub mod budget;
pub mod build_output;
pub mod comment_command;
mod facts;
pub mod failing_base;
pub mod gate;
pub mod intake;
pub mod lanes;
pub mod merge_queue;
pub mod next;
pub mod options;
mod outbox;
mod project;
pub mod proposals;
pub mod pull;
pub mod relay;
pub mod reply;
pub mod transition;
mod work;

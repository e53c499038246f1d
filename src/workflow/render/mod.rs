//! The text that `bm` writes: prompts, comments, explanations and commit messages.

pub mod chat_prompt;
pub mod commit_message;
pub mod explain;
pub mod graph;
pub mod handoff_files;
pub mod marker;
pub mod notice;
pub mod prompt;

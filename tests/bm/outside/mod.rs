//! The demo's epic, against programs from outside this repository. `.ci/run` installs them and runs the ignored tests.

mod agent_programs;
mod claude_code;
mod claude_code_talk;
mod demo_epic;
mod github;
mod scripted_model;
pub mod tracker;

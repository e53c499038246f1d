//! How each agent program is started, and how its output is read.

pub mod acp;
#[cfg(test)]
pub mod captured_streams;
pub mod classify_error;
pub mod claude;
pub mod codex;
pub mod command;
pub mod gemini_opencode;
pub mod hooks;
pub mod invocation;
pub mod stream;
pub mod vendor;

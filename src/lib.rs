//! Boardmates runs a team of coding agents from a git repository and a board.
//!
//! This library exists for the `bm` and `bm-agent` programs, and offers nothing else. `ARCHITECTURE.md` maps the modules.

mod admin;
mod agent;
mod api;
mod board;
mod chat;
mod cli;
mod engine;
mod git;
mod guard;
mod host;
mod kubernetes;
mod legacy;
mod notify;
mod server;
#[cfg(test)]
mod simulation;
mod team;
mod util;
mod workflow;

/// Runs `bm` with this process's arguments.
#[must_use]
pub fn main() -> std::process::ExitCode {
    agent::supervise_if_asked()
        .or_else(cli::bm_agent::main_if_asked)
        .unwrap_or_else(cli::main)
}

/// Runs `bm-agent` with this process's arguments.
#[must_use]
pub fn agent_main() -> std::process::ExitCode {
    cli::bm_agent::main(std::env::args_os())
}

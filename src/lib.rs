//! Boardmates runs a team of coding agents from a git repository and a board.
//!
//! This library exists for the `bm` and `bm-agent` programs, and offers nothing else. `ARCHITECTURE.md` maps the modules.

mod agent;
mod board;
mod bridge;
mod commands;
mod error;
mod formation;
mod git;
mod guard;
mod herald;
mod legacy;
mod member;
mod operator;
mod people;
mod server;
mod signing;
#[cfg(test)]
mod simulation;
mod store;
mod team;
mod text;
mod token;
mod web;
mod workflow;

/// Runs `bm` with this process's arguments.
#[must_use]
pub fn main() -> std::process::ExitCode {
    agent::supervise_if_asked().or_else(commands::bm_agent::main_if_asked).unwrap_or_else(commands::main)
}

/// Runs `bm-agent` with this process's arguments.
#[must_use]
pub fn agent_main() -> std::process::ExitCode {
    commands::bm_agent::main(std::env::args_os())
}

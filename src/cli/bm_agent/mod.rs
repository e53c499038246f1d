//! The command line of `bm-agent`.

mod claude;
mod guard;
mod inbox;
mod r#loop;
mod ralph;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use super::ui;
use crate::agent::AS_BM_AGENT;

/// Tools for agents, hooks and scripts that run in a member's workspace.
#[derive(Parser)]
#[command(
    name = "bm-agent",
    version,
    max_term_width = super::help::MAX_WIDTH,
    after_help = "From your own terminal, use `bm tell` and `bm issue new` instead."
)]
pub(super) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(subcommand)]
    Inbox(inbox::Command),
    #[command(subcommand)]
    Claude(claude::Command),
    #[command(subcommand)]
    Loop(r#loop::Command),
    /// Ask the guard whether a tool call is allowed
    ///
    /// It reads the call from stdin, as the JSON of a PreToolUse hook. If the call is refused, it prints the reason to
    /// stderr and exits with 2.
    Guard,
    #[command(hide = true)]
    Ralph(ralph::Args),
}

pub fn main(args: impl Iterator<Item = OsString>) -> ExitCode {
    let outcome = match Cli::parse_from(args).command {
        Command::Inbox(command) => inbox::run(&command),
        Command::Claude(command) => {
            claude::run(&command);
            Ok(())
        }
        Command::Loop(command) => r#loop::run(command),
        Command::Ralph(args) => ralph::run(args),
        Command::Guard => return guard::run(),
    };
    outcome.map_or_else(|error| ui::fail(&error), |()| ExitCode::SUCCESS)
}

/// For the hooks that `bm` gives to Claude Code, which call `bm` itself.
pub fn main_if_asked() -> Option<ExitCode> {
    let mut args = std::env::args_os().skip(1);
    (args.next()? == AS_BM_AGENT).then(|| main(std::iter::once("bm-agent".into()).chain(args)))
}

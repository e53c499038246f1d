//! The command line of `bm-agent`, which agents, hooks and scripts run inside a member's workspace.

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

/// Runs the command that `args` name. The first argument is the program's name.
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
    ui::finish(outcome)
}

/// Runs `bm` as `bm-agent` if its first argument asks for that, and otherwise returns `None`.
///
/// The hooks that `bm` gives to Claude Code use this, because they call `bm` itself.
pub fn main_if_asked() -> Option<ExitCode> {
    let mut args = std::env::args_os().skip(1);
    if args.next()? != AS_BM_AGENT {
        return None;
    }

    let program_name = OsString::from("bm-agent");
    Some(main(std::iter::once(program_name).chain(args)))
}

//! `bm-agent claude`: the hooks through which Claude Code receives messages during a run.

use std::io::{self, IsTerminal};
use std::sync::mpsc;
use std::time::Duration;

use clap::Subcommand;

use crate::agent::HookEvent;
use crate::host::inbox::Inbox;

/// How long to wait for the caller to close stdin.
const STDIN_TIMEOUT: Duration = Duration::from_secs(2);

/// Commands that Claude Code calls
#[derive(Subcommand)]
pub enum Command {
    /// Pass the waiting messages to Claude Code. These hooks always exit with 0
    #[command(subcommand)]
    Hook(Hook),
}

#[derive(Subcommand)]
pub enum Hook {
    /// The hook that runs after a tool call
    PostToolUse,
    /// The hook that runs after a failed tool call
    PostToolUseFailure,
    /// The hook that runs when the agent is about to stop. A waiting message makes the agent continue
    Stop,
}

/// Answers a hook with the waiting messages. It never fails, because a failing hook would disturb the agent.
pub fn run(command: &Command) {
    let Command::Hook(hook) = command;
    let event = match hook {
        Hook::PostToolUse => HookEvent::PostToolUse,
        Hook::PostToolUseFailure => HookEvent::PostToolUseFailure,
        Hook::Stop => HookEvent::Stop,
    };
    drain_stdin();

    // Messages that could not be taken stay in the inbox for the next call.
    let answered = Inbox::find_current().and_then(|inbox| super::inbox::answer_hook(&inbox, event));
    if let Err(error) = answered {
        tracing::debug!(%error, "cannot pass messages to the agent");
    }
}

/// Reads and discards stdin.
///
/// Claude Code writes the tool's output there, and must not meet a closed pipe. Other callers may never close stdin, so
/// it is read on another thread, with a timeout.
fn drain_stdin() {
    if io::stdin().is_terminal() {
        return;
    }

    // The input is not needed, so the hook goes on whether the thread finishes, fails or cannot be started.
    let (sender, receiver) = mpsc::channel();
    let _ = std::thread::Builder::new().spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        let _ = sender.send(());
    });
    let _ = receiver.recv_timeout(STDIN_TIMEOUT);
}

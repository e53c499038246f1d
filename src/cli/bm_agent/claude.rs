//! `bm-agent claude`

use std::io::{self, IsTerminal};
use std::sync::mpsc;
use std::time::Duration;

use clap::Subcommand;

use crate::agent::HookEvent;
use crate::host::inbox::Inbox;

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

/// A fault here must not disturb the agent, and the messages stay for the next call.
pub fn run(Command::Hook(hook): &Command) {
    let event = match hook {
        Hook::PostToolUse => HookEvent::PostToolUse,
        Hook::PostToolUseFailure => HookEvent::PostToolUseFailure,
        Hook::Stop => HookEvent::Stop,
    };
    skip_input();
    let _ = Inbox::here().and_then(|inbox| super::inbox::answer_hook(&inbox, event));
}

/// Claude Code writes the tool's output here, and must not meet a closed pipe. Other callers may never close theirs.
fn skip_input() {
    if io::stdin().is_terminal() {
        return;
    }
    let (done, wait) = mpsc::channel();
    let _ = std::thread::Builder::new().spawn(move || done.send(io::copy(&mut io::stdin(), &mut io::sink()).is_ok()));
    let _ = wait.recv_timeout(Duration::from_secs(2));
}

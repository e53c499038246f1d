//! `bm-agent inbox`: reads and writes the messages for a workspace's agent.

use clap::{Subcommand, ValueEnum};
use serde_json::json;

use crate::agent::HookEvent;
use crate::cli::ui::{self, Format};
use crate::host::inbox::{self, DEFAULT_SENDER, Inbox};
use crate::util::error::Result;

/// Read and write messages for the agent of this workspace
#[derive(Subcommand)]
pub enum Command {
    /// Leave a message for the agent
    Write {
        /// The message
        message: String,
        /// Who the message is from
        #[arg(long, value_name = "SENDER", default_value = DEFAULT_SENDER)]
        from: String,
    },
    /// Print the waiting messages, and remove them
    Read {
        /// The output format
        #[arg(long, default_value = "hook")]
        format: ReadFormat,
        /// The same as --format json
        #[arg(long, conflicts_with = "format")]
        json: bool,
    },
    /// Print the waiting messages without removing them
    Peek {
        #[command(flatten)]
        format: Format,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum ReadFormat {
    /// An array of messages
    Json,
    /// An object with `additionalContext`, or nothing
    Hook,
}

pub fn run(command: &Command) -> Result<()> {
    let inbox = Inbox::find_current()?;
    match command {
        Command::Write { message, from } => inbox.write(from, message),
        Command::Read { format, json } => {
            if *json || *format == ReadFormat::Json {
                let messages = inbox.take()?;
                ui::print_json(&json!(messages))
            } else {
                answer_hook(&inbox, HookEvent::PostToolUse)
            }
        }
        Command::Peek { format } => {
            let messages = inbox.peek()?;
            format.print(&messages, |messages| {
                if messages.is_empty() {
                    "No pending messages.".to_owned()
                } else {
                    inbox::as_markdown(messages)
                }
            })
        }
    }
}

/// Takes the waiting messages, and prints them as the answer to a hook. With no messages, it prints nothing.
pub fn answer_hook(inbox: &Inbox, event: HookEvent) -> Result<()> {
    let messages = inbox.take()?;
    if messages.is_empty() {
        return Ok(());
    }
    let text = inbox::as_new_messages(&messages);
    ui::print_json(&event.hook_output(&text))
}

//! Starts coding agents and the commands that check their work, and sees that they end.
//!
//! Nothing here knows about boards or the workflow.

mod bounded;
mod check;
mod claude;
mod claude_hooks;
mod claude_stream;
mod command;
mod environment;
mod interactive;
mod leftovers;
mod process_table;
mod redact;
mod supervision;
mod supervisor;
mod transcript;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::error::Result;

pub use check::run_check;
pub use claude_hooks::{AS_BM_AGENT, HookEvent};
pub use interactive::{Conversation, Interactive};
pub use leftovers::end_leftovers;
pub use supervisor::supervise_if_asked;

const LAST_WORDS_BYTES: usize = 2 * 1024;
const REASON_BYTES: usize = 400;

/// The agent that speaks the program's protocol.
pub fn for_program(program: &Program) -> Box<dyn Agent> {
    match program.protocol {
        Protocol::ClaudeCode => Box::new(claude::ClaudeCode(program.clone())),
        Protocol::Command => Box::new(command::AnyProgram(program.clone())),
    }
}

pub trait Agent: Send + Sync {
    /// Fails, with a hint, if the program cannot be started.
    fn probe(&self) -> Result<()>;

    /// Which account pays for a run, in a few words, where that can be known.
    fn billing(&self) -> Option<String>;

    /// Gives the agent one prompt and waits for it. An `Err` means that it never started.
    fn run(&self, prompt: &str, job: &Job, watch: &mut Watch) -> Result<Report>;
}

/// How to start one of the manifest's `coding_agents`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Program {
    pub protocol: Protocol,
    pub binary: String,
    pub args: Vec<String>,
    pub env: BTreeMap<String, String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    ClaudeCode,
    Command,
}

/// Where and for how long a process runs.
#[derive(Debug, Clone)]
pub struct Job<'a> {
    /// Unique to the run. Every process of the job carries it as `BM_RUN`.
    pub run: &'a str,
    pub dir: &'a Path,
    /// Added to the allow-listed environment.
    pub env: &'a [(String, String)],
    /// All output is appended to this file.
    pub transcript: &'a Path,
    pub time_limit: Duration,
    /// The longest time with no output, if there is such a limit.
    pub silence_limit: Option<Duration>,
}

/// Asked several times a second while a process runs. It may block for a while, to renew a lease.
pub type Watch<'a> = dyn FnMut() -> Pulse + 'a;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pulse {
    Continue,
    Stop,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    pub ending: Ending,
    /// Kept for the record. It does not say whether the work was done.
    pub exit_code: Option<i32>,
    /// The end of what the agent said or printed, at most 2 KB.
    pub last_words: String,
    pub usage: Option<Usage>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Ending {
    /// It ended by itself and reported no error. Whether it did the work is for the caller to check.
    Finished,
    /// It reported an error of its own, or ran past a deadline.
    Failed(String),
    /// The model could not be used: a limit, a login, a balance or an outage. Not the task's fault.
    Unavailable(Outage),
    /// The watch asked for it.
    Stopped,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Outage {
    pub reason: String,
    pub until: Option<Timestamp>,
    /// Waiting will not cure it: a login has expired, or a balance is empty.
    pub needs_person: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub input_tokens: u64,
    pub cache_read_tokens: u64,
    pub cache_write_tokens: u64,
    pub output_tokens: u64,
    pub cost_usd: f64,
}

/// How a `verify` command or an invariant's check ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Checked {
    Passed,
    /// `how` reads like "exited with 1"; `output` is the end of what it printed, at most 8 KB.
    Failed {
        how: String,
        output: String,
    },
    Stopped,
}

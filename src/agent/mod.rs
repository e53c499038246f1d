//! Starts coding agents and the commands that check their work, and sees that they end.
//!
//! Nothing here knows about boards or the workflow.

mod environment;
mod interactive;
pub mod process;
pub mod protocol;
mod registries;
mod sandbox;
mod virtualenv;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use jiff::Timestamp;

use crate::guard::{GuardSession, Host, Secrets};
use crate::util::error::Result;

pub use environment::all_of_the_operators;
pub use interactive::{Conversation, Interactive};
pub use process::check::run_check;
pub use process::orphans::kill_orphans;
pub use process::supervisor::supervise_if_asked;
pub use protocol::hooks::{AS_BM_AGENT, HookEvent, ask_the_guard, bm_agent, call_inbox};
pub use protocol::invocation::portable_variables;
pub use protocol::vendor::operators_secrets;
pub use sandbox::{JobPaths, SandboxConfig, SandboxKind, bubblewrap};

const OUTPUT_TAIL_BYTES: usize = 2 * 1024;
const REASON_BYTES: usize = 400;

/// The agent that speaks the program's protocol.
pub fn for_program(program: &Program) -> Box<dyn Agent> {
    match program.protocol {
        Protocol::ClaudeCode => Box::new(protocol::claude::ClaudeCode(program.clone())),
        Protocol::Codex => Box::new(protocol::codex::Codex(program.clone())),
        Protocol::Acp => Box::new(protocol::acp::Acp(program.clone())),
        Protocol::Command | Protocol::GeminiStream | Protocol::OpenCodeStream => {
            Box::new(protocol::command::AnyProgram(program.clone()))
        }
    }
}

pub trait Agent: Send + Sync {
    /// Fails, with a hint, if the program cannot be started.
    fn probe(&self) -> Result<()>;

    /// Which account pays for a run, in a few words, where that can be known.
    fn billing(&self) -> Option<String>;

    /// Gives the agent one prompt and waits for it. An `Err` means that it never started.
    fn run(&self, task: &Task, job: &Job, watch: &mut OnTick) -> Result<Report>;
}

/// How to start one of the manifest's `coding_agents`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Program {
    pub protocol: Protocol,
    pub binary: String,
    pub args: Vec<String>,
    pub env: BTreeMap<String, String>,
    /// The operator's variables that it gets, besides those that its kind is known to read.
    pub pass_env: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    ClaudeCode,
    Codex,
    Acp,
    Command,
    /// Like `Command`, for a program that prints what Gemini CLI does.
    GeminiStream,
    OpenCodeStream,
}

/// What one run of an agent is to do, and with what.
pub struct Task<'a> {
    pub prompt: &'a str,
    pub model: Option<&'a str>,
    /// The most that it may spend, in US dollars.
    pub allowance: Option<f64>,
    /// The folder where the skills in scope are linked.
    pub skills: Option<&'a Path>,
    /// It has all its tools, and takes settings, context and skills from its working folder, as it would for a person.
    pub is_at_home: bool,
    pub meter: &'a UsageMeter,
}

/// A token for one run, and where it is good.
#[derive(Default)]
pub struct TokenEnv {
    pub variables: Vec<(String, String)>,
    pub hosts: Vec<Host>,
}

impl TokenEnv {
    pub fn secrets(&self) -> impl Iterator<Item = String> {
        self.variables
            .iter()
            .filter_map(|(name, value)| Secrets::in_variable(name, value))
    }
}

/// What a run has used so far.
#[derive(Default)]
pub struct UsageMeter(Mutex<Option<Usage>>);

impl UsageMeter {
    pub fn get(&self) -> Option<Usage> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set(&self, usage: Option<Usage>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = usage;
    }
}

/// Where and for how long a process runs.
#[derive(Clone)]
pub struct Job<'a> {
    /// Unique to the run. Every process of the job carries it as `BM_RUN`.
    pub run: &'a str,
    pub dir: &'a Path,
    /// Added to the allow-listed environment.
    pub env: &'a [(String, String)],
    pub token_env: Option<&'a TokenEnv>,
    /// All output is appended to this file.
    pub transcript: &'a Path,
    pub time_limit: Duration,
    /// The longest time with no output, if there is such a limit.
    pub silence_limit: Option<Duration>,
    pub sandbox: &'a SandboxConfig,
    pub guard_session: &'a Arc<GuardSession>,
}

/// Asked several times a second while a process runs. It may block for a while, to renew a lease.
pub type OnTick<'a> = dyn FnMut() -> TickAction + 'a;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TickAction {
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

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Usage {
    pub input_tokens: u64,
    pub cache_read_tokens: u64,
    pub cache_write_tokens: u64,
    pub output_tokens: u64,
    /// `None` when the agent gives only tokens.
    pub cost_usd: Option<f64>,
}

impl Usage {
    fn plus(self, other: Self) -> Self {
        Self {
            input_tokens: self.input_tokens.saturating_add(other.input_tokens),
            cache_read_tokens: self.cache_read_tokens.saturating_add(other.cache_read_tokens),
            cache_write_tokens: self.cache_write_tokens.saturating_add(other.cache_write_tokens),
            output_tokens: self.output_tokens.saturating_add(other.output_tokens),
            cost_usd: self.cost_usd.into_iter().chain(other.cost_usd).reduce(|a, b| a + b),
        }
    }

    /// For agents that count cached tokens as input too.
    fn without_cached_input(self) -> Self {
        let cached = self.cache_read_tokens.saturating_add(self.cache_write_tokens);
        Self {
            input_tokens: self.input_tokens.saturating_sub(cached),
            ..self
        }
    }
}

/// How a `verify` command or an invariant's check ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Checked {
    Passed {
        output: String,
        /// Set when a package manager may have used a public registry in place of a private one.
        warning: Option<String>,
    },
    /// `how` reads like "exited with 1"; `output` is the end of what it printed, at most 8 KB.
    Failed {
        how: String,
        output: String,
        /// Set when there are signs that the sandbox caused the failure. It names the setting that cures it.
        sandbox_hint: Option<String>,
    },
    Stopped,
}

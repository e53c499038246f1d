//! Starts coding agents and the commands that check their work, and makes sure that they end.
//!
//! Either kind of process is a [`Job`]. An agent also has a [`Task`] and gives a [`Report`].
//!
//! | Module | What it does |
//! |---|---|
//! | `protocol` | Builds each agent program's command line, and reads its output |
//! | `process` | Runs a job under a supervisor, with its deadlines and its transcript |
//! | `sandbox` | Confines a job, and serves its sockets to the guard and the proxy |
//! | `environment` | Chooses a job's variables |
//! | `registries` | Passes on the operator's package registries without their credentials |
//! | `virtualenv` | Layers a Python environment over the operator's |
//! | `interactive` | Hands the terminal to an agent program |
//!
//! Nothing here knows about boards or the workflow.

mod environment;
mod interactive;
pub mod process;
mod protocol;
mod registries;
mod sandbox;
mod usage;
mod virtualenv;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use crate::guard::{GuardSession, Host, Secrets};
use crate::util::error::Result;

pub use environment::operator_variable_list;
pub use interactive::{Conversation, Interactive};
pub use process::check::run_check;
pub use process::orphans::kill_orphans;
pub use process::supervisor::supervise_if_asked;
pub use protocol::hooks::{AS_BM_AGENT, HookEvent, ask_the_guard, bm_agent_shell_command, call_inbox};
pub use protocol::invocation::portable_variables;
pub use protocol::vendor::operator_secrets;
pub use protocol::{Protocol, UsageTiming};
pub use sandbox::{JobPaths, SandboxConfig, SandboxKind, find_bubblewrap};
pub use usage::{Usage, UsageMeter};

/// How much of the end of an agent's output a [`Report`] holds.
const OUTPUT_TAIL_BYTES: usize = 2 * 1024;

/// Returns the agent that runs this program by its protocol.
pub fn for_program(program: &Program) -> Box<dyn Agent> {
    Box::new(protocol::ProgramAgent(program.clone()))
}

/// A coding agent: a real program, or a simulated agent in tests.
pub trait Agent: Send + Sync {
    /// Fails, with a hint, if the program cannot be started.
    fn probe(&self) -> Result<()>;

    /// Returns a few words on which account pays for a run, where that can be known.
    fn billing(&self) -> Option<String>;

    /// Gives the agent one prompt and waits for it. An `Err` means that it never started.
    fn run(&self, task: &Task, job: &Job, on_tick: &mut OnTick) -> Result<Report>;
}

/// How to start one of the manifest's `coding_agents`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Program {
    pub protocol: Protocol,
    /// A name on `PATH`, or a path.
    pub binary: String,
    pub args: Vec<String>,
    pub env: BTreeMap<String, String>,
    /// The names of the operator's variables that the program gets, besides those that it is known to read.
    pub pass_env: Vec<String>,
}

/// What one run of an agent is to do, and with what.
pub struct Task<'a> {
    pub prompt: &'a str,
    pub model: Option<&'a str>,
    /// The most that the run may spend, in US dollars.
    pub budget_usd: Option<f64>,
    /// The folder where the skills in scope are linked.
    pub skills: Option<&'a Path>,
    /// Whether the agent keeps all its tools, and takes settings, context and skills from its working folder, as it
    /// would for a person. Otherwise the prompt is its whole context.
    pub uses_native_config: bool,
    /// Receives the usage while the run is under way.
    pub usage_meter: &'a UsageMeter,
}

/// The variables that carry a token which was issued for one run, and the hosts that the job may use it with.
#[derive(Default)]
pub struct TokenEnv {
    pub variables: Vec<(String, String)>,
    pub hosts: Vec<Host>,
}

impl TokenEnv {
    /// Returns the values that must be redacted.
    pub fn secrets(&self) -> impl Iterator<Item = String> {
        self.variables
            .iter()
            .filter_map(|(name, value)| Secrets::in_variable(name, value))
    }
}

/// Where and for how long a process runs.
#[derive(Clone)]
pub struct Job<'a> {
    /// The run's unique id. Every process of the job carries it as `BM_RUN`.
    pub run_id: &'a str,
    /// The working directory.
    pub dir: &'a Path,
    /// Variables to add to those that the job inherits.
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

/// Called several times a second while a job runs, to ask whether it may go on.
///
/// It may block for a while, as when it renews a lease.
pub type OnTick<'a> = dyn FnMut() -> TickAction + 'a;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TickAction {
    Continue,
    Stop,
}

/// What came of an agent's run. Its text is redacted.
#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    pub ending: Ending,
    /// Kept for the record. It does not say whether the work was done.
    pub exit_code: Option<i32>,
    /// The end of what the agent said or printed, at most 2 KB.
    pub output_tail: String,
    pub usage: Option<Usage>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Ending {
    /// The agent ended by itself and reported no error. The caller must check whether it did the work.
    Finished,
    /// The agent reported an error of its own, or ran past a deadline.
    Failed(String),
    /// The model could not be used, because of a limit, a login, a balance or a server. This is not the task's fault.
    Unavailable(Outage),
    /// The [`OnTick`] callback asked for the stop.
    Stopped,
}

/// Why an agent's model cannot be used.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Outage {
    pub reason: String,
    /// When the outage ends, if the agent said so.
    pub until: Option<Timestamp>,
    /// Whether waiting will not cure the outage, as when a login has expired or a balance is empty.
    pub needs_person: bool,
}

/// How a `verify` command or an invariant's check ended. An `output` is the end of what it printed, at most 8 KB.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CheckResult {
    Passed {
        output: String,
        /// Set when a package manager may have used a public registry in place of a private one.
        warning: Option<String>,
    },
    Failed {
        /// The rest of a sentence about the command, such as "exited with 1".
        failure: String,
        output: String,
        /// Set when there are signs that the sandbox caused the failure. It names the setting that cures it.
        sandbox_hint: Option<String>,
    },
    /// The [`OnTick`] callback asked for the stop.
    Stopped,
}

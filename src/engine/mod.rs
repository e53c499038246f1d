//! A member's loop: scan, claim, prepare, run, check, hand off.
//!
//! Everything outside is reached through a trait, so the same loop runs against real git and against a simulation.

mod context;
mod effects;
mod legacy_adapter;
pub mod run;
pub mod state;
pub mod steps;
pub mod worker;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

pub use context::StepContext;
pub use legacy_adapter::LegacyAdapter;
pub use run::agent::{RunResult, RunSpec};
pub use run::blame::base_results;
pub use run::ending::with_output_tail;
pub use run::project::{ProjectFolder, Purpose};
pub use state::backend::{LoadedTeam, TeamBackend};
pub use state::branches::EpicBranch;
pub use state::claim::StepError;
pub use steps::hat::Assignment;
pub use worker::idle::Idle;
pub use worker::{Pass, Worker};

use crate::agent::{Agent, Checked, Job, JobPaths, OnTick, SandboxConfig, TokenEnv};
use crate::board::CacheHorizon;
use crate::git::{Checkout, CheckoutKind, Repo};
use crate::guard::{Guard, Places, Secrets};
use crate::team::scope::Skill;
use crate::team::{CodingAgent, Manifest, Permissions, Project};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Lease;

/// What the members on one machine share.
pub trait Machine: Send + Sync {
    fn id(&self) -> Result<String>;

    fn now(&self) -> Timestamp;

    /// Whether the lease was taken here, by a loop that has since ended.
    fn is_abandoned(&self, lease: &Lease) -> bool;

    fn repo(&self, url: &str) -> Result<Arc<dyn Repo>>;

    /// A small note that survives a restart.
    fn get_state(&self, name: &str) -> Option<String>;

    fn put_state(&self, name: &str, note: Option<&str>) -> Result<()>;

    fn audit(&self, entry: &state::audit::Entry) -> Result<()>;

    /// `None` while another member here is about to go for the same thing.
    fn try_advisory_lock(&self, name: &str) -> Option<AdvisoryLock>;

    /// Takes a lock that all teams' members on this machine share. `None` while another holder rules it out.
    fn try_lock(&self, name: &str, mode: LockMode) -> Result<Option<LocalLock>>;

    /// One of the workspaces for a project's checks, counting from 1. No agent works there.
    fn check_workspace(&self, project: &str, number: u32) -> Workspace;

    /// Deletes what sandboxed jobs have downloaded for a workspace.
    fn clear_caches(&self, workspace: &Workspace) -> Result<()>;

    /// One of the operator's environment variables.
    fn variable(&self, name: &str) -> Option<String>;

    /// The secrets in the files that a project copies from the operator's checkout.
    fn copied_secrets(&self, project: &Project) -> Vec<String>;

    /// The address that a member's commits have, if it works as an App.
    fn app_address(&self) -> Result<Option<String>>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LockMode {
    Shared,
    Exclusive,
}

/// Held until it is dropped.
pub type LocalLock = Box<dyn std::any::Any>;

/// Lasts until it is dropped. It only saves a race; the swap still decides.
pub type AdvisoryLock = Box<dyn std::any::Any>;

/// One member's place on a machine.
pub trait MemberHost {
    /// Names this life of the loop.
    fn session(&self) -> &str;

    /// A few characters that no other call gives.
    fn nonce(&self) -> String;

    fn workspace(&self) -> &Workspace;

    /// Shows the skills where an agent looks for them.
    fn link_skills(&self, agent_dir: &str, skills: &[Skill]) -> Result<()>;

    /// What people have sent the member, as the end of the prompt for a run on this issue.
    fn take_messages(&self, issue: IssueNumber) -> String;

    /// This machine's default, out of the agents that the team lists.
    fn choose_agent<'a>(&self, manifest: &'a Manifest) -> Result<&'a CodingAgent>;

    fn agent(&self, agent: &CodingAgent) -> Box<dyn Agent>;

    /// Fails if the guard requires a sandbox that this machine lacks.
    fn sandbox_config(&self, guard: &Guard, area: JobPaths) -> Result<SandboxConfig>;

    /// All but the checkouts.
    fn places(&self) -> Places;

    /// Those that an agent could come by on this machine.
    fn secrets(&self) -> Secrets;

    /// The inner error is a reason that only a person can remove.
    fn issue_token(&self, permissions: Permissions, project: Option<&Project>) -> Result<Result<ScopedToken, String>>;

    /// All that the member itself may do on the forge. `None` where there is none.
    fn own_token(&self) -> Result<Option<TokenEnv>>;

    /// Stops the team on this machine, until a person restarts it.
    fn trigger_kill_switch(&self, reason: &str) -> Result<()>;

    fn run_check(&self, command: &str, job: &Job, watch: &mut OnTick) -> Result<Checked>;

    fn kill_orphans(&self, run: &str);

    /// Fails when the disk is too full to work on.
    fn check_free_space(&self) -> Result<()>;

    fn trim_transcripts(&self);

    fn stop_asked(&self) -> Option<Stop>;

    /// How new the reads of another member here must be to serve this one's scan. `None` if they never do.
    fn cache_horizon(&self, poll: Duration) -> Option<CacheHorizon>;

    /// Has this machine's idle members look at the board now.
    fn wake_others(&self);

    /// Ends early only for [`Stop::Now`].
    fn sleep(&self, time: Duration);

    /// Tells the operator what is going on.
    fn log(&self, line: &str);
}

/// A forge token that is revoked when this is dropped.
pub struct ScopedToken {
    pub env: TokenEnv,
    pub revoke: Option<Box<dyn FnOnce()>>,
}

impl Drop for ScopedToken {
    fn drop(&mut self) {
        self.revoke.take().into_iter().for_each(|revoke| revoke());
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stop {
    AfterThisStep,
    Now,
}

#[derive(Debug, Clone)]
pub struct Workspace {
    /// The folder that people know as the member's. It holds the marker and the inbox.
    pub home: PathBuf,
    /// Where a hat step's agent starts: the home, unless the [`LegacyAdapter`] keeps that.
    pub dir: PathBuf,
    /// Where `bm` keeps its own files for this member.
    pub state: PathBuf,
}

impl Workspace {
    pub const TEAM: &str = "team";
    pub const INBOX: &str = ".ralph";
    pub const MARKER: &str = ".botminter.workspace";
    /// How the marker starts in a home that is the `dir` too.
    pub const RESET_NOTICE: &str = "# Made by bm, which resets these folders for each run.";

    pub fn project(name: &str) -> String {
        format!("projects/{name}")
    }

    /// `folder` is [`TEAM`](Self::TEAM) or a [`project`](Self::project).
    pub fn checkout(&self, repo: &dyn Repo, folder: &str) -> Box<dyn Checkout> {
        let kind = if folder == Self::TEAM {
            CheckoutKind::Documents
        } else {
            CheckoutKind::Project
        };
        repo.checkout(&self.dir.join(folder), &self.index(folder), kind)
    }

    pub fn index(&self, folder: &str) -> PathBuf {
        self.state.join(Path::new(folder).with_added_extension("index"))
    }

    pub fn unsaved(&self) -> PathBuf {
        self.state.join("unsaved")
    }

    pub fn transcripts(&self) -> PathBuf {
        self.state.join("runs")
    }

    pub fn transcript(&self, issue: impl std::fmt::Display, run: &str) -> PathBuf {
        self.transcripts().join(format!("{issue}-{run}.log"))
    }
}

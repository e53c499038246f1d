//! What the engine needs from the machine that it runs on. `host/` implements these traits, and so does `simulation/`.
//!
//! [`Machine`] is shared by all of a team's members here. The other traits belong to one member's loop, and
//! [`MemberHost`] is their sum. A function that needs only one job takes only that trait.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::state::audit::AuditEntry;
use super::{StepError, Workspace};
use crate::agent::{Agent, CheckResult, Job, JobPaths, OnTick, SandboxConfig, TokenEnv};
use crate::board::CacheHorizon;
use crate::git::Repo;
use crate::guard::{Guard, GuardPaths, Secrets};
use crate::team::scope::Skill;
use crate::team::{CodingAgent, Manifest, Permissions, Project};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Lease;

/// What the members on one machine share.
pub trait Machine: Send + Sync {
    fn id(&self) -> Result<String>;

    fn now(&self) -> Timestamp;

    /// Returns whether the lease was taken on this machine, by a loop that has since ended.
    fn is_abandoned(&self, lease: &Lease) -> bool;

    /// Returns this machine's copy of a remote repository.
    fn repo(&self, url: &str) -> Result<Arc<dyn Repo>>;

    /// Reads a value from local state, a small key-value store that survives a restart.
    fn get_state(&self, key: &str) -> Option<String>;

    /// Writes a value to local state. `None` deletes the key.
    fn put_state(&self, key: &str, value: Option<&str>) -> Result<()>;

    /// Appends an entry to the audit log.
    fn audit(&self, entry: &AuditEntry) -> Result<()>;

    /// Takes a lock shared by the team's members on this machine. Returns `None` if another member holds it.
    ///
    /// This only avoids a wasted push. The compare-and-swap on the record still decides who wins.
    fn try_advisory_lock(&self, name: &str) -> Option<AdvisoryLock>;

    /// Takes a lock shared by all teams' members on this machine. Returns `None` if another holder rules it out.
    fn try_lock(&self, name: &str, mode: LockMode) -> Result<Option<LocalLock>>;

    /// Returns a workspace for a project's checks, where no agent works. `number` counts from 1.
    fn check_workspace(&self, project: &str, number: u32) -> Workspace;

    /// Deletes what sandboxed jobs have downloaded for a workspace.
    fn clear_caches(&self, workspace: &Workspace) -> Result<()>;

    /// Returns one of the operator's environment variables.
    fn variable(&self, name: &str) -> Option<String>;

    /// Returns the secrets in the files that a project copies from the operator's checkout.
    fn copied_secrets(&self, project: &Project) -> Vec<String>;

    /// Returns the email address for a member's commits, if the member works as a GitHub App.
    fn app_address(&self) -> Result<Option<String>>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LockMode {
    Shared,
    Exclusive,
}

/// A lock from [`Machine::try_lock`], held until it is dropped.
pub type LocalLock = Box<dyn std::any::Any>;

/// A lock from [`Machine::try_advisory_lock`], held until it is dropped.
pub type AdvisoryLock = Box<dyn std::any::Any>;

/// Everything that one member's loop needs from its machine. Implement the parts, and this trait follows.
pub trait MemberHost: Session + StopSignal + MemberLog + Peers + AgentRunner + Credentials + WorkspaceFiles {}

impl<T> MemberHost for T where T: Session + StopSignal + MemberLog + Peers + AgentRunner + Credentials + WorkspaceFiles {}

/// Identifies one life of a member's loop, from its start to its exit or crash.
pub trait Session {
    fn session_id(&self) -> &str;

    /// Returns a few hexadecimal digits that no other call returns.
    fn nonce(&self) -> String;
}

/// Carries the operator's request to stop.
pub trait StopSignal {
    fn stop_requested(&self) -> Option<Stop>;

    /// Sleeps for `duration`. Only [`Stop::Now`] ends the sleep early.
    fn sleep(&self, duration: Duration);

    /// Stops the team on this machine, until a person restarts it.
    fn trigger_kill_switch(&self, reason: &str) -> Result<()>;

    fn must_stop_now(&self) -> bool {
        self.stop_requested() == Some(Stop::Now)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stop {
    AfterThisStep,
    Now,
}

/// The log that the operator reads with `bm logs`.
pub trait MemberLog {
    fn log(&self, line: &str);
}

/// The team's other members on this machine.
pub trait Peers {
    /// Returns how recent another member's reads must be to serve this member's scan, or `None` if they never do.
    fn cache_horizon(&self, poll: Duration) -> Option<CacheHorizon>;

    /// Makes the idle members look at the board now.
    fn wake_others(&self);
}

/// Starts and ends the processes of agents and checks.
pub trait AgentRunner {
    /// Returns this machine's default, out of the agents that the team lists.
    fn default_agent<'a>(&self, manifest: &'a Manifest) -> Result<&'a CodingAgent>;

    fn agent(&self, agent: &CodingAgent) -> Box<dyn Agent>;

    /// Returns the sandbox for a job. Fails if the guard requires a sandbox that this machine lacks.
    fn sandbox_config(&self, guard: &Guard, paths: JobPaths) -> Result<SandboxConfig>;

    /// Returns the folders that the guard must know about. The caller adds the checkouts.
    fn guard_places(&self) -> GuardPaths;

    fn run_check(&self, command: &str, job: &Job, on_tick: &mut OnTick) -> Result<CheckResult>;

    /// Ends the processes that a crashed run left behind.
    fn kill_orphans(&self, run: &str);
}

/// The tokens that a run may be given, and the secrets that it must not leak.
pub trait Credentials {
    /// Returns the secrets that an agent could find on this machine.
    fn secrets(&self) -> Secrets;

    /// Issues a GitHub token with only these permissions. Fails with [`StepError::NeedsPerson`] if the team's set-up
    /// rules such a token out.
    fn issue_token(&self, permissions: Permissions, project: Option<&Project>) -> Result<ScopedToken, StepError>;

    /// Returns a token for all that the member itself may do on GitHub, or `None` if the team is not on GitHub.
    fn unscoped_token(&self) -> Result<Option<TokenEnv>>;
}

/// A GitHub token that is revoked when this value is dropped.
pub struct ScopedToken {
    pub env: TokenEnv,
    pub revoke: Option<Box<dyn FnOnce()>>,
}

impl Drop for ScopedToken {
    fn drop(&mut self) {
        if let Some(revoke) = self.revoke.take() {
            revoke();
        }
    }
}

/// The member's folders, and the files there that git does not manage.
pub trait WorkspaceFiles {
    fn workspace(&self) -> &Workspace;

    /// Links the skills into the folder where an agent looks for them.
    fn link_skills(&self, agent_dir: &str, skills: &[Skill]) -> Result<()>;

    /// Takes the messages that people have sent the member, and returns them as the end of a prompt for this issue.
    fn take_messages(&self, issue: IssueNumber) -> String;

    /// Fails when the disk is too full to work on.
    fn check_free_space(&self) -> Result<()>;

    /// Deletes the oldest transcripts once there are too many.
    fn trim_transcripts(&self);
}

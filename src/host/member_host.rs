//! The engine's ports for one member on this machine: real folders, real processes and the real clock.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::json;

use super::inbox::Inbox;
use super::logs::log_file;
use super::process::lock::{LockGuard, MemberLock};
use super::{LocalTeam, Progress, disk};
use crate::agent::{self, Agent, CheckResult, Job, JobPaths, OnTick, SandboxConfig, TokenEnv};
use crate::board::CacheHorizon;
use crate::engine::{
    AgentRunner, Credentials, MemberLog, Peers, ScopedToken, Session, StepError, Stop, StopSignal, Workspace,
    WorkspaceFiles,
};
use crate::guard::{Guard, GuardPaths, PathAlias, Secrets};
use crate::host::credentials::scoped_token;
use crate::team::scope::Skill;
use crate::team::{CodingAgent, Manifest, Permissions, Project};
use crate::util::error::{Context, Result};
use crate::util::file_store;
use crate::util::text::one_line;
use crate::workflow::model::issue::IssueNumber;

/// How soon a waiting loop notices a stop or a wake-up.
pub const TICK: Duration = Duration::from_millis(50);

/// A member whose loop runs in this process. It holds the member's lock until it is dropped.
pub struct LocalMemberHost<'a> {
    local_team: &'a LocalTeam,
    pub member: &'a str,
    pub member_lock: MemberLock,
    lock_guard: LockGuard,
    workspace: Workspace,
    /// Set by a signal.
    interrupted: &'a AtomicBool,
    /// Gets a copy of each line of the log.
    progress: Progress<'a>,
    has_warned_of_no_sandbox: AtomicBool,
}

impl<'a> LocalMemberHost<'a> {
    /// Takes the member's lock, and lists its loop as running. Fails if that loop is running already.
    pub fn acquire(
        local_team: &'a LocalTeam,
        member: &'a str,
        interrupted: &'a AtomicBool,
        progress: Progress<'a>,
    ) -> Result<Self> {
        let member_lock = local_team.member_lock(member);
        let workspace = local_team.workspace(member);

        // The billing is only for display. If the team cannot be read, the first pass reports that.
        let mut billing = None;
        if let Ok(team) = local_team.team_in_clone()
            && let Ok(agent) = local_team.default_agent(&team.manifest)
        {
            billing = local_team.agent(agent).billing();
        }
        let lock_guard = member_lock.acquire(billing)?;

        let entry = json!({
            "pid": lock_guard.owner.pid,
            "started_at": lock_guard.owner.started_at,
            "workspace": workspace.home.to_string_lossy(),
            "brain_mode": false,
        });
        local_team
            .home
            .update_state_json(local_team.name(), member, Some(entry))?;
        Ok(Self {
            local_team,
            member,
            member_lock,
            lock_guard,
            workspace,
            interrupted,
            progress,
            has_warned_of_no_sandbox: AtomicBool::new(false),
        })
    }

    /// Work goes on even if the log cannot be written.
    fn append_to_log(&self, line: &str) {
        if let Err(error) = log_file::append(&self.local_team.log_path(self.member), line) {
            tracing::debug!(%error, "cannot write to the member's log");
        }
    }
}

impl Drop for LocalMemberHost<'_> {
    fn drop(&mut self) {
        // A stale entry does no harm, since a running loop is known by its lock.
        let local_team = self.local_team;
        if let Err(error) = local_team.home.update_state_json(local_team.name(), self.member, None) {
            tracing::debug!(%error, "cannot take the member off the list of running loops");
        }
    }
}

impl Session for LocalMemberHost<'_> {
    fn session_id(&self) -> &str {
        &self.lock_guard.owner.session
    }

    fn nonce(&self) -> String {
        file_store::nonce()
    }
}

impl StopSignal for LocalMemberHost<'_> {
    fn stop_requested(&self) -> Option<Stop> {
        if self.interrupted.load(Ordering::Relaxed) || self.local_team.check_kill_switch().is_err() {
            return Some(Stop::Now);
        }
        self.member_lock.stop_requested(self.session_id())
    }

    fn sleep(&self, duration: Duration) {
        let started = Instant::now();
        while started.elapsed() < duration && !self.must_stop_now() {
            std::thread::sleep(TICK.min(duration));
        }
    }

    fn trigger_kill_switch(&self, reason: &str) -> Result<()> {
        file_store::write(&self.local_team.kill_switch_file(), &format!("{reason}\n"))
    }
}

impl MemberLog for LocalMemberHost<'_> {
    fn log(&self, line: &str) {
        let line = one_line(&self.secrets().redact(line));
        self.member_lock.set_activity(&line);
        self.append_to_log(&line);
        (self.progress)(&format!("{}: {line}", self.member));
    }
}

impl Peers for LocalMemberHost<'_> {
    fn cache_horizon(&self, poll: Duration) -> Option<CacheHorizon> {
        Some(self.local_team.cache_horizon(poll))
    }

    fn wake_others(&self) {
        self.local_team.wake_members();
    }
}

impl AgentRunner for LocalMemberHost<'_> {
    fn default_agent<'m>(&self, manifest: &'m Manifest) -> Result<&'m CodingAgent> {
        self.local_team.default_agent(manifest)
    }

    fn agent(&self, agent: &CodingAgent) -> Box<dyn Agent> {
        self.local_team.agent(agent)
    }

    fn sandbox_config(&self, guard: &Guard, mut paths: JobPaths) -> Result<SandboxConfig> {
        let sandbox_status = self.local_team.sandbox_status(guard)?;
        if let Some(warning) = sandbox_status.warning()
            && !self.has_warned_of_no_sandbox.swap(true, Ordering::Relaxed)
        {
            // It goes only to the file, since whoever started the loop in the foreground has been told already.
            self.append_to_log(&warning);
        }

        let home = self.workspace.home.clone();
        if !paths.writable.contains(&home) {
            paths.readable.push(home.join(Workspace::MARKER));
            paths.readable.push(home.join(Workspace::INBOX));
        }
        let member = self.member.to_owned();
        let inbox_handler = Arc::new(move |request: &_| Inbox::handle_request(&home, &member, request));

        Ok(SandboxConfig {
            sandbox_kind: sandbox_status.sandbox_kind,
            job_paths: paths,
            state_dir: self.workspace.state.clone(),
            inbox_handler: Some(inbox_handler),
        })
    }

    fn guard_places(&self) -> GuardPaths {
        self.local_team.guard_places(&self.workspace)
    }

    fn run_check(&self, command: &str, job: &Job, on_tick: &mut OnTick) -> Result<CheckResult> {
        agent::run_check(command, job, on_tick)
    }

    fn kill_orphans(&self, run: &str) {
        agent::kill_orphans(run);
    }
}

impl Credentials for LocalMemberHost<'_> {
    fn secrets(&self) -> Secrets {
        self.local_team.secrets()
    }

    fn issue_token(&self, permissions: Permissions, project: Option<&Project>) -> Result<ScopedToken, StepError> {
        scoped_token::issue(self.local_team, self.member, permissions, project)
    }

    fn unscoped_token(&self) -> Result<Option<TokenEnv>> {
        scoped_token::unscoped(self.local_team, self.member)
    }
}

impl WorkspaceFiles for LocalMemberHost<'_> {
    fn workspace(&self) -> &Workspace {
        &self.workspace
    }

    fn link_skills(&self, agent_dir: &str, skills: &[Skill]) -> Result<()> {
        let agent_dir = self.workspace.dir.join(agent_dir);
        // An earlier agent may have left a link here that leads anywhere.
        if agent_dir.is_symlink() || !agent_dir.is_dir() {
            file_store::remove(&agent_dir)?;
        }
        let links_dir = agent_dir.join("skills");
        file_store::remove(&links_dir)?;

        let team_dir = Path::new("../..").join(Workspace::TEAM);
        for skill in skills {
            let link = links_dir.join(skill.folder_name());
            let describe = || format!("Could not make {}", link.display());
            file_store::create_parent_folder(&link).context(describe)?;
            std::os::unix::fs::symlink(team_dir.join(&skill.folder), &link).context(describe)?;
        }
        Ok(())
    }

    fn take_messages(&self, issue: IssueNumber) -> String {
        let inbox = Inbox::for_run(&self.workspace.home, issue);
        match inbox.take().and_then(|_| inbox.prompt_section(&[])) {
            Ok(messages) => messages,
            // An agent can spoil its inbox, and that must not stop the member.
            Err(error) => {
                self.log(&format!("goes on without its messages: {error}"));
                String::new()
            }
        }
    }

    fn check_free_space(&self) -> Result<()> {
        let team_dir = &self.local_team.entry.path;
        if disk::check_free_space(team_dir).is_ok() {
            return Ok(());
        }
        // The sandbox's caches can be downloaded again.
        if let Err(error) = file_store::remove(&SandboxConfig::caches_dir(&self.workspace.state)) {
            tracing::debug!(%error, "cannot remove the sandbox's caches to free space");
        }
        disk::check_free_space(team_dir)
    }

    fn trim_transcripts(&self) {
        disk::trim_transcripts(&self.workspace.transcripts());
    }
}

impl LocalTeam {
    /// Returns the folders that the guard must know for a job in this workspace. The caller adds the checkouts.
    pub fn guard_places(&self, workspace: &Workspace) -> GuardPaths {
        let mut places = GuardPaths {
            home: std::env::home_dir().unwrap_or_default(),
            workspace: workspace.dir.clone(),
            checkouts: Vec::new(),
            private: self.private_folders(),
            readable: vec![SandboxConfig::scratch_dir(&workspace.state)],
            scratch: vec![std::env::temp_dir(), "/tmp".into()],
            exists: Some(Path::exists),
            aliases: Vec::new(),
        };
        let folders = [&places.workspace, &places.home]
            .into_iter()
            .chain(&places.private)
            .chain(&places.scratch);
        places.aliases = folders.filter_map(|folder| resolve_links(folder)).collect();
        places
    }

    /// Returns the secrets that a job could find on this machine.
    pub fn secrets(&self) -> Secrets {
        let tokens = self
            .cached_tokens()
            .into_iter()
            .filter(|token| Secrets::is_distinctive(token));
        Secrets::default().with(agent::operator_secrets()).with(tokens)
    }
}

/// Pairs a folder's path with its real path, in which symbolic links are resolved. The folder need not exist yet.
fn resolve_links(folder: &Path) -> Option<PathAlias> {
    for ancestor in folder.ancestors() {
        let Ok(real_ancestor) = ancestor.canonicalize() else {
            continue;
        };
        let rest = folder.strip_prefix(ancestor).ok()?;
        return Some(PathAlias {
            named: folder.to_owned(),
            real: real_ancestor.components().chain(rest.components()).collect(),
        });
    }
    None
}

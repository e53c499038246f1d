//! A member's [`MemberHost`] on this machine: real folders, real processes and the real clock.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::json;

use super::inbox::Inbox;
use super::logs::log_file;
use super::process::lock::{LockGuard, MemberLock};
use super::{LocalTeam, Progress, disk};
use crate::agent::{self, Agent, Checked, Job, JobPaths, OnTick, SandboxConfig, TokenEnv};
use crate::board::CacheHorizon;
use crate::engine::{MemberHost, ScopedToken, Stop, Workspace};
use crate::guard::{Guard, Places, Secrets, Spelling};
use crate::host::credentials::scoped_token;
use crate::team::scope::Skill;
use crate::team::{CodingAgent, Manifest, Permissions, Project};
use crate::util::error::{Context, Result};
use crate::util::file_store;
use crate::util::text::one_line;
use crate::workflow::model::issue::IssueNumber;

/// How soon a waiting loop notices a stop or the bell.
pub const TICK: Duration = Duration::from_millis(50);

pub struct LocalMemberHost<'a> {
    local_team: &'a LocalTeam,
    pub member: &'a str,
    pub member_lock: MemberLock,
    taken: LockGuard,
    workspace: Workspace,
    /// Set by a signal.
    interrupted: &'a AtomicBool,
    echo: Progress<'a>,
    has_warned_of_no_sandbox: AtomicBool,
}

impl<'a> LocalMemberHost<'a> {
    /// Fails if the member's loop is running already.
    pub fn take(
        local_team: &'a LocalTeam,
        member: &'a str,
        interrupted: &'a AtomicBool,
        echo: Progress<'a>,
    ) -> Result<Self> {
        let (member_lock, workspace) = (local_team.member_lock(member), local_team.workspace(member));
        let billing = local_team.team_in_clone().ok().and_then(|team| {
            local_team
                .agent(local_team.choose_agent(&team.manifest).ok()?)
                .billing()
        });
        let taken = member_lock.take(billing)?;
        let (pid, started_at) = (taken.occupant.pid, taken.occupant.started_at);
        let entry = json!({"pid": pid, "started_at": started_at, "workspace": workspace.home.to_string_lossy(), "brain_mode": false});
        local_team.home.list_loop(local_team.name(), member, Some(entry))?;
        Ok(Self {
            local_team,
            member,
            member_lock,
            taken,
            workspace,
            interrupted,
            echo,
            has_warned_of_no_sandbox: AtomicBool::new(false),
        })
    }
}

/// The folder need not exist yet.
fn spelling(folder: &Path) -> Option<Spelling> {
    let (known, real) = folder
        .ancestors()
        .find_map(|known| Some((known, known.canonicalize().ok()?)))?;
    let real = real
        .components()
        .chain(folder.strip_prefix(known).ok()?.components())
        .collect();
    Some(Spelling {
        named: folder.to_owned(),
        real,
    })
}

impl LocalTeam {
    /// The folders that the guard knows for a job in this workspace, apart from the checkouts.
    pub fn places(&self, workspace: &Workspace) -> Places {
        let mut places = Places {
            home: std::env::home_dir().unwrap_or_default(),
            workspace: workspace.dir.clone(),
            checkouts: Vec::new(),
            private: self.private_folders(),
            shown: vec![SandboxConfig::scratch(&workspace.state)],
            scratch: vec![std::env::temp_dir(), "/tmp".into()],
            exists: Some(Path::exists),
            spellings: Vec::new(),
        };
        let folders = [&places.workspace, &places.home]
            .into_iter()
            .chain(&places.private)
            .chain(&places.scratch);
        places.spellings = folders.filter_map(|folder| spelling(folder)).collect();
        places
    }

    /// The secrets that a job could come by on this machine.
    pub fn secrets(&self) -> Secrets {
        let tokens = self.tokens().into_iter().filter(|token| Secrets::is_distinctive(token));
        Secrets::default().with(agent::operators_secrets()).with(tokens)
    }
}

impl Drop for LocalMemberHost<'_> {
    fn drop(&mut self) {
        let _ = self
            .local_team
            .home
            .list_loop(self.local_team.name(), self.member, None);
    }
}

impl MemberHost for LocalMemberHost<'_> {
    fn session(&self) -> &str {
        &self.taken.occupant.session
    }

    fn nonce(&self) -> String {
        file_store::nonce()
    }

    fn workspace(&self) -> &Workspace {
        &self.workspace
    }

    fn link_skills(&self, agent_dir: &str, skills: &[Skill]) -> Result<()> {
        let agent_dir = self.workspace.dir.join(agent_dir);
        // An earlier agent may have left a link here that leads anywhere.
        if agent_dir.is_symlink() || !agent_dir.is_dir() {
            file_store::remove(&agent_dir)?;
        }
        let links = agent_dir.join("skills");
        file_store::remove(&links)?;
        for skill in skills {
            let (link, target) = (
                links.join(skill.folder_name()),
                Path::new("../..").join(Workspace::TEAM),
            );
            let linked = file_store::folder_for(&link)
                .and_then(|_| std::os::unix::fs::symlink(target.join(&skill.folder), &link));
            linked.context(|| format!("Could not make {}", link.display()))?;
        }
        Ok(())
    }

    fn take_messages(&self, issue: IssueNumber) -> String {
        let inbox = Inbox::for_run(&self.workspace.home, issue);
        // An agent can spoil its inbox, and that must not stop the member.
        inbox
            .take()
            .and_then(|_| inbox.prompt_with(&[]))
            .unwrap_or_else(|error| {
                self.log(&format!("goes on without its messages: {error}"));
                String::new()
            })
    }

    fn choose_agent<'m>(&self, manifest: &'m Manifest) -> Result<&'m CodingAgent> {
        self.local_team.choose_agent(manifest)
    }

    fn agent(&self, agent: &CodingAgent) -> Box<dyn Agent> {
        self.local_team.agent(agent)
    }

    fn sandbox_config(&self, guard: &Guard, mut area: JobPaths) -> Result<SandboxConfig> {
        let sandbox_status = self.local_team.sandbox_status(guard)?;
        if let Some(warning) = sandbox_status
            .warning()
            .filter(|_| !self.has_warned_of_no_sandbox.swap(true, Ordering::Relaxed))
        {
            // Whoever started it in the foreground has been told already.
            let _ = log_file::append(&self.local_team.log(self.member), &warning);
        }
        let (inbox, member) = (self.workspace.home.clone(), self.member.to_owned());
        if !area.writable.contains(&inbox) {
            area.readable
                .extend([Workspace::MARKER, Workspace::INBOX].map(|name| inbox.join(name)));
        }
        let inbox_handler = std::sync::Arc::new(move |errand: &_| Inbox::serve(&inbox, &member, errand));
        Ok(SandboxConfig {
            sandbox_kind: sandbox_status.sandbox_kind,
            area,
            state: self.workspace.state.clone(),
            inbox_handler: Some(inbox_handler),
        })
    }

    fn cache_horizon(&self, poll: Duration) -> Option<CacheHorizon> {
        Some(self.local_team.cache_horizon(poll))
    }

    fn wake_others(&self) {
        self.local_team.wake_members();
    }

    fn places(&self) -> Places {
        self.local_team.places(&self.workspace)
    }

    fn secrets(&self) -> Secrets {
        self.local_team.secrets()
    }

    fn issue_token(&self, permissions: Permissions, project: Option<&Project>) -> Result<Result<ScopedToken, String>> {
        scoped_token::issue(self.local_team, self.member, permissions, project)
    }

    fn own_token(&self) -> Result<Option<TokenEnv>> {
        scoped_token::unscoped(self.local_team, self.member)
    }

    fn trigger_kill_switch(&self, reason: &str) -> Result<()> {
        file_store::write(&self.local_team.kill_switch_file(), &format!("{reason}\n"))
    }

    fn run_check(&self, command: &str, job: &Job, watch: &mut OnTick) -> Result<Checked> {
        agent::run_check(command, job, watch)
    }

    fn kill_orphans(&self, run: &str) {
        agent::kill_orphans(run);
    }

    fn check_free_space(&self) -> Result<()> {
        let check = || disk::check_free_space(&self.local_team.entry.path);
        check().or_else(|_| {
            // They can be fetched again.
            let _ = file_store::remove(&SandboxConfig::caches(&self.workspace.state));
            check()
        })
    }

    fn trim_transcripts(&self) {
        disk::trim_transcripts(&self.workspace.transcripts());
    }

    fn stop_asked(&self) -> Option<Stop> {
        if self.interrupted.load(Ordering::Relaxed) || self.local_team.check_kill_switch().is_err() {
            Some(Stop::Now)
        } else {
            self.member_lock.stop_asked(self.session())
        }
    }

    fn sleep(&self, time: Duration) {
        let began = Instant::now();
        while began.elapsed() < time && self.stop_asked() != Some(Stop::Now) {
            std::thread::sleep(TICK.min(time));
        }
    }

    fn log(&self, line: &str) {
        let line = one_line(&self.secrets().redact(line));
        self.member_lock.show_activity(&line);
        // Work goes on without a log.
        let _ = log_file::append(&self.local_team.log(self.member), &line);
        (self.echo)(&format!("{}: {line}", self.member));
    }
}

//! The state of a team on this machine, read from files alone.

use std::collections::BTreeMap;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::Serialize;

use super::LocalTeam;
use super::checkouts::{self, Checkout};
use super::process::daemon;
use super::process::lock::State;
use super::unpushed::{self, ProjectCheckout, Unpushed};
use crate::board::Quota;
use crate::engine::state::agent_pause::AgentPause;
use crate::engine::state::record_store::RecordStore;
use crate::engine::worker::backoff::BackoffStatus;
use crate::engine::worker::quota_reserve;
use crate::engine::{Machine, Workspace};
use crate::team::{self, Manifest, Team, files};
use crate::util::error::{Error, Result};
use crate::workflow::Limits;
use crate::workflow::model::controls::Paused;
use crate::workflow::rules::budget::{Caps, day_of};
use crate::{git, legacy};

#[derive(Serialize)]
pub struct Status {
    pub team: String,
    pub profile: String,
    pub github_repo: Option<String>,
    /// Says where the board is, for people.
    #[serde(skip)]
    pub board: String,
    pub remote: String,
    pub projects: Vec<String>,
    /// The projects that are the operator's own checkouts, and are ahead of or behind their `origin`.
    pub project_checkouts: Vec<ProjectCheckout>,
    pub unpushed: Option<Unpushed>,
    pub agent: Option<AgentStatus>,
    /// Every agent that rests on this machine.
    pub paused_agents: Vec<AgentPause>,
    /// As of this machine's last fetch.
    pub paused: Option<Paused>,
    pub kill_switch: Option<String>,
    pub guard: Option<GuardStatus>,
    pub budget: Option<Caps>,
    pub daemon: daemon::Report,
    pub limits: Vec<Limit>,
    pub quota: Vec<SeenQuota>,
    pub members: Vec<MemberStatus>,
}

#[derive(Serialize)]
pub struct AgentStatus {
    pub id: String,
    /// As the running loops have it, or else as this shell would.
    pub billing: Option<String>,
    pub paused: Option<AgentPause>,
}

#[derive(Serialize)]
pub struct GuardStatus {
    pub profile: &'static str,
    pub sandbox: &'static str,
    /// Why there is no sandbox, if the team wants one.
    pub shortfall: Option<String>,
}

#[derive(Serialize)]
pub struct Limit {
    pub name: &'static str,
    pub value: String,
    /// The manifest's name, or `default`.
    pub source: String,
}

/// The lowest reading of one of GitHub's quotas. Of members that share a token, that is also the latest.
#[derive(Serialize)]
pub struct SeenQuota {
    #[serde(flatten)]
    pub quota: Quota,
    pub reserve: u64,
    pub seen_by: String,
}

#[derive(Serialize)]
pub struct MemberStatus {
    pub name: String,
    pub role: Option<String>,
    pub status: State,
    pub pid: Option<u32>,
    pub started_at: Option<Timestamp>,
    pub activity: Option<String>,
    pub held_up: Vec<BackoffStatus>,
    pub workspace: PathBuf,
    /// That of the team repo in its workspace.
    pub branch: Option<String>,
    /// Only when asked for, since they take git to find.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checkouts: Option<Vec<Checkout>>,
    pub log: PathBuf,
}

/// Also gives what is wrong with the team's files, which must not hide the loops that are running.
pub fn gather(local_team: &LocalTeam) -> Result<(Status, Option<Error>)> {
    let (dir, remote) = (local_team.clone_dir(), local_team.working_clone().origin()?);
    let loaded = legacy::load(&files::Folder(&dir))?;
    let team = loaded.team.clone();
    let broken = loaded.into_sound(&dir.display().to_string()).err();

    let running = local_team
        .locked_members()
        .into_iter()
        .filter(|name| local_team.member_lock(name).owner().is_some());
    let mut roles: BTreeMap<_, _> = running.map(|name| (name, None)).collect();
    roles.extend(
        team.iter()
            .flat_map(|team| &team.members)
            .map(|member| (member.name.clone(), Some(member.role.clone()))),
    );
    let controls = local_team
        .offline_machine()
        .repo(&remote)
        .and_then(|repo| RecordStore::new(repo).controls())
        .unwrap_or_default();
    let paused_agents = local_team.pauses();
    let agent = team
        .as_ref()
        .and_then(|team| local_team.choose_agent(&team.manifest).ok())
        .map(|agent| AgentStatus {
            id: agent.id.clone(),
            billing: roles
                .keys()
                .find_map(|name| local_team.member_lock(name).owner()?.billing)
                .or_else(|| local_team.agent(agent).billing()),
            paused: paused_agents.iter().find(|pause| pause.agent == agent.id).cloned(),
        });
    let status = Status {
        team: local_team.name().to_owned(),
        profile: local_team.entry.profile.clone(),
        github_repo: local_team.github_repo().map(str::to_owned),
        board: local_team.provider().status_line(&remote),
        paused_agents,
        paused: controls.paused.clone(),
        kill_switch: local_team.check_kill_switch().err().map(|switch| switch.to_string()),
        guard: team.as_ref().map(|team| guard(local_team, team)),
        budget: team
            .as_ref()
            .map(|team| controls.caps(&team.manifest.budget, None, day_of(Timestamp::now()))),
        remote,
        projects: team
            .iter()
            .flat_map(team::Team::project_names)
            .map(str::to_owned)
            .collect(),
        project_checkouts: team
            .iter()
            .flat_map(|team| unpushed::project_checkouts(local_team, team))
            .collect(),
        unpushed: local_team.unpushed(),
        agent,
        daemon: daemon::report(local_team),
        limits: team.as_ref().map(|team| limits(&team.manifest)).unwrap_or_default(),
        quota: quota(local_team, roles.keys()),
        members: roles
            .into_iter()
            .map(|(name, role)| member(local_team, name, role))
            .collect(),
    };
    Ok((status, broken))
}

/// Once they have been shown. A daemon reads a crash as its cue to restart the member, so it is left for one.
pub fn forget_crashes(local_team: &LocalTeam, shown: &Status) {
    let is_due = |member: &&MemberStatus| member.status == State::Crashed && !daemon::is_running(local_team);
    for member in shown.members.iter().filter(is_due) {
        // If this fails, the crash is only shown again.
        if local_team.member_lock(&member.name).forget_crash().unwrap_or(false) {
            let _ = local_team.home.list_loop(local_team.name(), &member.name, None);
        }
    }
}

fn guard(local_team: &LocalTeam, team: &Team) -> GuardStatus {
    let guard = &team.manifest.guard;
    let is_open = !guard.is_chosen && team.members.iter().any(|member| !member.delegated.is_empty());
    let for_prose = is_open.then(|| "none for prose hats, until the manifest has a `guard`".to_owned());
    let (sandbox, shortfall) = local_team.last_sandbox_status(guard).map_or_else(
        |error| ("none", Some(error)),
        |it| (it.sandbox_kind.name(), it.shortfall),
    );
    GuardStatus {
        profile: guard.profile.name(),
        sandbox,
        shortfall: shortfall.map(|error| error.to_string()).or(for_prose),
    }
}

pub fn quota<'a>(local_team: &LocalTeam, members: impl Iterator<Item = &'a String>) -> Vec<SeenQuota> {
    let mut seen = Vec::new();
    for member in members {
        for quota in quota_reserve::last_seen(&local_team.offline_machine(), member) {
            seen.push(SeenQuota {
                reserve: quota.reserve(),
                quota,
                seen_by: member.clone(),
            });
        }
    }
    seen.sort_by_key(|seen| (seen.quota.resource.clone(), seen.quota.remaining));
    seen.dedup_by_key(|seen| seen.quota.resource.clone());
    seen
}

pub fn add_checkouts(local_team: &LocalTeam, status: &mut Status) {
    let Ok(team) = local_team.team_in_clone() else { return };
    for member in &mut status.members {
        member.checkouts = Some(checkouts::of(local_team, &team, &member.name));
    }
}

fn limits(manifest: &Manifest) -> Vec<Limit> {
    let limit = |((name, value), (_, default))| Limit {
        name,
        source: if value == default { "default" } else { &manifest.file }.to_owned(),
        value,
    };
    manifest
        .workflow
        .limits
        .listed()
        .into_iter()
        .zip(Limits::default().listed())
        .map(limit)
        .collect()
}

pub fn member(local_team: &LocalTeam, name: String, role: Option<String>) -> MemberStatus {
    let member_lock = local_team.member_lock(&name);
    let occupant = member_lock.owner();
    MemberStatus {
        role,
        status: member_lock.state(),
        pid: occupant.as_ref().map(|occupant| occupant.pid),
        started_at: occupant.as_ref().map(|occupant| occupant.started_at),
        activity: occupant.map_or_else(|| daemon::plan_for(local_team, &name), |_| member_lock.activity()),
        held_up: local_team.backoff_statuses(&name),
        workspace: local_team.workspace(&name).home,
        branch: git::branch_in(&local_team.workspace(&name).home.join(Workspace::TEAM)),
        checkouts: None,
        log: local_team.log(&name),
        name,
    }
}

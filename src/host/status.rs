//! The state of a team on this machine, for `bm status`. It is read from local files, without the network.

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
use crate::team::{Manifest, Team, files};
use crate::util::error::{Error, Result};
use crate::workflow::Limits;
use crate::workflow::model::controls::{Controls, Paused};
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
    /// This machine's default agent.
    pub agent: Option<AgentStatus>,
    /// Every agent that is paused on this machine.
    pub paused_agents: Vec<AgentPause>,
    /// Set if the whole team is paused, as of this machine's last fetch.
    pub paused: Option<Paused>,
    /// Says why the kill switch is on, if it is on.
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
    /// The account that pays for the running loops, or else the account that would pay for a loop from this shell.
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
    /// The manifest's file name, or `default` if the value is the default.
    pub source: String,
}

/// The lowest reading of one of GitHub's quotas. Among members that share a token, the lowest is also the latest.
#[derive(Serialize)]
pub struct SeenQuota {
    #[serde(flatten)]
    pub quota: Quota,
    /// How much of the quota the members leave unused.
    pub reserve: u64,
    /// The member that made this reading.
    pub seen_by: String,
}

#[derive(Serialize)]
pub struct MemberStatus {
    pub name: String,
    /// `None` for a running member that the team's files do not list.
    pub role: Option<String>,
    pub status: State,
    pub pid: Option<u32>,
    pub started_at: Option<Timestamp>,
    pub activity: Option<String>,
    /// What the member is waiting to retry.
    #[serde(rename = "held_up")]
    pub backoffs: Vec<BackoffStatus>,
    pub workspace: PathBuf,
    /// The branch of the team repo's checkout in the member's workspace.
    pub branch: Option<String>,
    /// Filled in only on request, because finding their state runs git.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checkouts: Option<Vec<Checkout>>,
    pub log: PathBuf,
}

/// Returns the status, and the error in the team's files if they have one.
///
/// That error is returned beside the status, because broken files must not hide the loops that are running.
pub fn gather(local_team: &LocalTeam) -> Result<(Status, Option<Error>)> {
    let clone_dir = local_team.clone_dir();
    let remote = local_team.working_clone().origin()?;
    let loaded = legacy::load(&files::Folder(&clone_dir))?;
    let team = loaded.team.clone();
    let team_error = loaded.into_valid_team(&clone_dir.display().to_string()).err();

    let roles = roles_by_member(local_team, team.as_ref());
    let controls = fetched_controls(local_team, &remote);
    let mut status = Status {
        team: local_team.name().to_owned(),
        profile: local_team.entry.profile.clone(),
        github_repo: local_team.github_repo().map(str::to_owned),
        board: local_team.provider().status_line(&remote),
        remote,
        projects: Vec::new(),
        project_checkouts: Vec::new(),
        unpushed: local_team.unpushed(),
        agent: None,
        paused_agents: local_team.agent_pauses(),
        paused: controls.paused.clone(),
        kill_switch: local_team.check_kill_switch().err().map(|error| error.to_string()),
        guard: None,
        budget: None,
        daemon: daemon::report(local_team),
        limits: Vec::new(),
        quota: lowest_quotas(local_team, roles.keys()),
        members: Vec::new(),
    };

    // The fields that were left empty above need the team's files.
    if let Some(team) = &team {
        let today = day_of(Timestamp::now());
        status.agent = agent_status(local_team, team, roles.keys(), &status.paused_agents);
        status.guard = Some(guard_status(local_team, team));
        status.budget = Some(controls.caps(&team.manifest.budget, None, today));
        status.projects = team.project_names().into_iter().map(str::to_owned).collect();
        status.project_checkouts = unpushed::project_checkouts(local_team, team);
        status.limits = limits(&team.manifest);
    }
    for (name, role) in roles {
        status.members.push(member_status(local_team, name, role));
    }
    Ok((status, team_error))
}

/// Clears the crashes that `shown` has reported, so that each crash is shown once.
///
/// While a daemon runs, crashes are left alone, because the daemon needs to see them to restart the members.
pub fn clear_crashes(local_team: &LocalTeam, shown: &Status) {
    for member in &shown.members {
        if member.status != State::Crashed || daemon::is_running(local_team) {
            continue;
        }
        // If this fails, the crash is only shown again.
        if let Err(error) = clear_member_crash(local_team, &member.name) {
            tracing::debug!(member = member.name, %error, "could not clear the member's crash");
        }
    }
}

fn clear_member_crash(local_team: &LocalTeam, member: &str) -> Result<()> {
    if local_team.member_lock(member).clear_crash()? {
        local_team.home.update_state_json(local_team.name(), member, None)?;
    }
    Ok(())
}

/// Fills in each member's checkouts. It does nothing if the team's files have an error, which [`gather`] returns.
pub fn add_checkouts(local_team: &LocalTeam, status: &mut Status) {
    let Ok(team) = local_team.team_in_clone() else {
        return;
    };
    for member in &mut status.members {
        member.checkouts = Some(checkouts::list(local_team, &team, &member.name));
    }
}

/// Returns one member's status, without its checkouts.
pub fn member_status(local_team: &LocalTeam, name: String, role: Option<String>) -> MemberStatus {
    let member_lock = local_team.member_lock(&name);
    let owner = member_lock.owner();
    let status = member_lock.state();
    let activity = match owner {
        Some(_) => member_lock.activity(),
        None => daemon::planned_activity(local_team, &name),
    };
    let home = local_team.workspace(&name).home;

    MemberStatus {
        role,
        status,
        pid: owner.as_ref().map(|owner| owner.pid),
        started_at: owner.as_ref().map(|owner| owner.started_at),
        activity,
        backoffs: local_team.backoff_statuses(&name),
        branch: git::branch_in(&home.join(Workspace::TEAM)),
        workspace: home,
        checkouts: None,
        log: local_team.log_path(&name),
        name,
    }
}

/// Returns, for each of GitHub's quotas, the lowest reading that any of these members has stored.
pub fn lowest_quotas<'a>(local_team: &LocalTeam, members: impl Iterator<Item = &'a String>) -> Vec<SeenQuota> {
    let machine = local_team.offline_machine();
    let mut readings = Vec::new();
    for member in members {
        for quota in quota_reserve::last_seen(&machine, member) {
            readings.push(SeenQuota {
                reserve: quota.reserve(),
                quota,
                seen_by: member.clone(),
            });
        }
    }

    readings.sort_by_key(|reading| (reading.quota.resource.clone(), reading.quota.remaining));
    readings.dedup_by_key(|reading| reading.quota.resource.clone());
    readings
}

/// Returns the team's members with their roles, and any other member that is running here, without a role.
fn roles_by_member(local_team: &LocalTeam, team: Option<&Team>) -> BTreeMap<String, Option<String>> {
    let mut roles = BTreeMap::new();
    for name in local_team.known_members() {
        if local_team.member_lock(&name).is_held() {
            roles.insert(name, None);
        }
    }
    if let Some(team) = team {
        for member in &team.members {
            roles.insert(member.name.clone(), Some(member.role.clone()));
        }
    }
    roles
}

/// Returns the team's pause and budget caps as of the last fetch. The status is still useful without them.
fn fetched_controls(local_team: &LocalTeam, remote: &str) -> Controls {
    let repo = local_team.offline_machine().repo(remote);
    match repo.and_then(|repo| RecordStore::new(repo).controls()) {
        Ok(controls) => controls,
        Err(error) => {
            tracing::debug!(%error, "the status leaves out the team's pause and any changed caps");
            Controls::default()
        }
    }
}

/// Returns the status of this machine's default agent, or `None` if the manifest has no such agent.
fn agent_status<'a>(
    local_team: &LocalTeam,
    team: &Team,
    mut members: impl Iterator<Item = &'a String>,
    pauses: &[AgentPause],
) -> Option<AgentStatus> {
    let agent = local_team.default_agent(&team.manifest).ok()?;
    let billing_of_running_loop = members.find_map(|name| local_team.member_lock(name).owner()?.billing);
    Some(AgentStatus {
        id: agent.id.clone(),
        billing: billing_of_running_loop.or_else(|| local_team.agent(agent).billing()),
        paused: pauses.iter().find(|pause| pause.agent == agent.id).cloned(),
    })
}

fn guard_status(local_team: &LocalTeam, team: &Team) -> GuardStatus {
    let guard = &team.manifest.guard;
    let mut status = GuardStatus {
        profile: guard.profile.name(),
        sandbox: "none",
        shortfall: None,
    };
    match local_team.cached_sandbox_status(guard) {
        Ok(sandbox) => {
            status.sandbox = sandbox.sandbox_kind.name();
            status.shortfall = sandbox.shortfall.map(|error| error.to_string());
        }
        Err(error) => status.shortfall = Some(error.to_string()),
    }

    let has_prose_hats = team.members.iter().any(|member| !member.delegated.is_empty());
    if status.shortfall.is_none() && has_prose_hats && !guard.is_configured {
        status.shortfall = Some("none for prose hats, until the manifest has a `guard`".to_owned());
    }
    status
}

fn limits(manifest: &Manifest) -> Vec<Limit> {
    let values = manifest.workflow.limits.entries();
    let defaults = Limits::default().entries();

    let mut limits = Vec::new();
    for ((name, value), (_, default)) in values.into_iter().zip(defaults) {
        let source = if value == default { "default" } else { &manifest.file };
        limits.push(Limit {
            name,
            value,
            source: source.to_owned(),
        });
    }
    limits
}

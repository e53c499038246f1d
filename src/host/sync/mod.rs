//! Brings the team remote, the board and the workspaces in line with the operator's clone, before members start.

pub mod board_layout;
mod clone;
mod schema;
pub mod workspace;

use std::sync::Arc;
use std::time::Duration;

use backon::{BlockingRetryable, ExponentialBuilder};
pub use clone::{create_clone, publish, restore_clone};
pub use schema::ensure_schema;
pub use workspace::make_workspace;

use super::{LocalTeam, Progress, disk};
use crate::agent::SandboxKind;
use crate::engine::TeamBackend;
use crate::legacy;
use crate::team::{Member, Team};
use crate::util::error::{Error, Result};
use crate::util::text::code_list;

const FIRST_RETRY_DELAY: Duration = Duration::from_millis(200);
const MAX_RETRIES: usize = 4;
/// If a remote asks for a pause of this length or more, the operator gets the error instead of a wait.
const RETRY_AFTER_LIMIT: Duration = Duration::from_mins(2);
const MAX_WARNINGS_SHOWN: usize = 3;

/// Checks and sets up everything that loops on this machine need. A brief outage of a remote is retried.
///
/// Returns the members to run, sorted: the `named` members, or all members if none is named.
pub fn prepare(local_team: &LocalTeam, named: &[String], progress: Progress) -> Result<Vec<String>> {
    local_team.check_kill_switch()?;
    legacy::detect_botminter::check_stopped(local_team.home.dir(), local_team.name())?;
    disk::check_free_space(local_team.dir())?;
    let backend = local_team.backend()?;

    let attempt = || prepare_once(local_team, &backend, named, progress);
    let backoff = ExponentialBuilder::new()
        .with_min_delay(FIRST_RETRY_DELAY)
        .with_max_times(MAX_RETRIES);
    attempt
        .retry(backoff)
        .when(is_brief_outage)
        // A pause that the remote asked for comes on top of the backoff.
        .notify(|error, _| std::thread::sleep(error.retry_after().unwrap_or_default()))
        .call()
}

fn prepare_once(
    local_team: &LocalTeam,
    backend: &TeamBackend,
    named: &[String],
    progress: Progress,
) -> Result<Vec<String>> {
    // These checks come before the push, so that nothing is pushed for a run that cannot start.
    let team_before_push = local_team.load_team(backend)?.team;
    let members = runnable_members(local_team, &team_before_push, named)?;
    for member in &members {
        local_team.check_identity(member)?;
    }

    publish(local_team, backend, progress)?;

    // The remote's team may differ from the team that was checked, if the operator's commits were not pushed.
    let team = backend.pull()?.team;
    runnable_members(local_team, &team, &members)?;
    show_warnings(&team, progress);
    if let Some(warning) = local_team.sandbox_status(&team.manifest.guard)?.warning() {
        progress(&warning);
    }

    ensure_schema(backend, &team, local_team)?;
    for member in &members {
        make_workspace(local_team, backend, &team, member)?;
    }
    Ok(members)
}

fn is_brief_outage(error: &Error) -> bool {
    error.is_unavailable() && error.retry_after().is_none_or(|pause| pause < RETRY_AFTER_LIMIT)
}

/// Sets up the team remote and the board for loops on other machines. Returns the team as those loops will see it.
pub fn prepare_remote(local_team: &LocalTeam, progress: Progress) -> Result<Arc<Team>> {
    local_team.check_kill_switch()?;
    let backend = local_team.backend()?;
    publish(local_team, &backend, progress)?;

    let team = backend.pull()?.team;
    show_warnings(&team, progress);
    ensure_schema(&backend, &team, local_team)?;
    Ok(team)
}

/// Shows the first few warnings about the team's files. A misspelt key is only a warning, so it could go unseen.
pub fn show_warnings(team: &Team, progress: Progress) {
    for warning in team.warnings.iter().take(MAX_WARNINGS_SHOWN) {
        progress(&warning.to_string());
    }
    if team.warnings.len() > MAX_WARNINGS_SHOWN {
        progress(&format!("`bm check` lists all {} warnings.", team.warnings.len()));
    }
}

/// Returns the `named` members without repeats, or all members if none is named. Fails for an unknown name.
pub fn select_members<'a>(team: &'a Team, named: &[String]) -> Result<Vec<&'a Member>> {
    for name in named {
        team.member(name)?;
    }
    if team.members.is_empty() {
        let roles = code_list(team.manifest.roles.iter().map(|role| &role.name));
        let hint = format!("Hire one with `bm hire <role>`. Roles: {roles}.");
        return Err(Error::new("The team has no members").hint(hint));
    }

    Ok(team
        .members
        .iter()
        .filter(|member| named.is_empty() || named.contains(&member.name))
        .collect())
}

/// Returns the sorted names of the selected members. Fails if this machine lacks their sandbox or one of their agents.
fn runnable_members(local_team: &LocalTeam, team: &Team, named: &[String]) -> Result<Vec<String>> {
    let members = select_members(team, named)?;

    // A wrapper's container has programs of its own, so the agents need not be installed here.
    let sandbox = local_team.sandbox_status(&team.manifest.guard)?;
    if !matches!(sandbox.sandbox_kind, SandboxKind::Wrapper(_)) {
        for agent in local_team.agents_of(team, &members)? {
            local_team.agent(agent).probe()?;
        }
    }

    let mut names: Vec<String> = members.into_iter().map(|member| member.name.clone()).collect();
    names.sort();
    Ok(names)
}

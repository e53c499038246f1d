//! `bm teams sync`: brings a member's workspace up to date, where that can lose nothing.

use crate::engine::run::rescue;
use crate::engine::{Machine, TeamBackend};
use crate::host::checkouts::{self, Checkout};
use crate::host::{LocalTeam, sync};
use crate::team::Team;
use crate::util::error::Result;

#[derive(PartialEq, Eq)]
pub enum Outcome {
    Created,
    Updated,
    UpToDate,
    /// With the reason.
    Left(String),
}

pub fn fetch_projects(backend: &TeamBackend, team: &Team) -> Result<()> {
    for project in team
        .manifest
        .projects
        .iter()
        .filter(|project| !backend.is_team_repo(project))
    {
        let repo = backend.repo_of(project)?;
        repo.fetch()?;
        repo.refresh_default_branch()?;
    }
    Ok(())
}

/// As of the last fetch.
pub fn workspace(local_team: &LocalTeam, backend: &TeamBackend, team: &Team, member: &str) -> Result<Outcome> {
    let (workspace, machine) = (local_team.workspace(member), local_team.offline_machine());
    let before = checkouts::of(local_team, team, member).len();
    if sync::make_workspace(local_team, backend, team, member)? {
        return Ok(Outcome::Created);
    }
    if !team.member(member)?.delegated.is_empty() {
        return Ok(Outcome::Left(
            "it is brought up to date before each run of a prose hat".to_owned(),
        ));
    }
    let Some(_no_loop_starts) = local_team.member_lock(member).keep_free()? else {
        return Ok(Outcome::Left(format!("{member} is running")));
    };
    if rescue::is_due(&machine, member) {
        return Ok(Outcome::Left(
            "it holds an interrupted run's work, which the next start saves".to_owned(),
        ));
    }
    let (folders, mut behind) = (checkouts::of(local_team, team, member), Vec::new());
    for Checkout { folder, url, state, .. } in &folders {
        let repo = machine.repo(url)?;
        if !matches!(*state, "up-to-date" | "behind") || workspace.checkout(&*repo, folder).has_hidden_work() {
            return Ok(Outcome::Left(format!("{folder} has edits or commits of its own")));
        }
        behind.extend((*state == "behind").then_some((repo, folder)));
    }
    for (repo, folder) in &behind {
        workspace
            .checkout(&**repo, folder)
            .reset(&repo.default_checkout_spec()?)?;
    }
    Ok(if behind.is_empty() && folders.len() == before {
        Outcome::UpToDate
    } else {
        Outcome::Updated
    })
}

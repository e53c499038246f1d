//! Creates a member's workspace, and brings it up to date where that can lose no work.

use std::sync::Arc;

use crate::engine::run::rescue;
use crate::engine::{Machine, TeamBackend, Workspace};
use crate::git::Repo;
use crate::host::LocalTeam;
use crate::host::checkouts::{self, Checkout};
use crate::legacy;
use crate::team::Team;
use crate::util::error::{Context, Result};
use crate::util::file_store;

/// What came of syncing a workspace.
#[derive(PartialEq, Eq)]
pub enum Outcome {
    Created,
    Updated,
    UpToDate,
    /// The workspace was not touched. The text says why, as a clause.
    Skipped(String),
}

/// Whether the member had a workspace before [`make_workspace`].
#[derive(PartialEq, Eq)]
pub enum WorkspaceAge {
    New,
    Existing,
}

/// A clean checkout that is behind its remote.
struct OutdatedCheckout<'a> {
    repo: Arc<dyn Repo>,
    folder: &'a str,
}

/// Fetches every project that has a repository of its own, and notices if its default branch has changed.
pub fn fetch_projects(backend: &TeamBackend, team: &Team) -> Result<()> {
    for project in &team.manifest.projects {
        if backend.is_team_repo(project) {
            continue;
        }
        let repo = backend.repo_of(project)?;
        repo.fetch()?;
        repo.refresh_default_branch()?;
    }
    Ok(())
}

/// Creates the member's workspace, or resets its checkouts to what was last fetched, for `bm teams sync`.
pub fn sync_member(local_team: &LocalTeam, backend: &TeamBackend, team: &Team, member: &str) -> Result<Outcome> {
    let workspace = local_team.workspace(member);
    let machine = local_team.offline_machine();
    let count_before = checkouts::list(local_team, team, member).len();
    if make_workspace(local_team, backend, team, member)? == WorkspaceAge::New {
        return Ok(Outcome::Created);
    }

    if has_prose_hats(team, member)? {
        let reason = "it is brought up to date before each run of a prose hat";
        return Ok(Outcome::Skipped(reason.to_owned()));
    }
    let Some(_start_blocker) = local_team.member_lock(member).block_start()? else {
        return Ok(Outcome::Skipped(format!("{member} is running")));
    };
    if rescue::has_active_run(&machine, member) {
        let reason = "it holds an interrupted run's work, which the next start saves";
        return Ok(Outcome::Skipped(reason.to_owned()));
    }

    // Every checkout is inspected before any is reset, so that a workspace is either updated whole or not at all.
    let checkouts = checkouts::list(local_team, team, member);
    let mut outdated = Vec::new();
    for Checkout { folder, url, state, .. } in &checkouts {
        let repo = machine.repo(url)?;
        let is_clean = matches!(*state, checkouts::UP_TO_DATE | checkouts::BEHIND);
        if !is_clean || workspace.checkout(&*repo, folder).has_hidden_work() {
            return Ok(Outcome::Skipped(format!("{folder} has edits or commits of its own")));
        }
        if *state == checkouts::BEHIND {
            outdated.push(OutdatedCheckout { repo, folder });
        }
    }

    for OutdatedCheckout { repo, folder } in &outdated {
        let checkout = workspace.checkout(&**repo, folder);
        checkout.reset(&repo.default_checkout_spec()?)?;
    }
    if outdated.is_empty() && checkouts.len() == count_before {
        Ok(Outcome::UpToDate)
    } else {
        Ok(Outcome::Updated)
    }
}

/// Creates what is missing of a member's workspace, and leaves the rest as it is.
pub fn make_workspace(
    local_team: &LocalTeam,
    backend: &TeamBackend,
    team: &Team,
    member: &str,
) -> Result<WorkspaceAge> {
    let has_prose_hats = has_prose_hats(team, member)?;
    let is_running = local_team.member_lock(member).is_held();
    let workspace = local_team.workspace(member);
    let marker = workspace.home.join(Workspace::MARKER);
    let age = if marker.exists() {
        WorkspaceAge::Existing
    } else {
        WorkspaceAge::New
    };
    // Otherwise the home is kept for prose hats, and declared hats work in the second workspace.
    let declared_hats_use_home = workspace.home == workspace.dir;

    let is_home_for_prose_hats = has_prose_hats || !declared_hats_use_home;
    if is_home_for_prose_hats && !is_running {
        if declared_hats_use_home && age == WorkspaceAge::Existing {
            move_to_second_workspace(local_team, member)?;
        }
        if !marker.exists() {
            file_store::write(&marker, &prose_home_marker(local_team, member)?)?;
        }
    }

    // A running loop makes its own folders as it needs them, and so does a prose hat's first run.
    if !is_running && !has_prose_hats {
        ensure_team_checkout(local_team, backend, team, member)?;
    }

    if declared_hats_use_home && !marker.exists() {
        file_store::write(&marker, &format!("{}\nmember: {member}\n", Workspace::RESET_NOTICE))?;
    }
    Ok(age)
}

fn has_prose_hats(team: &Team, member: &str) -> Result<bool> {
    Ok(!team.member(member)?.delegated.is_empty())
}

/// Returns the text of the marker file that BotMinter's prose hats expect in their home.
fn prose_home_marker(local_team: &LocalTeam, member: &str) -> Result<String> {
    let board = match (local_team.github_repo(), local_team.board_number()?) {
        (Some(repo), Some(number)) => Some((repo, number)),
        _ => None,
    };
    Ok(legacy::home::marker(member, board))
}

/// Checks out the team repo if the workspace lacks it. A project is checked out only when a step needs it.
fn ensure_team_checkout(local_team: &LocalTeam, backend: &TeamBackend, team: &Team, member: &str) -> Result<()> {
    let workspace = local_team.workspace(member);
    let checkout = workspace.checkout(&*backend.remote, Workspace::TEAM);
    if checkout.exists() {
        return Ok(());
    }

    backend.remote.fetch()?;
    let whole_repo = backend.remote.default_checkout_spec()?;
    checkout.reset(&backend.without_older_documents(team, &whole_repo, None)?)?;
    Ok(())
}

/// Frees the member's home for prose hats. The checkouts are moved, because they may hold an interrupted run's work.
fn move_to_second_workspace(local_team: &LocalTeam, member: &str) -> Result<()> {
    let home = local_team.workspace(member).home;
    let destination = local_team.second_workspace(member);
    file_store::remove(&destination)?;

    let cannot_move = || format!("Could not move {}", home.display());
    file_store::create_parent_folder(&destination).context(cannot_move)?;
    std::fs::rename(&home, &destination).context(cannot_move)
}

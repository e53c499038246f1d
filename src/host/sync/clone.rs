//! Creates the operator's clone of the team repo, and pushes the operator's commits from it.

use std::path::Path;

use crate::engine::{Machine, TeamBackend};
use crate::git::{Repo, WorkingClone};
use crate::host::config::paths;
use crate::host::{LocalTeam, Progress, best_effort};
use crate::legacy;
use crate::team::files;
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::count;

/// Creates the operator's clone, on the remote's default branch.
pub fn create_clone(local_team: &LocalTeam, remote: &dyn Repo) -> Result<WorkingClone> {
    let default_branch = remote.default_branch()?;
    let machine = local_team.machine()?;
    let clone = WorkingClone::create(remote.url(), &local_team.clone_dir(), machine.credentials.as_ref())?;

    // An empty remote has no branch to switch to yet.
    if remote.branch(&default_branch)?.is_some() {
        let is_checked_out = clone.branch().is_ok_and(|branch| branch == default_branch);
        if !is_checked_out {
            clone.switch(&default_branch)?;
        }
    }
    Ok(clone)
}

/// Creates the operator's clone again if it was deleted, and if `config.yml` has the remote's address.
pub fn restore_clone(local_team: &LocalTeam, progress: Progress) -> Result<()> {
    let Some(url) = &local_team.entry.remote else {
        return Ok(());
    };
    if !file_store::is_missing_or_empty(&local_team.clone_dir()) {
        return Ok(());
    }
    if is_deleted_own_remote(local_team, url) {
        return Err(own_remote_is_gone(local_team, url));
    }

    let was_folder_gone = local_team.entry.is_folder_gone();
    let remote = local_team.machine()?.repo(url)?;
    if let Err(error) = remote.fetch() {
        if was_folder_gone {
            // With the empty mirror left in it, `bm init` would no longer take the team's folder for gone.
            best_effort::remove(&local_team.dir().join(paths::MIRRORS_FOLDER));
        }
        return Err(error);
    }

    create_clone(local_team, &*remote)?;
    progress(&format!(
        "Cloned {url} into {} again.",
        local_team.clone_dir().display()
    ));
    Ok(())
}

/// True if `url` is the bare repository that `bm init` made in the team's folder, and that repository is gone.
fn is_deleted_own_remote(local_team: &LocalTeam, url: &str) -> bool {
    let path = Path::new(url);
    let is_own_remote = path.is_absolute() && path.ends_with(Path::new(local_team.name()).join("team.git"));
    is_own_remote && !path.exists()
}

fn own_remote_is_gone(local_team: &LocalTeam, url: &str) -> Error {
    let team = local_team.name();
    let first_step = if local_team.entry.is_folder_gone() {
        String::new()
    } else {
        format!("move {} away and ", local_team.dir().display())
    };
    Error::new(format!("{url} is gone, and it held the team `{team}` and its board")).hint(format!(
        "Restore it from a backup, or {first_step}start afresh with `bm init --team-name {team}`. \
         To forget the team, remove it from {}/config.yml.",
        local_team.home.dir().display()
    ))
}

/// Rebases the operator's commits on the remote and pushes them. Fails without pushing if they would break the team.
pub fn publish(local_team: &LocalTeam, backend: &TeamBackend, progress: Progress) -> Result<()> {
    let clone = local_team.working_clone();
    let dir = local_team.clone_dir();
    let machine = local_team.machine()?;
    let credentials = machine.credentials.as_ref();
    let _clone_lock = local_team.lock_clone()?;

    if let Some(former) = backend.remote.refresh_default_branch()? {
        progress(&format!(
            "The team repo's default branch is `{}`, and no longer `{former}`.",
            backend.remote.default_branch()?
        ));
    }
    let branch = clone.branch()?;
    let default = backend.remote.default_branch()?;
    if branch != default {
        progress(&format!(
            "{} is on `{branch}`, not `{default}`, so nothing was pushed from it.",
            dir.display()
        ));
        return Ok(());
    }

    let unpushed = clone.pull(credentials)?;
    if !unpushed.is_empty() {
        check_committed_team(&clone, &branch, &dir)?;
        let subjects = clone.publish(credentials)?;
        progress(&format!(
            "Pushed {} to the team repo: {}.",
            count(subjects.len(), "commit", "commits"),
            subjects.join("; ")
        ));
    }

    if clone.has_edits(&["."])? {
        progress(&format!(
            "{} has edits that are not committed, so members do not use them.",
            dir.display()
        ));
    }
    Ok(())
}

/// Fails if the team's files have an error at the tip of the clone's `branch`.
fn check_committed_team(clone: &WorkingClone, branch: &str, clone_dir: &Path) -> Result<()> {
    let repo = clone.as_repo()?;
    let tip = clone.tip(branch)?;
    let loaded = legacy::load(&files::Commit(&repo, &tip))?;
    loaded.into_valid_team(&format!("What is committed in {}", clone_dir.display()))?;
    Ok(())
}

//! Updates the operator's clone of the team repo, and commits a change to it completely or not at all.
//!
//! The caller of each function must hold the lock from `LocalTeam::lock_clone`, unless the function says otherwise.

use crate::host::LocalTeam;
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::text::code_list;

/// Pulls the clone if that is possible, and loads the team from it.
///
/// The pull brings in what other machines have changed, such as a hire. If it fails, the clone is used as it is, so
/// that commands work offline.
pub fn pull_and_load(local_team: &LocalTeam) -> Result<Team> {
    if let Err(error) = pull_unless_edited(local_team) {
        tracing::debug!(%error, "could not pull the team repo, so the clone is used as it is");
    }
    local_team.team_in_clone()
}

/// Does what [`pull_and_load`] does, for a caller that does not hold the lock. The lock is released on return.
pub fn lock_and_load(local_team: &LocalTeam) -> Result<Team> {
    let _clone_lock = local_team.lock_clone()?;
    pull_and_load(local_team)
}

fn pull_unless_edited(local_team: &LocalTeam) -> Result<()> {
    let machine = local_team.machine()?;
    let clone = local_team.working_clone();
    if !clone.has_edits(&["."])? {
        clone.pull(machine.credentials.as_ref())?;
    }
    Ok(())
}

/// Calls `edit`, which changes the files at `paths`, and commits them.
///
/// If the edit or the commit fails, or the team no longer loads, the files are put back.
pub fn commit_edit(
    local_team: &LocalTeam,
    paths: &[&str],
    message: &str,
    edit: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let clone = local_team.working_clone();
    check_no_edits(local_team, paths)?;

    let edit_and_commit = || {
        edit()?;
        local_team.team_in_clone()?;
        clone.commit(paths, message)
    };
    if let Err(error) = edit_and_commit() {
        clone.discard(paths)?;
        return Err(error);
    }
    Ok(())
}

/// Fails if the operator has uncommitted edits at any of `paths`. The message names only the first path.
pub fn check_no_edits(local_team: &LocalTeam, paths: &[&str]) -> Result<()> {
    if !local_team.working_clone().has_edits(paths)? {
        return Ok(());
    }
    let message = format!("There are uncommitted edits to {}", code_list(&paths[..1]));
    Err(Error::new(message).hint(format!(
        "Commit or discard them in {}, then run this again.",
        local_team.clone_dir().display()
    )))
}

//! `bm projects sync`: gives a board the statuses and the views that the manifest lists.

use crate::host::{LocalTeam, Progress, sync};
use crate::team::Team;
use crate::util::error::Result;
use crate::workflow::model::problem::Problem;

/// What came of syncing a board's layout.
pub enum LayoutSync {
    Synced(Synced),
    /// This kind of board has no layout of its own. The text says why, as a clause.
    NotNeeded(&'static str),
}

pub struct Synced {
    /// The board's web address.
    pub url: String,
    pub added_statuses: Vec<String>,
    pub views: Vec<SyncedView>,
}

pub struct SyncedView {
    pub name: String,
    pub filter: String,
    pub outcome: ViewOutcome,
}

pub enum ViewOutcome {
    Created,
    InPlace,
    /// A view of this name has another filter. It may be a person's own view, and the API cannot change it.
    Differs,
    /// The host would not create the view, for this reason.
    Refused(String),
}

/// Syncs the board with the manifest as the operator has committed it.
pub fn sync(local_team: &LocalTeam, progress: Progress) -> Result<LayoutSync> {
    // Without this check, a mistake in the operator's edit would look like nothing to do.
    local_team.team_in_clone()?;

    let backend = local_team.backend()?;
    let loaded = local_team.load_team(&backend)?;
    if let Some(broken) = loaded.broken {
        return Err(broken);
    }

    let team = &*loaded.team;
    sync::show_warnings(team, progress);
    if local_team.working_clone().has_edits(&[&team.manifest.file])? {
        progress(&format!(
            "{} has edits that are not committed, so they are left out.",
            team.manifest.file
        ));
    }
    local_team.provider().sync_layout(local_team, &backend, team)
}

/// Returns a warning for each difference between the board's statuses and the manifest's.
pub fn differences(local_team: &LocalTeam, team: &Team) -> Result<Vec<Problem>> {
    local_team.provider().layout_problems(local_team, team)
}

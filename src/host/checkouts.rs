//! The state of the checkouts in a member's workspace, as of the last fetch.

use serde::Serialize;

use super::LocalTeam;
use super::machine::LocalMachine;
use crate::engine::Workspace;
use crate::git::{self, CheckoutStatus};
use crate::team::{Project, Team};

// The values of `Checkout::state`.
pub const UP_TO_DATE: &str = "up-to-date";
pub const BEHIND: &str = "behind";
const MODIFIED: &str = "modified";
const UNKNOWN: &str = "unknown";

#[derive(Serialize)]
pub struct Checkout {
    /// The checkout's path within the workspace.
    pub folder: String,
    pub url: String,
    pub branch: Option<String>,
    /// `up-to-date`, `behind`, `modified`, or `unknown` when git cannot say.
    pub state: &'static str,
}

/// Returns the member's checkouts of the team repo and the projects. Checkouts that do not exist yet are left out.
pub fn list(local_team: &LocalTeam, team: &Team, member: &str) -> Vec<Checkout> {
    // Without the operator's clone there is no address to compare the checkouts with.
    let Ok(origin) = local_team.working_clone().origin() else {
        return Vec::new();
    };
    let workspace = local_team.workspace(member);
    let machine = local_team.offline_machine();

    let mut checkouts = Vec::new();
    checkouts.extend(inspect(&machine, &workspace, Workspace::TEAM, &origin));
    for project in &team.manifest.projects {
        let is_team_repo = project.fork_url == Project::TEAM_REPO || git::same_remote(&project.fork_url, &origin);
        let url = if is_team_repo { &origin } else { &project.fork_url };
        checkouts.extend(inspect(&machine, &workspace, &Workspace::project(&project.name), url));
    }
    checkouts
}

/// Compares one checkout with the mirror of `url`. Returns `None` if the folder does not exist.
fn inspect(machine: &LocalMachine, workspace: &Workspace, folder: &str, url: &str) -> Option<Checkout> {
    let dir = workspace.dir.join(folder);
    if !dir.is_dir() {
        return None;
    }

    let status = machine
        .mirror(url)
        .and_then(|mirror| mirror.checkout_status(&dir, &workspace.index(folder)));
    let state = match status {
        Ok(CheckoutStatus::UpToDate) => UP_TO_DATE,
        Ok(CheckoutStatus::Behind) => BEHIND,
        Ok(CheckoutStatus::Modified) => MODIFIED,
        Err(error) => {
            tracing::debug!(folder, %error, "the state of the checkout is unknown");
            UNKNOWN
        }
    };
    Some(Checkout {
        folder: folder.to_owned(),
        url: url.to_owned(),
        branch: git::branch_in(&dir),
        state,
    })
}

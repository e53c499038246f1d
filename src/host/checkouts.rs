//! The state of the folders in a member's workspace, as of the last fetch.

use serde::Serialize;

use super::LocalTeam;
use crate::engine::Workspace;
use crate::git::{self, CheckoutStatus};
use crate::team::{Project, Team};

#[derive(Serialize)]
pub struct Checkout {
    pub folder: String,
    pub url: String,
    pub branch: Option<String>,
    /// `up-to-date`, `behind`, `modified`, or `unknown` when git cannot say.
    pub state: &'static str,
}

/// Those that exist.
pub fn of(local_team: &LocalTeam, team: &Team, member: &str) -> Vec<Checkout> {
    let Ok(origin) = local_team.working_clone().origin() else {
        return Vec::new();
    };
    let (workspace, machine) = (local_team.workspace(member), local_team.offline_machine());
    let projects = team.manifest.projects.iter().map(|Project { name, fork_url, .. }| {
        let is_team_repo = fork_url == Project::TEAM_REPO || git::same_remote(fork_url, &origin);
        (Workspace::project(name), if is_team_repo { &origin } else { fork_url })
    });
    let inspect = |(folder, url): (String, &String)| {
        let dir = Some(workspace.dir.join(&folder)).filter(|dir| dir.is_dir())?;
        let state = match machine
            .mirror(url)
            .and_then(|mirror| mirror.checkout_status(&dir, &workspace.index(&folder)))
        {
            Ok(CheckoutStatus::UpToDate) => "up-to-date",
            Ok(CheckoutStatus::Behind) => "behind",
            Ok(CheckoutStatus::Modified) => "modified",
            Err(_) => "unknown",
        };
        Some(Checkout {
            folder,
            url: url.clone(),
            branch: git::branch_in(&dir),
            state,
        })
    };
    std::iter::once((Workspace::TEAM.to_owned(), &origin))
        .chain(projects)
        .filter_map(inspect)
        .collect()
}

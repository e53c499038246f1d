//! Where the operator's own checkouts differ from their remotes, as of the last fetch and without the network.

use std::path::PathBuf;

use serde::Serialize;

use super::LocalTeam;
use crate::git::{Divergence, LocalRepository, Repo, branch_ref};
use crate::team::{Project, Team};
use crate::util::text::{count, shell_word};

/// Commits in the operator's clone of the team repo that members cannot see.
#[derive(Serialize)]
pub struct Unpushed {
    pub commits: usize,
    pub branch: String,
    pub summary: String,
    pub next_step: String,
}

/// A project that is the operator's own checkout, where the branch that work merges into differs from `origin`'s.
#[derive(Serialize)]
pub struct ProjectCheckout {
    pub project: String,
    pub path: PathBuf,
    pub branch: String,
    pub ahead: usize,
    pub behind: usize,
    pub next_step: String,
}

impl LocalTeam {
    /// `None` if members can see all that is committed in the clone, or if there is no clone to read.
    pub fn unpushed(&self) -> Option<Unpushed> {
        let url = self.working_clone().origin().ok()?;
        let clone = LocalRepository::at(&self.clone_dir())?;
        let mirror = self.offline_machine().mirror(&url).ok()?;
        let current = clone.current_branch();
        let default = mirror.known_default_branch().or_else(|| current.clone())?;
        // The clone's view of the remote is stale if the commits got there by another way than its own `git push`.
        let has_arrived = |branch: &str| {
            let tip = self.working_clone().tip(branch).ok()?;
            let base = mirror.tip(&branch_ref(&default)).ok()??;
            mirror.is_ancestor(&tip, &base).ok()
        };
        let unpushed_on = |branch: &String| {
            let commits = clone.divergence(&branch_ref(branch), &origin_ref(&default))?.ahead;
            if commits == 0 || has_arrived(branch) == Some(true) {
                return None;
            }
            Some((branch.clone(), commits))
        };
        let (branch, commits) = unpushed_on(&default).or_else(|| unpushed_on(current.as_ref()?))?;

        let (verb, pronoun) = if commits == 1 { ("is", "it") } else { ("are", "them") };
        let summary = format!(
            "{} in {} {verb} not pushed yet, so members cannot see {pronoun}",
            count(commits, "commit", "commits"),
            clone.dir().display()
        );
        let next_step = if branch != default {
            format!("Merge `{branch}` into `{default}` there, then run `bm teams sync --repos`.")
        } else if current.as_ref() != Some(&default) {
            format!("Switch to `{default}` there, then run `bm teams sync --repos`.")
        } else {
            format!("`bm teams sync --repos` pushes {pronoun}.")
        };
        Some(Unpushed {
            commits,
            branch,
            summary,
            next_step,
        })
    }
}

pub fn project_checkouts(local_team: &LocalTeam, team: &Team) -> Vec<ProjectCheckout> {
    team.manifest
        .projects
        .iter()
        .filter_map(|project| project_checkout(local_team, project))
        .collect()
}

fn project_checkout(local_team: &LocalTeam, project: &Project) -> Option<ProjectCheckout> {
    if project.fork_url == Project::TEAM_REPO {
        return None;
    }
    let checkout = LocalRepository::at_url(&project.fork_url).filter(LocalRepository::is_checkout)?;
    let current = checkout.current_branch();
    let mirror = local_team.offline_machine().mirror(&project.fork_url).ok()?;
    let branch = mirror.known_default_branch().or_else(|| current.clone())?;
    let Divergence { ahead, behind } = checkout.divergence(&branch_ref(&branch), &origin_ref(&branch))?;

    let git = format!("git -C {}", shell_word(&checkout.dir().to_string_lossy()));
    let name = shell_word(&branch);
    let switch = if current.as_ref() == Some(&branch) {
        String::new()
    } else {
        format!("{git} switch {name} && ")
    };
    let push = format!("{git} push origin {name}");
    let next_step = match (ahead, behind) {
        (0, 0) => return None,
        (_, 0) => format!("Publish with `{push}`."),
        (0, _) => {
            format!("The team builds on the older code until you run `{switch}{git} pull --ff-only origin {name}`.")
        }
        // A rebase would rewrite the commits that stories in progress are built on.
        _ => format!("Run `{switch}{git} pull --no-rebase --ff origin {name}`, then `{push}`."),
    };
    let path = checkout.dir().to_owned();
    Some(ProjectCheckout {
        project: project.name.clone(),
        path,
        branch,
        ahead,
        behind,
        next_step,
    })
}

fn origin_ref(branch: &str) -> String {
    format!("refs/remotes/origin/{branch}")
}

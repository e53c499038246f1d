//! Where the operator's own checkouts differ from their remotes, as of the last fetch and without the network.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::LocalTeam;
use crate::git::{Divergence, LocalRepository, Mirror, Repo, branch_ref};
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
    /// Returns the operator's unpushed commits, on the default branch or else on the branch that is checked out.
    ///
    /// Returns `None` if there are none. The result is only advice, so a clone that cannot be read also gives `None`.
    pub fn unpushed(&self) -> Option<Unpushed> {
        let url = self.working_clone().origin().ok()?;
        let clone = LocalRepository::at(&self.clone_dir())?;
        let mirror = self.offline_machine().mirror(&url).ok()?;
        let current = clone.current_branch();
        let default = mirror.known_default_branch().or_else(|| current.clone())?;

        for branch in [Some(&default), current.as_ref()].into_iter().flatten() {
            let Some(divergence) = clone.divergence(&branch_ref(branch), &origin_ref(&default)) else {
                continue;
            };
            // The clone's `origin/` refs are stale if the commits reached the remote by another way than its own push.
            if divergence.ahead == 0 || self.is_merged_on_remote(&mirror, branch, &default) {
                continue;
            }

            let commits = divergence.ahead;
            return Some(Unpushed {
                commits,
                branch: branch.clone(),
                summary: unpushed_summary(commits, clone.dir()),
                next_step: advice_to_push(commits, branch, &default, current.as_deref()),
            });
        }
        None
    }

    /// True if the mirror shows that the remote's default branch contains the tip of the clone's `branch`.
    fn is_merged_on_remote(&self, mirror: &Mirror, branch: &str, default: &str) -> bool {
        let Ok(local_tip) = self.working_clone().tip(branch) else {
            return false;
        };
        let Ok(Some(remote_tip)) = mirror.tip(&branch_ref(default)) else {
            return false;
        };
        // The mirror may not have the local commit at all, and then that commit has not arrived.
        mirror.is_ancestor(&local_tip, &remote_tip).unwrap_or(false)
    }
}

fn unpushed_summary(commits: usize, clone_dir: &Path) -> String {
    let verb = if commits == 1 { "is" } else { "are" };
    format!(
        "{} in {} {verb} not pushed yet, so members cannot see {}",
        count(commits, "commit", "commits"),
        clone_dir.display(),
        pronoun_for(commits)
    )
}

/// `branch` has the commits, `default` is the remote's default branch, and `current` is checked out in the clone.
fn advice_to_push(commits: usize, branch: &str, default: &str, current: Option<&str>) -> String {
    if branch != default {
        format!("Merge `{branch}` into `{default}` there, then run `bm teams sync --repos`.")
    } else if current != Some(default) {
        format!("Switch to `{default}` there, then run `bm teams sync --repos`.")
    } else {
        format!("`bm teams sync --repos` pushes {}.", pronoun_for(commits))
    }
}

fn pronoun_for(commits: usize) -> &'static str {
    if commits == 1 { "it" } else { "them" }
}

/// Returns the projects that are the operator's own checkouts, and are ahead of or behind their `origin`.
pub fn project_checkouts(local_team: &LocalTeam, team: &Team) -> Vec<ProjectCheckout> {
    team.manifest
        .projects
        .iter()
        .filter_map(|project| project_checkout(local_team, project))
        .collect()
}

/// The result is only advice, so a checkout that cannot be read gives `None`.
fn project_checkout(local_team: &LocalTeam, project: &Project) -> Option<ProjectCheckout> {
    if project.fork_url == Project::TEAM_REPO {
        return None;
    }
    let checkout = LocalRepository::at_url(&project.fork_url).filter(LocalRepository::is_checkout)?;
    let current = checkout.current_branch();
    let mirror = local_team.offline_machine().mirror(&project.fork_url).ok()?;
    let branch = mirror.known_default_branch().or_else(|| current.clone())?;

    let divergence = checkout.divergence(&branch_ref(&branch), &origin_ref(&branch))?;
    let next_step = advice_to_sync(checkout.dir(), &branch, current.as_deref(), &divergence)?;
    Some(ProjectCheckout {
        project: project.name.clone(),
        path: checkout.dir().to_owned(),
        branch,
        ahead: divergence.ahead,
        behind: divergence.behind,
        next_step,
    })
}

/// Returns the git commands that bring `branch` level with `origin`, or `None` if it is level already.
fn advice_to_sync(dir: &Path, branch: &str, current: Option<&str>, divergence: &Divergence) -> Option<String> {
    let git = format!("git -C {}", shell_word(&dir.to_string_lossy()));
    let name = shell_word(branch);
    let switch = if current == Some(branch) {
        String::new()
    } else {
        format!("{git} switch {name} && ")
    };
    let push = format!("{git} push origin {name}");

    let advice = match (divergence.ahead, divergence.behind) {
        (0, 0) => return None,
        (_, 0) => format!("Publish with `{push}`."),
        (0, _) => {
            format!("The team builds on the older code until you run `{switch}{git} pull --ff-only origin {name}`.")
        }
        // A rebase would rewrite the commits that stories in progress are built on.
        _ => format!("Run `{switch}{git} pull --no-rebase --ff origin {name}`, then `{push}`."),
    };
    Some(advice)
}

fn origin_ref(branch: &str) -> String {
    format!("refs/remotes/origin/{branch}")
}

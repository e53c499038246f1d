//! Clears away what finished issues leave: build output in a workspace, and branches whose work has merged.

use std::collections::BTreeSet;

use super::{Desk, Site, Workspace, rescue};
use crate::error::Result;
use crate::git::{Repo, Update, branch_ref};
use crate::team::Team;
use crate::workflow::issue::IssueNumber;
use crate::workflow::layout::Branch;
use crate::workflow::record::{Untrusted, after};

/// Notes that the member's workspace may hold build output of this issue.
pub(super) fn note_use(site: &Site, member: &str, issue: IssueNumber) -> Result<()> {
    let mut used = used_for(site, member);
    if !used.insert(issue) {
        return Ok(());
    }
    let note: Vec<_> = used.iter().map(ToString::to_string).collect();
    site.machine.remember(&note_name(member), Some(&note.join(" ")))
}

/// Build output speeds up the next run, so it goes only when an issue is finished, the disk is short, or a stranger's code
/// has been here.
pub(super) fn sweep_workspace(site: &Site, desk: &dyn Desk, team: &Team, member: &str) -> Result<()> {
    let is_over =
        |issue| {
            site.records.get(issue).ok().flatten().is_some_and(|stored| {
                stored.record.closed.is_some() || stored.record.untrusted == Some(Untrusted::Code)
            })
        };
    let used = used_for(site, member);
    if used.is_empty() || (!used.into_iter().any(is_over) && desk.check_room().is_ok()) {
        return Ok(());
    }
    for project in &team.manifest.projects {
        let folder = Workspace::project(&project.name);
        if let Err(error) = desk.workspace().checkout(&*site.repo_of(project)?, &folder).sweep() {
            desk.say(&format!("could not tidy its workspace: {error}"));
        }
    }
    site.machine.remember(&note_name(member), None)
}

/// Of issues closed for longer than `limits.keep`, deletes the merged branches and the drafts that they replaced.
pub(super) fn prune(site: &Site, team: &Team) -> Result<()> {
    let projects = team.manifest.projects.iter().filter(|project| !site.is_team_repo(project));
    for repo in projects.map(|project| site.repo_of(project)).chain([Ok(site.remote.clone())]) {
        let repo = repo?;
        for update in deletions(site, team, &*repo)? {
            // The lease keeps a branch that someone has pushed to since. A remote may also forbid deleting.
            repo.push(&[update])?;
        }
        repo.tidy()?;
    }
    Ok(())
}

fn deletions(site: &Site, team: &Team, repo: &dyn Repo) -> Result<Vec<Update>> {
    let branches = repo.refs("refs/heads/")?.into_iter();
    let branches = branches.filter_map(|(name, tip)| Some((Branch::issue_of(&name)?, branch_ref(&name), tip, true)));
    let drafts = rescue::pushed(repo)?.into_iter().map(|(issue, name, tip)| (issue, name, tip, false));
    let mut deletions = Vec::new();
    for (issue, name, tip, is_branch) in branches.chain(drafts) {
        let Ok(Some(stored)) = site.records.get(issue) else { continue };
        let is_old =
            stored.record.closed_at.is_some_and(|at| after(at, team.workflow().limits.keep) <= site.machine.now());
        // After a squash, the commit that landed is no ancestor of the base.
        let has_landed = stored.record.code.as_ref().is_some_and(|code| code.commit == tip.as_str());
        let is_discarded = team.workflow().discards_documents && name.starts_with("refs/heads/epic/");
        if is_old
            && (is_discarded
                || (stored.record.delivered
                    && (!is_branch || has_landed || repo.is_ancestor(&tip, &repo.base()?.1)?)))
        {
            deletions.push(Update { name, old: Some(tip), new: None });
        }
    }
    Ok(deletions)
}

fn used_for(site: &Site, member: &str) -> BTreeSet<IssueNumber> {
    let note = site.machine.recall(&note_name(member)).unwrap_or_default();
    note.split_whitespace().filter_map(|number| number.parse().ok()).collect()
}

fn note_name(member: &str) -> String {
    format!("used-{member}")
}

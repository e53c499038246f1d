//! Clears away what finished issues leave: build output in a workspace, branches whose work has merged, and old records.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;

use crate::engine::run::rescue;
use crate::engine::{MemberHost, ProjectFolder, Purpose, StepContext, TeamBackend};
use crate::git::{CommitId, CommitMeta, Pushed, RefUpdate, Repo, branch_ref};
use crate::team::{Project, Team};
use crate::util::error::Result;
use crate::util::text::count;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, Untrusted, time_after};

/// Names both the lock for pruning and the local state that says when it last ran.
const PRUNE_KEY: &str = "pruned";
const PRUNING_INTERVAL: Duration = Duration::from_hours(1);
const MAX_REFS_PER_PUSH: usize = 500;
/// The day's spending and the week's events are read from the records that are not archived.
const MIN_ARCHIVE_AGE: Duration = Duration::from_hours(7 * 24);

/// Records that the member's workspace may hold build output of this issue.
pub fn record_use(backend: &TeamBackend, member: &str, issue: IssueNumber) -> Result<()> {
    let mut used = issues_in_workspace(backend, member);
    if !used.insert(issue) {
        return Ok(());
    }
    let numbers: Vec<_> = used.iter().map(ToString::to_string).collect();
    backend.machine.put_state(&state_key(member), Some(&numbers.join(" ")))
}

/// Deletes the sandbox's caches when an untrusted issue has used them and another issue is about to.
pub fn clear_untrusted_caches(step: &StepContext) -> Result<()> {
    let machine = &step.backend.machine;
    let key = format!("untrusted-{}", step.member.name);
    let previous = machine.get_state(&key);
    let current = if step.claim.record.untrusted.is_some() {
        Some(step.issue.number.to_string())
    } else {
        None
    };
    if previous == current {
        return Ok(());
    }

    if previous.is_some() {
        machine.clear_caches(step.host.workspace())?;
    }
    machine.put_state(&key, current.as_deref())
}

/// Removes build output once an issue is finished or untrusted code has run in the workspace.
///
/// The folders that a project asks to keep are removed only when disk space is low.
pub fn sweep_workspace(backend: &TeamBackend, host: &dyn MemberHost, team: &Team, member: &str) -> Result<()> {
    let is_disk_low = host.check_free_space().is_err();
    if !is_disk_low && !has_output_to_remove(backend, member) {
        return Ok(());
    }

    for project in &team.manifest.projects {
        let folder = ProjectFolder::new(backend, host.workspace(), project, Purpose::Base)?;
        let swept = if is_disk_low {
            sweep_everything(backend, project, &folder)
        } else if folder.checkout().exists() {
            folder.repo.base().and_then(|(_, base)| folder.sweep(&base))
        } else {
            Ok(())
        };
        if let Err(error) = swept {
            host.log(&format!("could not tidy its workspace: {error}"));
        }
    }
    backend.machine.put_state(&state_key(member), None)
}

fn has_output_to_remove(backend: &TeamBackend, member: &str) -> bool {
    issues_in_workspace(backend, member).into_iter().any(|issue| {
        // The scan reports a record that cannot be read.
        let Ok(Some(stored)) = backend.records.get(issue) else {
            return false;
        };
        stored.record.closed.is_some() || stored.record.untrusted == Some(Untrusted::Code)
    })
}

/// Removes all build output, from the member's checkout and from the checkout that is shared for checks.
fn sweep_everything(backend: &TeamBackend, project: &Project, folder: &ProjectFolder) -> Result<()> {
    let shared = ProjectFolder::for_checks(backend, project, Purpose::Base);
    folder.checkout().remove_untracked(&[])?;
    shared?.checkout().remove_untracked(&[])
}

/// Cleans up after issues that have been closed for longer than `limits.keep`.
///
/// It deletes their merged branches and rescued drafts, and archives their records. One member does it for the whole
/// machine, once in a while.
pub fn prune_if_due(backend: &TeamBackend, team: &Team, member: &str) -> Result<()> {
    let now = backend.machine.now();
    let interval = team.workflow().limits.keep.min(PRUNING_INTERVAL);
    let Some(_lock) = backend.machine.try_advisory_lock(PRUNE_KEY) else {
        return Ok(());
    };

    // A time that is unreadable or in the future makes pruning due, which also replaces that time.
    if let Some(text) = backend.machine.get_state(PRUNE_KEY)
        && let Ok(last_pruned) = text.parse::<Timestamp>()
        && last_pruned <= now
        && now < time_after(last_pruned, interval)
    {
        return Ok(());
    }
    backend.machine.put_state(PRUNE_KEY, Some(&now.to_string()))?;
    backend.remote.refresh_default_branch()?;

    let mut repos = Vec::new();
    for project in &team.manifest.projects {
        if !backend.is_team_repo(project) {
            repos.push(backend.repo_of(project)?);
        }
    }
    repos.push(backend.remote.clone());

    for repo in &repos {
        delete_obsolete_refs(backend, team, &**repo)?;
    }
    archive_records(backend, team, member)?;
    for repo in &repos {
        repo.run_maintenance()?;
    }
    Ok(())
}

fn delete_obsolete_refs(backend: &TeamBackend, team: &Team, repo: &dyn Repo) -> Result<()> {
    for batch in deletions(backend, team, repo)?.chunks(MAX_REFS_PER_PUSH) {
        // The whole push fails if someone has pushed to one branch since, or if the remote forbids deleting one.
        if repo.push(batch)? != Pushed::Accepted && batch.len() > 1 {
            for deletion in batch {
                repo.push(std::slice::from_ref(deletion))?;
            }
        }
    }
    Ok(())
}

fn archive_records(backend: &TeamBackend, team: &Team, member: &str) -> Result<()> {
    let mut due = records_to_archive(backend, team)?;
    if !due.is_empty() {
        // A fetch drops the ref before it brings the archive. In between, a reopened issue would pass for a new one.
        let open: BTreeSet<_> = backend.board.scan()?.iter().map(|issue| issue.number).collect();
        due.retain(|(issue, _)| !open.contains(issue));
    }

    for batch in due.chunks(MAX_REFS_PER_PUSH) {
        let meta = CommitMeta {
            author: member.to_owned(),
            message: format!("Archive {}", count(batch.len(), "record", "records")),
        };
        if backend.records.put_in_archive(batch, &meta)? != Pushed::Accepted {
            break;
        }
    }
    Ok(())
}

/// Returns the issues that closed long enough ago, each with the commit of its record.
fn records_to_archive(backend: &TeamBackend, team: &Team) -> Result<Vec<(IssueNumber, CommitId)>> {
    let min_age = team.workflow().limits.keep.max(MIN_ARCHIVE_AGE);
    let mut due = Vec::new();
    let mut stories_of_open_epics = BTreeSet::new();
    for (issue, stored) in backend.records.unarchived()? {
        // A record that cannot be read stays where it is.
        let Ok(stored) = stored else { continue };
        let record = &stored.record;
        if record.closed.is_none() {
            stories_of_open_epics.extend(record.stories.iter().filter_map(|story| story.issue));
        }
        if let Some(closed_at) = record.closed_at
            && time_after(closed_at, min_age) <= backend.machine.now()
            && let Some(commit) = stored.commit
        {
            due.push((issue, commit));
        }
    }

    // Each scan looks at the stories of an open epic.
    due.retain(|(issue, _)| !stories_of_open_epics.contains(issue));
    Ok(due)
}

/// A branch or a rescue that the team made for an issue.
struct IssueRef {
    issue: IssueNumber,
    name: String,
    tip: CommitId,
    is_rescue: bool,
}

/// Returns the updates that delete the repository's refs which are no longer needed.
fn deletions(backend: &TeamBackend, team: &Team, repo: &dyn Repo) -> Result<Vec<RefUpdate>> {
    let mut deletions = Vec::new();
    for issue_ref in issue_refs(backend, repo)? {
        // Nothing is deleted on the strength of a record that cannot be read.
        if let Ok(Some(stored)) = backend.records.get(issue_ref.issue)
            && is_obsolete(backend, team, repo, &issue_ref, &stored.record)?
        {
            deletions.push(RefUpdate {
                name: issue_ref.name,
                old: Some(issue_ref.tip),
                new: None,
            });
        }
    }
    Ok(deletions)
}

fn issue_refs(backend: &TeamBackend, repo: &dyn Repo) -> Result<Vec<IssueRef>> {
    let mut refs = Vec::new();
    for (name, tip) in repo.refs("refs/heads/")? {
        // A branch whose owner cannot be found out is kept.
        if let Ok(Some(issue)) = backend.owner_of(repo, &name, Some(&tip)) {
            refs.push(IssueRef {
                issue,
                name: branch_ref(&name),
                tip,
                is_rescue: false,
            });
        }
    }
    for rescue in rescue::list_pushed(repo)? {
        refs.push(IssueRef {
            issue: rescue.issue,
            name: rescue.ref_name,
            tip: rescue.commit,
            is_rescue: true,
        });
    }
    Ok(refs)
}

/// Returns whether the issue closed long enough ago, and the ref's work has merged or was never meant to.
fn is_obsolete(
    backend: &TeamBackend,
    team: &Team,
    repo: &dyn Repo,
    issue_ref: &IssueRef,
    record: &Record,
) -> Result<bool> {
    let workflow = team.workflow();
    let is_old = record
        .closed_at
        .is_some_and(|closed_at| time_after(closed_at, workflow.limits.keep) <= backend.machine.now());
    if !is_old {
        return Ok(false);
    }
    if workflow.discards_documents && issue_ref.name.starts_with("refs/heads/epic") {
        return Ok(true);
    }
    if !record.delivered {
        return Ok(false);
    }

    // After a squash, the commit that landed is no ancestor of the base.
    let code = record.code.as_ref();
    let has_landed = code.is_some_and(|code| code.commit == issue_ref.tip.as_str());
    if issue_ref.is_rescue || has_landed {
        return Ok(true);
    }
    let (_, base) = repo.base()?;
    repo.is_ancestor(&issue_ref.tip, &base)
}

fn issues_in_workspace(backend: &TeamBackend, member: &str) -> BTreeSet<IssueNumber> {
    let text = backend.machine.get_state(&state_key(member)).unwrap_or_default();
    text.split_whitespace()
        .filter_map(|number| number.parse().ok())
        .collect()
}

fn state_key(member: &str) -> String {
    format!("used-{member}")
}

//! Clears away what finished issues leave: build output in a workspace, branches whose work has merged, and old records.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;

use crate::engine::run::rescue;
use crate::engine::{MemberHost, ProjectFolder, Purpose, StepContext, TeamBackend};
use crate::git::{CommitId, CommitMeta, Pushed, Repo, Update, branch_ref};
use crate::team::Team;
use crate::util::error::Result;
use crate::util::text::count;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, Untrusted, after};

const PRUNED: &str = "pruned";
const PRUNING_INTERVAL: Duration = Duration::from_hours(1);
const MOST_PER_PUSH: usize = 500;
/// The day's spending and the week's news are read from the records that are not archived.
const YOUNGEST_ARCHIVED: Duration = Duration::from_hours(7 * 24);

/// Notes that the member's workspace may hold build output of this issue.
pub fn note_use(backend: &TeamBackend, member: &str, issue: IssueNumber) -> Result<()> {
    let mut used = used_for(backend, member);
    if !used.insert(issue) {
        return Ok(());
    }
    let note: Vec<_> = used.iter().map(ToString::to_string).collect();
    backend.machine.put_state(&state_key(member), Some(&note.join(" ")))
}

/// Deletes the sandbox's caches when an untrusted issue has used them and another issue is about to.
pub fn clear_untrusted_caches(step: &StepContext) -> Result<()> {
    let machine = &step.backend.machine;
    let name = format!("untrusted-{}", step.member.name);
    let last = machine.get_state(&name);
    let this = step.claim.record.untrusted.map(|_| step.issue.number.to_string());
    if last == this {
        return Ok(());
    }
    if last.is_some() {
        machine.clear_caches(step.host.workspace())?;
    }
    machine.put_state(&name, this.as_deref())
}

/// Removes build output when an issue is finished or untrusted code has been here. The kept folders go only when the
/// disk is short.
pub fn sweep_workspace(backend: &TeamBackend, host: &dyn MemberHost, team: &Team, member: &str) -> Result<()> {
    let is_short_of_room = host.check_free_space().is_err();
    let is_over = |issue| {
        let stored = backend.records.get(issue).ok().flatten();
        stored.is_some_and(|stored| stored.record.closed.is_some() || stored.record.untrusted == Some(Untrusted::Code))
    };
    if !is_short_of_room && !used_for(backend, member).into_iter().any(is_over) {
        return Ok(());
    }
    for project in &team.manifest.projects {
        let folder = ProjectFolder::new(backend, host.workspace(), project, Purpose::Base)?;
        let swept = if is_short_of_room {
            let shared = ProjectFolder::for_checks(backend, project, Purpose::Base);
            folder
                .checkout()
                .sweep(&[])
                .and_then(|()| shared?.checkout().sweep(&[]))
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

/// Of issues closed for longer than `limits.keep`, deletes the merged branches and the drafts that they replaced, and
/// archives the records. One member does it for its machine, once in a while.
pub fn prune_if_due(backend: &TeamBackend, team: &Team, member: &str) -> Result<()> {
    let (now, interval) = (backend.machine.now(), team.workflow().limits.keep.min(PRUNING_INTERVAL));
    let Some(_lock) = backend.machine.try_advisory_lock(PRUNED) else {
        return Ok(());
    };
    let last = backend
        .machine
        .get_state(PRUNED)
        .and_then(|note| note.parse::<Timestamp>().ok());
    if last.is_some_and(|last| last <= now && now < after(last, interval)) {
        return Ok(());
    }
    backend.machine.put_state(PRUNED, Some(&now.to_string()))?;
    backend.remote.refresh_default_branch()?;
    let projects = team
        .manifest
        .projects
        .iter()
        .filter(|project| !backend.is_team_repo(project));
    let repos = projects
        .map(|project| backend.repo_of(project))
        .chain([Ok(backend.remote.clone())])
        .collect::<Result<Vec<_>>>()?;
    for repo in &repos {
        for batch in deletions(backend, team, &**repo)?.chunks(MOST_PER_PUSH) {
            // The lease keeps a branch that someone has pushed to since. A remote may also forbid deleting one.
            if repo.push(batch)? != Pushed::Accepted && batch.len() > 1 {
                batch.chunks(1).try_for_each(|one| repo.push(one).map(drop))?;
            }
        }
    }
    archive_records(backend, team, member)?;
    repos.iter().try_for_each(|repo| repo.tidy())
}

fn archive_records(backend: &TeamBackend, team: &Team, member: &str) -> Result<()> {
    let records: Vec<_> = backend
        .records
        .recent()?
        .into_iter()
        .filter_map(|(issue, stored)| Some((issue, stored.ok()?)))
        .collect();
    let open = records
        .iter()
        .map(|(_, stored)| &stored.record)
        .filter(|record| record.closed.is_none());
    // Each scan looks at the stories of an open epic.
    let in_use: BTreeSet<_> = open
        .flat_map(|epic| &epic.stories)
        .filter_map(|story| story.issue)
        .collect();
    let age = team.workflow().limits.keep.max(YOUNGEST_ARCHIVED);
    let is_old = |record: &Record| {
        record
            .closed_at
            .is_some_and(|at| after(at, age) <= backend.machine.now())
    };
    let due = records
        .into_iter()
        .filter(|(issue, stored)| is_old(&stored.record) && !in_use.contains(issue));
    let mut due: Vec<_> = due
        .filter_map(|(issue, stored)| Some((issue, stored.commit?)))
        .collect();
    if !due.is_empty() {
        // A fetch drops the ref before it brings the archive. In between, a reopened issue would pass for a new one.
        let reopened: BTreeSet<_> = backend.board.scan()?.iter().map(|issue| issue.number).collect();
        due.retain(|(issue, _)| !reopened.contains(issue));
    }
    for batch in due.chunks(MOST_PER_PUSH) {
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

/// A branch or a rescue that the team made for an issue.
struct IssueRef {
    issue: IssueNumber,
    name: String,
    tip: CommitId,
    is_rescue: bool,
}

/// Returns the updates that delete the repository's refs which are no longer needed.
fn deletions(backend: &TeamBackend, team: &Team, repo: &dyn Repo) -> Result<Vec<Update>> {
    let mut deletions = Vec::new();
    for issue_ref in issue_refs(backend, repo)? {
        // Nothing is deleted on the strength of a record that cannot be read.
        if let Ok(Some(stored)) = backend.records.get(issue_ref.issue)
            && is_obsolete(backend, team, repo, &issue_ref, &stored.record)?
        {
            deletions.push(Update {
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
        .is_some_and(|closed_at| after(closed_at, workflow.limits.keep) <= backend.machine.now());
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

fn used_for(backend: &TeamBackend, member: &str) -> BTreeSet<IssueNumber> {
    let note = backend.machine.get_state(&state_key(member)).unwrap_or_default();
    note.split_whitespace()
        .filter_map(|number| number.parse().ok())
        .collect()
}

fn state_key(member: &str) -> String {
    format!("used-{member}")
}

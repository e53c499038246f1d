//! The merge queue: the member that holds a project's merge lock takes along the other issues that wait to merge there.
//!
//! Their records are not touched. Each finds in its own merge step that its code has landed.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{MergeOutcome, MergeTry};
use crate::engine::state::branches::{RemoteBranch, epic_branch_to_merge};
use crate::engine::state::scanner::{IssueState, Scanner};
use crate::engine::{StepContext, StepError};
use crate::git::{CommitId, CommitMeta, Merged, Pushed, RefUpdate, Repo, branch_ref};
use crate::team::Project;
use crate::util::error::Result;
use crate::util::text::yaml;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{Code, Record, time_after};
use crate::workflow::render::commit_message;
use crate::workflow::render::explain::issue_list;
use crate::workflow::rules::next::{Next, Work};
use crate::workflow::{Action, MergeMethod, Step};

const DEFAULT_BATCH_SIZE: u32 = 8;
/// After a remote has refused a batch, its merges go one by one for this long.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_hours(24);

/// One issue's place in a batch.
pub(super) struct QueueEntry {
    pub issue: IssueNumber,
    pub branch: String,
    pub head: CommitId,
    /// The base, with this entry and all before it merged in.
    pub merged: CommitId,
}

/// An entry that made a batch fail. It is kept in local state, so that its own merge step need not repeat the checks.
#[derive(Serialize, Deserialize)]
struct FailedEntry {
    base: CommitId,
    head: CommitId,
    fault: String,
}

/// Returns this issue's entry, followed by the entries of the issues that can merge with it.
pub(super) fn build_batch(
    step: &StepContext,
    repo: &dyn Repo,
    project: &Project,
    own_entry: QueueEntry,
) -> Result<Vec<QueueEntry>> {
    let max_size = project.merge_batch.unwrap_or(DEFAULT_BATCH_SIZE) as usize;
    let mut merged_so_far = own_entry.merged.clone();
    let mut batch = vec![own_entry];

    // A squash or a rebase would leave the other pull requests open.
    if project.merge_method != MergeMethod::Merge || was_refused_recently(step, project) {
        return Ok(batch);
    }
    let waiting = others_at_merge(step, project)?;
    if max_size == 1 || waiting.is_empty() || !may_land_by_push(step, repo, &step.claim.record)? {
        return Ok(batch);
    }

    for number in waiting {
        if batch.len() >= max_size {
            break;
        }
        if let Some(entry) = build_entry(step, repo, project, number, &merged_so_far)? {
            merged_so_far = entry.merged.clone();
            batch.push(entry);
        }
    }
    Ok(batch)
}

/// Pushes a verified batch to the base, unless any of its issues or branches has changed since it was built.
pub(super) fn push_batch(
    step: &mut StepContext,
    repo: &dyn Repo,
    project: &Project,
    batch: &[QueueEntry],
    base: &RemoteBranch,
) -> Result<MergeTry, StepError> {
    let Some(last) = batch.last() else {
        return Ok(MergeTry::StartOver);
    };
    let others = &batch[1..];
    for entry in others {
        let code = ready_to_merge(step, repo, entry.issue)?.and_then(|state| state.record.code);
        if code.is_none_or(|code| code.commit != entry.head.as_str()) {
            return Ok(MergeTry::StartOver);
        }
    }

    repo.fetch()?;
    for entry in batch {
        // A branch that cannot be read counts as moved. The next try reads it again.
        let tip = repo.branch(&entry.branch);
        if !tip.is_ok_and(|tip| tip.as_ref() == Some(&entry.head)) {
            return Ok(MergeTry::StartOver);
        }
    }

    step.confirm_claim()?;
    match repo.push(&[RefUpdate::new(branch_ref(&base.name), Some(&base.tip), &last.merged)])? {
        Pushed::Accepted => {
            let others: Vec<_> = others.iter().map(|entry| entry.issue).collect();
            step.log(&format!(
                "merged into {} together with {}",
                base.name,
                issue_list(&others)
            ));
            Ok(MergeTry::Ended(MergeOutcome::Landed))
        }
        Pushed::Stale => Ok(MergeTry::StartOver),
        Pushed::Refused(reason) => {
            step.log(&format!("merges alone, since {} refused a batch: {reason}", repo.url()));
            let now = step.now().to_string();
            step.backend.machine.put_state(&refusal_key(project), Some(&now))?;
            Ok(MergeTry::StartOver)
        }
    }
}

/// Remembers that the checks fail when `entry` is merged into `base`.
pub(super) fn leave_out(step: &StepContext, entry: &QueueEntry, base: &CommitId, fault: &str) -> Result<()> {
    step.log(&format!(
        "leaves #{} out of its batch, since the checks fail with it",
        entry.issue
    ));
    let text = yaml::write(&FailedEntry {
        base: base.clone(),
        head: entry.head.clone(),
        fault: step.secrets().redact(fault),
    })?;
    let key = failed_entry_key(entry.issue);
    step.backend.machine.put_state(&key, Some(&text))
}

/// Returns the fault that a batch found with this very code on a base with these very files, and forgets it.
pub(super) fn take_known_fault(
    step: &StepContext,
    repo: &dyn Repo,
    head: &CommitId,
    base: &CommitId,
) -> Result<Option<String>> {
    let machine = &step.backend.machine;
    let key = failed_entry_key(step.issue.number);
    let Some(text) = machine.get_state(&key) else {
        return Ok(None);
    };
    machine.put_state(&key, None)?;

    // An entry that cannot be read or compared only costs a run of the checks.
    if let Ok(failed) = yaml::read::<FailedEntry>(&text, &key)
        && failed.head == *head
        && repo
            .changed_paths(&failed.base, base)
            .is_ok_and(|paths| paths.is_empty())
    {
        return Ok(Some(failed.fault));
    }
    Ok(None)
}

fn was_refused_recently(step: &StepContext, project: &Project) -> bool {
    let Some(text) = step.backend.machine.get_state(&refusal_key(project)) else {
        return false;
    };
    text.parse::<Timestamp>()
        .is_ok_and(|refused_at| time_after(refused_at, PAUSE_AFTER_REFUSAL) > step.now())
}

/// Returns the other issues whose records say that they wait to merge code into this project.
fn others_at_merge(step: &StepContext, project: &Project) -> Result<Vec<IssueNumber>> {
    let mut waiting = Vec::new();
    for (number, stored) in step.backend.records.unarchived()? {
        // The scan reports a record that cannot be read.
        let Ok(stored) = stored else {
            continue;
        };
        let record = &stored.record;
        let is_at_merge = record
            .status_in(step.workflow())
            .is_some_and(|status| status.step == Step::Action(Action::Merge));
        let has_code_here = record.code.as_ref().is_some_and(|code| code.project == project.name);
        let is_finished = record.closed.is_some() || record.delivered;

        if number != step.issue.number && is_at_merge && has_code_here && !is_finished {
            waiting.push(number);
        }
    }
    Ok(waiting)
}

/// Merges another issue's code into `onto`. Returns `None` if that issue must be merged by itself.
fn build_entry(
    step: &StepContext,
    repo: &dyn Repo,
    project: &Project,
    number: IssueNumber,
    onto: &CommitId,
) -> Result<Option<QueueEntry>> {
    let Some(IssueState { issue, record, .. }) = ready_to_merge(step, repo, number)? else {
        return Ok(None);
    };
    let Some(code) = record.code else {
        return Ok(None);
    };
    let head = CommitId::parse(&code.commit)?;
    let mut meta = merge_commit_meta(step, &issue, &code);

    if documents_conflict(step, &issue, &meta)?
        || repo.branch(&code.branch)?.as_ref() != Some(&head)
        || repo.is_ancestor(&head, onto)?
    {
        return Ok(None);
    }

    meta.message = commit_message::with_sign_offs(&meta.message, &repo.messages(onto, &head)?);
    let Merged::Clean(unsigned) = repo.merge(onto, &head, &meta)? else {
        return Ok(None);
    };
    let base_name = repo.default_branch()?;
    let changed = repo.changed_paths(onto, &unsigned)?;
    if repo.obstacle(&base_name, &changed)?.is_some() {
        return Ok(None);
    }

    let merged = step.sign(repo, &unsigned, &[onto, &head])?;
    // A change to the team's own rules needs an approver's decision.
    if step.backend.is_team_repo(project) && changed.iter().any(|path| step.team.is_config_path(path)) {
        return Ok(None);
    }
    Ok(Some(QueueEntry {
        issue: number,
        branch: code.branch,
        head,
        merged,
    }))
}

/// Returns this step's author and trailers, with the other issue's title and number.
fn merge_commit_meta(step: &StepContext, issue: &Issue, code: &Code) -> CommitMeta {
    let subject = format!("Merge {}: {}", code.branch, issue.title);
    let mut meta = step.commit_meta(&subject, &[("Code-Commit", code.commit.clone())]);

    let own_trailer = format!("BM-Issue: {}\n", step.issue.number);
    let other_trailer = format!("BM-Issue: {}\n", issue.number);
    meta.message = meta.message.replace(&own_trailer, &other_trailer);
    meta
}

fn documents_conflict(step: &StepContext, issue: &Issue, meta: &CommitMeta) -> Result<bool> {
    let Some(branch) = epic_branch_to_merge(step.backend, step.workflow(), issue)? else {
        return Ok(false);
    };
    let remote = &*step.backend.remote;
    let (_, base) = remote.base()?;
    Ok(matches!(remote.merge(&base, &branch.tip, meta)?, Merged::Conflict(_)))
}

/// Reads another issue afresh, and returns it if this member could merge it now as part of a batch.
fn ready_to_merge(step: &StepContext, repo: &dyn Repo, number: IssueNumber) -> Result<Option<IssueState>> {
    let scanner =
        Scanner::new(step.backend, step.team).for_member(step.host.session_id(), step.member, Some(step.claim));
    let Some(state) = scanner.one(number)? else {
        return Ok(None);
    };

    let work = Work::RunAction(Action::Merge);
    let can_merge = step.member.can_do(&work, &state.record, step.workflow()) && state.next == Next::Do(work);
    // The batch's checks get the trust of this issue, which must not be more than the other issue has.
    let is_trusted_enough = state.record.untrusted <= step.claim.record.untrusted;
    if can_merge && is_trusted_enough && may_land_by_push(step, repo, &state.record)? {
        return Ok(Some(state));
    }
    Ok(None)
}

/// Returns whether a push of the code would get nothing past branch protection, whose required checks never saw the batch.
fn may_land_by_push(step: &StepContext, repo: &dyn Repo, record: &Record) -> Result<bool> {
    let backend = step.backend;
    if backend.board.pull_requests(repo.url()).is_none() {
        return Ok(true);
    }
    let Some(pull) = backend.read_pull_with_checks(step.team, record.pulls.code.as_ref())? else {
        return Ok(false);
    };
    Ok(pull.is_mergeable && pull.checks.iter().all(|check| !check.is_required))
}

fn refusal_key(project: &Project) -> String {
    format!("no-batches-{}", project.name)
}

fn failed_entry_key(issue: IssueNumber) -> String {
    format!("culprit-{issue}")
}

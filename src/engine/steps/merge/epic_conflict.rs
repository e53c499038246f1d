//! Finds out before a merge whether the epic branch conflicts with the base, and cures the conflicts that need no person.

use crate::engine::state::branches::{RemoteBranch, epic_branch_to_merge};
use crate::engine::state::claim::PushOutcome;
use crate::engine::steps::catch_up::describe_conflict;
use crate::engine::{StepContext, StepError};
use crate::git::{CommitId, Merged, NewCommit, RefUpdate, Replay, branch_ref};
use crate::util::error::Result;
use crate::workflow::model::layout::is_specs;
use crate::workflow::rules::pull::PullState;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum EpicState {
    /// The epic branch merges cleanly, or the issue has none to merge.
    Mergeable,
    /// Only the living specs conflict, so the issue has gone back to the `archive` action that wrote them.
    SentBackToArchive,
}

/// Tries the merge of the epic branch. Fails with [`StepError::NeedsPerson`] for a conflict that it cannot cure.
pub(super) fn resolve(step: &mut StepContext) -> Result<EpicState, StepError> {
    let remote = &*step.backend.remote;
    let workflow = step.workflow();
    let Some(branch) = epic_branch_to_merge(step.backend, workflow, &step.issue)? else {
        return Ok(EpicState::Mergeable);
    };
    let (_, base) = remote.base()?;
    let Merged::Conflict(paths) = remote.merge(&base, &branch.tip, &step.commit_meta("Trial", &[]))? else {
        return Ok(EpicState::Mergeable);
    };

    if let Some(merged) = merge_base_since_squash(step, &branch)? {
        let update = RefUpdate::new(branch_ref(&branch.name), Some(&branch.tip), &merged);
        return match step.commit_with_update(step.record_copy(), "Merge the base in", Some(update))? {
            PushOutcome::Accepted => Ok(EpicState::Mergeable),
            PushOutcome::OtherRefMoved => Err(StepError::StateChanged),
        };
    }

    let mut record = step.record_copy();
    if let Some(name) = &record.archived_in
        && let Some(archive_status) = workflow.status(name)
        && paths.iter().all(|path| is_specs(workflow, path))
    {
        record.go_to(workflow, archive_status, "");
        step.commit(record, "Archive again")?;
        return Ok(EpicState::SentBackToArchive);
    }

    let reason = describe_conflict(&branch.name, &remote.default_branch()?, &paths);
    Err(StepError::needs_person(reason))
}

/// Returns a merge of the base into the epic branch that starts from the commit that a person squashed, if that is clean.
///
/// A squash leaves no trace of the branch's history in the base, so later changes to the same files seem to conflict.
fn merge_base_since_squash(step: &StepContext, branch: &RemoteBranch) -> Result<Option<CommitId>> {
    let remote = &*step.backend.remote;
    let base = RemoteBranch::default_of(remote)?;
    let Some(squashed) = last_merged_head(step)? else {
        return Ok(None);
    };
    if !remote.is_ancestor(&squashed, &branch.tip)? {
        return Ok(None);
    }

    let meta = step.commit_meta(&format!("Merge {}", base.name), &[]);
    let since_squash = Replay {
        from: &squashed,
        to: &base.tip,
        keep_both: false,
    };
    let Merged::Clean(content) = remote.replay(&since_squash, &branch.tip, &meta)? else {
        return Ok(None);
    };
    let merged = remote.commit(&NewCommit {
        parents: vec![&branch.tip, &base.tip],
        content: Some(&content),
        edits: &[],
        meta: &meta,
    })?;
    Ok(Some(step.sign(remote, &merged, &[&branch.tip, &base.tip])?))
}

/// Returns the head at which a person last merged a pull request of the epic branch.
fn last_merged_head(step: &StepContext) -> Result<Option<CommitId>> {
    let pulls = &step.claim.record.pulls;
    let head = match step.backend.read_pull(step.team, pulls.documents.as_ref())? {
        Some(pull) if pull.state == PullState::Merged => Some(pull.head),
        _ => pulls.documents_merged_at.clone(),
    };
    head.as_deref().map(CommitId::parse).transpose()
}

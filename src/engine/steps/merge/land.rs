//! Builds the merge of one branch into the base, has it verified, and starts over if either moves meanwhile.

use super::checks::{self, BatchResult};
use super::queue::{self, QueueEntry};
use super::{MergeOutcome, MergeRequest, MergeTry, publish};
use crate::engine::run::code::log_new_default_branch;
use crate::engine::state::branches::RemoteBranch;
use crate::engine::steps::catch_up::describe_conflict;
use crate::engine::{StepContext, StepError};
use crate::git::{CommitId, Merged, NewCommit, Obstacle, Repo};
use crate::util::error::{Error, Result};
use crate::workflow::MergeMethod;
use crate::workflow::model::record::BlockedMerge;
use crate::workflow::render::commit_message;
use crate::workflow::render::notice::{self, RuleChange};
use crate::workflow::rules::pull::PullKind;

/// How often the base may move under one merge before the member lets other work go first.
const MAX_TRIES: usize = 5;
const MAX_RECORDED_PATHS: usize = 50;

/// A clean merge of the branch into the base, not yet signed or verified.
struct TrialMerge {
    base: RemoteBranch,
    commit: CommitId,
    /// The paths that the merge changes in the base.
    changed: Vec<String>,
    /// The messages of the commits of code that it brings in.
    messages: Vec<String>,
}

pub(super) fn run(step: &mut StepContext, request: &MergeRequest) -> Result<MergeOutcome, StepError> {
    for _ in 0..MAX_TRIES {
        match try_once(step, request)? {
            MergeTry::Ended(outcome) => return Ok(outcome),
            MergeTry::StartOver => tracing::debug!(branch = request.branch, "a branch moved; building the merge again"),
        }
    }
    Err(Error::unavailable(format!("The base keeps moving under `{}`", request.branch)).into())
}

fn try_once(step: &mut StepContext, request: &MergeRequest) -> Result<MergeTry, StepError> {
    let repo = request.repo;
    let is_code = request.kind() == PullKind::Code;
    repo.fetch()?;
    if is_code && let Some(former) = repo.refresh_default_branch()? {
        log_new_default_branch(step, repo, &former)?;
    }
    let base = RemoteBranch::default_of(repo)?;
    if let Some(outcome) = outcome_without_merging(step, request, &base)? {
        return Ok(MergeTry::Ended(outcome));
    }

    let messages = if is_code {
        repo.messages(&base.tip, &request.head)?
    } else {
        Vec::new()
    };
    let subject = format!("Merge {}: {}", request.branch, step.issue.title);
    let mut meta = step.commit_meta(&subject, &[("Code-Commit", request.head.to_string())]);
    meta.message = commit_message::with_sign_offs(&meta.message, &messages);
    let commit = match repo.merge(&base.tip, &request.head, &meta)? {
        Merged::Clean(commit) => commit,
        Merged::Conflict(paths) => {
            let details = describe_conflict(request.branch, &base.name, &paths);
            return Ok(MergeTry::Ended(MergeOutcome::Failed(details)));
        }
    };
    let trial = TrialMerge {
        changed: repo.changed_paths(&base.tip, &commit)?,
        base,
        commit,
        messages,
    };

    // A squash leaves no ancestry to show that it happened, so a merge that changes nothing counts as done.
    let keeps_ancestry = is_code && request.method == MergeMethod::Merge;
    if !keeps_ancestry && trial.changed.is_empty() {
        return Ok(MergeTry::Ended(MergeOutcome::Landed));
    }
    let rule_changes = unapproved_rule_changes(step, request, &trial);
    if !rule_changes.is_empty() {
        return Ok(MergeTry::Ended(MergeOutcome::NeedsDecision(rule_changes)));
    }
    verify_and_publish(step, request, &trial)
}

/// Returns the outcome if the branch has landed already, or is no longer at the commit to land.
fn outcome_without_merging(
    step: &StepContext,
    request: &MergeRequest,
    base: &RemoteBranch,
) -> Result<Option<MergeOutcome>, StepError> {
    let MergeRequest { repo, branch, head, .. } = request;
    let is_code = request.kind() == PullKind::Code;
    let tip = repo.branch(branch)?;
    let newest = tip.as_ref().unwrap_or(head);

    if repo.is_ancestor(head, &base.tip)? && repo.is_ancestor(newest, &base.tip)? {
        return Ok(Some(MergeOutcome::Landed));
    }
    if is_code && step.claim.record.delivered && newest == head {
        return Ok(Some(MergeOutcome::Landed));
    }

    let details = match &tip {
        Some(tip) if tip == head => return Ok(None),
        // An epic branch needs no new review, so the step starts again from its new tip.
        _ if !is_code => return Err(StepError::StateChanged),
        Some(tip) => format!(
            "Someone pushed to `{branch}` after it was handed off, so it must be reviewed again.\n\n\
             `git diff {head} {tip}` shows their change. Keep it, and see that the whole still works."
        ),
        None => format!("`{branch}` was deleted. It was handed off at {head}."),
    };
    Ok(Some(MergeOutcome::Failed(details)))
}

/// Returns the code's changes to the team's own rules, unless an approver has accepted this very commit.
fn unapproved_rule_changes(step: &StepContext, request: &MergeRequest, trial: &TrialMerge) -> Vec<RuleChange> {
    let is_team_repo = request
        .project
        .is_some_and(|project| step.backend.is_team_repo(project));
    let is_approved = step.claim.record.approved_rules_commit.as_deref() == Some(request.head.as_str());
    if !is_team_repo || is_approved {
        return Vec::new();
    }

    let mut changes = Vec::new();
    for path in &trial.changed {
        if step.team.is_config_path(path) {
            changes.push(RuleChange {
                before: text_to_show(request.repo, &trial.base.tip, path),
                after: text_to_show(request.repo, &trial.commit, path),
                path: path.clone(),
            });
        }
    }
    changes
}

/// A file that is missing or cannot be read is shown as empty. The approver is still asked about its path.
fn text_to_show(repo: &dyn Repo, commit: &CommitId, path: &str) -> String {
    match repo.read_text(commit, path) {
        Ok(text) => text.unwrap_or_default(),
        Err(error) => {
            tracing::warn!(path, %error, "cannot read a changed rule, so it is shown as empty");
            String::new()
        }
    }
}

fn verify_and_publish(
    step: &mut StepContext,
    request: &MergeRequest,
    trial: &TrialMerge,
) -> Result<MergeTry, StepError> {
    let repo = request.repo;
    let base = &trial.base;
    if let Some(obstacle) = repo.obstacle(&base.name, &trial.changed)? {
        return wait_for_checkout(step, request, &obstacle);
    }

    // It is signed first, so that the checks run on the very commit that is pushed.
    let unsigned = commit_for_method(step, request, trial)?;
    let merged = step.sign(repo, &unsigned, &[&base.tip, &request.head])?;

    if let Some(project) = request.project {
        let own_entry = QueueEntry {
            issue: step.issue.number,
            branch: request.branch.to_owned(),
            head: request.head.clone(),
            merged: merged.clone(),
        };
        match checks::verify_batch(step, repo, project, own_entry, base)? {
            BatchResult::Failed(fault) => {
                let details = format!("Merged with `{}`, it does not pass. {fault}", base.name);
                return Ok(MergeTry::Ended(MergeOutcome::Failed(details)));
            }
            BatchResult::WaitsForBase => return Ok(MergeTry::Ended(MergeOutcome::Waiting)),
            BatchResult::Passed(batch) if batch.len() > 1 => {
                publish::recheck_before_merge(step, request)?;
                return queue::push_batch(step, repo, project, &batch, base);
            }
            BatchResult::Passed(_) => {}
        }
    }

    // The checks took time, and a person may have gone on working in their checkout.
    if let Some(obstacle) = repo.obstacle(&base.name, &trial.changed)? {
        return wait_for_checkout(step, request, &obstacle);
    }
    publish::run(step, request, base, &merged)
}

/// Returns the commit that the base is to move to, under the project's merge method.
fn commit_for_method(step: &StepContext, request: &MergeRequest, trial: &TrialMerge) -> Result<CommitId, StepError> {
    match request.method {
        MergeMethod::Squash => {
            let mut meta = step.commit_meta(&step.issue.title, &[("Code-Commit", request.head.to_string())]);
            meta.message = commit_message::combine(&trial.messages, &meta.message);
            let squashed = request.repo.commit(&NewCommit {
                parents: vec![&trial.base.tip],
                content: Some(&trial.commit),
                edits: &[],
                meta: &meta,
            })?;
            Ok(squashed)
        }
        MergeMethod::Rebase if step.backend.board.pull_requests(request.repo.url()).is_none() => {
            Err(StepError::needs_person(
                "`merge_method: rebase` needs pull requests, and this project has none. Use `merge` or `squash`.",
            ))
        }
        // For a rebase this commit is only verified. The pull request's own merge does the rebasing.
        MergeMethod::Merge | MergeMethod::Rebase => Ok(trial.commit.clone()),
    }
}

/// Records that the merge waits for a person to clear the way in their checkout, and tells them once.
fn wait_for_checkout(
    step: &mut StepContext,
    request: &MergeRequest,
    obstacle: &Obstacle,
) -> Result<MergeTry, StepError> {
    let paths = match obstacle {
        Obstacle::Edits { paths, .. } => paths.iter().take(MAX_RECORDED_PATHS).cloned().collect(),
        Obstacle::Unfinished { .. } => Vec::new(),
    };
    let mut record = step.record_copy();
    if record.blocked_merge.is_none() {
        record.queue_comment(notice::blocked_merge(&obstacle.to_string()));
    }
    record.blocked_merge = Some(BlockedMerge {
        project: request.project.map(|project| project.name.clone()),
        paths,
    });

    step.log(&format!("waits to merge: {obstacle}"));
    step.commit(record, "Wait for the checkout")?;
    Ok(MergeTry::Ended(MergeOutcome::Waiting))
}

//! Pushes a run's code to the issue's own branch, and makes that branch under a name that nobody else has.

use super::pending_handoff::CodeWork;
use crate::engine::state::branches::{code_branch, free_name};
use crate::engine::{StepContext, StepError};
use crate::git::{CommitId, CommitMeta, Merged, Pushed, RefUpdate, Replay, Repo, branch_ref};
use crate::util::error::{Error, Result};
use crate::util::text::code_list;
use crate::workflow::model::record::{Code, NewBranch, Run};
use crate::workflow::render::commit_message::is_about_the_commit;

/// How often the branch may change or be taken during one hand-off.
const MAX_TRIES: usize = 20;

pub(super) enum PushedCode {
    Accepted(Code),
    /// The remote refused the commit for its files or its message. This is the fault that the hat is given.
    Refused(String),
}

/// Pushes the work. If someone has pushed to the branch meanwhile, the work is replayed on their commit.
pub(super) fn run(step: &mut StepContext, work: &CodeWork, run: &Run) -> Result<PushedCode, StepError> {
    let repo = &*step.backend.repo_of(step.team.project(&work.project)?)?;
    let mut name = work.branch.clone();
    let mut tip = work.tip.clone();

    for _ in 0..MAX_TRIES {
        if tip.is_none() {
            match code_branch(repo, &work.project, step.issue.number, &step.claim.record)? {
                Some(own) => {
                    name = own.name;
                    tip = Some(own.tip);
                }
                None => name = reserve_branch_name(step, repo, work)?,
            }
        }

        let mut commit = work.commit.clone();
        if tip != work.tip
            && let Some(moved_tip) = &tip
        {
            // An earlier try may have pushed the work already.
            if repo.is_ancestor(&work.commit, moved_tip)? {
                return Ok(accepted(work, name, &work.commit));
            }
            commit = replay_on(step, repo, work, run, moved_tip)?;
        }
        if tip.as_ref() == Some(&commit) {
            return Ok(accepted(work, name, &commit));
        }

        let updates = [RefUpdate::new(branch_ref(&name), tip.as_ref(), &commit)];
        let pushed = step.with_retry(|step| {
            step.confirm_claim()?;
            Ok(repo.push(&updates)?)
        })?;
        match pushed {
            Pushed::Accepted => return Ok(accepted(work, name, &commit)),
            Pushed::Stale => {}
            // Someone has just made a branch that rules the name out.
            Pushed::Refused(_) if tip.is_none() && free_name(repo, &name)? != name => {}
            Pushed::Refused(reason) => return Ok(explain_refusal(repo, work, &name, &reason)?),
        }

        // A branch that appears under a new name is not the issue's just because of that name.
        if tip.is_some() {
            tip = repo.branch(&name)?;
        }
    }
    Err(Error::unavailable(format!("`{name}` keeps changing")).into())
}

/// Returns the commit of a clean replay of a run's work, and fails for a conflict.
pub(super) fn require_clean(replayed: Merged) -> Result<CommitId> {
    match replayed {
        Merged::Clean(commit) => Ok(commit),
        Merged::Conflict(paths) => Err(Error::new(format!(
            "someone changed {} while the hat worked, and the two changes conflict",
            code_list(paths)
        ))),
    }
}

/// Chooses a name for the branch, and records it with the commit before the branch exists.
///
/// After a crash, that record is what shows that the branch is the issue's own.
fn reserve_branch_name(step: &mut StepContext, repo: &dyn Repo, work: &CodeWork) -> Result<String, StepError> {
    let is_pushed = match repo.branch(&work.branch)? {
        Some(tip) => repo.is_ancestor(&work.commit, &tip)?,
        None => false,
    };
    let name = if is_pushed {
        work.branch.clone()
    } else {
        free_name(repo, &work.branch)?
    };

    let mut record = step.record_copy();
    let mut new_branch = match record.new_branch.take() {
        Some(recorded) if recorded.project == work.project && recorded.name == name => recorded,
        _ => NewBranch {
            project: work.project.clone(),
            name: name.clone(),
            commits: Vec::new(),
        },
    };
    let commit = work.commit.to_string();
    if !new_branch.commits.contains(&commit) {
        new_branch.commits.push(commit);
        record.new_branch = Some(new_branch);
        step.commit(record, "Name the branch")?;
    }
    Ok(name)
}

fn replay_on(step: &StepContext, repo: &dyn Repo, work: &CodeWork, run: &Run, tip: &CommitId) -> Result<CommitId> {
    let meta = CommitMeta {
        author: run.member.clone(),
        message: repo.message(&work.commit)?,
    };
    let change = Replay {
        from: &work.start,
        to: &work.commit,
        keep_both: false,
    };
    let replayed = require_clean(repo.replay(&change, tip, &meta)?)?;
    step.sign(repo, &replayed, &[tip])
}

/// Returns the refusal as the hat's fault if a different commit could get through. Any other refusal is an error.
fn explain_refusal(repo: &dyn Repo, work: &CodeWork, branch: &str, reason: &str) -> Result<PushedCode> {
    let changed = repo.changed_paths(&work.start, &work.commit)?;
    if !is_about_the_commit(reason, &changed) {
        let message = format!("{} refused a push to `{branch}`: {reason}", repo.url());
        return Err(Error::new(message));
    }
    Ok(PushedCode::Refused(format!(
        "The project's remote refused the commit: {reason}. Its message is taken from your own commits."
    )))
}

fn accepted(work: &CodeWork, branch: String, commit: &CommitId) -> PushedCode {
    PushedCode::Accepted(Code {
        project: work.project.clone(),
        branch,
        commit: commit.to_string(),
    })
}

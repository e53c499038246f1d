//! Pushes a run's code to the issue's own branch, and makes that branch under a name that nobody else has.

use super::pending_handoff::CodeWork;
use super::publish::accept;
use crate::engine::context::StepContext;
use crate::engine::state::branches::{code_branch, free_name};
use crate::engine::state::claim::StepError;
use crate::git::{CommitId, CommitMeta, Pushed, Replay, Repo, Update, branch_ref};
use crate::util::error::Error;
use crate::workflow::model::record::{Code, NewBranch, Run};
use crate::workflow::render::commit_message::is_about_the_commit;

/// How often the branch may change or be taken during one hand-off.
const MOST_TRIES: usize = 20;

pub(super) enum PushedCode {
    Accepted(Code),
    /// For its files or its message. This is the fault that the hat is given.
    Refused(String),
}

impl StepContext<'_> {
    pub(super) fn push_code(&mut self, work: &CodeWork, run: &Run) -> Result<PushedCode, StepError> {
        let repo = &*self.backend.repo_of(self.team.project(&work.project)?)?;
        let mut name = work.branch.clone();
        let mut tip = work.tip.clone();
        let mut commit = work.commit.clone();
        for _ in 0..MOST_TRIES {
            if tip.is_none() {
                match code_branch(repo, &work.project, self.issue.number, &self.claim.record)? {
                    Some(own) => (name, tip) = (own.name, Some(own.tip)),
                    None => name = self.name_new_branch(repo, work)?,
                }
            }
            if let Some(tip) = tip.as_ref().filter(|tip| Some(*tip) != work.tip.as_ref()) {
                if repo.is_ancestor(&work.commit, tip)? {
                    return Ok(accepted(work, name, &work.commit));
                }
                commit = self.replay_on(repo, work, run, tip)?;
            }
            if tip.as_ref() == Some(&commit) {
                return Ok(accepted(work, name, &commit));
            }
            let update = [Update::new(branch_ref(&name), tip.as_ref(), &commit)];
            match self.with_retry(|turn| turn.claim.confirm(turn.backend).and_then(|()| Ok(repo.push(&update)?)))? {
                Pushed::Accepted => return Ok(accepted(work, name, &commit)),
                Pushed::Stale => {}
                // Someone has just made a branch that rules the name out.
                Pushed::Refused(_) if tip.is_none() && free_name(repo, &name)? != name => {}
                Pushed::Refused(reason) if is_about_the_commit(&reason, &repo.changed(&work.start, &work.commit)?) => {
                    return Ok(PushedCode::Refused(format!(
                        "The project's remote refused the commit: {reason}. Its message is taken from your own commits."
                    )));
                }
                Pushed::Refused(reason) => {
                    return Err(Error::new(format!("{} refused a push to `{name}`: {reason}", repo.url())).into());
                }
            }
            // A branch that appears under a new name is not ours just because of that name.
            tip = if tip.is_some() { repo.branch(&name)? } else { None };
            commit = work.commit.clone();
        }
        Err(Error::unavailable(format!("`{name}` keeps changing")).into())
    }

    /// Chooses the name, and records it with the commit before the branch exists.
    fn name_new_branch(&mut self, repo: &dyn Repo, work: &CodeWork) -> Result<String, StepError> {
        let has_arrived = match repo.branch(&work.branch)? {
            Some(tip) => repo.is_ancestor(&work.commit, &tip)?,
            None => false,
        };
        let name = if has_arrived {
            work.branch.clone()
        } else {
            free_name(repo, &work.branch)?
        };
        let mut record = self.record();
        let mut new = match record.new_branch.take() {
            Some(new) if new.project == work.project && new.name == name => new,
            _ => NewBranch {
                project: work.project.clone(),
                name: name.clone(),
                commits: Vec::new(),
            },
        };
        if !new.commits.contains(&work.commit.to_string()) {
            new.commits.push(work.commit.to_string());
            record.new_branch = Some(new);
            self.commit(record, "Name the branch")?;
        }
        Ok(name)
    }

    /// Someone pushed to the branch while the hat worked.
    fn replay_on(&self, repo: &dyn Repo, work: &CodeWork, run: &Run, tip: &CommitId) -> Result<CommitId, StepError> {
        let label = CommitMeta {
            author: run.member.clone(),
            message: repo.message(&work.commit)?,
        };
        let change = Replay {
            from: &work.start,
            to: &work.commit,
            keep_both: false,
        };
        Ok(self.sign(repo, &accept(repo.replay(&change, tip, &label)?)?, &[tip])?)
    }
}

fn accepted(work: &CodeWork, branch: String, commit: &CommitId) -> PushedCode {
    PushedCode::Accepted(Code {
        project: work.project.clone(),
        branch,
        commit: commit.to_string(),
    })
}

//! Finds the code that prose hats wrote for an issue before it came to its first declared step.

use super::conventions;
use crate::engine::{NeedsPerson, StepContext, StepError, TeamBackend};
use crate::git::CommitId;
use crate::team::Project;
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Code, Effect, Record};

/// Adds the issue's unmerged branch to `record`. If code seems to be missing, a person is told, but only once.
pub fn adopt(step: &mut StepContext, record: &mut Record) -> Result<(), StepError> {
    let Some(project_name) = &record.project else {
        return Ok(());
    };
    let project = step.team.project(project_name)?;
    let found = find(step.backend, project, step.issue.number)?;
    let problem = describe_missing_code(step, project, record, found.as_ref())?;

    if let Some(code) = found {
        step.log(&format!("has the branch {}", code.branch));
        record.pending_effects.push(Effect::PullRequest {
            project: code.project.clone(),
            branch: code.branch.clone(),
        });
        record.code = Some(code);
        record.delivered = false;
    }

    if let Some(reason) = problem
        && !record.is_missing_code_reported
    {
        // The issue is parked from the claim's record, and `record` is dropped.
        step.claim.record.is_missing_code_reported = true;
        let problem =
            NeedsPerson::new(reason).with_details("Fix that first, or restart the issue to go on without that code.");
        return Err(problem.into());
    }
    Ok(())
}

/// Returns the first unmerged branch that is the issue's by BotMinter's conventions.
fn find(backend: &TeamBackend, project: &Project, issue: IssueNumber) -> Result<Option<Code>> {
    let repo = backend.repo_of(project)?;
    repo.fetch()?;
    let (_, base) = repo.base()?;
    let branches = repo.refs("refs/heads/")?;
    let open_pulls = match backend.board.pull_requests(repo.url()) {
        Some(pulls) => Some(pulls.list_open()?),
        None => None,
    };

    for (branch, tip) in conventions::branches_of(issue, &branches, open_pulls.as_deref()) {
        if !repo.is_ancestor(tip, &base)? {
            return Ok(Some(Code {
                project: project.name.clone(),
                branch: branch.clone(),
                commit: tip.to_string(),
            }));
        }
    }
    Ok(None)
}

fn describe_missing_code(
    step: &StepContext,
    project: &Project,
    record: &Record,
    found: Option<&Code>,
) -> Result<Option<String>, StepError> {
    if record.delivered {
        return Ok(None);
    }
    match (found, &record.code) {
        (Some(found), Some(recorded)) if found.branch != recorded.branch => {
            let repo = step.backend.repo_of(project)?;
            if repo.is_ancestor(&CommitId::parse(&recorded.commit)?, &CommitId::parse(&found.commit)?)? {
                return Ok(None);
            }
            Ok(Some(format!(
                "It has code on `{}` that `{}` lacks, and only the second would merge.",
                recorded.branch, found.branch
            )))
        }
        (None, None) if step.workflow().should_have_code_at(&step.issue, step.status()?) => {
            let number = step.issue.number;
            Ok(Some(format!(
                "It should have code by now, but no unmerged branch of `{}` is called `feature/{number}-…` or has a pull request for #{number}.",
                project.name
            )))
        }
        _ => Ok(None),
    }
}

//! Puts a verified merge on the base: through the pull request where the board has those, and otherwise by a push.

use super::{MergeOutcome, MergeRequest, MergeTry};
use crate::board::MergeResult;
use crate::engine::state::branches::RemoteBranch;
use crate::engine::{StepContext, StepError, pull_requests};
use crate::git::{CommitId, Pushed, RefUpdate, branch_ref};
use crate::util::error::Error;
use crate::workflow::model::record::PullLink;
use crate::workflow::rules::pull::{self, PullKind};

/// Lands the branch if neither it nor the base has moved. `merged` is the commit that a plain push puts on the base.
pub(super) fn run(
    step: &mut StepContext,
    request: &MergeRequest,
    base: &RemoteBranch,
    merged: &CommitId,
) -> Result<MergeTry, StepError> {
    let repo = request.repo;
    let pulls = step.backend.board.pull_requests(repo.url());
    recheck_before_merge(step, request)?;
    let checked_link = step.claim.record.pulls.link_mut(request.kind()).clone();

    step.confirm_claim()?;
    let mut link = None;
    if let Some(pulls) = &pulls {
        let current = pull_requests::find_or_create(step, request.kind(), &**pulls, repo, request.branch)?;
        if checked_link.as_ref() != Some(&current) {
            check_pull_request(step, request, &current)?;
        }
        link = Some(current);
    }

    // A pull request can pin its head but not its base, so the base is read again at the last moment.
    repo.fetch()?;
    if repo.branch(&base.name)?.as_ref() != Some(&base.tip)
        || repo.branch(request.branch)?.as_ref() != Some(&request.head)
    {
        return Ok(MergeTry::StartOver);
    }

    step.confirm_claim()?;
    if let Some(pulls) = pulls
        && let Some(link) = link
    {
        match pulls.merge(link.number, request.head.as_str(), request.method)? {
            MergeResult::Merged => {}
            MergeResult::HeadMoved | MergeResult::BaseMoved => return Ok(MergeTry::StartOver),
            MergeResult::NotYet => {
                check_pull_request(step, request, &link)?;
                return Err(Error::unavailable(format!("{} cannot be merged yet", link.url)).into());
            }
            MergeResult::Refused(reason) => {
                check_pull_request(step, request, &link)?;
                let reason = format!("{} was not merged: {reason}", link.url);
                return Err(StepError::needs_person(reason));
            }
        }
    } else {
        match repo.push(&[RefUpdate::new(branch_ref(&base.name), Some(&base.tip), merged)])? {
            Pushed::Accepted => {}
            Pushed::Stale => return Ok(MergeTry::StartOver),
            Pushed::Refused(reason) => {
                let reason = format!("{} refused the merge of `{}`: {reason}", repo.url(), request.branch);
                return Err(StepError::needs_person(reason));
            }
        }
    }

    step.log(&format!("merged {} into {}", request.branch, base.name));
    Ok(MergeTry::Ended(MergeOutcome::Landed))
}

/// Fails if a person has acted on the issue or its pull request while the checks ran.
pub(super) fn recheck_before_merge(step: &mut StepContext, request: &MergeRequest) -> Result<(), StepError> {
    step.recheck_issue()?;
    step.check_cancelled()?;
    match step.claim.record.pulls.link_mut(request.kind()).clone() {
        Some(link) => check_pull_request(step, request, &link),
        None => Ok(()),
    }
}

/// Fails if the pull request has something to wait for or to act on. The next scan of the issue finds that again.
fn check_pull_request(step: &StepContext, request: &MergeRequest, link: &PullLink) -> Result<(), StepError> {
    let Some(pull) = step.backend.read_pull_with_checks(step.team, Some(link))? else {
        return Ok(());
    };
    let kind = request.kind();
    let known = &step.claim.record.pulls;

    let has_event = kind == PullKind::Code && pull::code_pull_event(&pull, known).is_some();
    let is_held_up = pull.head == request.head.as_str() && pull::before_merge(&pull, kind, known).is_some();
    if has_event || is_held_up {
        return Err(StepError::StateChanged);
    }
    Ok(())
}

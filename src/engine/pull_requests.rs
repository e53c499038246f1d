//! Opens and closes an issue's own pull requests, and keeps their links in the record.

use super::{StepContext, StepError};
use crate::board::{NewPullRequest, PullRequests};
use crate::git::Repo;
use crate::util::error::Result;
use crate::workflow::model::record::PullLink;
use crate::workflow::render::notice;
use crate::workflow::rules::pull::{PullKind, PullState};

/// Opens a pull request for the branch if it needs one, so that people and CI see the work early.
///
/// A refusal is only logged. The merge step meets the same refusal, and reports it.
pub fn open(step: &mut StepContext, kind: PullKind, repo: &dyn Repo, branch: &str) -> Result<(), StepError> {
    let backend = step.backend;
    let Some(pulls) = backend.board.pull_requests(repo.url()) else {
        return Ok(());
    };
    let existing = backend.read_pull(step.team, step.claim.record.pulls.link_mut(kind).as_ref())?;
    if let Some(pull) = &existing
        && kind == PullKind::Documents
        && pull.state == PullState::Merged
    {
        step.claim.record.pulls.documents_merged_at = Some(pull.head.clone());
    }

    repo.fetch()?;
    let Some(tip) = repo.branch(branch)? else {
        return Ok(());
    };
    // A pull request that a person closed stays closed. A merged one needs a successor only for newer commits.
    if existing.is_some_and(|pull| pull.state != PullState::Merged || pull.head == tip.as_str()) {
        return Ok(());
    }
    let (_, base) = repo.base()?;
    if repo.is_ancestor(&tip, &base)? {
        return Ok(());
    }

    step.confirm_claim()?;
    match find_or_create(step, kind, &*pulls, repo, branch) {
        Ok(link) => step.log(&format!("has the pull request {}", link.url)),
        Err(error) if error.is_unavailable() => return Err(error.into()),
        Err(error) => step.log(&format!("has no pull request yet: {error}")),
    }
    Ok(())
}

/// Returns the branch's open pull request, which it creates if there is none, and notes it in the claim's record.
pub fn find_or_create(
    step: &mut StepContext,
    kind: PullKind,
    pulls: &dyn PullRequests,
    repo: &dyn Repo,
    branch: &str,
) -> Result<PullLink> {
    let number = step.issue.number;
    let pull = pulls.find_or_open(&NewPullRequest {
        branch: branch.to_owned(),
        base: repo.default_branch()?,
        title: notice::pull_request_title(number, &step.issue.title),
        body: notice::pull_request_body(kind, number, step.backend.remote.url()),
    })?;

    let link = PullLink {
        repository: repo.url().to_owned(),
        number: pull.number,
        url: pull.url,
    };
    *step.claim.record.pulls.link_mut(kind) = Some(link.clone());
    Ok(link)
}

/// Closes the issue's open pull requests, and drops all their links from the claim's record.
pub fn close_all(step: &mut StepContext) -> Result<(), StepError> {
    let backend = step.backend;
    for kind in [PullKind::Code, PullKind::Documents] {
        let link = step.claim.record.pulls.link_mut(kind).clone();
        let pull = backend.read_pull(step.team, link.as_ref())?;
        let is_open = pull.is_some_and(|pull| pull.state == PullState::Open);

        if is_open
            && let Some(link) = link
            && let Some(pulls) = backend.board.pull_requests(&link.repository)
        {
            step.confirm_claim()?;
            pulls.close(link.number)?;
        }
        *step.claim.record.pulls.link_mut(kind) = None;
    }
    Ok(())
}

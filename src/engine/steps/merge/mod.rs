//! The `merge` action: lands an issue's code at the commit last handed off, and then its epic branch.
//!
//! [`land`] builds the merge of one branch. [`queue`] adds other issues that wait, [`checks`] verifies the result, and
//! [`publish`] pushes it or merges the pull request.

mod checks;
mod epic_conflict;
mod land;
mod publish;
mod queue;

use std::sync::Arc;

use super::notes;
use crate::engine::state::branches::{branches_named_for, code_branch, epic_branch_to_merge};
use crate::engine::{StepContext, StepError};
use crate::git::{CommitId, Repo};
use crate::team::Project;
use crate::util::error::Result;
use crate::workflow::model::layout::Branch;
use crate::workflow::model::record::{Code, ContentHashes, RequestTopic};
use crate::workflow::render::notice::{self, RuleChange};
use crate::workflow::rules::pull::PullKind;
use crate::workflow::{MergeMethod, outcome};
use epic_conflict::EpicState;

/// A branch to land.
struct MergeRequest<'a> {
    repo: &'a dyn Repo,
    branch: &'a str,
    /// The commit to land, which the branch must still be at.
    head: CommitId,
    /// `None` for an epic branch, which holds no code to verify.
    project: Option<&'a Project>,
    method: MergeMethod,
}

enum MergeOutcome {
    Landed,
    /// A hat can repair this fault.
    Failed(String),
    /// The branch changes the team's own rules, which an approver must accept first.
    NeedsDecision(Vec<RuleChange>),
    /// The record says what the merge waits for: a repair of the base, or a person's checkout.
    Waiting,
}

/// What came of one try at landing a branch.
enum MergeTry {
    Ended(MergeOutcome),
    /// The base or a branch moved meanwhile, so the merge must be built again.
    StartOver,
}

struct FetchedProject {
    name: String,
    repo: Arc<dyn Repo>,
}

impl MergeRequest<'_> {
    fn kind(&self) -> PullKind {
        match self.project {
            Some(_) => PullKind::Code,
            None => PullKind::Documents,
        }
    }
}

pub fn run(step: &mut StepContext) -> Result<(), StepError> {
    // This comes first, so that code does not land without the documents that go with it.
    if epic_conflict::resolve(step)? == EpicState::SentBackToArchive {
        return Ok(());
    }

    if let Some(code) = step.claim.record.code.clone() {
        match land_code(step, &code)? {
            MergeOutcome::Landed => {
                step.claim.record.delivered = true;
                step.claim.record.pulls.code = None;
            }
            MergeOutcome::Failed(details) => return notes::fail_merge(step, step.record_copy(), &details),
            MergeOutcome::NeedsDecision(changes) => return ask_about_rules(step, &code, &changes),
            MergeOutcome::Waiting => return Ok(()),
        }
    } else if let Some(branch) = unreviewed_branch(step)? {
        let details = format!("`{branch}` holds commits that no hat has handed off, so it must be reviewed first.");
        return notes::fail_merge(step, step.record_copy(), &details);
    } else if let Some(branch) = foreign_branch(step)? {
        return Err(StepError::needs_person(format!(
            "No hat has worked on this issue. `{branch}` has its number, but the team did not make that branch and \
             does not merge it. Merge it yourself and close the issue, or move the issue to a step that writes code."
        )));
    }

    match land_epic_branch(step)? {
        // No hat repairs an epic branch.
        MergeOutcome::Failed(reason) => return Err(StepError::needs_person(reason)),
        MergeOutcome::Waiting => return Ok(()),
        // Only code is ever held for a decision.
        MergeOutcome::Landed | MergeOutcome::NeedsDecision(_) => {}
    }

    let mut record = step.record_copy();
    record.delivered = true;
    record.pulls.documents = None;
    record.take_edge(step.workflow(), step.status()?, outcome::DONE, "");
    step.commit(record, "Merged")
}

fn land_code(step: &mut StepContext, code: &Code) -> Result<MergeOutcome, StepError> {
    let Ok(project) = step.team.project(&code.project) else {
        let reason = format!("Its code is in `{}`, which is no longer a project.", code.project);
        return Err(StepError::needs_person(reason));
    };
    let repo = step.backend.repo_of(project)?;
    let request = MergeRequest {
        repo: &*repo,
        branch: &code.branch,
        head: CommitId::parse(&code.commit)?,
        project: Some(project),
        method: project.merge_method,
    };
    land::run(step, &request)
}

fn land_epic_branch(step: &mut StepContext) -> Result<MergeOutcome, StepError> {
    let backend = step.backend;
    let Some(branch) = epic_branch_to_merge(backend, step.workflow(), &step.issue)? else {
        return Ok(MergeOutcome::Landed);
    };

    // An epic branch follows the team repo's method, if that repo is a project.
    let projects = &step.team.manifest.projects;
    let team_project = projects.iter().find(|project| backend.is_team_repo(project));
    let request = MergeRequest {
        repo: &*backend.remote,
        branch: &branch.name,
        head: branch.tip,
        project: None,
        method: team_project.map(|project| project.merge_method).unwrap_or_default(),
    };
    land::run(step, &request)
}

/// Returns the issue's own branch, if its first push was never followed by a hand-off.
fn unreviewed_branch(step: &StepContext) -> Result<Option<String>> {
    let Some(FetchedProject { name, repo }) = fetch_project(step)? else {
        return Ok(None);
    };
    let Some(branch) = code_branch(&*repo, &name, step.issue.number, &step.claim.record)? else {
        return Ok(None);
    };
    let (_, base) = repo.base()?;
    if repo.is_ancestor(&branch.tip, &base)? {
        return Ok(None);
    }
    Ok(Some(branch.name))
}

/// Returns an unmerged branch that has the issue's number, if no hat has worked on the issue.
///
/// A person who sends an issue straight to the merge may mean a branch of their own. Closing the issue would make them
/// think that it had merged.
fn foreign_branch(step: &StepContext) -> Result<Option<String>> {
    if !step.claim.record.runs.is_empty() {
        return Ok(None);
    }
    let Some(FetchedProject { repo, .. }) = fetch_project(step)? else {
        return Ok(None);
    };
    let (_, base) = repo.base()?;
    for branch in branches_named_for(&*repo, Branch::Story(step.issue.number))? {
        if !repo.is_ancestor(&branch.tip, &base)? {
            return Ok(Some(branch.name));
        }
    }
    Ok(None)
}

fn fetch_project(step: &StepContext) -> Result<Option<FetchedProject>> {
    let place = step.backend.find_place(step.team, &step.issue, &step.claim.record)?;
    let Some(name) = place.and_then(|place| place.project) else {
        return Ok(None);
    };
    let repo = step.backend.repo_of(step.team.project(&name)?)?;
    repo.fetch()?;
    Ok(Some(FetchedProject { name, repo }))
}

fn ask_about_rules(step: &mut StepContext, code: &Code, changes: &[RuleChange]) -> Result<(), StepError> {
    let asked_about = ContentHashes::from([(code.branch.clone(), code.commit.clone())]);
    let comment = notice::rules_request(&code.branch, &code.commit, changes);

    let mut record = step.record_copy();
    record.ask_approvers(RequestTopic::TeamRules, asked_about, comment);
    step.log("changes the team's own rules, and waits for a decision");
    step.commit(record, "Ask about a change to the team's rules")
}

//! Remembers how a project's commands fare on its default branch, and makes issues wait while they fail there.

use super::verify::{self, Failure};
use crate::engine::state::claim::PushOutcome;
use crate::engine::{Machine, StepContext, StepError, TeamBackend};
use crate::git::{CheckoutSpec, CommitId};
use crate::team::{Project, Team};
use crate::util::error::Result;
use crate::util::text::yaml;
use crate::workflow::render::notice;
use crate::workflow::rules::failing_base::{BaseResults, BaseWait, FailingBase};

/// Returns the last results of a project's commands on its base, on this machine.
pub fn base_results(machine: &dyn Machine, project: &Project) -> Option<BaseResults> {
    let text = machine.get_state(&results_key(project))?;
    match yaml::read(&text, "the results on the base") {
        Ok(results) => Some(results),
        // Losing them only costs a run of the checks.
        Err(error) => {
            tracing::debug!(project = %project.name, %error, "cannot read the results on the base");
            None
        }
    }
}

impl TeamBackend {
    pub fn save_base_results(&self, project: &Project, results: &BaseResults) -> Result<()> {
        let text = yaml::write(results)?;
        self.machine.put_state(&results_key(project), Some(&text))
    }

    /// Returns the failure that holds up the project's work, unless its base or its settings have changed since.
    pub fn failing_base(&self, team: &Team, project: &Project) -> Result<Option<FailingBase>> {
        let Some(failing) = self.records.controls()?.failing_bases.remove(&project.name) else {
            return Ok(None);
        };
        if failing.settings != team.check_settings_fingerprint(project) {
            return Ok(None);
        }

        // A project that this machine has never fetched has no base yet, and nothing is known to fail there.
        let base = self.repo_of(project)?.base();
        if base.is_ok_and(|(_, tip)| tip.as_str() == failing.commit) {
            Ok(Some(failing))
        } else {
            Ok(None)
        }
    }

    /// Fetches a project whose base may still be the failing commit, so that a repair is noticed.
    pub fn look_for_repair(&self, project: &Project) -> Result<()> {
        let Some(failing) = self.records.controls()?.failing_bases.remove(&project.name) else {
            return Ok(());
        };
        let repo = self.repo_of(project)?;
        let failed_commit = CommitId::parse(&failing.commit)?;

        if let Ok((_, tip)) = repo.base()
            && tip != failed_commit
            && repo.is_ancestor(&failed_commit, &tip)?
        {
            return Ok(());
        }
        // With the project out of reach, what was last fetched has to do.
        if let Err(error) = repo.fetch() {
            tracing::debug!(project = %project.name, %error, "cannot fetch a project whose base fails");
        }
        Ok(())
    }
}

/// Makes the issue wait for a repair of the base, and tells people if they do not know yet. It costs no attempt.
pub fn wait_for_repair(
    step: &mut StepContext,
    project: &Project,
    spec: &CheckoutSpec,
    failure: &Failure,
) -> Result<(), StepError> {
    let (_, base_commit) = &spec.base;
    loop {
        step.with_retry(StepContext::recheck_issue)?;
        let reported = step
            .backend
            .failing_base(step.team, project)?
            .filter(|reported| reported.commit == base_commit.as_str());
        let is_reported = reported.is_some();
        let failing = match reported {
            Some(reported) => FailingBase {
                checked_at: step.now(),
                ..reported
            },
            None => new_failing_base(step, project, spec, failure)?,
        };
        let description = failing.describe(&project.name);

        let mut record = step.record_copy();
        if !is_reported && record.base_wait != Some(BaseWait::Waiting) {
            let details = step.secrets().redact(&failure.describe());
            record.queue_comment(notice::failing_base(&description, &project.name, &details));
        }
        record.base_wait = Some(BaseWait::Waiting);

        let update = step.backend.records.controls_update(&step.member.name, |controls| {
            controls.failing_bases.insert(project.name.clone(), failing.clone());
        })?;
        match step.commit_with_update(record, "Wait for the base", Some(update))? {
            PushOutcome::Accepted => {
                step.log(&format!("waits, at no cost of an attempt: {description}"));
                return Ok(());
            }
            PushOutcome::OtherRefMoved => tracing::debug!("another member changed the controls; trying again"),
        }
    }
}

fn new_failing_base(
    step: &mut StepContext,
    project: &Project,
    spec: &CheckoutSpec,
    failure: &Failure,
) -> Result<FailingBase, StepError> {
    let (branch, commit) = &spec.base;
    let newest_issue = step.with_retry(|step| Ok(step.backend.board.latest_number()?))?;
    Ok(FailingBase {
        branch: branch.clone(),
        commit: commit.to_string(),
        settings: step.team.check_settings_fingerprint(project),
        command: verify::abbreviate(&failure.command),
        reported_on: step.issue.number,
        newest_issue,
        checked_at: step.now(),
    })
}

fn results_key(project: &Project) -> String {
    format!("base-{}", project.name)
}

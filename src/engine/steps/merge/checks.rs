//! Runs a project's checks on a merge, or on a batch of merges, in a folder where no agent has worked.

use super::queue::{self, QueueEntry};
use crate::engine::run::blame::{self, Blame, FailedChecks};
use crate::engine::run::failing_base;
use crate::engine::run::isolation::Isolation;
use crate::engine::run::rescue::ActiveRun;
use crate::engine::run::verify::{self, Check, CheckContext, Failure};
use crate::engine::state::branches::RemoteBranch;
use crate::engine::{ProjectFolder, Purpose, StepContext, StepError};
use crate::git::{CheckoutSpec, Repo};
use crate::team::Project;
use crate::team::scope::Scope;
use crate::workflow::rules::failing_base::BaseWait;
use crate::workflow::rules::merge_queue;

pub(super) enum BatchResult {
    /// These entries pass together. The first is this issue's.
    Passed(Vec<QueueEntry>),
    /// This issue's code has this fault.
    Failed(String),
    WaitsForBase,
}

/// Verifies this issue's merge together with those of the issues that can go with it.
pub(super) fn verify_batch(
    step: &mut StepContext,
    repo: &dyn Repo,
    project: &Project,
    own_entry: QueueEntry,
    base: &RemoteBranch,
) -> Result<BatchResult, StepError> {
    if let Some(fault) = queue::take_known_fault(step, repo, &own_entry.head, &base.tip)? {
        return Ok(BatchResult::Failed(fault));
    }
    let batch = queue::build_batch(step, repo, project, own_entry)?;

    let scope = Scope {
        member: &step.member.name,
        project: Some(&project.name),
        hat: None,
    };
    let checks = verify::checks(project, &scope.invariants(step.team));
    if checks.is_empty() {
        return Ok(BatchResult::Passed(batch));
    }

    let folder = match Purpose::of(step) {
        // Untrusted code starts from nothing in any folder, and must leave nothing in a shared one.
        Purpose::UntrustedIssue(_) => ProjectFolder::for_step(step, project)?,
        purpose => ProjectFolder::for_checks(step.backend, project, purpose)?,
    };
    verify::check_out_team(step, &folder.workspace)?;

    let active_run = ActiveRun::begin(step, Vec::new())?;
    let context = CheckContext::new(step, folder);
    let result = find_what_passes(step, &context, &checks, batch, base);
    // This frees a shared folder for other members.
    drop(context);
    active_run.end(step)?;
    result
}

/// Finds the longest start of the batch that passes, and who is to blame if this issue's own merge does not.
fn find_what_passes(
    step: &mut StepContext,
    context: &CheckContext,
    checks: &[Check],
    mut batch: Vec<QueueEntry>,
    base: &RemoteBranch,
) -> Result<BatchResult, StepError> {
    let spec_of = |entry: &QueueEntry| CheckoutSpec {
        commit: entry.merged.clone(),
        branch: entry.branch.clone(),
        base: (base.name.clone(), base.tip.clone()),
        merging: false,
    };
    let verify_first = |count: usize, earlier_failure: Option<&Failure>| {
        let isolation = earlier_failure.map_or(Isolation::None, blame::isolation_after);
        let failure = verify::run_afresh(step, context, &spec_of(&batch[count - 1]), checks, isolation);
        clean_up(step, context)?;
        failure
    };
    let (passing_count, failure) = merge_queue::longest_passing_prefix(batch.len(), verify_first)?;

    match failure {
        None => {}
        Some(failure) if passing_count > 0 => {
            let last_good = &batch[passing_count - 1];
            queue::leave_out(step, &batch[passing_count], &last_good.merged, &failure.describe())?;
        }
        Some(failure) => {
            let spec = &spec_of(&batch[0]);
            let failed = FailedChecks { context, spec, checks };
            match blame::assign_after_second_failure(step, failed, failure)? {
                Blame::Nobody => clean_up(step, context)?,
                // A person who says to go on wants the issue's hat to look at the failure.
                Blame::Base(failure) if step.claim.record.base_wait != Some(BaseWait::Released) => {
                    failing_base::wait_for_repair(step, context.folder.project, spec, &failure)?;
                    return Ok(BatchResult::WaitsForBase);
                }
                Blame::Work(failure) | Blame::Base(failure) => return Ok(BatchResult::Failed(failure.describe())),
            }
        }
    }
    batch.truncate(passing_count.max(1));
    Ok(BatchResult::Passed(batch))
}

fn clean_up(step: &mut StepContext, context: &CheckContext) -> Result<(), StepError> {
    verify::clean_up(step, context)?;
    // A cleanup command may have touched a tripwire, and paused the team.
    if context.guard_session.alarm().is_some() {
        return Err(StepError::Stopped);
    }
    Ok(())
}

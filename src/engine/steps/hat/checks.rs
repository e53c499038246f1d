//! Runs a hand-off's checks on the very commit that will be pushed, and acts on the result.

use super::attempt::Attempt;
use super::pending_handoff::PendingHandoff;
use super::{Assignment, publish};
use crate::engine::run::blame::{self, Blame, FailedChecks};
use crate::engine::run::code::merge_base_into;
use crate::engine::run::ending::{self, with_result};
use crate::engine::run::failing_base;
use crate::engine::run::isolation::Isolation;
use crate::engine::run::rescue::{self, ActiveRun};
use crate::engine::run::verify::{self, CheckContext, Failure};
use crate::engine::{ProjectFolder, StepContext, StepError};
use crate::git::Merged;
use crate::team::Access;
use crate::workflow::model::layout::failure_path;
use crate::workflow::model::record::Run;
use crate::workflow::render::handoff_files;
use crate::workflow::rules::failing_base::BaseWait;

/// Checks the work in the folder where the agent did it, which still has the agent's build output.
pub(super) fn check_and_hand_off(
    step: &mut StepContext,
    attempt: &Attempt,
    handoff: PendingHandoff,
) -> Result<(), StepError> {
    let (Some(context), Some(spec)) = (&attempt.check_context, &handoff.spec_to_check(&attempt.assignment)) else {
        return publish::hand_off(step, &handoff);
    };
    let checks = &attempt.assignment.checks;

    let failure = if attempt.repairs_setup {
        verify::run_afresh(step, context, spec, checks, Isolation::None)?
    } else {
        context.folder.checkout().move_head(spec)?;
        verify::run(step, context, checks)?
    };
    let failed = FailedChecks { context, spec, checks };
    let blame = blame::assign(step, failed, failure)?;
    act_on_blame(step, blame, failed, handoff)
}

/// Hands off work that a stop, a crash or a failing base interrupted. It repeats the checks, but not the agent's run.
pub(super) fn resume(step: &mut StepContext, mut handoff: PendingHandoff) -> Result<(), StepError> {
    if handoff.is_checked {
        return publish::hand_off(step, &handoff);
    }
    let assignment = Assignment::new(step.backend, step.team, step.member, &step.issue, &step.claim.record)?;
    let Some(start) = &assignment.code else {
        return publish::hand_off(step, &handoff);
    };

    // The code is checked against the current base, which may be the repair that it waited for.
    if assignment.hat.access == Access::Write
        && let Some(code) = &mut handoff.code
    {
        let base = start.base();
        let Merged::Clean(merged) = merge_base_into(&*start.repo, &code.commit, &base, &handoff.run.member)? else {
            step.log("has finished work that conflicts with the base by now, so the hat runs again");
            return Ok(PendingHandoff::forget(step)?);
        };
        code.commit = step.sign(&*start.repo, &merged, &[&code.commit, &base.tip])?;
    }
    let Some(spec) = handoff.spec_to_check(&assignment) else {
        return publish::hand_off(step, &handoff);
    };

    handoff.check_out_documents(&assignment, step.host.workspace())?;
    let mut context = CheckContext::new(step, ProjectFolder::for_step(step, start.project)?);
    context.env.extend(assignment.variables(step.host.workspace()));
    let to_check = FailedChecks {
        context: &context,
        spec: &spec,
        checks: &assignment.checks,
    };

    let active_run = ActiveRun::begin(step, Vec::new())?;
    let result = check_again(step, to_check, handoff);
    active_run.end(step)?;
    let cleaned_up = verify::clean_up(step, &context);
    result.and(cleaned_up)
}

fn check_again(step: &mut StepContext, to_check: FailedChecks, handoff: PendingHandoff) -> Result<(), StepError> {
    let failure = verify::run_afresh(step, to_check.context, to_check.spec, to_check.checks, Isolation::None)?;
    match blame::assign(step, to_check, failure)? {
        Blame::Base(failure) if step.claim.record.base_wait == Some(BaseWait::Released) => {
            return_to_hat(step, &failure, handoff)
        }
        blame => act_on_blame(step, blame, to_check, handoff),
    }
}

/// Hands the work off, fails the attempt, or keeps the work until the base is repaired.
fn act_on_blame(
    step: &mut StepContext,
    blame: Blame,
    failed: FailedChecks,
    mut handoff: PendingHandoff,
) -> Result<(), StepError> {
    let folder = &failed.context.folder;
    handoff.left_out.forget_rebuilt(&*folder.checkout())?;
    if let Some(destination) = handoff.left_out.destination() {
        rescue::add_set_aside_folder(&*step.backend.machine, step.issue.number, destination)?;
    }

    let fault = match blame {
        Blame::Base(failure) => {
            step.claim
                .record
                .add_run(with_result(handoff.run.clone(), Run::WAITING_FOR_BASE));
            handoff.save(step)?;
            return failing_base::wait_for_repair(step, folder.project, failed.spec, &failure);
        }
        Blame::Work(failure) => match handoff.left_out.fault() {
            Some(left_out) => Some(format!("{left_out} {}", failure.describe())),
            None => Some(failure.describe()),
        },
        // The checks pass without the ignored files, but those may be source files, or all of the work.
        Blame::Nobody if handoff.left_out.has_source() || handoff.code.is_none() => handoff.left_out.fault(),
        Blame::Nobody => None,
    };
    if let Some(fault) = fault {
        PendingHandoff::forget(step)?;
        return ending::fail_attempt(step, &fault, Some(handoff.run));
    }

    handoff.is_checked = true;
    handoff.save(step)?;
    publish::hand_off(step, &handoff)
}

/// Has the hat run again and tells it what fails, because a person said to go on although the base still fails.
fn return_to_hat(step: &mut StepContext, failure: &Failure, handoff: PendingHandoff) -> Result<(), StepError> {
    PendingHandoff::forget(step)?;
    step.with_retry(StepContext::recheck_issue)?;

    let status = step.status()?;
    let fault = format!(
        "This check fails on the base too, and a person asked for another try. {}",
        failure.describe()
    );
    let text = handoff_files::failure(&status.name, &step.secrets().redact(&fault));
    let edits = vec![(failure_path(step.issue.number, status.lane.as_deref()), Some(text))];

    let mut record = step.record_copy();
    record.add_run(with_result(handoff.run, Run::FAILED));
    step.commit_notes(&record, &format!("{}: the base still fails", status.name), edits)
}

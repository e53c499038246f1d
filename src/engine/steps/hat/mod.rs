//! A hat step from start to end: prepare, run the agent, check, and hand off or record the fault.
//!
//! [`assignment`] chooses the branches and inputs, and [`attempt`] prepares the workspace and runs the agent.
//! [`verdict`] judges what the agent left, [`checks`] verifies it, and [`publish`] hands it off.

mod assignment;
mod attempt;
mod checks;
mod inspect;
mod left_out;
mod pending_handoff;
mod prompt_inputs;
mod publish;
mod push_code;
mod tracked_checkout;
mod verdict;
mod workspace;

pub use assignment::Assignment;

use crate::engine::run::rescue::{self, ActiveRun};
use crate::engine::run::{agent, verify};
use crate::engine::{EpicBranch, NeedsPerson, StepContext, StepError};
use crate::git::CommitMeta;
use crate::util::error::Result;
use crate::workflow::documents::artifact::asks_for_help;
use crate::workflow::model::layout::request_path;
use crate::workflow::rules::failing_base::BaseWait;
use attempt::Attempt;
use pending_handoff::PendingHandoff;

pub fn run(step: &mut StepContext) -> Result<(), StepError> {
    if !is_request_committed(step)? {
        // A person deleted the branch or the file, so the request is committed again first.
        step.claim.record.committed_request = None;
        return Ok(());
    }
    if let Some(handoff) = PendingHandoff::load(step) {
        step.log("has finished work from an earlier try, which is handed off now");
        let result = checks::resume(step, handoff);
        return finish_handoff(step, result);
    }

    let hat = step.member.hat_for(step.status()?).ok_or(StepError::StateChanged)?;
    let Some(choice) = agent::choose(step, hat)? else {
        return Ok(());
    };
    let mut attempt = Attempt::prepare(step, choice)?;

    let active_run = ActiveRun::begin(step, attempt.workspace.folders())?;
    let result = run_attempt(step, &mut attempt);
    // The issue is parked now and not by the dispatcher, since the cleanup below takes time and renews no lease.
    let result = step.park_if_needed(result);
    let cleaned_up = save_work_and_clean_up(step, &attempt, active_run);
    result.and(cleaned_up)
}

fn is_request_committed(step: &StepContext) -> Result<bool> {
    let head = EpicBranch::of(step.backend, &step.issue)?.head;
    let files = step.backend.remote.files(&head, &request_path(step.issue.number))?;
    Ok(!files.is_empty())
}

fn run_attempt(step: &mut StepContext, attempt: &mut Attempt) -> Result<(), StepError> {
    let Some(result) = attempt.run(step)? else {
        return Ok(());
    };
    let run = result.run.clone();
    let judged = verdict::judge(step, attempt, result);
    agent::audit_end(step, &run);
    finish_handoff(step, judged)
}

/// Keeps the pending hand-off if a later try could still push it, and forgets it otherwise.
///
/// A failure that waiting cannot cure needs a person, since another run would cost as much and end the same way.
fn finish_handoff(step: &mut StepContext, result: Result<(), StepError>) -> Result<(), StepError> {
    // The work is forgotten only once the record says that the issue is parked.
    let result = step.park_if_needed(result);

    let may_succeed_later = match &result {
        Ok(()) => step.claim.record.base_wait == Some(BaseWait::Waiting),
        Err(StepError::Failed(error)) => error.is_unavailable() || step.host.check_free_space().is_err(),
        Err(StepError::Stopped) => true,
        Err(StepError::LeaseLost | StepError::StateChanged | StepError::NeedsPerson(_)) => false,
    };
    if may_succeed_later {
        return result;
    }

    PendingHandoff::forget(step)?;
    match result {
        Err(StepError::Failed(error)) => {
            let reason = format!("The work could not be handed off: {error}. `bm explain` says where it is saved.");
            Err(NeedsPerson::new(reason).into())
        }
        result => result,
    }
}

/// Rescues whatever the run left that was not handed off, and then runs the project's `cleanup`.
fn save_work_and_clean_up(step: &mut StepContext, attempt: &Attempt, active_run: ActiveRun) -> Result<(), StepError> {
    if is_all_handed_off(step, attempt) {
        active_run.end(step)?;
    } else {
        rescue::recover(step.backend, step.host, &step.member.name)?;
    }
    match &attempt.check_context {
        Some(context) => verify::clean_up(step, context),
        None => Ok(()),
    }
}

fn is_all_handed_off(step: &StepContext, attempt: &Attempt) -> bool {
    let run = match step.claim.record.runs.last() {
        Some(run) if run.id == step.claim.lease.run => run,
        _ => return false,
    };
    if run.accepted {
        return true;
    }
    // Questions and a report of being blocked are committed too, but nothing else of such a run is.
    asks_for_help(&run.result)
        && attempt
            .workspace
            .holds_only_the_artifact(&attempt.assignment, &snapshot_meta(step))
}

/// Returns the author and message for a snapshot of a workspace folder.
fn snapshot_meta(step: &StepContext) -> CommitMeta {
    step.commit_meta("Workspace", &[])
}
